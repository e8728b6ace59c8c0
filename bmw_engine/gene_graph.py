"""The directed acyclic graph over the genes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from bmw_engine.errors import BMWError

# Banded algebra beats BLAS on a component with at most this many genes, or a band at most this wide.
SMALL, NARROW = 16, 4
# With more genes in a component, dense algebra at the nodes takes most of a fit's time.
LARGE = 160


@dataclass(frozen=True, eq=False)
class GeneGraph:
    """`genes` genes and E edges `parents[e]` → `children[e]`, sorted by child, with no cycle or repeat.

    The operator L(λ) is stored by rows: a gene's row holds its parents, then itself. That is its family.
    `severed` counts the screen's edges that were left out to keep the connected sets small.

    >>> graph = GeneGraph.from_pairs(4, [(1, 2), (0, 2)])
    >>> graph.family(2).tolist(), [sorted(members.tolist()) for members in graph.components]
    ([0, 1, 2], [[0, 1, 2], [3]])
    """

    genes: int
    parents: np.ndarray
    children: np.ndarray
    severed: int = 0

    @classmethod
    def from_pairs(cls, genes: int, pairs: np.ndarray | list[tuple[int, int]]) -> "GeneGraph":
        child_first = np.unique(np.asarray(pairs, np.int64).reshape(-1, 2)[:, ::-1], axis=0)
        return cls(genes, child_first[:, 1].copy(), child_first[:, 0].copy())

    @classmethod
    def checked(cls, genes: int, pairs: Any) -> "GeneGraph":
        """From a caller's (parent, child) pairs, which may be anything."""
        ends = np.asarray(pairs)
        if ends.size and (ends.ndim != 2 or ends.shape[1] != 2 or ends.dtype.kind not in "iu"):
            raise BMWError(
                "The edges are not pairs of whole numbers. Give (parent, child) positions of columns."
            )
        if ends.size and not 0 <= ends.min() <= ends.max() < genes:
            raise BMWError(f"An edge names a column outside 0 to {genes - 1}.")
        graph = cls.from_pairs(genes, ends)
        joined = sparse.csr_array((np.ones(graph.edges), (graph.parents, graph.children)), (genes, genes))
        if joined.diagonal().any() or connected_components(joined, connection="strong")[0] < genes:
            raise BMWError("The edges form a cycle. Remove one of its edges.")
        return graph

    @property
    def edges(self) -> int:
        return len(self.parents)

    @cached_property
    def edge_starts(self) -> np.ndarray:
        """(p + 1,) where each gene's edges begin."""
        return np.searchsorted(self.children, np.arange(self.genes + 1))

    @cached_property
    def starts(self) -> np.ndarray:
        """(p + 1,) where each row's entries begin."""
        return self.edge_starts + np.arange(self.genes + 1)

    @cached_property
    def own_entries(self) -> np.ndarray:
        return self.starts[1:] - 1

    @cached_property
    def edge_entries(self) -> np.ndarray:
        return np.arange(self.edges) + self.children

    @cached_property
    def columns(self) -> np.ndarray:
        """(E + p,) the gene in each entry."""
        columns = np.empty(self.edges + self.genes, np.int64)
        columns[self.own_entries], columns[self.edge_entries] = np.arange(self.genes), self.parents
        return columns

    def family(self, gene: int) -> np.ndarray:
        return self.columns[self.starts[gene] : self.starts[gene + 1]]

    @cached_property
    def moral(self) -> sparse.csr_array:
        """(p, p) non-zero where two genes share a family: the pattern of the precision."""
        families = sparse.csr_array(
            (np.ones(len(self.columns)), self.columns, self.starts), (self.genes,) * 2
        )
        return (families.T @ families).tocsr()

    @cached_property
    def components(self) -> list[np.ndarray]:
        """The connected sets of genes, each in an order that keeps its precision's band narrow."""
        labels = connected_components(self.moral, directed=False)[1]
        order = reverse_cuthill_mckee(self.moral, symmetric_mode=True).astype(np.int64)
        order = order[np.argsort(labels[order], kind="stable")]
        return np.split(order, np.cumsum(np.bincount(labels))[:-1])

    @property
    def large(self) -> bool:
        return max(map(len, self.components)) > LARGE

    @cached_property
    def places(self) -> np.ndarray:
        """(p,) each gene's position in its component."""
        places = np.empty(self.genes, np.int64)
        places[np.concatenate(self.components)] = np.concatenate([np.arange(len(c)) for c in self.components])
        return places

    @cached_property
    def entry_places(self) -> np.ndarray:
        return self.places[self.columns]

    @cached_property
    def bands(self) -> np.ndarray:
        """(p,) the bandwidth of each gene's component, or −1 where dense algebra is quicker."""
        firsts = self.starts[:-1]
        spans = np.maximum.reduceat(self.entry_places, firsts) - np.minimum.reduceat(
            self.entry_places, firsts
        )
        bands = np.empty(self.genes, np.int64)
        for members in self.components:
            band = spans[members].max()
            bands[members] = band if len(members) <= SMALL or band <= NARROW else -1
        return bands

    @cached_property
    def depths(self) -> np.ndarray:
        """(p,) the longest path to each gene, so that every parent is less deep than its children."""
        depths = np.zeros(self.genes, np.int64)
        for _ in range(self.genes + 1):
            deeper = depths.copy()
            np.maximum.at(deeper, self.children, depths[self.parents] + 1)
            if (deeper == depths).all():
                return depths
            depths = deeper
        raise ValueError("the gene graph has a cycle")
