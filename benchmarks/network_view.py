"""How quickly the Network and Co-kriging tabs answer at 1,122 genes, from the gesture to the new picture.

The result is the sample's fit with each gene in turn, widened with made-up genes and links.
"""

import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from bmw_explorer import fit
from bmw_explorer.bundled import SAMPLE_SECTION, SAMPLE_SHAPES
from bmw_explorer.results.network import network_of
from bmw_explorer.results.result import METHODS, Result
from tests.browser import plots
from tests.browser.driver import Dashboard, Server, launch_chromium

GENES, PARENTS, MODULE = 1122, 18, 30
REPEATS = 3
# Notes the time of the last press, and of the frame after the named renderers' data last changed.
STOPWATCH = """names => {
    for (const type of ["pointerdown", "keydown"])
        addEventListener(type, () => window.asked = performance.now(), true)
    const note = () => requestAnimationFrame(() => setTimeout(() => window.drawn = performance.now()))
    for (const view of Bokeh.index.all_views())
        if (names.includes(view.model.name)) view.model.data_source.properties.data.change.connect(note)
}"""
COKRIGING = "Co-kriging: another gene's maps"


def widened(result: Result) -> Result:
    rng = np.random.default_rng(0)
    original = np.arange(GENES) % len(result.genes)
    with warnings.catch_warnings(action="ignore"):  # The copies are renamed at once.
        adata = result.adata[:, original].copy()
    adata.var_names = [*result.genes, *(f"Gene{number}" for number in range(len(result.genes), GENES))]
    pairs = {
        (parent, child)
        for child in range(1, GENES)
        for parent in (*rng.integers(0, child, PARENTS - 4), *range(max(0, child - 4), child))
    }
    parent, child = np.array(sorted(pairs)).T
    mates = parent // MODULE == child // MODULE
    edges = result.edges.sample(len(parent), replace=True, random_state=0).reset_index(drop=True)
    column = pd.Index(result.held_out_genes).get_indexer(result.genes)[original]
    for key in (f"bmw_{method}_{part}" for method in METHODS if method != "bmw" for part in ("mean", "sd")):
        adata.obsm[key] = adata.obsm[key][:, column]
    copies = pd.DataFrame({"gene": result.genes[original], "copy": adata.var_names})
    for key in ("scores", "borrowed"):
        table = copies.merge(result.info[key]).drop(columns="gene")
        adata.uns["bmw"][key] = table.rename(columns={"copy": "gene"})
    adata.uns["bmw"]["held_out_genes"] = adata.var_names.to_numpy(object)
    adata.uns["bmw"]["edges"] = edges.assign(
        parent=adata.var_names[parent],
        child=adata.var_names[child],
        strength=np.where(mates, rng.exponential(0.05, len(mates)), rng.normal(0, 0.02, len(mates))),
        probability=np.minimum(1, rng.uniform(0, 4, len(mates))),
    )
    return Result(adata)


def timed(page: Dashboard, gesture: Callable[[], object]) -> float:
    page.page.evaluate("window.drawn = 0")
    gesture()
    page.page.wait_for_function("drawn > asked && performance.now() > drawn + 1000", polling=100)
    return page.page.evaluate("window.drawn - window.asked") / 1000


def measure(page: Dashboard) -> dict[str, list[float]]:
    plots.open_tab(page, "Network").maps(2)
    drawn = plots.plot(page, "network", plots.links_of)
    page.page.evaluate(STOPWATCH, ["links", "labels", "glow", "moral", "rings"])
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
    page.tab("Co-kriging")
    page.maps(3)
    page.page.evaluate(STOPWATCH, ["cells"])
    genes = [f"Gene{1001 + repeat}" for repeat in range(REPEATS)]
    times[COKRIGING] = [timed(page, partial(plots.find, page, "Held-out gene", gene)) for gene in genes]
    return times


def main() -> None:
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        result = widened(Result(fit(SAMPLE_SECTION, shapes=SAMPLE_SHAPES, in_turn=True, sweeps=40)))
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
        target = 2 if name == COKRIGING else 0.5
        print(f"| {name} | {statistics.median(seconds):.2f} s | {max(seconds):.2f} s | {target} s |")


if __name__ == "__main__":
    main()
