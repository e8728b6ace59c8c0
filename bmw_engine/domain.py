"""The graph that a process lives on, and its density-normalised Laplacian."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bmw_engine import checks
from bmw_engine.errors import BMWError
from bmw_engine.neighbours import REACH, count_pieces, nearest_pairs
from bmw_engine.spectral.correlation import correlation_from
from bmw_engine.spectral.operator import Operator
from bmw_engine.spectral.rule import RULES, Rule


@dataclass(frozen=True, eq=False)
class Domain:
    """`size` nodes joined by `pairs`, (m, 2) with the smaller index first. Make one with a `from_` method.

    `lengths`, (m,), are the edges' lengths, and 1 in a graph without points. `bandwidth` is √ε: the median
    distance from a point to its K-th nearest neighbour.
    """

    size: int
    pairs: np.ndarray
    lengths: np.ndarray
    bandwidth: float
    _points: np.ndarray | None = field(default=None, repr=False)
    _affinities: np.ndarray | None = field(default=None, repr=False)
    _normalised: bool = field(default=False, repr=False)

    @classmethod
    def from_points(cls, points: Any, neighbours: int = 15, longest_edge: float | None = None) -> "Domain":
        """Join two of the (n, d) `points` if either is among the other's nearest `neighbours`.

        An edge has the weight exp(−length² / ε). Edges longer than `longest_edge`, by default five
        bandwidths, are left out. Points at one place are ordinary neighbours.
        """
        points = checks.points(points)
        checks.whole_number("neighbours", neighbours, 1)
        if longest_edge is not None:
            checks.positive("longest_edge", longest_edge)
        return cls(len(points), *nearest_pairs(points, neighbours, longest_edge), points)

    @classmethod
    def from_graph(cls, weights: Any) -> "Domain":
        """From the symmetric, non-negative (n, n) `weights`, sparse or dense. The diagonal is ignored.

        >>> path = Domain.from_graph([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
        >>> np.linalg.eigvalsh(path.laplacian.toarray()).round(6).clip(0) + 0
        array([0., 1., 2.])
        """
        upper = checks.upper_weights(weights)
        pairs = np.column_stack(upper.coords).astype(np.int32)
        # Far weaker weights would underflow when they are normalised.
        affinities = np.maximum(upper.data / upper.data.max(initial=0), 1e-100)
        return cls(upper.shape[0], pairs, np.ones(len(pairs)), 1.0, None, affinities)

    @classmethod
    def from_laplacian(cls, laplacian: Any) -> "Domain":
        """From a symmetric normalised Laplacian I − D^(−1/2) A D^(−1/2), which is then used as it is."""
        matrix = checks.square(laplacian, "The Laplacian")
        if np.abs(matrix.diagonal() - 1).max() > 1e-6:
            raise BMWError("A normalised Laplacian has ones on its diagonal. For weights, use `from_graph`.")
        upper = checks.upper_weights(sparse.diags_array(matrix.diagonal()) - matrix)
        pairs = np.column_stack(upper.coords).astype(np.int32)
        return cls(upper.shape[0], pairs, np.ones(len(pairs)), 1.0, None, upper.data, True)

    def without(self, cut: np.ndarray) -> "Domain":
        """The domain less the edges where `cut`, (m,), is true."""
        cut = checks.mask("cut", cut, len(self.pairs))
        return self._with_edges(~cut) if cut.any() else self

    def among(self, kept: np.ndarray) -> "Domain":
        """The domain of the nodes where `kept`, (n,), is true, renumbered in order."""
        kept = checks.mask("kept", kept, self.size)
        if kept.all():
            return self
        part = self._with_edges(kept[self.pairs[:, 0]] & kept[self.pairs[:, 1]])
        numbers = (np.cumsum(kept) - 1).astype(np.int32)
        points = None if self._points is None else self._points[kept]
        return replace(part, size=int(kept.sum()), pairs=numbers[part.pairs], _points=points)

    @cached_property
    def islands(self) -> int:
        """The number of connected pieces, a node without neighbours counting as one."""
        return count_pieces(self.size, self.pairs)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """L = I − D̃^(−1/2) Ã D̃^(−1/2), with the weights A, q = A 1, Ã = A / (q qᵀ) and D̃ = diag(Ã 1).

        There are no self-loops, so the diagonal is 1, which is the paper's scaling, and the spectrum lies
        in [0, 2]. A node without neighbours keeps its 1 and is independent of all others.
        """
        upper = sparse.coo_array((-self._weights, tuple(self.pairs.T)), shape=(self.size,) * 2).tocsr()
        return (upper + upper.T + sparse.eye_array(self.size, format="csr")).tocsr()

    @cached_property
    def step(self) -> float:
        """The length h for which L ≈ −h² Δ on a surface: h² is a quarter of the mean squared edge."""
        if not len(self.pairs):
            return self.bandwidth / 2
        return float(np.sqrt(np.average(self.lengths**2, weights=self._weights) / 4)) or self.bandwidth / 2

    @cached_property
    def layout(self) -> np.ndarray:
        """(n, d) the points, or without them each node's rank in an order that keeps neighbours close."""
        if self._points is not None:
            return self._points
        return np.argsort(reverse_cuthill_mckee(self.laplacian, symmetric_mode=True))[:, None].astype(float)

    def correlation(self, node: int, spectrum: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """(n,) a field's prior correlation between `node` and every node.

        `spectrum`, (K,), is a row of a fit's `spectra["latent"]`, and `diagonal` is its
        `spectra["diagonal"]`.
        """
        rule = next((rule for rule in RULES.values() if rule.size == len(spectrum)), None)
        if rule is None or diagonal.shape != (self.size, rule.size):
            raise BMWError("The spectrum and the diagonal are not those of a fit on this domain.")
        if rule not in self._operators:
            self._operators[rule] = Operator(self.laplacian, rule)
        return correlation_from(self._operators[rule], node, spectrum, diagonal)

    @cached_property
    def _operators(self) -> dict[Rule, Operator]:
        return {}

    def _with_edges(self, kept: np.ndarray) -> "Domain":
        affinities = None if self._affinities is None else self._affinities[kept]
        return replace(self, pairs=self.pairs[kept], lengths=self.lengths[kept], _affinities=affinities)

    @cached_property
    def _weights(self) -> np.ndarray:
        first, second = self.pairs.T
        if self._affinities is None:
            weights = np.exp(-(np.minimum(self.lengths / self.bandwidth, REACH) ** 2))
        else:
            weights = self._affinities.copy()
        for power in () if self._normalised else (1.0, 0.5):
            degree = np.bincount(first, weights, self.size) + np.bincount(second, weights, self.size)
            degree = degree**power
            weights /= degree[first] * degree[second]
        return weights
