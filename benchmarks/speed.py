"""Whole fits beside those of a release and of Hotspot: `python -m benchmarks.speed [ROW ...]`.

It needs a git checkout or `--release`, BMW_TEST_DATA for the real sections, and hotspotsc.
"""

import argparse
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.measuring import (
    Run,
    checkout,
    print_header,
    print_row,
    real_sections,
    run_command,
    run_python,
    strongest_links,
)
from benchmarks.simulated_files import PAPER_CELLS, PAPER_GENES, write_chain, write_counts
from bmw_explorer.results.result import read_result

RELEASE, ALL = "3934342", ("--genes", "all")
# As the page runs it: with the kernels loaded, and with previews and baselines.
SAMPLE = """
import time
from bmw_explorer import bundled
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.warm_up import warm_up
from bmw_explorer.readers import read_section
from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.settings import Settings

section, shapes = read_section(bundled.SAMPLE_SECTION), read_shapes(bundled.SAMPLE_SHAPES)
warm_up()
for _ in range(3):
    start, cpu = time.perf_counter(), time.process_time()
    fit_section(section, shapes, Settings(hold_out=section.suggested_hold_out), on_preview=lambda _: None)
    print("Fitted in", time.perf_counter() - start, time.process_time() - cpu)
"""
HOTSPOT = """
import sys
import anndata, hotspot, numpy as np, pandas as pd
from scipy import sparse
from bmw_explorer.readers import read_section

section, genes = read_section(sys.argv[1]), list(anndata.read_h5ad(sys.argv[2], backed="r").var_names)
totals = np.asarray(section.values.sum(axis=1)).ravel()
adata = anndata.AnnData(
    sparse.csc_matrix(section.columns(genes)[totals > 0]),
    obs={"total": totals[totals > 0]},
    var=pd.DataFrame(index=genes),
    obsm={"spatial": section.xy[totals > 0]},
)
model = hotspot.Hotspot(adata, model="danb", latent_obsm_key="spatial", umi_counts_obs_key="total")
model.create_knn_graph(weighted_graph=False, n_neighbors=15)
model.compute_local_correlations(genes, jobs=2)
"""


@dataclass(frozen=True)
class Row:
    """`section` gives the input, which it may write into a folder."""

    name: str
    section: Callable[[Path], Path]
    flags: tuple[str, ...] = ()
    release: bool = True
    hotspot: bool = False


def _seqfish(_: Path) -> Path:
    return real_sections() / "seqfish_embryo_lohoff.h5ad"


def _cosmx(_: Path) -> Path:
    return real_sections().with_name("imaging") / "cosmx_lung_he.h5ad"


def _counts(cells: int, genes: int, release: bool = False) -> Row:
    return Row("Simulated counts", lambda folder: write_counts(folder, cells, genes), ALL, release, release)


ROWS = {
    "sample": [],
    "seqfish": [Row("seqFISH, `--adjust-for`", _seqfish, ("--adjust-for", "cell_type"), hotspot=True)],
    "types": [Row("seqFISH, `--cell-types`", _seqfish, ("--cell-types", "cell_type"), release=False)],
    "cosmx": [Row("CosMx", _cosmx, ALL, hotspot=True)],
    "counts": [_counts(PAPER_CELLS, PAPER_GENES, release=True)],
    "wide": [_counts(20_000, 5000)],
    "million": [Row("Simulated values", lambda folder: write_chain(folder, 1_000_000, 100))],
    "cells": [_counts(cells, 250) for cells in (5000, 20_000, 80_000, 320_000)],
    "genes": [_counts(20_000, genes) for genes in (125, 500, 2000)],
}


def _cost(run: Run) -> str:
    return f"{run.seconds:.1f} s ({run.cpu_seconds:.1f} s of CPU), {run.gigabytes:.2f} GB"


def _sample(release: Path | None) -> None:
    """The median of three fits, the first of which may have to compile."""

    def timed(source: Path | None) -> Run:
        run = run_python("-c", SAMPLE, source=source)
        times = re.findall(r"Fitted in (.*) (.*)", run.messages)
        seconds, cpu = sorted((float(wall), float(cpu)) for wall, cpu in times)[1]
        return Run(seconds, run.gigabytes, "", cpu)

    now, before = timed(None), release and timed(release)
    beside = [_cost(before), f"{now.seconds / before.seconds:.2f}"] if before else ["", ""]
    print_row(["The sample, from Fit to finished", "", _cost(now), "", *beside, "", ""])


def _measure(row: Row, folder: Path, release: Path | None, patience: float) -> None:
    section, ours, theirs = row.section(folder), folder / "now.h5ad", folder / "before.h5ad"
    now, beside, rival = run_command("fit", section, "--out", ours, *row.flags), ["", "", ""], ""
    result = read_result(ours)
    size, strongest = "{:,} × {:,}".format(*result.adata.shape), strongest_links(result)
    size += "" if result.info["diagnostics"]["converged"] else ", not converged"
    del result
    if release and row.release:
        before = run_command("fit", section, "--out", theirs, *row.flags, source=release)
        shared = len(strongest & strongest_links(read_result(theirs)))
        beside = [_cost(before), f"{now.seconds / before.seconds:.2f}", str(shared)]
    if patience and row.hotspot:
        run = run_python("-c", HOTSPOT, section, ours, patience=patience)
        rival = f"{run.seconds:.0f} s" if run.seconds < patience else f"over {patience:.0f} s"
    print_row([row.name, size, _cost(now), *re.findall(r"roughly (.*) \(", now.messages), *beside, rival])


def _compiled(source: Path | None, folder: Path) -> None:
    """The release's warm-up leaves out the kernels of a large panel."""
    run_python("-m", "bmw_explorer.analysis.warm_up", source=source)
    if source:
        section = write_counts(folder, 1000, 300)
        run_command("fit", section, "--out", folder / "before.h5ad", "--sweeps", 20, source=source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--release", type=Path, help=f"A checkout of {RELEASE}, in place of one from git.")
    parser.add_argument("--alone", action="store_true", help="Leave the release out.")
    parser.add_argument("--hotspot", type=float, default=600, help="Seconds to wait for it. 0 leaves it out.")
    parser.add_argument("--folder", type=Path, help="Where to keep the simulated sections between runs.")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"No such rows: {', '.join(unknown)}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.folder or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        release = None if options.alone else options.release or checkout(RELEASE, Path(scratch))
        for source in {None, release}:
            _compiled(source, folder)
        shared = "Of its 50 strongest links, kept"
        print_header("Work", "Size", "Now", "Estimate", f"Release {RELEASE}", "Share", shared, "Hotspot")
        for name in options.rows:
            if name == "sample":
                _sample(release)
            for row in ROWS[name]:
                _measure(row, folder, release, options.hotspot)


if __name__ == "__main__":
    main()
