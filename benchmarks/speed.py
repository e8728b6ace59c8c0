"""Time and memory of whole fits on simulated sections: `python -m benchmarks.speed [PART ...]`."""

import argparse
import re
import tempfile
import time
import timeit
from collections import Counter
from itertools import pairwise
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from benchmarks import designs
from benchmarks.measuring import Run, print_header, print_row, run_command
from bmw_engine.domain import Domain
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.spectral import kernels
from bmw_engine.spectral.domain import SpectralDomain
from bmw_explorer import bundled
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.warm_up import warm_up
from bmw_explorer.readers import read_section
from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.results.result import Result, read_result
from bmw_explorer.settings import Settings

PAPER_CELLS, PAPER_GENES, PAPER_PRODUCTS = 19_809, 1122, 18_000
PAPER_MODEL = ("--model", "paper", "--genes", "all", "--no-edge-probabilities")


def write_section(folder: Path, cells: int, graph: GeneGraph, missing: float = 0.0) -> Path:
    """Writes the true edges beside it, as edges.csv."""
    random, names = np.random.default_rng(0), np.array([f"g{gene}" for gene in range(graph.genes)], object)
    data = designs.from_model(cells, graph, random)
    if missing:
        data.values[random.random(data.values.shape) < missing] = np.nan
    adata = ad.AnnData(data.values, var=pd.DataFrame(index=names), obsm={"spatial": data.xy * np.sqrt(cells)})
    Result(adata).write(folder / "section.h5ad")
    pd.DataFrame({"parent": names[graph.parents], "child": names[graph.children]}).to_csv(
        folder / "edges.csv", index=False
    )
    return folder / "section.h5ad"


def _paper_graph() -> GeneGraph:
    """305 edges among 400 genes, which leaves one large component and many small ones."""
    linked = designs.random_graph(400, 305, 3, np.random.default_rng(0))
    return GeneGraph(PAPER_GENES, linked.parents, linked.children)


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
    section = write_section(folder, PAPER_CELLS, _paper_graph())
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
        folder / "edges.csv",
    )


def missing(folder: Path) -> None:
    for name, cells, genes, target in (("L3", 10_000, 100, "60 s"), ("P5", 2000, 800, "120 s")):
        section = write_section(folder, cells, designs.chain(genes), 0.45)
        _fit(
            f"{name}: {cells:,} × {genes}, 45% missing",
            target,
            section,
            *PAPER_MODEL,
            "--edges",
            folder / "edges.csv",
        )


def all_genes(folder: Path) -> None:
    section = write_section(folder, PAPER_CELLS, _paper_graph())
    _fit("19,809 × 1,122, tissue", "90 s, 3 GB", section, "--genes", "all", "--no-edge-probabilities")
    _fit("The same with probabilities", "180 s", section, "--genes", "all")


def all_counts(folder: Path) -> None:
    """Counts whose log rates are those fields, in cells whose sizes differ."""
    section, random = write_section(folder, PAPER_CELLS, _paper_graph()), np.random.default_rng(1)
    adata = ad.read_h5ad(section)
    levels = random.lognormal(0, 0.4, (PAPER_CELLS, 1)) * random.lognormal(-0.5, 1, PAPER_GENES)
    adata.X = random.poisson(levels * np.exp(0.7 * adata.X / adata.X.std(axis=0))).astype(np.float32)
    Result(adata).write(section)
    _fit("19,809 × 1,122, counts", "90 s, 3 GB", section, "--genes", "all", "--no-edge-probabilities")
    _fit("The same with probabilities", "180 s", section, "--genes", "all")


def scaling(folder: Path) -> None:
    small, large = (
        _fit(f"{cells:,} × 50, paper", "", write_section(folder, cells, designs.chain(50)), *PAPER_MODEL)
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
    section = write_section(folder, 1_200_000, designs.chain(3))
    _fit("1,200,000 × 3, paper", "60 s, 4 GB", section, *PAPER_MODEL)
    _fit("1,200,000 × 3, defaults", "60 s, 4 GB", section)


def million(folder: Path) -> None:
    _fit("1,000,000 × 100, defaults", "112 s, 4.8 GB", write_section(folder, 1_000_000, designs.chain(100)))


def sample(folder: Path) -> None:
    """As the page runs it: kernels loaded, with previews, the baselines and the sampler."""
    section, times = read_section(bundled.SAMPLE_SECTION), []
    shapes, settings = read_shapes(bundled.SAMPLE_SHAPES), Settings(hold_out=section.suggested_hold_out)
    start = time.perf_counter()
    fit_section(section, shapes, settings, on_preview=lambda _: times.append(time.perf_counter() - start))
    figures = f"{times[0]:.1f} s; {time.perf_counter() - start:.1f} s"
    print_row(["The sample: first maps; finished", "2 s; 10 s", figures, "", "", ""])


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
    parts = {
        part.__name__: part
        for part in (sample, kernel, paper_size, missing, scaling, few_genes, all_genes, all_counts, million)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    names = parser.parse_args().parts
    warm_up()
    print_header("Work", "Target", "Time", "Peak memory", "Candidates", "Converged")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
