"""`bmw-explorer batch` with one worker and with two: `python -m benchmarks.batch`.

It times the whole command on simulated sections in one file. It also times one section of the paper's size,
and from both estimates an atlas of 148.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from bmw_engine.threads import thread_count

PAPER_CELLS, PAPER_GENES, PAPER_SECTIONS = 19_809, 1122, 148


def write_atlas(path: Path, sections: int, cells: int, genes: int) -> None:
    """Counts whose rates are smooth fields, shared within modules of five genes."""
    random = np.random.default_rng(0)
    modules = np.arange(genes) // 5
    loadings = random.uniform(0.4, 1, genes) * random.choice([-1, 1], genes)
    parts = []
    for number in range(sections):
        xy = random.uniform(0, 1, (cells, 2))
        waves = np.cos(xy @ random.normal(0, 15, (2, 400)) + random.uniform(0, 2 * np.pi, 400))
        shared, own = (
            waves @ random.normal(0, 200**-0.5, (400, width)) for width in (modules[-1] + 1, genes)
        )
        counts = random.poisson(np.exp(0.5 + loadings * shared[:, modules] + 0.4 * own)).astype(np.float32)
        obs = pd.DataFrame({"section": f"s{number:02}"}, index=[f"s{number}-{cell}" for cell in range(cells)])
        var = pd.DataFrame(index=[f"G{gene}" for gene in range(genes)])
        parts.append(ad.AnnData(counts, obs, var, obsm={"spatial": xy}))
    atlas = ad.concat(parts)
    atlas.uns["simulated"] = True
    with ad.settings.override(allow_write_nullable_strings=True):
        atlas.write_h5ad(path)


def timed(*words: object) -> float:
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "bmw_explorer", *map(str, words)], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Any other flag is passed on to `batch`.")
    parser.add_argument("--sections", type=int, default=20)
    parser.add_argument("--cells", type=int, default=2000)
    parser.add_argument("--panel", type=int, default=30, help="How many genes each section has.")
    parser.add_argument("--no-estimate", action="store_true", help="Skip the section of the paper's size.")
    given, flags = parser.parse_known_args()
    size = f"{given.sections} simulated sections of {given.cells:,} × {given.panel}"
    print(f"| Work, on {thread_count()} cores | Time | Note |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        atlas, folder = Path(scratch, "atlas.h5ad"), Path(scratch)
        write_atlas(atlas, given.sections, given.cells, given.panel)
        lone = ("fit", atlas, "--section", "s00", "--out", folder / "lone.h5ad", *flags)
        # The first run may have to compile the kernels.
        print(f"| one of them by `fit` | {min(timed(*lone), timed(*lone)):.1f} s | |")
        seconds = {}
        for workers in (1, 2):
            seconds[workers] = timed(
                "batch", atlas, "--out", folder / str(workers), "--workers", workers, *flags
            )
            note = f"{seconds[1] / seconds[workers]:.2f} × the speed of one worker on all cores"
            print(f"| {size}, --workers {workers} | {seconds[workers]:.1f} s | {note} |")
        again = timed("batch", atlas, "--out", folder / "2", "--workers", 2, *flags)
        print(f"| the same command again | {again:.1f} s | nothing to fit |")
        if given.no_estimate:
            return
        write_atlas(atlas, 1, PAPER_CELLS, PAPER_GENES)
        large = timed("fit", atlas, "--out", folder / "large.h5ad", *flags)
        print(f"| one simulated section of {PAPER_CELLS:,} × {PAPER_GENES:,} by `fit` | {large:.1f} s | |")
        for workers in (1, 2):
            minutes = PAPER_SECTIONS * large * seconds[workers] / seconds[1] / 60
            note = "an estimate: that time, scaled by the count and by the speed above"
            print(
                f"| {PAPER_SECTIONS} such sections, --workers {workers} | about {minutes:.0f} min | {note} |"
            )


if __name__ == "__main__":
    main()
