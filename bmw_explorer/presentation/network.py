"""The gene network of a fit: its modules, where each gene is drawn, and which links are shown."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from bmw_explorer.analysis.link_summaries import judged_links
from bmw_explorer.analysis.modules import GeneModules, modules_of
from bmw_explorer.analysis.references import KnownPairs
from bmw_explorer.presentation.network_layout import layout
from bmw_explorer.results.result import FIRM, NO_LINK, TENTATIVE, VERDICTS, Result

# What fits, with labels, in a laptop's window or across a printed page.
OPENING_GENES = 80
OPENING_LINKS = 130
# Links across cells are far fainter than those within one.
STRENGTH_STEP, ACROSS_STEP = 0.005, 0.001
OPENING_STEPS = 10
PARTNERS, FALLBACK_PARTNERS = 8, 3
# More lines than this cannot be told apart, and slow the page.
MOST_DRAWN = 1500
MODULE_LINKS = 4


@dataclass(frozen=True)
class LinkFilter:
    """The least probability, absolute strength and `verdict` shown. `known` keeps the known links or the new.

    A single `picked` gene is shown with its strongest partners, however weak. With `focus`, only the picked
    genes and their partners are shown.
    """

    probability: float = 0.5
    strength: float = 0.0
    picked: tuple[str, ...] = ()
    focus: bool = False
    moral: bool = False
    verdict: str = TENTATIVE
    known: bool | None = None


@dataclass(frozen=True, eq=False)
class Shown:
    """`links` are rows of the edge table, strongest first: all that pass. `genes` are positions, hubs first.

    `moral` is (k, 2): pairs that the moral graph adds to the drawn links, out of `moral_count`. `positions`
    is (p, 2): the network's, or with `own_layout` one for the shown genes alone. `extra` counts the links
    that are shown only for a picked gene's sake.
    """

    links: np.ndarray
    genes: np.ndarray
    moral: np.ndarray
    moral_count: int
    positions: np.ndarray
    own_layout: bool = False
    extra: int = 0

    @property
    def drawn(self) -> np.ndarray:
        return self.links[:MOST_DRAWN]


@dataclass(frozen=True, eq=False)
class Network:
    """`edges` has `parent`, `child`, `probability` (NaN if nothing was sampled) and the column `measure`.

    If it also has `verdict`, that says which candidates are links, and otherwise the probability does.

    Without `given_modules`, as for a consensus that has no cells, they are found from the links alone. The
    least strength is chosen in multiples of `step`, and the opening picture has `room` for so many genes.
    """

    genes: pd.Index
    edges: pd.DataFrame
    measure: str = "strength"
    given_modules: GeneModules | None = None
    step: float = STRENGTH_STEP
    room: int = OPENING_GENES

    @cached_property
    def ends(self) -> np.ndarray:
        """(m, 2) positions in `genes` of each candidate's parent and child."""
        return np.column_stack([self.genes.get_indexer(self.edges[end]) for end in ("parent", "child")])

    @cached_property
    def strength(self) -> np.ndarray:
        return np.nan_to_num(self.edges[self.measure].to_numpy(float))

    @cached_property
    def strongest(self) -> float:
        return float(np.abs(self.strength).max(initial=0))

    @cached_property
    def sampled(self) -> bool:
        return bool(self.edges["probability"].notna().any())

    @property
    def judged(self) -> bool:
        return "verdict" in self.edges

    @cached_property
    def verdicts(self) -> np.ndarray:
        """(m,) positions in `VERDICTS`. A link that holds only by the other measure is no link here."""
        if not self.judged:
            unlikely = self.edges["probability"].to_numpy(float) < 0.5
            return np.where(unlikely, VERDICTS.index(NO_LINK), VERDICTS.index(FIRM))
        verdicts = pd.Index(VERDICTS).get_indexer(self.edges["verdict"])
        if "holds" in self.edges:
            verdicts[~self.edges["holds"].isin([self.measure, "both"])] = VERDICTS.index(NO_LINK)
        return verdicts

    @cached_property
    def known(self) -> np.ndarray:
        """(m,) true for a pair that is in the user's file of known ones."""
        return (
            self.edges["known"].to_numpy(bool) if "known" in self.edges else np.zeros(len(self.edges), bool)
        )

    @cached_property
    def ranked(self) -> np.ndarray:
        """All rows of `edges`, strongest first."""
        return np.argsort(-np.abs(self.strength), kind="stable")

    @cached_property
    def best_first(self) -> np.ndarray:
        """All rows of `edges` by their verdict, and the strongest first within each."""
        return self.ranked[np.argsort(self.verdicts[self.ranked], kind="stable")]

    def passing(self, choice: LinkFilter | None = None) -> np.ndarray:
        """Rows of `edges`, strongest first: those that pass `choice`, or else all that count as links."""
        if choice is None:
            return self.ranked[~self.doubtful[self.ranked]]
        choice = choice if isinstance(choice, LinkFilter) else LinkFilter(choice)
        passes = np.abs(self.strength) >= choice.strength
        # A link without a probability is not held back by it.
        passes &= ~(self.edges["probability"].to_numpy(float) < choice.probability)
        if self.judged:
            passes &= self.verdicts <= VERDICTS.index(choice.verdict)
        if choice.known is not None and "known" in self.edges:
            passes &= self.known == choice.known
        return self.ranked[passes[self.ranked]]

    @cached_property
    def doubtful(self) -> np.ndarray:
        """(m,) true for the candidates that do not count as links."""
        return self.verdicts > VERDICTS.index(TENTATIVE)

    def partners(self, gene: str, choice: LinkFilter) -> np.ndarray:
        """Rows of a gene's strongest links, however weak, or if none passes, of its best few candidates."""
        rows = self.touching(self.passing(replace(choice, strength=0)), (gene,))[:PARTNERS]
        return rows if len(rows) else self.touching(self.best_first, (gene,))[:FALLBACK_PARTNERS]

    def touching(self, rows: np.ndarray, genes: tuple[str, ...]) -> np.ndarray:
        """Those of `rows` that have one of `genes` at an end."""
        return rows[self.genes.isin(genes)[self.ends[rows]].any(axis=1)]

    @cached_property
    def opening(self) -> LinkFilter:
        """The firm links, if there are any, down to the lowest strength that leaves a readable picture."""
        choice = LinkFilter()
        if self.judged:
            firm = (self.verdicts == VERDICTS.index(FIRM)).any()
            choice = LinkFilter(probability=0, verdict=FIRM if firm else TENTATIVE)
        rows = self.passing(choice)
        size = np.abs(self.strength[rows])
        first_mention = np.sort(np.unique(self.ends[rows], return_index=True)[1] // 2)
        links = min(OPENING_LINKS * self.room // OPENING_GENES, 2 * len(self.genes))
        count = min([links, *first_mention[self.room : self.room + 1]])
        least = OPENING_STEPS * self.step
        if self.judged or not len(rows) or size[0] < least:
            least = 0.0
        if count < len(rows):
            least = max(least, min(size[count] // self.step + 1, size[0] // self.step) * self.step)
        return replace(choice, strength=round(float(least), 6))

    def show(self, choice: LinkFilter) -> Shown:
        passing = self.passing(choice)
        rows, centre = self._chosen(choice, passing)
        ends = self.ends[rows[:MOST_DRAWN]]
        weight = np.bincount(
            ends.ravel(), np.abs(self.strength[rows[:MOST_DRAWN]]).repeat(2), len(self.genes)
        )
        genes = np.setdiff1d(ends, centre)
        genes = np.concatenate([centre, genes[np.argsort(-weight[genes], kind="stable")]])
        moral = moral_pairs(ends, len(self.genes)) if choice.moral else np.empty((0, 2), int)
        alone = choice.focus and len(centre) > 0
        positions = self._own_layout(genes, ends) if alone else self.positions
        extra = len(np.setdiff1d(rows, passing))
        return Shown(rows, genes, moral[:MOST_DRAWN], len(moral), positions, alone, extra)

    def _chosen(self, choice: LinkFilter, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows to show, given those that pass, and the genes that are shown even without a link."""
        centre = np.flatnonzero(self.genes.isin(choice.picked))
        if len(centre) == 1 or choice.focus:
            added = [self.partners(gene, choice) for gene in self.genes[centre]]
            between = np.flatnonzero(np.isin(self.ends, centre).all(axis=1))
            rows = self.ranked[np.isin(self.ranked, np.concatenate([rows, between, *added]))]
        if choice.focus and len(centre):
            near = self.ends[self.touching(rows, choice.picked)]
            rows = rows[np.isin(self.ends[rows], near).all(axis=1)]
        return rows, centre

    def _own_layout(self, genes: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(p, 2) positions that spread a few `genes` over the whole frame. The rest lie at its origin."""
        local, positions = (
            pd.Index(genes).get_indexer(ends.ravel()).reshape(-1, 2),
            np.zeros((len(self.genes), 2)),
        )
        positions[genes] = layout(local[:OPENING_LINKS], local, np.ones(len(local)), self.modules[genes])
        return positions

    @cached_property
    def grouping(self) -> GeneModules:
        """The given modules, or Louvain communities of each gene's strongest positive links."""
        if self.given_modules is not None:
            return self.given_modules
        rows = self.passing(replace(self.opening, strength=self.opening.strength / 2))
        rows = self._strongest_of_each(rows[self.strength[rows] > 0], MODULE_LINKS)
        graph = nx.Graph()
        for (one, other), strength in zip(self.ends[rows].tolist(), self.strength[rows], strict=True):
            graph.add_edge(one, other, weight=strength**2 + 1e-12)
        groups = nx.community.louvain_communities(graph, seed=0) if len(rows) else []
        opened = set(self.ends[self.passing(self.opening)].ravel().tolist())
        numbers = np.zeros(len(self.genes), int)
        for number, group in enumerate(sorted(groups, key=lambda g: (-len(g & opened), -len(g), min(g))), 1):
            numbers[list(group)] = number
        within = np.equal(*numbers[self.ends].T)
        weights = np.bincount(self.ends[within].ravel(), self.strength[within].repeat(2), len(self.genes))
        return GeneModules(numbers, weights, self.genes)

    @property
    def modules(self) -> np.ndarray:
        """(p,) module numbers from 1; 0 for a gene in none."""
        return self.grouping.numbers

    def members(self, module: int) -> list[str]:
        return self.grouping.members(module)

    @cached_property
    def positions(self) -> np.ndarray:
        """(p, 2) within `network_layout.FRAME`. They do not depend on any filter."""
        rows = self._strongest_of_each(self.passing(), 2)
        opened = self.ends[self.passing(self.opening)[: 2 * OPENING_LINKS]]
        return layout(opened, self.ends[rows], self.strength[rows] ** 4, self.modules)

    def graph(self, rows: np.ndarray | None = None) -> nx.Graph:
        """Undirected, with every gene, and every column of the chosen edges (by default the links)."""
        graph = nx.Graph()
        for gene, module, (x, y) in zip(
            self.genes, self.modules.tolist(), self.positions.tolist(), strict=True
        ):
            graph.add_node(gene, name=gene, module=module, x=x, y=y)
        for row in self.edges.iloc[self.passing() if rows is None else rows].to_dict("records"):
            known = {column: value for column, value in row.items() if not pd.isna(value)}
            sign = "negative" if row[self.measure] < 0 else "positive"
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


_NETWORKS: WeakKeyDictionary[Result, dict[tuple[str, KnownPairs | None], Network]] = WeakKeyDictionary()


def network_of(result: Result, measure: str = "in_cell", known: KnownPairs | None = None) -> Network:
    """The same object for as long as the result lives, so that the page and the exports share one layout.

    Its table has the columns of the result's links, and after them those of its edges, whose probability is
    `edge_probability`. With `known`, a last column says which pairs are among them.
    """
    networks = _NETWORKS.setdefault(result, {})
    if (measure, known) not in networks:
        if known is not None:
            plain = network_of(result, measure)
            network = replace(plain, edges=plain.edges.assign(known=known.among(result).holds(plain.ends)))
        elif measure != "in_cell":
            network = replace(network_of(result), measure=measure, step=ACROSS_STEP)
        else:
            links, edges = judged_links(result), result.edges.reset_index(drop=True)
            edges = edges.rename(columns={"probability": "edge_probability"})
            table = links.join(edges[edges.columns.difference(links.columns, sort=False)])
            network = Network(result.modelled_genes, table, measure, modules_of(result))
        networks[measure, known] = network
    return networks[measure, known]
