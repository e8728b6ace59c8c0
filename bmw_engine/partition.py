"""Keeping connected sets of genes small enough for dense algebra."""

from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet, linkage

from bmw_engine.gene_graph import GeneGraph

# A connected set costs the cube of its size in time, and the square in memory.
MOST_CONNECTED = 1250


def bounded(graph: GeneGraph, strengths: np.ndarray) -> GeneGraph:
    """The graph less the edges between sets of at most `MOST_CONNECTED` genes. `strengths` is (E,).

    Genes are clustered by the mean squared strength between them, which keeps a module with its hubs. Then
    the clusters that there is room for are joined along their strongest edges.
    """
    oversized = [members for members in graph.components if len(members) > MOST_CONNECTED]
    if not oversized:
        return graph
    sets = DisjointSet(range(graph.genes))
    for members in oversized:
        inside = np.isin(graph.children, members)
        ends = graph.places[np.stack([graph.parents[inside], graph.children[inside]])]
        leaders = members.tolist()
        for first, second, _, size in _clustered(len(members), ends, strengths[inside] ** 2):
            leaders.append(leaders[int(first)])
            if size <= MOST_CONNECTED:
                sets.merge(leaders[int(first)], leaders[int(second)])
    kept = np.zeros(graph.edges, bool)
    for edge in np.argsort(-np.abs(strengths), kind="stable"):
        pair = int(graph.parents[edge]), int(graph.children[edge])
        if sum(map(sets.subset_size, pair)) <= MOST_CONNECTED:
            sets.merge(*pair)
        kept[edge] = sets.connected(*pair)
    return replace(
        graph, parents=graph.parents[kept], children=graph.children[kept], severed=int(np.sum(~kept))
    )


def _clustered(genes: int, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """SciPy's table of merges, by average linkage on the `weights` of the (2, m) pairs `ends`."""
    distances, low, high = (
        np.full(genes * (genes - 1) // 2, weights.max()),
        ends.min(axis=0),
        ends.max(axis=0),
    )
    distances[genes * low - low * (low + 1) // 2 + high - low - 1] -= weights
    return linkage(distances, "average")
