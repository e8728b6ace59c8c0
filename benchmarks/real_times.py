"""Time and memory on real sections: `python -m benchmarks.real_times [PART ...]`, with BMW_TEST_DATA set."""

import argparse
import os
import re
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks.measuring import Run, print_header, print_row, real_sections, run_command
from benchmarks.planted import COUNT_SECTIONS
from bmw_explorer import bundled
from bmw_explorer.analysis.warm_up import compile_all
from bmw_explorer.results.result import read_result


def _fit(name: str, folder: Path, *flags: object) -> Run:
    section = real_sections() / f"{COUNT_SECTIONS[name]}.h5ad"
    return run_command("fit", section, "--out", folder / "result.h5ad", *flags)


def defaults(folder: Path) -> None:
    print_header(
        "Section", "Size", "Candidates", "Time", "Estimate", "Memory", "Runs disagree",
        "Time over tissue's", "Memory over tissue's",
    )  # fmt: skip
    for name in COUNT_SECTIONS:
        tissue, run = _fit(name, folder, "--model", "tissue"), _fit(name, folder)
        result, estimate = read_result(folder / "result.h5ad"), re.findall("roughly (.*?) and", run.messages)
        size = "{:,} × {}".format(*result.adata.shape)
        if not result.info["diagnostics"]["converged"]:
            size += ", not converged"
        costs = [f"{run.seconds:.1f} s", *estimate, f"{run.gigabytes:.2f} GB"]
        ratios = [f"{run.seconds / tissue.seconds:.2f}", f"{run.gigabytes / tissue.gigabytes:.2f}"]
        print_row(
            [
                name,
                size,
                f"{len(result.edges):,}",
                *costs,
                f"{result.edges['runs_disagree'].mean():.1%}",
                *ratios,
            ]
        )


def mapped(folder: Path) -> None:
    run = _fit("Slide-seq", folder, "--map-genes", 2000, "--no-edge-probabilities")
    print_header("Work", "Time (120 s)", "Memory (4 GB)")
    print_row(["Slide-seq, 2,000 genes mapped", f"{run.seconds:.1f} s", f"{run.gigabytes:.2f} GB"])


def compiling(folder: Path) -> None:
    """Values that are not counts get the sampler, which takes longest to compile."""
    print_header("Work", "First fit", "Second fit", "Compiling (20 s)")
    for name, flags in (("The sample", ()), ("With the exact sampler", ("--model", "tissue"))):
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)):
            words = ("fit", bundled.SAMPLE_SECTION, "--out", folder / "result.h5ad", *flags)
            first, second = (run_command(*words).seconds for _ in range(2))
        print_row([name, f"{first:.1f} s", f"{second:.1f} s", f"{first - second:.1f} s"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (defaults, mapped, compiling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    names = parser.parse_args().parts
    compile_all()
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in names:
            parts[chosen](Path(scratch))
