"""The graph over the cells, and its density-normalised Laplacian."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from numba import njit
from scipy import sparse
from scipy.spatial import cKDTree

from bmw_engine.errors import BMWError
from bmw_engine.threads import blocks, thread_count

# In bandwidths: the default longest edge, and the length past which a weight stops shrinking.
REACH = 5.0


@dataclass(frozen=True, eq=False)
class CellGraph:
    """`cells` cells joined by `pairs`, (m, 2) with the smaller index first, of the given `lengths`.

    `bandwidth` is √ε: the median distance from a cell to its K-th nearest neighbour.
    """

    cells: int
    pairs: np.ndarray
    lengths: np.ndarray
    bandwidth: float

    def without(self, cut: np.ndarray) -> "CellGraph":
        """The graph less the edges where `cut`, (m,), is true."""
        return replace(self, pairs=self.pairs[~cut], lengths=self.lengths[~cut]) if cut.any() else self

    def among(self, kept: np.ndarray) -> "CellGraph":
        """The graph on the cells where `kept`, (n,), is true, renumbered in order."""
        if kept.all():
            return self
        inside = kept[self.pairs[:, 0]] & kept[self.pairs[:, 1]]
        numbers = (np.cumsum(kept) - 1).astype(np.int32)
        return CellGraph(int(kept.sum()), numbers[self.pairs[inside]], self.lengths[inside], self.bandwidth)

    @cached_property
    def islands(self) -> int:
        """The number of connected pieces, a cell without neighbours counting as one."""
        return _count_pieces(self.cells, self.pairs)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """L = I − D̃^(−1/2) Ã D̃^(−1/2), with a = exp(−length² / ε), q = A 1, Ã = A / (q qᵀ), D̃ = diag(Ã 1).

        There are no self-loops, so the diagonal is 1, which is the paper's scaling, and the spectrum lies
        in [0, 2]. A cell without neighbours keeps its 1 and is independent of all others.

        >>> path = CellGraph(3, np.array([[0, 1], [1, 2]]), np.array([1.0, 1.0]), 1.0)
        >>> np.linalg.eigvalsh(path.laplacian.toarray()).round(6).clip(0) + 0
        array([0., 1., 2.])
        """
        upper = sparse.coo_array((-self._weights, tuple(self.pairs.T)), shape=(self.cells,) * 2).tocsr()
        return (upper + upper.T + sparse.eye_array(self.cells, format="csr")).tocsr()

    @cached_property
    def step(self) -> float:
        """The length h for which L ≈ −h² Δ in the plane: h² is a quarter of the mean squared edge."""
        if not len(self.pairs):
            return self.bandwidth / 2
        return float(np.sqrt(np.average(self.lengths**2, weights=self._weights) / 4)) or self.bandwidth / 2

    @cached_property
    def _weights(self) -> np.ndarray:
        first, second = self.pairs.T
        weights = np.exp(-(np.minimum(self.lengths / self.bandwidth, REACH) ** 2))
        for power in (1.0, 0.5):
            degree = np.bincount(first, weights, self.cells) + np.bincount(second, weights, self.cells)
            degree = degree**power
            weights /= degree[first] * degree[second]
        return weights


def nearest_neighbours(xy: np.ndarray, neighbours: int = 15, longest_edge: float | None = None) -> CellGraph:
    """Join two cells if either is among the other's nearest. Cells at one place are ordinary neighbours."""
    distances, nearest = _nearest(xy, neighbours)
    bandwidth = float(np.median(distances[:, -1]))
    if bandwidth == 0:
        places = np.unique(xy, axis=0)
        if len(places) < 2:
            raise BMWError(f"All {len(xy):,} cells have the same coordinates. Choose other coordinates.")
        bandwidth = float(np.median(_nearest(places, 1)[0][:, -1]))
    kept = _once_each(nearest) & (distances <= (longest_edge or REACH * bandwidth))
    first = np.repeat(np.arange(len(xy), dtype=np.int32), kept.sum(axis=1))
    second = nearest[kept]
    pairs = np.column_stack([np.minimum(first, second), np.maximum(first, second)])
    return CellGraph(len(xy), pairs, distances[kept], bandwidth)


def crossing(graph: CellGraph, xy: np.ndarray, barriers: Sequence[shapely.Geometry]) -> np.ndarray:
    """(m,) true for each edge that meets a line, or the outline of a polygon."""
    cut = np.zeros(len(graph.pairs), bool)
    lines = [line for barrier in barriers for line in _outlines(barrier)]
    if not lines or not len(cut):
        return cut
    barrier = shapely.multilinestrings(lines)
    # An edge that meets the barrier has an end within half its length of it. The margin covers the
    # polygon that stands for the buffer's round ends, and its simplification.
    reach = max(graph.lengths.max(), graph.bandwidth)
    nearby = shapely.buffer(shapely.simplify(barrier, 0.02 * reach), 0.6 * reach, quad_segs=4)
    shapely.prepare([nearby, barrier])
    near = shapely.contains_xy(nearby, xy[:, 0], xy[:, 1])
    candidates = np.flatnonzero(near[graph.pairs[:, 0]] | near[graph.pairs[:, 1]])
    for block in blocks(len(candidates), 200_000):
        edges = candidates[block]
        cut[edges] = shapely.intersects(barrier, shapely.linestrings(xy[graph.pairs[edges]]))
    return cut


def _outlines(geometry: shapely.Geometry) -> list[shapely.LineString]:
    if geometry.is_empty or geometry.geom_type == "Point":
        return []
    if geometry.geom_type in ("LineString", "LinearRing"):
        return [shapely.LineString(shapely.get_coordinates(geometry))]
    parts = shapely.get_rings(geometry) if geometry.geom_type == "Polygon" else shapely.get_parts(geometry)
    return [line for part in parts for line in _outlines(part)]


def _nearest(xy: np.ndarray, neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices, each (n, K + 1). A cell is usually among its own nearest."""
    tree = cKDTree(xy, balanced_tree=False)
    count = min(neighbours + 1, len(xy))
    distances, nearest = np.empty((len(xy), count)), np.empty((len(xy), count), np.int32)
    # Asking in the tree's own order keeps its nodes in cache.
    for block in blocks(len(xy), 200_000):
        cells = tree.indices[block]
        distances[cells], nearest[cells] = tree.query(xy[cells], range(1, count + 1), workers=thread_count())
    return distances, nearest


@njit(cache=True, nogil=True)
def _once_each(nearest: np.ndarray) -> np.ndarray:
    """Which entries to keep so that no cell is joined to itself and no pair is listed twice."""
    kept = np.ones(nearest.shape, np.bool_)
    for cell in range(len(nearest)):
        for rank, other in enumerate(nearest[cell]):
            if other <= cell:
                repeated = other == cell
                for back in nearest[other]:
                    repeated |= back == cell
                kept[cell, rank] = not repeated
    return kept


@njit(cache=True, nogil=True)
def _count_pieces(cells: int, pairs: np.ndarray) -> int:
    """Union–find with path halving. It needs no sparse matrix, which matters while a barrier is drawn."""
    leader, pieces = np.arange(cells), cells
    for edge in range(len(pairs)):
        first, second = np.int64(pairs[edge, 0]), np.int64(pairs[edge, 1])
        while leader[first] != first:
            leader[first] = leader[leader[first]]
            first = leader[first]
        while leader[second] != second:
            leader[second] = leader[leader[second]]
            second = leader[second]
        leader[max(first, second)] = min(first, second)
        pieces -= first != second
    return pieces
