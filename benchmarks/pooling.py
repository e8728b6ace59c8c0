"""Faint links over eight small sections: what the sections find alone, and what pooling finds.

python -m benchmarks.pooling [SECTION ...] [--seeds N]

Simulated counts on real cells are cut into eight compact pieces of 500 cells. With uneven depth, four of them
keep 35% of their transcripts and four keep 165% of the usual number.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.links import real
from benchmarks.measuring import print_header, print_row
from benchmarks.planted import Pair, Planted, plant
from bmw_explorer import fit
from bmw_explorer.batch.folder import Batch, read_batch
from bmw_explorer.batch.manifest import FINISHED, Entry, Manifest, result_path
from bmw_explorer.results.result import Result

SECTIONS, CELLS, LINKS = 8, 500, 10
TISSUE: dict[str, Any] = {"types": True, "fields": 0.25}
EVEN, UNEVEN = [1.0] * SECTIONS, [1.65] * 4 + [0.35] * 4


def with_links_of(size: float, section: ad.AnnData, genes: int, seed: int) -> Planted:
    """Ten links of about this `size`: a pair with fewer counts shares a larger factor."""
    blank = plant(section, genes, links=[0.0] * LINKS, seed=seed, **TISSUE)
    counts, sds = blank.adata.to_df(), []
    totals = counts.sum(axis=1)
    means = counts.groupby(blank.adata.obs["cell_type"], observed=True).transform("sum")
    means = means.mul(totals / means.sum(axis=1), axis=0)
    for pair in blank.in_cell:
        # Counting noise, and about a third of the smooth field, hide the shared factor.
        visible = np.sqrt(1 / (1 / means[list(pair)] + TISSUE["fields"] ** 2 / 3)).prod(axis=1).mean()
        sds.append(np.sqrt(np.log1p(size / (1 - size) / visible)))
    return plant(section, genes, links=sds, seed=seed, **TISSUE)


def deeper(section: ad.AnnData) -> ad.AnnData:
    """So that a study of uneven depth has as many transcripts in all as the even one."""
    copy = section.copy()
    copy.X = sparse.csr_array(section.X) * max(UNEVEN)
    return copy


def pieces(adata: ad.AnnData, kept: list[float], cells: int = CELLS, seed: int = 0) -> list[ad.AnnData]:
    """Compact pieces with no cell in common, each keeping its share of the transcripts."""
    random, xy, found = np.random.default_rng(seed), adata.obsm["spatial"], []
    free = np.arange(len(xy))
    for share in kept:
        corner = xy[free[xy[free].sum(axis=1).argmin()]]
        own, free = np.split(free[np.argsort(np.linalg.norm(xy[free] - corner, axis=1))], [cells])
        found.append(piece := adata[np.sort(own)].copy())
        piece.X = random.binomial(piece.X.astype(int), share).astype(np.float32)
    return found


def batch_of(sections: list[ad.AnnData], folder: Path, design: dict[str, Any], **options: Any) -> Batch:
    """As `bmw-explorer batch` leaves it, but fitted in this process. `design` has its groups and samples."""
    names = [f"s{number}" for number in range(len(sections))]
    for name, section in zip(names, sections, strict=True):
        Result(fit(section, **options)).write(result_path(folder, name))
    entries = {name: Entry("", name, FINISHED) for name in names}
    Manifest(entries, list(sections[0].var_names), simulated=True, **design).write(folder)
    return read_batch(folder)


def true_rows(table: pd.DataFrame, truth: list[Pair]) -> np.ndarray:
    return np.array([frozenset(pair) in truth for pair in table[["gene_a", "gene_b"]].to_numpy()], bool)


def row_of(planted: Planted, kept: list[float]) -> list[object]:
    halves = {f"s{number}": "ab"[2 * number // SECTIONS] for number in range(SECTIONS)}
    given = {"adjust_for": "cell_type"} if planted.adata.obs["cell_type"].nunique() > 1 else {}
    with tempfile.TemporaryDirectory() as folder:
        batch = batch_of(pieces(planted.adata, kept), Path(folder), {"groups": halves}, **given)
        table, compared = batch.link_consensus, batch.differences.table.drop_duplicates(["gene_a", "gene_b"])
    true, pooled = true_rows(table, planted.in_cell), table["pooled_q_value"] <= 0.05
    size = f"{table['pooled_in_cell'][true].mean():.2f}" if true.any() else ""
    alone = (table["share_retained"] >= 0.5)[true].sum()
    return [
        size,
        alone,
        pooled[true].sum(),
        pooled[~true].sum(),
        f"{compared['differs'].sum()} of {len(compared)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["MERFISH"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--genes", type=int, default=60)
    given = parser.parse_args()
    print_header(
        *(
            "Section",
            "Planted",
            "Depth",
            "Their pooled size",
            "Retained in half the sections",
            "Pooled: found",
        ),
        *("Pooled: false", "Said to differ between the first and last four"),
    )
    for name in given.sections:
        for seed in range(given.seeds):
            for depth, section, kept in (("even", real(name), EVEN), ("uneven", deeper(real(name)), UNEVEN)):
                shares = [share / max(kept) for share in kept]
                truths = {
                    "10 faint": with_links_of(0.1 if depth == "even" else 0.15, section, given.genes, seed),
                    "none": plant(section, given.genes, seed=seed, **TISSUE),
                }
                if depth == "uneven":
                    truths["10 strong"] = with_links_of(0.45, section, given.genes, seed)
                for truth, planted in truths.items():
                    print_row([name, truth, depth, *row_of(planted, shares)])


if __name__ == "__main__":
    main()
