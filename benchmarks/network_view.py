"""How quickly the Network tab answers at 1,122 genes, timed in a browser from the gesture to the new picture.

The result is the sample's fit, widened with made-up genes and links: only its size matters here.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from bmw_explorer.results.network import network_of
from bmw_explorer.results.result import Result, read_result
from tests.browser import plots
from tests.browser.driver import Dashboard, Server, launch_chromium
from tests.exports.fitted import sample_fit

GENES, PARENTS, MODULE = 1122, 18, 30
REPEATS = 3
# Notes the time of the last press, and of the frame after the picture's labels last changed.
STOPWATCH = """() => {
    for (const type of ["mousedown", "keydown"])
        addEventListener(type, () => window.asked = performance.now(), true)
    Bokeh.documents[0].get_model_by_name("labels").data_source.properties.data.change.connect(
        () => requestAnimationFrame(() => setTimeout(() => window.drawn = performance.now())))
}"""


def widened(result: Result) -> Result:
    rng = np.random.default_rng(0)
    adata = result.adata[:, np.arange(GENES) % len(result.genes)].copy()
    adata.var_names = [*result.genes, *(f"Gene{number}" for number in range(len(result.genes), GENES))]
    pairs = {
        (parent, child)
        for child in range(1, GENES)
        for parent in (*rng.integers(0, child, PARENTS - 4), *range(max(0, child - 4), child))
    }
    parent, child = np.array(sorted(pairs)).T
    mates = parent // MODULE == child // MODULE
    edges = result.edges.sample(len(parent), replace=True, random_state=0).reset_index(drop=True)
    adata.uns["bmw"]["edges"] = edges.assign(
        parent=adata.var_names[parent],
        child=adata.var_names[child],
        strength=np.where(mates, rng.exponential(0.05, len(mates)), rng.normal(0, 0.02, len(mates))),
        probability=np.minimum(1, rng.uniform(0, 4, len(mates))),
    )
    return Result(adata)


def timed(page: Dashboard, gesture: Callable[[], object]) -> float:
    page.page.wait_for_timeout(1000)
    page.page.evaluate("window.drawn = 0")
    gesture()
    page.page.wait_for_function("window.drawn > window.asked", polling=100)
    return page.page.evaluate("window.drawn - window.asked") / 1000


def measure(page: Dashboard) -> dict[str, list[float]]:
    page.maps()
    page.tab("Network")
    drawn = plots.plot(page, "network", plots.links_of)
    page.page.evaluate(STOPWATCH)
    gestures = {
        "Click a gene": lambda: plots.click(page, plots.gene_spot(drawn, drawn["genes"]["gene"][0])),
        "Search for a gene": lambda: plots.find(page, "Find a gene", "Gene1000"),
        "Focus on its neighbours": lambda: plots.switch(page, "Neighbours only"),
        "Reset": lambda: page.press("Reset"),
        "Click a row of the table": lambda: plots.table_rows(page).nth(1).click(),
        "Lower the strength a little": lambda: plots.slide(page, "Least strength", 0.3),
        "Lower the strength to 0": lambda: plots.slide(page, "Least strength", 0),
        "Raise the probability, with everything drawn": lambda: plots.slide(page, "Least probability", 0.9),
        "Add the moral graph to that": lambda: plots.switch(page, "Moral graph"),
        "Reset from there": lambda: page.press("Reset"),
    }
    times: dict[str, list[float]] = {name: [] for name in gestures}
    for _ in range(REPEATS):
        for name, gesture in gestures.items():
            times[name].append(timed(page, gesture))
    return times


def main() -> None:
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        result = widened(read_result(sample_fit(Path(home))))
        result.write(Path(home) / "wide.h5ad")
        started = time.perf_counter()
        laid_out = len(network_of(result).positions)
        layout_seconds = time.perf_counter() - started
        server = Server(home, Path(home) / "wide.h5ad")
        try:
            context = launch_chromium(playwright).new_context(viewport={"width": 1366, "height": 768})
            times = measure(Dashboard(context, server.url))
        finally:
            server.stop()
    print(f"{laid_out:,} genes and {len(result.edges):,} candidates, laid out in {layout_seconds:.2f} s.\n")
    print(f"| Update | Median of {REPEATS} | Slowest | Target |\n|---|---|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {statistics.median(seconds):.2f} s | {max(seconds):.2f} s | 0.5 s |")


if __name__ == "__main__":
    main()
