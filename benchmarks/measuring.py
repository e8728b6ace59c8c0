"""What the benchmarks share: timing a whole process, and printing a table."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    messages: str


def run_python(*words: object) -> Run:
    """Wall time and peak resident memory of a new Python process, start-up included."""
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, words)], stdout=messages, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        messages.seek(0)
        if status:
            raise SystemExit(messages.read())
        return Run(
            seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, messages.read()
        )


def run_command(*words: object) -> Run:
    return run_python("-m", "bmw_explorer", *words)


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
