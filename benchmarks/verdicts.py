"""How good verdicts are: `python -m benchmarks.verdicts [spill] [seeds]`, with BMW_TEST_DATA set."""

import sys

import anndata as ad
import numpy as np
import pandas as pd

import bmw_explorer
from benchmarks.counts import FIELDS, LINKS, real
from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import plant
from benchmarks.spill import RECIPES
from bmw_explorer.results.result import clear_of_zero

# The rule was chosen on seeds below this.
SEED = 10
ACROSS = [0.5] * 3


def spill() -> None:
    """Simulated counts of 60 genes on real cells, with 15 links in a cell and 3 between neighbours.

    osmFISH has only 33 genes, and so 13 links in a cell.
    """
    print_header("Cells of", "Spoilt by", "Firm: true, false", "Tentative", "Likely artefact")
    tables, count = [], 0
    for name in ("osmFISH", "MERFISH", "seqFISH"):
        links = LINKS[: real(name).n_vars // 2 - len(ACROSS)]
        planted = plant(real(name), types=True, fields=FIELDS, links=links, across=ACROSS, seed=SEED)
        count += len(RECIPES) * len(links + ACROSS)
        for recipe, spoil in RECIPES.items():
            truth = spoil(planted, SEED)
            tables.append(truth.judged(bmw_explorer.fit(truth.adata, genes="all", cell_types="cell_type")))
            print_row([name, recipe, *_true_and_false(tables[-1])])
    print_row(["All", f"{count} planted", *_true_and_false(pd.concat(tables))])


def _true_and_false(links: pd.DataFrame) -> list[str]:
    groups = (links["true"][links["verdict"] == each] for each in ("firm", "tentative", "likely artefact"))
    return [f"{true.sum()}, {(~true).sum()}" for true in groups]


def seeds() -> None:
    """Real sections, twice each. A changed link is firm under one seed and not under the other."""
    print_header(
        *("Section", "Firm", "Changed by another seed", "Above 0.9", "Of those, both intervals hold zero"),
        *("in_cell beyond four errors", "Of those, below a half"),
    )
    sections = {name: (real(name), "cell_type") for name in ("osmFISH", "MERFISH", "seqFISH")}
    sections["Xenium"] = ad.read_h5ad(real_sections().parent / "imaging" / "xenium_lung_vannan.h5ad"), None
    for name, (adata, types) in sections.items():
        links, again = (
            bmw_explorer.fit(adata, genes=150, cell_types=types, seed=seed).uns["bmw"]["links"]
            for seed in (0, 1)
        )
        firm, other = (
            set(each.set_index(["gene_a", "gene_b"]).query("verdict == 'firm'").index)
            for each in (links, again)
        )
        sure, low, high = links["probability"] > 0.9, links["in_cell_low"], links["in_cell_high"]
        unclear = ~clear_of_zero(links, "in_cell") & ~clear_of_zero(links, "across_cells")
        far = np.abs(high + low) > 4 / 1.645 * (high - low)
        counts = sure, sure & unclear, far, far & (links["probability"] < 0.5)
        print_row([name, len(firm), len(firm ^ other), *(each.sum() for each in counts)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spill, seeds)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
