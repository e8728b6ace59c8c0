"""How often a small section's strongest links recur: `python -m benchmarks.recurrence [SECTION ...]`.

Each real section is cut into 128 tiles, which are dealt into disjoint thousands of cells. A figure is how
many of one thousand's 50 strongest pairs are among another's, as a mean over all pairs of thousands.
"""

import itertools
import sys

import numpy as np
from scipy import sparse

from benchmarks.counts import real
from benchmarks.measuring import print_header, print_row
from bmw_engine import Counts, Domain, fit
from bmw_engine.links import compact_blocks

SECTIONS = ("osmFISH", "MERFISH", "seqFISH", "Slide-seq")
GENES, CELLS, PARTS, TILES, STRONGEST = 100, 1000, 4, 128, 50
# The ranking was chosen on other deals of the tiles.
SEED = 11


def strongest(values: np.ndarray) -> set[int]:
    """Of (p, p) `values`, as positions in the upper triangle."""
    return set(np.argsort(-np.abs(values[np.triu_indices(len(values), 1)]))[:STRONGEST])


def by_partial_correlation(values: np.ndarray) -> set[int]:
    precision = np.linalg.inv(np.corrcoef(values.T) + 1e-3 * np.eye(values.shape[1]))
    return strongest(precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal())))


def logged(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.log1p(counts * np.median(sizes) / np.maximum(sizes, 1)[:, None])


def rankings(xy: np.ndarray, counts: np.ndarray, sizes: np.ndarray, types: object) -> list[set[int]]:
    """Ours, then the partial correlations of our residuals and of the logged values."""
    model = Counts(unmodelled=sizes - counts.sum(axis=1))
    fitted = fit(Domain.from_points(xy), counts, model, covariates=types)
    links, ours = fitted.links(), np.zeros((counts.shape[1],) * 2)
    ours[links["first"], links["second"]] = links["in_cell"]
    return [
        strongest(ours),
        *map(by_partial_correlation, (fitted._observations.residuals, logged(counts, sizes))),
    ]


def recurrence(name: str, given_types: bool) -> list[str]:
    adata, random = real(name), np.random.default_rng(SEED)
    matrix, xy = sparse.csc_array(adata.X, dtype=float), np.asarray(adata.obsm["spatial"], float)[:, :2]
    genes = np.argsort(-(matrix > 0).sum(axis=0), kind="stable")[:GENES]
    counts, sizes = matrix[:, genes].toarray(), matrix.sum(axis=1)
    tiles = compact_blocks(xy, np.flatnonzero(sizes), TILES)
    dealt = np.concatenate([tiles[tile] for tile in random.permutation(len(tiles))])
    found = [
        rankings(
            xy[cells],
            counts[cells],
            sizes[cells],
            adata.obs[["cell_type"]].iloc[cells] if given_types else None,
        )
        for cells in dealt[: PARTS * CELLS].reshape(PARTS, CELLS)
    ]
    recurring = [list(map(set.intersection, *two)) for two in itertools.combinations(found, 2)]
    means = np.mean([list(map(len, each)) for each in recurring], axis=0)
    if given_types:
        return [f"{means[0]:.1f}", f"{means[1]:.1f}", "", ""]
    # Simulated counts of cells that differ in size alone, so that every strong pair is the size's doing.
    plain = random.poisson(np.outer(sizes, counts.sum(axis=0) / sizes.sum()))
    by_size = by_partial_correlation(logged(plain, sizes))
    return [f"{mean:.1f}" for mean in (*means, np.mean([len(each[2] & by_size) for each in recurring]))]


if __name__ == "__main__":
    print_header(
        *("Section", "Given", "Ours", "Partial correlation of our residuals", "Of the logged values"),
        "Of those, among the 50 that size alone makes",
    )
    for section, given in itertools.product(sys.argv[1:] or SECTIONS, (False, True)):
        print_row([section, "types" if given else "nothing", *recurrence(section, given)])
