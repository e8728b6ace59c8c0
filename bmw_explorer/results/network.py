"""The gene network of a fit: its modules, where each gene is drawn, and which links are shown."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from bmw_explorer.results.network_layout import layout
from bmw_explorer.results.result import Result

# What fits, with labels, in a laptop's window or across a printed page.
OPENING_GENES = 80
OPENING_LINKS = 130
OPENING_STRENGTH = 0.05
# More lines than this cannot be told apart, and slow the page.
MOST_DRAWN = 1500
MODULE_LINKS = 4


@dataclass(frozen=True)
class LinkFilter:
    """The least probability and absolute strength shown.

    The `picked` genes are shown even without a link; with `focus`, only they and their neighbours are.
    """

    probability: float = 0.5
    strength: float = 0.0
    picked: tuple[str, ...] = ()
    focus: bool = False
    moral: bool = False


@dataclass(frozen=True, eq=False)
class Shown:
    """`links` are rows of the edge table, strongest first: all that pass. `genes` are positions, hubs first.

    `moral` is (k, 2): pairs that the moral graph adds to the drawn links, out of `moral_count`.
    """

    links: np.ndarray
    genes: np.ndarray
    moral: np.ndarray
    moral_count: int

    @property
    def drawn(self) -> np.ndarray:
        return self.links[:MOST_DRAWN]


@dataclass(frozen=True, eq=False)
class Network:
    """`edges` has `parent`, `child`, `strength` and `probability`, which is NaN if nothing was sampled."""

    genes: pd.Index
    edges: pd.DataFrame

    @cached_property
    def ends(self) -> np.ndarray:
        """(m, 2) positions in `genes` of each candidate's parent and child."""
        return np.column_stack([self.genes.get_indexer(self.edges[end]) for end in ("parent", "child")])

    @cached_property
    def strength(self) -> np.ndarray:
        return np.nan_to_num(self.edges["strength"].to_numpy(float))

    @cached_property
    def strongest(self) -> float:
        return float(np.abs(self.strength).max(initial=0))

    @cached_property
    def sampled(self) -> bool:
        return bool(self.edges["probability"].notna().any())

    @cached_property
    def disagree(self) -> np.ndarray:
        """(m,) true where the sampler's two runs disagree."""
        if "runs_disagree" not in self.edges:
            return np.zeros(len(self.edges), bool)
        return self.edges["runs_disagree"].to_numpy() == 1

    def passing(self, probability: float = 0.5, strength: float = 0.0) -> np.ndarray:
        """Rows of `edges`, strongest first. A link without a probability is judged by its strength alone."""
        size = np.abs(self.strength)
        improbable = self.edges["probability"].to_numpy(float) < probability
        rows = np.flatnonzero((size >= strength) & ~improbable)
        return rows[np.argsort(-size[rows], kind="stable")]

    def touching(self, rows: np.ndarray, genes: tuple[str, ...]) -> np.ndarray:
        """Those of `rows` that have one of `genes` at an end."""
        return rows[self.genes.isin(genes)[self.ends[rows]].any(axis=1)]

    @cached_property
    def opening(self) -> LinkFilter:
        """The lowest strength, in steps of 0.005, that still leaves a readable picture."""
        rows = self.passing()
        size = np.abs(self.strength[rows])
        first_mention = np.sort(np.unique(self.ends[rows], return_index=True)[1] // 2)
        room = min(OPENING_LINKS, 2 * len(self.genes))
        count = min([room, *first_mention[OPENING_GENES : OPENING_GENES + 1]])
        least = OPENING_STRENGTH if len(rows) and size[0] >= OPENING_STRENGTH else 0.0
        if count < len(rows):
            least = max(least, min(np.floor(size[count] * 200) + 1, np.floor(size[0] * 200)) / 200)
        return LinkFilter(strength=float(least))

    def show(self, choice: LinkFilter) -> Shown:
        rows = self.passing(choice.probability, choice.strength)
        centre = np.flatnonzero(self.genes.isin(choice.picked))
        if choice.focus and len(centre):
            near = self.ends[self.touching(rows, choice.picked)]
            rows = rows[np.isin(self.ends[rows], near).all(axis=1)]
        ends = self.ends[rows[:MOST_DRAWN]]
        weight = np.bincount(
            ends.ravel(), np.abs(self.strength[rows[:MOST_DRAWN]]).repeat(2), len(self.genes)
        )
        genes = np.setdiff1d(ends, centre)
        genes = np.concatenate([centre, genes[np.argsort(-weight[genes], kind="stable")]])
        moral = moral_pairs(ends, len(self.genes)) if choice.moral else np.empty((0, 2), int)
        return Shown(rows, genes, moral[:MOST_DRAWN], len(moral))

    @cached_property
    def modules(self) -> np.ndarray:
        """(p,) module numbers from 1, the most prominent first; 0 for a gene in none.

        They are Louvain communities of each gene's strongest positive links, weighted by squared strength.
        """
        rows = self.passing(strength=self.opening.strength / 2)
        rows = self._strongest_of_each(rows[(self.strength[rows] > 0) & ~self.disagree[rows]], MODULE_LINKS)
        graph = nx.Graph()
        for (one, other), strength in zip(self.ends[rows].tolist(), self.strength[rows], strict=True):
            graph.add_edge(one, other, weight=strength**2 + 1e-12)
        groups = nx.community.louvain_communities(graph, seed=0) if len(rows) else []
        opened = set(self.show(self.opening).genes.tolist())
        modules = np.zeros(len(self.genes), int)
        for number, group in enumerate(sorted(groups, key=lambda g: (-len(g & opened), -len(g), min(g))), 1):
            modules[list(group)] = number
        return modules

    def members(self, module: int) -> list[str]:
        """A module's genes, the most strongly linked within it first."""
        rows = np.flatnonzero((self.modules[self.ends] == module).all(axis=1))
        weight = np.bincount(self.ends[rows].ravel(), self.strength[rows].repeat(2), len(self.genes))
        genes = np.flatnonzero(self.modules == module)
        return list(self.genes[genes[np.argsort(-weight[genes], kind="stable")]])

    @cached_property
    def positions(self) -> np.ndarray:
        """(p, 2) within `network_layout.FRAME`. They do not depend on any filter."""
        rows = self._strongest_of_each(self.passing(), 2)
        opened = self.ends[self.show(self.opening).drawn[: 2 * OPENING_LINKS]]
        return layout(opened, self.ends[rows], self.strength[rows] ** 4, self.modules)

    def graph(self, rows: np.ndarray | None = None) -> nx.Graph:
        """Undirected, with every gene, and every column of the chosen edges (by default the probable)."""
        graph = nx.Graph()
        for gene, module, (x, y) in zip(
            self.genes, self.modules.tolist(), self.positions.tolist(), strict=True
        ):
            graph.add_node(gene, name=gene, module=module, x=x, y=y)
        for row in self.edges.iloc[self.passing() if rows is None else rows].to_dict("records"):
            known = {column: value for column, value in row.items() if not pd.isna(value)}
            sign = "negative" if row["strength"] < 0 else "positive"
            graph.add_edge(row["parent"], row["child"], association=sign, **known)
        return graph

    def _strongest_of_each(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Of `rows`, strongest first, those among the first `count` of either of their genes."""
        mentions = pd.Series(self.ends[rows].ravel())
        return rows[(mentions.groupby(mentions).cumcount().to_numpy().reshape(-1, 2) < count).any(axis=1)]


def moral_pairs(ends: np.ndarray, genes: int) -> np.ndarray:
    """(k, 2) pairs that share a child but no edge. With the edges themselves they are the moral graph."""
    parents = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(genes, genes))
    married = sparse.triu(parents @ parents.T, k=1, format="coo")
    pairs = np.column_stack([married.row, married.col]).astype(int)
    return pairs[~np.isin(pairs @ [genes, 1], np.sort(ends, axis=1) @ [genes, 1])]


_NETWORKS: WeakKeyDictionary[Result, Network] = WeakKeyDictionary()


def network_of(result: Result) -> Network:
    """The same object for as long as the result lives, so that the page and the exports share one layout."""
    if result not in _NETWORKS:
        _NETWORKS[result] = Network(result.genes, result.edges.reset_index(drop=True))
    return _NETWORKS[result]
