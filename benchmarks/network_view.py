"""How quickly the Network tab answers, from the gesture to the last change that it draws.

python -m benchmarks.network_view [cells] [genes] [RESULT.h5ad]

`cells` is seqFISH, given its types, with a part of it repeated to make 20,000 cells. `genes` has 1,122 genes.
"""

import statistics
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.links import real
from benchmarks.measuring import print_header, print_row
from bmw_explorer import fit
from bmw_explorer.analysis.link_summaries import with_link_summaries
from bmw_explorer.bundled import SAMPLE_SECTION, SAMPLE_SHAPES
from bmw_explorer.results.result import METHODS, Result, edges_as_links, read_result
from tests.browser import plots
from tests.browser.driver import Dashboard, Server, launch_chromium

CELLS = 20_000
GENES, PARENTS, MODULE = 1122, 18, 30
ENDS = {"": 0.0, "_low": -0.02, "_high": 0.02}
REPEATS = 3
UPDATE, MAP, OTHER_GENE = 0.5, 1.0, 2.0  # the targets, in seconds
# Notes the time of the last press, and of the frame after the server's last change to the page.
STOPWATCH = """() => {
    for (const type of ["pointerdown", "keydown"])
        addEventListener(type, () => window.asked = performance.now(), true)
    const page = Bokeh.documents[0], apply = page.apply_json_patch.bind(page)
    page.apply_json_patch = (...patch) => {
        apply(...patch)
        requestAnimationFrame(() => setTimeout(() => window.drawn = performance.now()))
    }
}"""
Gestures = dict[str, tuple[Callable[[], object], float]]


def many_cells() -> Result:
    section = real("seqFISH")
    xy = section.obsm["spatial"]
    part = section[np.argsort(xy[:, 0])[: CELLS - len(xy)]].copy()
    part.obsm["spatial"] = part.obsm["spatial"] + [1.05 * np.ptp(xy[:, 0]), 0]
    return Result(fit(ad.concat([section, part], index_unique="-"), adjust_for=["cell_type"]))


def many_genes() -> Result:
    """The sample's fit with each gene in turn, widened with made-up genes and links."""
    result = Result(fit(SAMPLE_SECTION, shapes=SAMPLE_SHAPES, in_turn=True, sweeps=40))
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
    strength = np.where(mates, rng.exponential(0.05, len(mates)), rng.normal(0, 0.02, len(mates)))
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
        **{f"strength{end}": strength + shift for end, shift in ENDS.items()},
        probability=np.minimum(1, rng.uniform(0, 4, len(mates))),
    )
    adata.uns["bmw"]["links"] = edges_as_links(adata.uns["bmw"]["edges"]).assign(
        **{f"across_cells{end}": lambda links, end=end: links[f"in_cell{end}"] / 4 for end in ENDS}
    )
    adata.varp["bmw_precision"] = np.eye(GENES, dtype=np.float32)
    return with_link_summaries(Result(adata))


class Clocks:
    """The processor times of the server and of the page's main thread."""

    def __init__(self, page: Dashboard, server: psutil.Process) -> None:
        self._page, self._server = page.page, server
        self._tools = page.page.context.new_cdp_session(page.page)
        self._tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.page.evaluate(STOPWATCH)

    def _read(self) -> np.ndarray:
        metrics = {
            each["name"]: each["value"] for each in self._tools.send("Performance.getMetrics")["metrics"]
        }
        return np.array([sum(self._server.cpu_times()[:2]), metrics["TaskDuration"]])

    def time(self, gesture: Callable[[], object]) -> np.ndarray:
        """Wall time and both processor times. Those include finding the control, and a second of waiting."""
        self._page.evaluate("window.drawn = 0")
        before = self._read()
        gesture()
        self._page.wait_for_function("drawn > asked && performance.now() > drawn + 1000", polling=100)
        return np.array([self._page.evaluate("window.drawn - window.asked") / 1000, *(self._read() - before)])


def network_gestures(page: Dashboard, gene: str) -> Gestures:
    drawn, rows = plots.plot(page, "network", plots.links_of), plots.table_rows(page)
    hub = plots.gene_spot(drawn, drawn["genes"]["gene"][0])
    return {
        "Click a gene": (partial(plots.click, page, hub), UPDATE),
        "Search for a gene": (partial(page.enter_gene, gene), UPDATE),
        "Show its neighbours only": (partial(plots.switch, page, "Neighbours only"), UPDATE),
        "Reset": (partial(page.press, "Reset"), UPDATE),
        "Open a link: its maps and groups": (rows.nth(0).click, MAP),
        "Open another link": (rows.nth(1).click, MAP),
        "That link across cells": (partial(page.press, "Across cells"), MAP),
        "Back to the network": (partial(page.press, "Network"), UPDATE),
        "Switch to links in a cell": (partial(page.press, "In a cell"), UPDATE),
        "List the modules": (partial(page.press, "Modules"), UPDATE),
        "Open a module": (rows.nth(0).click, MAP),
        "Reset from the module": (partial(page.press, "Reset"), UPDATE),
        "Lower the strength a little": (partial(plots.slide, page, "Least strength", 0.3), UPDATE),
        "Lower the strength to 0": (partial(plots.slide, page, "Least strength", 0), UPDATE),
        "Then raise the probability": (partial(plots.slide, page, "Least probability", 0.9), UPDATE),
        "Then add the moral graph": (partial(plots.switch, page, "Moral graph"), UPDATE),
        "Reset from there": (partial(page.press, "Reset"), UPDATE),
    }


def measure(page: Dashboard, server: psutil.Process, result: Result) -> None:
    plots.open_tab(page, "Network")
    gestures = network_gestures(page, result.modelled_genes[-1])
    page.until(lambda: _is_idle(server), "the server to have loaded its kernels")
    clocks = Clocks(page, server)
    rounds = [[clocks.time(gesture) for gesture, _ in gestures.values()] for _ in range(REPEATS)]
    times = dict(zip(gestures, np.swapaxes(rounds, 0, 1), strict=True))
    targets = {name: target for name, (_, target) in gestures.items()}
    if len(result.held_out_genes) > REPEATS:
        name = "Co-kriging: another gene's maps"
        page.enter_gene(result.held_out_genes[0])
        page.tab("Co-kriging")
        page.maps(3)
        others = [partial(page.enter_gene, gene) for gene in result.held_out_genes[-REPEATS:]]
        times[name], targets[name] = np.array([clocks.time(other) for other in others]), OTHER_GENE
    print_header(
        "Update", f"Median of {REPEATS}", "Slowest", "Processor: server", "Processor: page", "Target"
    )
    for name, (wall, *processor) in ((name, each.T) for name, each in times.items()):
        figures = statistics.median(wall), max(wall), *map(statistics.median, processor), targets[name]
        print_row([name, *(f"{seconds:.2f} s" for seconds in figures)])


def _is_idle(server: psutil.Process) -> bool:
    return server.cpu_percent(interval=2) < 10


def run(result: Result) -> None:
    print(f"\n{len(result.xy):,} cells, {len(result.genes):,} genes and {len(result.links):,} candidates.")
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        result.write(Path(home) / "result.h5ad")
        server = Server(home, Path(home) / "result.h5ad")
        try:
            context = launch_chromium(playwright).new_context(viewport={"width": 1366, "height": 768})
            measure(Dashboard(context, server.url), psutil.Process(server.process.pid), result)
        finally:
            server.stop()


if __name__ == "__main__":
    cases = {"cells": many_cells, "genes": many_genes}
    for case in sys.argv[1:] or cases:
        run(cases[case]() if case in cases else read_result(case))
