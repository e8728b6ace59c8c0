"""The partial-correlation screen that proposes candidate edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmw_engine.chance import beyond_chance, beyond_smooth_chance
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.node_matrices import invert_dense
from bmw_engine.partition import bounded
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.pair_scores import pair_scores
from bmw_engine.stepwise import take_parents
from bmw_engine.threads import blocks, in_parallel, run_all

RIDGE = 0.01
# The weakest partial correlation that is proposed, however many cells there are.
FLOOR = 0.01
# The threshold between neighbours, in standard errors, and the most cells that its screen reads.
NEIGHBOUR_ERRORS, MOST_CELLS = 4.0, 100_000
# Data are smooth past this Moran's I. Real sections reach it only with a few, very spatial genes.
SMOOTH, ROUGHENING, CELLS_FOR_A_GENE = 0.4, 0.9, 30
# With more cells than this, the other screens miss hardly any pair that the score test would find.
MOST_SCORED = 10_000
# With fewer genes, most pairs may be linked, so their bulk does not show what chance gives.
FEWEST_FOR_A_BULK = 25
# With more genes, the pairs that smooth fields give by chance would take most of a fit's time. So the
# screen allows for each pair's smoothness, and a score must pass this many standard errors.
MANY_GENES, SCORE_ERRORS = 400, 4.5
# Past this size, the covariance with the neighbours' means is inverted in float32.
SINGLE_PRECISION = 2500
# A Gram matrix is summed from products of this many rows and columns.
ROWS_AT_ONCE, COLUMNS_AT_ONCE = 4096, 512


@dataclass(frozen=True, eq=False)
class Screen:
    """The (n, p) centred `values` on a `domain`, with NaN for missing, and the pairs that they suggest."""

    domain: SpectralDomain
    values: np.ndarray

    @cached_property
    def covariances(self) -> np.ndarray:
        return covariance(self.values)

    @cached_property
    def partial(self) -> np.ndarray:
        return partial_correlations(self.covariances)

    def strongest(self, order: np.ndarray, most_parents: int, threshold: float) -> GeneGraph:
        return candidates(self.partial, order, most_parents, threshold)

    def stepwise(self, order: np.ndarray, most_parents: int, threshold: float | None) -> GeneGraph:
        """Parents in the same cell, taken one by one, and pairs that depend on each other between neighbours.

        On smooth data there are also the pairs with the best score test of b.
        Unless it is given, the threshold is raised until chance accounts for few of the parents.
        """
        smooth = self._smoothness > SMOOTH
        covariances, cells = self._roughened() if smooth else (self.covariances, float(len(self.values)))
        taken = stepwise_parents(covariances, order, most_parents, FLOOR if threshold is None else threshold)
        least = beyond_chance(taken[:, 2], len(order), cells) if threshold is None else threshold
        kept, many = taken[:, 2] > least, threshold is None and len(order) > MANY_GENES
        if many:
            roughening = ROUGHENING * smooth
            kept = beyond_smooth_chance(self.domain, self.values, covariances, taken, cells, roughening)
        # Each list has the strongest first, so a gene with too many loses its last parents in the cell.
        lists = [self._between_neighbours(order, threshold or 0, most_parents // 3 or 1)]
        if smooth and (many or len(self.values) <= MOST_SCORED):
            least = SCORE_ERRORS / np.sqrt(cells) if many else max(least, FLOOR)
            children, parents = np.tril_indices(len(order), -1)
            scores = pair_scores(self.domain, self.values)[order[parents], order[children]] / np.sqrt(cells)
            lists.append(_strongest_pairs(scores, order, least, most_parents // 2))
        table = pd.DataFrame(np.vstack([*lists, taken[kept]]), columns=["parent", "child", "strength"])
        table["strength"] = table.groupby(["child", "parent"])["strength"].transform("max")
        table = table.drop_duplicates().groupby("child").head(most_parents).sort_values(["child", "parent"])
        graph = GeneGraph.from_pairs(len(order), table[["parent", "child"]].to_numpy())
        return bounded(graph, table["strength"].to_numpy())

    @cached_property
    def _lagged(self) -> tuple[np.ndarray, int]:
        """The (2p, 2p) covariance of the genes and their neighbours' means W y, and the cells behind it."""
        rows = np.arange(0, len(self.values), len(self.values) // MOST_CELLS + 1)
        known = np.nan_to_num(self.values) if np.isnan(self.values).any() else self.values
        genes, laplacian = known.shape[1], self.domain.graph.laplacian[rows].astype(np.float32)
        both = np.empty((len(rows), 2 * genes), np.float32)

        def fill(some: slice) -> None:
            both[some, :genes] = known[rows[some]]
            np.subtract(both[some, :genes], laplacian[some] @ known, out=both[some, genes:])

        run_all(fill, blocks(len(rows), 1024))
        both -= both.mean(axis=0, dtype=np.float64).astype(np.float32)
        products = gram(both)
        products /= len(rows)
        return products, len(rows)

    @cached_property
    def _with_neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Yᵀ Y / n and Yᵀ W Y / n, each (p, p)."""
        genes, lagged = self.values.shape[1], self._lagged[0]
        return lagged[:genes, :genes], (lagged[:genes, genes:] + lagged[genes:, :genes]) / 2

    @cached_property
    def _smoothness(self) -> float:
        """The median Moran's I of what the genes keep once others in the cell have had their say.

        A plain regression on many smooth genes would take up a gene's smooth part by chance. So it is fitted
        to the roughened values, and within groups of genes that are small beside the number of cells.
        """
        genes, found = self.values.shape[1], []
        groups = min(genes * CELLS_FOR_A_GENE // self._lagged[1] + 1, genes)
        for group in np.array_split(np.arange(genes), groups):
            own, shared = (matrix[np.ix_(group, group)] for matrix in self._with_neighbours)
            rough = own - ROUGHENING * shared
            rows = _ridged_inverse(rough) / np.sqrt(np.maximum(rough.diagonal(), 1e-30))
            lagged, squares = ((rows @ matrix * rows).sum(axis=1) for matrix in (shared, own))
            found += list(lagged / np.maximum(squares, 1e-30))
        return float(np.median(found))

    def _roughened(self) -> tuple[np.ndarray, float]:
        """Yᵀ (I − `ROUGHENING` · W) Y, and the number of independent cells that it is worth.

        Smooth fields are correlated by chance far more than as many independent cells would be. This weights
        the modes about as the test of a b does, and the bulk of the pairs shows how much chance is left.
        """
        genes, cells, (own, shared) = self.values.shape[1], self._lagged[1], self._with_neighbours
        rough = own - ROUGHENING * shared
        chance = _spread(partial_correlations(rough)[np.triu_indices(genes, 1)])
        return rough, cells if genes < FEWEST_FOR_A_BULK else min(cells, chance**-2 + genes)

    def _between_neighbours(self, order: np.ndarray, threshold: float, most_parents: int) -> np.ndarray:
        """(m, 3) pairs in which one gene answers to the other's neighbours, given both and all the rest."""
        genes, (lagged, cells) = len(order), self._lagged
        precision = _ridged_inverse(lagged, np.float32 if len(lagged) > SINGLE_PRECISION else np.float64)
        spreads = np.sqrt(precision.diagonal())
        crossed = precision[np.ix_(order, genes + order)] / np.outer(spreads[order], spreads[genes + order])
        del precision
        children, parents = np.tril_indices(genes, -1)
        strengths = (crossed[children, parents] + crossed[parents, children]) / 2
        chance = max(cells - 2 * genes, cells / 4) ** -0.5
        if genes >= FEWEST_FOR_A_BULK:
            chance = max(chance, _spread(strengths))
        least = max(threshold, FLOOR, chance * max(-ndtri(0.5 / max(len(strengths), 1)), NEIGHBOUR_ERRORS))
        return _strongest_pairs(strengths, order, least, most_parents)


def _strongest_pairs(strengths: np.ndarray, order: np.ndarray, least: float, most_parents: int) -> np.ndarray:
    """(m, 3) parent, child and strength, strongest first. `strengths` run along `order`'s lower triangle."""
    children, parents = np.tril_indices(len(order), -1)
    passed = np.flatnonzero(np.abs(strengths) > least)
    passed = passed[np.argsort(-np.abs(strengths[passed]), kind="stable")]
    passed = passed[pd.Series(children[passed]).groupby(children[passed]).cumcount() < most_parents]
    return np.column_stack([order[parents[passed]], order[children[passed]], np.abs(strengths[passed])])


def gram(values: np.ndarray) -> np.ndarray:
    """(p, p) float64 YᵀY of float32 values, with NaN counted as zero."""

    def product(piece: tuple[slice, slice]) -> np.ndarray:
        rows, columns = piece
        return known[rows, columns].T @ known[rows, : columns.stop]

    known, size = np.nan_to_num(values) if np.isnan(values).any() else values, values.shape[1]
    total, panels = np.zeros((size, size)), blocks(size, COLUMNS_AT_ONCE)
    pieces = [(rows, columns) for columns in panels for rows in blocks(len(values), ROWS_AT_ONCE)]
    for (_, columns), part in zip(pieces, in_parallel(product, pieces), strict=True):
        total[columns, : columns.stop] += part
    for columns in panels:
        total[: columns.start, columns] = total[columns, : columns.start].T
    return total


def covariance(values: np.ndarray) -> np.ndarray:
    """(p, p) of (n, p) centred values with NaN for missing.

    It comes from the complete cells if they are at least a quarter of all. Otherwise each pair uses the cells
    that have both, and the result is made positive semi-definite.
    """
    missing = np.isnan(values)
    complete = ~missing.any(axis=1)
    if complete.mean() >= 0.25:
        cells = values if complete.all() else values[complete]
        means = cells.mean(axis=0, dtype=np.float64)
        return gram(cells) / len(cells) - np.outer(means, means)
    pairwise = gram(values) / np.maximum(gram((~missing).astype(np.float32)), 1)
    eigenvalues, vectors = np.linalg.eigh(pairwise)
    return (vectors * np.maximum(eigenvalues, -min(eigenvalues[0], 0))) @ vectors.T


def partial_correlations(covariances: np.ndarray) -> np.ndarray:
    """(p, p) from the inverse of the correlation matrix with `RIDGE` on its diagonal."""
    precision = _ridged_inverse(covariances)
    spreads = np.sqrt(precision.diagonal())
    precision /= spreads
    precision /= -spreads[:, None]
    return precision


def candidates(partial: np.ndarray, order: np.ndarray, most_parents: int, threshold: float) -> GeneGraph:
    """Give each gene its strongest partners above `threshold` among those before it in `order`."""
    strengths = np.tril(np.abs(partial[np.ix_(order, order)]), -1)
    strongest = np.argsort(-strengths, axis=1, kind="stable")[:, :most_parents]
    children, ranks = np.nonzero(np.take_along_axis(strengths, strongest, axis=1) > threshold)
    return GeneGraph.from_pairs(
        len(order), np.column_stack([order[strongest[children, ranks]], order[children]])
    )


def stepwise_parents(
    covariances: np.ndarray, order: np.ndarray, most_parents: int, threshold: float
) -> np.ndarray:
    """Take each gene's parents one by one: the earlier gene most correlated with it, given those taken.

    A row of the model is a regression on earlier genes. Conditioning on all other genes instead hides a
    group of near copies, each of which looks redundant beside the rest. Returns (m, 3): parent, child, and
    the weakest of that child's partial correlations so far.
    """
    matrix = _ridged_correlations(covariances)[np.ix_(order, order)]
    parents, strengths = np.full((len(order), most_parents), -1), np.zeros((len(order), most_parents))
    least = max(float(threshold) ** 2, 1e-12)
    run_all(
        lambda some: take_parents(matrix, least, RIDGE / 2, parents, strengths, some.start, some.stop),
        blocks(len(order), 64),
    )
    taken = parents >= 0
    return np.column_stack([order[parents[taken]], order[np.nonzero(taken)[0]], strengths[taken]])


def _spread(values: np.ndarray) -> float:
    """The sd of the bulk of values that are centred on zero."""
    return max(float(np.median(np.abs(values)) / ndtri(0.75)), 1e-9) if len(values) else 1e-9


def _ridged_correlations(covariances: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    spreads = np.sqrt(np.maximum(covariances.diagonal(), 1e-30))
    matrix = np.divide(covariances, spreads, out=np.empty(covariances.shape, dtype), casting="same_kind")
    matrix /= spreads[:, None]
    matrix[np.diag_indices(len(matrix))] += RIDGE
    return matrix


def _ridged_inverse(covariances: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    matrix = _ridged_correlations(covariances, dtype)
    # A covariance with the neighbours of only some of the cells can fall short of being positive definite.
    return np.linalg.inv(_ridged_correlations(covariances)) if np.isnan(invert_dense(matrix)) else matrix
