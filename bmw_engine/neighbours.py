"""Finding each point's nearest neighbours, and counting a graph's pieces."""

import numpy as np
from scipy.spatial import cKDTree

from bmw_engine.compiling import kernel
from bmw_engine.errors import BMWError
from bmw_engine.threads import blocks, thread_count

# In bandwidths: the default longest edge, and the length past which a weight stops shrinking.
REACH = 5.0


def nearest_pairs(
    xy: np.ndarray, neighbours: int, longest_edge: float | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """The (m, 2) pairs in which either is among the other's nearest, their lengths, and the bandwidth."""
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
    return pairs, distances[kept], bandwidth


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


@kernel()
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


@kernel()
def count_pieces(cells: int, pairs: np.ndarray) -> int:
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
