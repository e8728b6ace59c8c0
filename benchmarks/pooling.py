"""Faint links over eight small sections: what the sections find alone, and what pooling finds.

python -m benchmarks.pooling [SECTION ...] [--seeds N]

Simulated counts on real cells are cut into eight compact pieces of 500 cells. With uneven depth, four of them
keep 35% of their transcripts and four keep 165% of the usual number. With spill, a quarter of the transcripts
stray, 5% of the labels are wrong, and the types are given as `--cell-types`.

The second table cuts the real counts alike, and sets their pooled links against the whole section's.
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
from benchmarks.spill import RECIPES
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
    genes = list(options.get("genes", sections[0].var_names))
    Manifest(entries, genes, simulated=True, **design).write(folder)
    return read_batch(folder)


def true_rows(table: pd.DataFrame, truth: list[Pair]) -> np.ndarray:
    return np.array([frozenset(pair) in truth for pair in table[["gene_a", "gene_b"]].to_numpy()], bool)


def pooled(adata: ad.AnnData, kept: list[float], **options: Any) -> tuple[pd.DataFrame, str]:
    """The consensus, and how many links are said to differ between the first four pieces and the last."""
    halves = {f"s{number}": "ab"[2 * number // SECTIONS] for number in range(SECTIONS)}
    with tempfile.TemporaryDirectory() as folder:
        parts = pieces(adata, [share / max(kept) for share in kept])
        batch = batch_of(parts, Path(folder), {"groups": halves}, **options)
        table, compared = batch.link_consensus, batch.differences.table.drop_duplicates(["gene_a", "gene_b"])
    return table, f"{compared['differs'].sum()} of {len(compared)}"


def row_of(planted: Planted, kept: list[float], option: str) -> list[object]:
    table, differing = pooled(planted.adata, kept, **{option: "cell_type"})
    true, found = true_rows(table, planted.in_cell), table["pooled_q_value"] <= 0.05
    size = f"{table['pooled_in_cell'][true].mean():.3f}" if true.any() else ""
    return [
        size,
        (table["share_retained"] >= 0.5)[true].sum(),
        found[true].sum(),
        (table["pooled_verdict"] == "firm")[true].sum(),
        found[~true].sum(),
        differing,
    ]


def planted_rows(name: str, genes: int, seed: int) -> None:
    # Shallow pieces and spill make a link fainter, so there a larger one is planted.
    for how, size in (("even", 0.1), ("uneven", 0.17), ("spill", 0.15)):
        section, kept = (deeper(real(name)), UNEVEN) if how == "uneven" else (real(name), EVEN)
        truths = {
            "10 faint": with_links_of(size, section, genes, seed),
            "none": plant(section, genes, seed=seed, **TISSUE),
        }
        if how == "uneven":
            truths["10 strong"] = with_links_of(0.45, section, genes, seed)
        for truth, planted in truths.items():
            spoilt, option = (
                (RECIPES["Both"], "cell_types") if how == "spill" else (RECIPES["None"], "adjust_for")
            )
            print_row([name, truth, how, *row_of(spoilt(planted, seed), kept, option)])


def real_rows(name: str, genes: int) -> None:
    whole = fit(real(name), genes=genes, cell_types="cell_type")
    links = whole.uns["bmw"]["links"]
    believed = [
        frozenset(pair) for pair in links.loc[links["probability"] > 0.5, ["gene_a", "gene_b"]].to_numpy()
    ]
    counts = real(name).copy()
    counts.X = sparse.csr_array(counts.X).toarray().round()
    for how, kept in (("even", EVEN), ("uneven", UNEVEN)):
        table, differing = pooled(counts, kept, genes=list(whole.var_names), cell_types="cell_type")
        firm = table[table["pooled_verdict"] == "firm"]
        top = firm.loc[firm["pooled_in_cell"].abs().nlargest(5).index]
        strongest = ", ".join(
            f"{row.gene_a}–{row.gene_b} {row.pooled_in_cell:.2f}" for row in top.itertuples()
        )
        alone = (table["share_retained"] >= 0.5).sum()
        print_row([name, how, alone, len(firm), true_rows(firm, believed).sum(), differing, strongest])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["MERFISH"])
    parser.add_argument("--seeds", type=int, nargs="*", default=[10], help="Below 10 served for choices.")
    parser.add_argument("--genes", type=int, default=60)
    given = parser.parse_args()
    differing = "Said to differ between the first and last four"
    print_header(
        *("Section", "Planted", "Pieces", "Their pooled size", "Retained in half the pieces"),
        *("Pooled: found", "Of those, firm", "Pooled: false", differing),
    )
    for name in given.sections:
        for seed in given.seeds:
            planted_rows(name, given.genes, seed)
    print_header(
        *("Real counts", "Pieces", "Retained in half the pieces", "Firm when pooled"),
        *("Of those, probable in the whole", differing, "The strongest"),
    )
    for name in given.sections:
        real_rows(name, given.genes)


if __name__ == "__main__":
    main()
