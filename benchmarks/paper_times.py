"""The paper's model, and the sparse kernel: `python -m benchmarks.paper_times [PART ...]`."""

import argparse
import re
import tempfile
import timeit
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.measuring import Run, print_header, print_row, run_command
from benchmarks.simulated_files import PAPER_CELLS, paper_graph, write_chain, write_section
from bmw_engine.domain import Domain
from bmw_engine.spectral import kernels
from bmw_engine.spectral.domain import SpectralDomain
from bmw_explorer.analysis.warm_up import warm_up
from bmw_explorer.readers import read_section
from bmw_explorer.results.result import read_result

PAPER_PRODUCTS = 18_000
PAPER_MODEL = ("--model", "paper", "--genes", "all", "--no-edge-probabilities")


def _stages(run: Run) -> Counter[str]:
    marks = [
        (float(at), stage) for at, stage in re.findall(r"^ *([\d.]+) s +(?:\d+% )?(.*)$", run.messages, re.M)
    ]
    stages = Counter({"Starting Python": run.seconds - marks[-1][0], "Opening and preparing": marks[0][0]})
    for (start, stage), (end, _) in pairwise(marks):
        stages["Writing" if stage == "Finished" else stage] += end - start
    return stages


def _fit(name: str, target: str, section: Path, *flags: object) -> Run:
    out = section.with_name("result.h5ad")
    run = run_command("fit", section, "--out", out, *flags)
    result = read_result(out)
    state = "yes" if result.info["diagnostics"]["converged"] else "no"
    print_row(
        [name, target, f"{run.seconds:.1f} s", f"{run.gigabytes:.2f} GB", f"{len(result.edges):,}", state]
    )
    stages = ", ".join(
        f"{stage.lower()} {seconds:.1f}" for stage, seconds in _stages(run).items() if seconds >= 0.05
    )
    estimate = re.search("roughly [^(]*", run.messages)
    print_row([f"_{stages}; estimate: {estimate and estimate[0].strip()}_", *[""] * 5])
    return run


def paper_size(folder: Path) -> None:
    section = write_section(folder / "section.h5ad", PAPER_CELLS, paper_graph())
    run = _fit("19,809 × 1,122, paper", "60 s, 3 GB; then 15 s", section, *PAPER_MODEL)
    laplacian = read_result(folder / "result.h5ad").adata.obsp["bmw_laplacian"].astype(np.float32)
    values = read_section(section).values
    baseline = PAPER_PRODUCTS * min(timeit.repeat(lambda: laplacian @ values, number=1, repeat=5))
    print_row(
        [
            "18,000 SciPy products",
            "100 times the above",
            f"{baseline:,.0f} s: {baseline / run.seconds:.0f} times",
            "",
            "",
            "",
        ]
    )
    _fit(
        "The same, 305 edges sampled",
        "sampler 30 s",
        section,
        *PAPER_MODEL[:4],
        "--edges",
        section.with_suffix(".csv"),
    )


def missing(folder: Path) -> None:
    for name, cells, genes, target in (("L3", 10_000, 100, "60 s"), ("P5", 2000, 800, "120 s")):
        section = write_chain(folder, cells, genes, 0.45)
        _fit(
            f"{name}: {cells:,} × {genes}, 45% missing",
            target,
            section,
            *PAPER_MODEL,
            "--edges",
            section.with_suffix(".csv"),
        )


def scaling(folder: Path) -> None:
    small, large = (
        _fit(f"{cells:,} × 50, paper", "", write_chain(folder, cells, 50), *PAPER_MODEL)
        for cells in (40_000, 400_000)
    )
    print_row(
        [
            "Ten times the cells",
            "about 10 times",
            f"{large.seconds / small.seconds:.1f} times",
            f"{large.gigabytes / small.gigabytes:.1f} times",
            "",
            "",
        ]
    )


def few_genes(folder: Path) -> None:
    section = write_chain(folder, 1_200_000, 3)
    _fit("1,200,000 × 3, paper", "60 s, 4 GB", section, *PAPER_MODEL)
    _fit("1,200,000 × 3, defaults", "60 s, 4 GB", section)


def kernel(folder: Path) -> None:
    """One thread. The kernel must read two tiles and the matrix, and write one tile."""
    source, target = np.ones((2, 2**26), np.float32)
    copying = (
        2 * source.nbytes / min(timeit.repeat(lambda: np.copyto(target, source), number=1, repeat=5)) / 1e9
    )
    for cells in (PAPER_CELLS, 400_000):
        operator = SpectralDomain(Domain.from_points(np.random.default_rng(0).random((cells, 2)))).operator
        tiles = kernels.empty_tiles(3, cells, 32)
        tiles[:] = 1
        step = timeit.Timer(lambda: kernels.chebyshev_step(*operator.matrix, *tiles, 0, cells))  # noqa: B023
        moved = (tiles.nbytes + sum(part.nbytes for part in operator.matrix)) / min(step.repeat(20, 1)) / 1e9
        print_row(
            [
                f"Sparse kernel, {cells:,} cells",
                f"copying: {copying:.1f} GB/s",
                f"{moved:.1f} GB/s: {moved / copying:.0%}",
                "",
                "",
                "",
            ]
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kernel, paper_size, missing, scaling, few_genes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    names = parser.parse_args().parts
    warm_up()
    print_header("Work", "Target", "Time", "Peak memory", "Candidates", "Converged")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
