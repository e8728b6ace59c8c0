"""How often a small section's strongest links recur: `python -m benchmarks.recurrence [SECTION ...]`.

Each real section is cut into 128 tiles, which are dealt into disjoint thousands of cells. A figure is how
many of one thousand's 50 strongest pairs are among another's, as a mean over all pairs of thousands.

The second table ranks the edges of the tissue model on normalised and logged counts, where a cell's size
links genes by itself. That recurs too. Giving the model the size shows how much it adds.
"""

import itertools
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.measuring import print_header, print_row
from benchmarks.strays import labelled
from bmw_engine import Counts, Domain, Tissue, fit
from bmw_engine.links import compact_blocks

SECTIONS = ("osmFISH", "MERFISH", "seqFISH", "Xenium", "Slide-seq")
GENES, CELLS, PARTS, TILES, STRONGEST = 100, 1000, 4, 128, 50
# The ranking was chosen on other deals of the tiles.
SEED = 12


class Thousand(NamedTuple):
    domain: Domain
    counts: np.ndarray
    sizes: np.ndarray
    types: pd.DataFrame


def thousands(name: str) -> list[Thousand]:
    adata, random = labelled(name), np.random.default_rng(SEED)
    matrix, xy = sparse.csc_array(adata.X, dtype=float), np.asarray(adata.obsm["spatial"], float)[:, :2]
    genes = np.argsort(-(matrix > 0).sum(axis=0), kind="stable")[:GENES]
    counts, sizes, types = matrix[:, genes].toarray(), matrix.sum(axis=1), adata.obs[["cell_type"]]
    tiles = compact_blocks(xy, np.flatnonzero(sizes), TILES)
    dealt = np.concatenate([tiles[tile] for tile in random.permutation(len(tiles))])
    return [
        Thousand(Domain.from_points(xy[cells]), counts[cells], sizes[cells], types.iloc[cells])
        for cells in dealt[: PARTS * CELLS].reshape(PARTS, CELLS)
    ]


def strongest(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> set[frozenset[int]]:
    pairs = np.column_stack([first, second])[np.argsort(-np.abs(np.asarray(values)))[:STRONGEST]]
    return set(map(frozenset, pairs))


def by_partial_correlation(values: np.ndarray) -> set[frozenset[int]]:
    precision = np.linalg.inv(np.corrcoef(values.T) + 1e-3 * np.eye(values.shape[1]))
    first, second = np.triu_indices(len(precision), 1)
    spreads = np.sqrt(precision.diagonal())
    return strongest(precision[first, second] / spreads[first] / spreads[second], first, second)


def of_counts(part: Thousand) -> list[set[frozenset[int]]]:
    """Ours and the partial correlations of our residuals: given nothing, and then given the types."""
    found = []
    for types in (None, part.types):
        model = Counts(unmodelled=part.sizes - part.counts.sum(axis=1))
        fitted = fit(part.domain, part.counts, model, covariates=types)
        links = fitted.links()
        found.append(strongest(links["in_cell"], links["first"], links["second"]))
        found.append(by_partial_correlation(fitted._observations.residuals))
    return found


def of_logged(part: Thousand) -> list[set[frozenset[int]]]:
    """As they are, given a cubic in the log of the size, and for simulated cells of differing size alone."""
    random, logs = np.random.default_rng(int(part.sizes.sum())), np.log(part.sizes)
    cubic = pd.DataFrame({f"size {power}": (logs - logs.mean()) ** power for power in (1, 2, 3)})
    plain = random.poisson(np.outer(part.sizes, part.counts.sum(axis=0) / part.sizes.sum()))
    found = []
    for counts, given in ((part.counts, None), (part.counts, cubic), (plain, None)):
        logged = np.log1p(counts * np.median(part.sizes) / part.sizes[:, None])
        edges = fit(part.domain, logged, Tissue(common_scale=True), covariates=given).edges
        found.append(strongest(edges["strength"], edges["parent"], edges["child"]))
    return found


def recurrence(name: str, rankings: Callable[[Thousand], list[set[frozenset[int]]]]) -> list[str]:
    pairs = itertools.combinations(map(rankings, thousands(name)), 2)
    recurring = [[len(one & other) for one, other in zip(*two, strict=True)] for two in pairs]
    return [f"{mean:.1f}" for mean in np.mean(recurring, axis=0)]


if __name__ == "__main__":
    tables = {
        of_counts: ("Ours", "Partial correlation", "Given the types: ours", "Partial correlation"),
        of_logged: ("Logged counts", "Given the size", "Size alone, simulated"),
    }
    for ranked_by, headings in tables.items():
        print_header("Section", *headings)
        for section in sys.argv[1:] or SECTIONS:
            print_row([section, *recurrence(section, ranked_by)])
