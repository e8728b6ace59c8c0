"""The partial-correlation screen that proposes candidate edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bmw_engine.domain import Domain
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.threads import blocks, in_parallel

RIDGE = 0.01
# The thresholds to choose from, in standard errors of a partial correlation, and the share of the candidates
# that chance may account for.
STANDARD_ERRORS, BY_CHANCE = np.arange(1.25, 3.1, 0.25), 0.4


@dataclass(frozen=True, eq=False)
class Screen:
    """The (n, p) centred `values` on a `domain`, with NaN for missing, and the pairs that they suggest."""

    domain: Domain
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
        if threshold is None:
            return stepwise_candidates(self.covariances, order, most_parents, 0.01, len(self.values))
        return stepwise_candidates(self.covariances, order, most_parents, threshold)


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


def stepwise_candidates(
    covariances: np.ndarray, order: np.ndarray, most_parents: int, threshold: float, cells: int | None = None
) -> GeneGraph:
    """Take each gene's parents one by one: the earlier gene most correlated with it, given those taken.

    A row of the model is a regression on earlier genes. Conditioning on all other genes instead hides a
    group of near copies, each of which looks redundant beside the rest. Given the number of `cells`, the
    threshold is raised until chance accounts for few of the parents.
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

    taken = np.reshape([pair for child in range(1, len(order)) for pair in parents_of(child)], (-1, 3))
    if cells is not None:
        taken = taken[taken[:, 2] > _beyond_chance(taken[:, 2], len(order), cells)]
    return GeneGraph.from_pairs(len(order), taken[:, :2].astype(int))


def _beyond_chance(strengths: np.ndarray, genes: int, cells: int) -> float:
    """The least threshold that independent genes would pass at most `BY_CHANCE` times as often as these do.

    A parent taken by chance keeps its inflated coefficient, and adds noise to every prediction.
    """
    thresholds = STANDARD_ERRORS / np.sqrt(cells)
    by_chance = genes * (genes - 1) * ndtr(-STANDARD_ERRORS)
    enough = by_chance <= BY_CHANCE * (strengths > thresholds[:, None]).sum(axis=1)
    return float(thresholds[enough.argmax() if enough.any() else -1])


def _ridged_correlations(covariances: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(np.maximum(covariances.diagonal(), 1e-30))
    return covariances / np.outer(spreads, spreads) + RIDGE * np.eye(len(spreads))
