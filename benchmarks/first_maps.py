"""From launch to the first map, and from a click to a link's map, beside a checkout of another version.

python -m benchmarks.first_maps --against FOLDER [--repeats 5] [--keep FOLDER] [--only launch|link]

The two versions take turns. The launch is on 20,000 × 300 simulated counts, with the browser's cache empty.
The link is of seqFISH, given its types, as each version fits it; `--keep` saves those fits for the next run.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

import psutil
from playwright.sync_api import sync_playwright

from benchmarks.browser import launched, section, until_idle
from benchmarks.measuring import print_header, print_row, real_sections, run_command, run_python
from benchmarks.network_view import Clocks
from benchmarks.planted import COUNT_SECTIONS
from tests.browser import plots
from tests.browser.driver import MAPS, launch_chromium

HERE = Path(__file__).parents[1]
LINKS = 3
# What was timed, its seconds, and the processor seconds of the server and of the page's main thread.
Timing = tuple[str, float, float]


def launch(browser: Any, folder: Path, path: Path) -> Iterator[Timing]:
    with launched(browser, folder, path, until_ready=False) as (server, dashboard, seconds):
        tools = dashboard.page.context.new_cdp_session(dashboard.page)
        tools.send("Performance.enable")
        metrics = {each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]}
        busy = sum(psutil.Process(server.process.pid).cpu_times()[:2]) + metrics["ThreadTime"]
        yield "From launch to the first map", seconds, busy


def links(browser: Any, folder: Path, result: Path) -> Iterator[Timing]:
    with launched(browser, folder, result) as (server, dashboard, _):
        plots.plot(plots.open_tab(dashboard, "Network"), "network", plots.links_of)
        clocks, rows = Clocks(dashboard, psutil.Process(server.process.pid)), plots.table_rows(dashboard)
        until_idle(server)
        for place in range(1 + LINKS):
            seconds, *busy = clocks.time(rows.nth(place).click)
            # Not by their titles, which an earlier version keeps elsewhere.
            dashboard.until(lambda: sum(bool(each["filled"]) for each in dashboard.page.evaluate(MAPS)) == 2)
            yield f"From a click to {'a' if place else 'the first'} link's map", seconds, sum(busy)
            clocks.time(lambda: dashboard.press("Network"))


def fitted(checkout: Path, result: Path) -> Path:
    if not result.exists():
        path = real_sections() / f"{COUNT_SECTIONS['seqFISH']}.h5ad"
        run_command("fit", path, "--adjust-for", "cell_type", "--out", result, source=checkout)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("--only", choices=("launch", "link"))
    given = parser.parse_args()
    checkouts = {"this": HERE, "other": given.against.resolve()}
    for checkout in checkouts.values():
        run_python("-m", "compileall", "-q", "bmw_engine", "bmw_explorer", source=checkout)
        run_python("-m", "bmw_explorer.analysis.warm_up", source=checkout)
    found: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser, folder = launch_chromium(playwright), Path(scratch)
        path, kept = section(folder, 20_000, 300), (given.keep or folder).resolve()
        for _ in range(given.repeats):
            for version, checkout in checkouts.items():
                timings: list[Timing] = []
                # `python -m` takes the packages from the folder in which it starts.
                with chdir(checkout):
                    if given.only != "link":
                        timings += launch(browser, folder, path)
                    if given.only != "launch":
                        timings += links(browser, folder, fitted(checkout, kept / f"seqfish_{version}.h5ad"))
                for name, *figures in timings:
                    found[name][version].append(figures)
    print_header("Median", "This version", "The other", "Ratio", "Processor time: this", "other", "ratio")
    for name, versions in found.items():
        cells = [name]
        for column in (0, 1):
            this, other = (statistics.median(row[column] for row in versions[each]) for each in checkouts)
            cells += [f"{this:.2f} s", f"{other:.2f} s", f"{this / other:.2f}"]
        print_row(cells)


if __name__ == "__main__":
    main()
