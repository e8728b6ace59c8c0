"""What the benchmarks share: timing a whole process, and printing a table."""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

if TYPE_CHECKING:
    from bmw_explorer.results.result import Result


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    messages: str
    cpu_seconds: float


def run_python(*words: object, source: Path | None = None, patience: float = float("inf")) -> Run:
    """Wall time and peak resident memory of a new Python process, start-up included.

    With `source`, the packages are imported from that folder. After `patience` seconds it is stopped.
    """
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = psutil.Popen(
            [sys.executable, *map(str, words)], stdout=messages, stderr=messages, cwd=source
        )
        peak, cpu = 0, 0.0
        # Sampled, because the kernel's own high-water mark starts from the parent's.
        while process.poll() is None and time.perf_counter() - start < patience:
            with suppress(psutil.Error):
                peak, cpu = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        messages.seek(0)
        if process.returncode is None:
            for each in (*process.children(recursive=True), process):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            process.wait()
        elif process.returncode:
            raise SystemExit(messages.read())
        return Run(seconds, peak / 1e9, messages.read(), cpu)


def run_command(*words: object, source: Path | None = None) -> Run:
    return run_python("-m", "bmw_explorer", *words, source=source)


def checkout(release: str, folder: Path) -> Path:
    """A release's files, from git, inside `folder`."""
    subprocess.run(["git", "archive", release, "--output", folder / "release.tar"], check=True)
    with tarfile.open(folder / "release.tar") as archive:
        archive.extractall(folder / release, filter="data")
    return folder / release


def strongest_links(result: "Result", count: int = 50) -> set[tuple[str, str]]:
    links = result.links.loc[result.links["in_cell"].abs().nlargest(count).index]
    return set(zip(links["gene_a"], links["gene_b"], strict=True))


def real_sections() -> Path:
    if "BMW_TEST_DATA" not in os.environ:
        raise SystemExit("Set BMW_TEST_DATA to the folder of real data.")
    return Path(os.environ["BMW_TEST_DATA"]) / "sections"


def print_header(*names: str) -> None:
    print()
    print_row(names)
    print_row(["---"] * len(names))


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
