"""The partial-correlation screen that proposes candidate edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.pair_scores import pair_scores
from bmw_engine.threads import blocks, in_parallel

RIDGE = 0.01
# The thresholds to choose from, in standard errors of a partial correlation, and the share of the candidates
# that chance may account for.
STANDARD_ERRORS, BY_CHANCE = np.arange(1.25, 3.1, 0.25), 0.4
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
        least = _beyond_chance(taken[:, 2], len(order), cells) if threshold is None else threshold
        # Each list has the strongest first, so a gene with too many loses its last parents in the cell.
        lists = [self._between_neighbours(order, threshold or 0, most_parents // 3 or 1)]
        if smooth and len(self.values) <= MOST_SCORED:
            children, parents = np.tril_indices(len(order), -1)
            scores = pair_scores(self.domain, self.values)[order[parents], order[children]]
            lists.append(
                _strongest_pairs(scores, order, max(least, FLOOR) * np.sqrt(cells), most_parents // 2)
            )
        pairs = np.vstack([*lists, taken[taken[:, 2] > least, :2].astype(int)])
        table = pd.DataFrame(pairs, columns=["parent", "child"]).drop_duplicates()
        return GeneGraph.from_pairs(len(order), table.groupby("child").head(most_parents).to_numpy())

    @cached_property
    def _lagged(self) -> tuple[np.ndarray, int]:
        """The (2p, 2p) covariance of the genes and their neighbours' means W y, and the cells behind it."""
        rows = np.arange(0, len(self.values), len(self.values) // MOST_CELLS + 1)
        known = np.nan_to_num(self.values) if np.isnan(self.values).any() else self.values
        both = np.hstack(
            [known[rows], known[rows] - self.domain.graph.laplacian[rows].astype(np.float32) @ known]
        )
        both -= both.mean(axis=0, dtype=np.float64).astype(np.float32)
        return gram(both) / len(rows), len(rows)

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
            rows = np.linalg.inv(_ridged_correlations(rough)) / np.sqrt(np.maximum(rough.diagonal(), 1e-30))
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
        """(m, 2) pairs in which one gene answers to the other's neighbours, given both and all the rest."""
        genes, (lagged, cells) = len(order), self._lagged
        crossed = partial_correlations(lagged)[:genes, genes:][np.ix_(order, order)]
        children, parents = np.tril_indices(genes, -1)
        strengths = (crossed[children, parents] + crossed[parents, children]) / 2
        chance = max(cells - 2 * genes, cells / 4) ** -0.5
        if genes >= FEWEST_FOR_A_BULK:
            chance = max(chance, _spread(strengths))
        least = max(threshold, FLOOR, chance * max(-ndtri(0.5 / max(len(strengths), 1)), NEIGHBOUR_ERRORS))
        return _strongest_pairs(strengths, order, least, most_parents)


def _strongest_pairs(strengths: np.ndarray, order: np.ndarray, least: float, most_parents: int) -> np.ndarray:
    """(m, 2) parents and children, strongest first. `strengths` run along the lower triangle of `order`."""
    children, parents = np.tril_indices(len(order), -1)
    passed = np.flatnonzero(np.abs(strengths) > least)
    passed = passed[np.argsort(-np.abs(strengths[passed]), kind="stable")]
    passed = passed[pd.Series(children[passed]).groupby(children[passed]).cumcount() < most_parents]
    return np.column_stack([order[parents[passed]], order[children[passed]]])


def gram(values: np.ndarray) -> np.ndarray:
    """(p, p) float64 YᵀY of float32 values, with NaN counted as zero."""

    def product(rows: slice) -> np.ndarray:
        block = np.where(np.isnan(values[rows]), 0, values[rows])
        return block.T @ block

    total = np.zeros((values.shape[1],) * 2)
    for part in in_parallel(product, blocks(len(values), 4096)):
        total += part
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
    precision = np.linalg.inv(_ridged_correlations(covariances))
    return -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))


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

    def parents_of(child: int) -> list[tuple[int, int, float]]:
        factors, pairs = np.zeros((min(most_parents, child), child + 1)), []
        shared, left = matrix[child, : child + 1].copy(), matrix.diagonal()[:child].copy()
        weakest = 1.0
        for taken, factor in enumerate(factors):
            squares = shared[:child] ** 2 / np.maximum(left, RIDGE / 2) / shared[child]
            parent = int(squares.argmax())
            if squares[parent] <= max(threshold**2, 1e-12):
                break
            weakest = min(weakest, np.sqrt(squares[parent]))
            factor[:] = (matrix[parent, : child + 1] - factors[:taken, parent] @ factors[:taken]) / np.sqrt(
                left[parent]
            )
            shared -= factor * factor[child]
            left -= factor[:child] ** 2
            pairs.append((order[parent], order[child], weakest))
        return pairs

    return np.reshape([pair for child in range(1, len(order)) for pair in parents_of(child)], (-1, 3))


def _beyond_chance(strengths: np.ndarray, genes: int, cells: float) -> float:
    """The least threshold that independent genes would pass at most `BY_CHANCE` times as often as these do.

    A parent taken by chance keeps its inflated coefficient, and adds noise to every prediction.
    """
    # Among many genes, even the last must leave too few pairs to chance to connect them all.
    errors = np.append(STANDARD_ERRORS, np.arange(3.25, 0.25 - ndtri(0.25 / max(genes - 1, 1)), 0.25))
    thresholds = errors / np.sqrt(cells)
    by_chance = genes * (genes - 1) * ndtr(-errors)
    enough = by_chance <= BY_CHANCE * (strengths > thresholds[:, None]).sum(axis=1)
    return float(thresholds[enough.argmax() if enough.any() else -1])


def _spread(values: np.ndarray) -> float:
    """The sd of the bulk of values that are centred on zero."""
    return max(float(np.median(np.abs(values)) / ndtri(0.75)), 1e-9) if len(values) else 1e-9


def _ridged_correlations(covariances: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(np.maximum(covariances.diagonal(), 1e-30))
    return covariances / np.outer(spreads, spreads) + RIDGE * np.eye(len(spreads))
