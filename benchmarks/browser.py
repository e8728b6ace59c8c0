"""How the dashboard feels, timed in Chromium from each gesture to the frame that answers it.

python -m benchmarks.browser [sample] [typical] [seqfish] [large]

All sections but seqFISH are simulated. Each figure is the median of its repeats, unless it happens once.
"""

import re
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import anndata as ad
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.measuring import real_sections
from benchmarks.planted import COUNT_SECTIONS
from tests.browser.driver import Dashboard, Server, launch_chromium
from tests.browser.sections import simulated, written

REPEATS = 3
# Notes the time of the last gesture, and of the frame after the named renderer's data last changed.
STOPWATCH = """name => {
    const {data_source} = [...Bokeh.index.all_views()].find(view => view.model.name == name).model
    window.drawn = 0
    window.watched = name
    for (const type of ["pointerup", "keydown", "wheel"])
        addEventListener(type, event => window.asked = event.timeStamp, true)
    data_source.properties.data.change.connect(() => requestAnimationFrame(() => setTimeout(() => {
        if (window.watched == name && !window.drawn) window.drawn = performance.now()
    })))
}"""

Row = tuple[str, float, str]
_turns = count(1)


def timed(dashboard: Dashboard, renderer: str, gesture: Callable[[int], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        dashboard.page.wait_for_timeout(700)
        dashboard.page.evaluate(STOPWATCH, renderer)
        gesture(next(_turns))
        dashboard.page.wait_for_function("window.drawn > window.asked", polling=100)
        seconds.append(dashboard.page.evaluate("window.drawn - window.asked") / 1000)
    return statistics.median(seconds)


def gestures(dashboard: Dashboard) -> dict[str, float]:
    def zoom(turn: int) -> None:
        dashboard.page.mouse.move(*dashboard.spot(0.5, 0.5))
        dashboard.page.mouse.wheel(0, -120 if turn % 2 else 120)

    def barrier(turn: int) -> None:
        across = 0.3 + 0.4 * (0.37 * turn % 1)
        dashboard.drag((across, 0.2), (across + 0.05, 0.5), (across, 0.8))

    dashboard.take("Move")
    seconds = {
        "gene change": timed(dashboard, "cells", lambda turn: dashboard.enter_gene(f"G{turn % 9 + 1:03}")),
        "zoom": timed(dashboard, "cells", zoom),
    }
    dashboard.take("Barrier")
    return {**seconds, "new barrier's cut edges": timed(dashboard, "cut edges", barrier)}


def until_idle(server: Server) -> None:
    process = psutil.Process(server.process.pid)
    while process.cpu_percent(0.1) > 15:
        pass


@contextmanager
def launched(
    browser: Any, folder: Path, *arguments: Path, until_ready: bool = True
) -> Iterator[tuple[Server, Dashboard, float]]:
    """A server, its page, and the seconds from starting the command to the first map."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    started = time.monotonic()
    server = Server(folder / f"home{next(_turns)}", *arguments)
    try:
        dashboard = Dashboard(context, server.url)
        dashboard.maps()
        seconds = time.monotonic() - started
        if until_ready:
            dashboard.see(re.compile("an estimate|no refit was needed"))
            for _ in range(3):
                time.sleep(0.5)
                until_idle(server)
        yield server, dashboard, seconds
    finally:
        context.close()
        server.stop()


def section(folder: Path, cells: int, genes: int) -> Path:
    return written(simulated(cells, [f"G{number:03}" for number in range(genes)]), folder / f"{cells}.h5ad")


def sample_rows(browser: Any, folder: Path) -> Iterator[Row]:
    first, finished = [], []
    for _ in range(REPEATS):
        with launched(browser, folder) as (_, dashboard, _):
            started = time.monotonic()
            dashboard.press("Fit")
            dashboard.maps(4)
            first.append(time.monotonic() - started)
            dashboard.until(dashboard.page.get_by_text("Fit 1: finished").count)
            finished.append(time.monotonic() - started)
    yield "Sample: Fit to first maps", statistics.median(first), "2 s"
    yield "Sample: Fit to finished", statistics.median(finished), "10 s"


def typical_rows(browser: Any, folder: Path) -> Iterator[Row]:
    path, launches = section(folder, 20_000, 300), []
    for _ in range(REPEATS - 1):
        with launched(browser, folder, path) as (_, _, launch):
            launches.append(launch)
    with launched(browser, folder, path) as (server, dashboard, launch):
        yield "20,000 cells: launch to first map", statistics.median([*launches, launch]), "8 s"
        resting = gestures(dashboard)
        for (name, seconds), target in zip(resting.items(), ("0.5 s", "1 s", "0.5 s"), strict=True):
            yield f"20,000 cells: {name}", seconds, target
        # So many that the fit outlasts the gestures.
        dashboard.set_sweeps(100_000)
        dashboard.press("Fit")
        dashboard.button("Cancel").wait_for()
        dashboard.tab("Tissue")
        for name, seconds in gestures(dashboard).items():
            yield (
                f"20,000 cells, during a fit: {name}",
                seconds,
                f"{2 * resting[name]:.2f} s (twice the above)",
            )
        # There is no Cancel to press if the fit ended early, and then the figures above would flatter.
        dashboard.press("Cancel")
        started = time.monotonic()
        dashboard.button("Fit").wait_for()
        yield "20,000 cells: Cancel, until Fit is offered again", time.monotonic() - started, "1 s"
        until_idle(server)
        yield "20,000 cells: Cancel, until the engine rests", time.monotonic() - started, "1 s"
        dashboard.press("Fit")
        time.sleep(3)
        started = time.monotonic()
        server.process.send_signal(signal.SIGINT)
        server.process.wait()
        yield "20,000 cells: Ctrl-C during a fit", time.monotonic() - started, "2 s"


def seqfish_rows(browser: Any, folder: Path) -> Iterator[Row]:
    path = real_sections() / f"{COUNT_SECTIONS['seqFISH']}.h5ad"
    genes = list(ad.read_h5ad(path).var_names)
    with launched(browser, folder, path) as (_, dashboard, launch):
        yield "seqFISH: launch to first map", launch, "8 s"
        started = time.monotonic()
        dashboard.press("Fit")
        dashboard.maps(4)
        yield "seqFISH, all 351 genes: Fit to first maps", time.monotonic() - started, "5 s"
    with launched(browser, folder, path) as (server, dashboard, _):
        dashboard.press("Settings")
        dashboard.type("Genes to model", ", ".join(genes[:300]))
        dashboard.press("Gene links")
        dashboard.choose("Link probabilities", "Skip them")
        dashboard.close_dialog("Done")
        dashboard.show_gene(genes[0])
        dashboard.press("Fit")
        dashboard.see("Fit 1: finished")
        seconds = []
        for gene in genes[-1 - REPEATS :]:
            until_idle(server)
            started = time.monotonic()
            dashboard.enter_gene(gene)
            dashboard.maps(4, gene)
            seconds.append(time.monotonic() - started)
        yield "seqFISH, 300 genes modelled: the first mapped gene", seconds[0], "2 s"
        yield "seqFISH, 300 genes modelled: each further one", statistics.median(seconds[1:]), "2 s"


def large_rows(browser: Any, folder: Path) -> Iterator[Row]:
    with launched(browser, folder, section(folder, 1_000_000, 100)) as (_, dashboard, launch):
        yield "1,000,000 cells: launch to first map", launch, "none"
        for (name, seconds), target in zip(
            gestures(dashboard).items(), ("1.5 s", "1.5 s", "2 s"), strict=True
        ):
            yield f"1,000,000 cells: {name}", seconds, target


def main() -> None:
    parts = {"sample": sample_rows, "typical": typical_rows, "seqfish": seqfish_rows, "large": large_rows}
    print("| What | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        for part in sys.argv[1:] or parts:
            for name, seconds, target in parts[part](browser, Path(folder)):
                print(f"| {name} | {seconds:.2f} s | {target} |", flush=True)


if __name__ == "__main__":
    main()
