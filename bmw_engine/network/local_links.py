"""The front door to a link's value in a part of the domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bmw_engine.errors import BMWError
from bmw_engine.network.depth import Counting, Moments
from bmw_engine.network.foreign_sums import ForeignSums
from bmw_engine.network.group_test import GroupTest, across_by_group, in_cell_by_group
from bmw_engine.network.link_map import LinkMap, Walk, across_terms, in_cell_terms, link_map
from bmw_engine.network.surprise import Surprise

if TYPE_CHECKING:
    from bmw_engine.fitted import Fitted


@dataclass(frozen=True, eq=False)
class LocalLinks:
    """The link of any two columns, candidates or not: over all nodes, around each node, or in groups.

    `surprise`, (n, p), and `precision`, (p, p), are what `Fitted.surprise` gives. Maps also need the domain's
    `laplacian`, and groups its `layout`, (n, d). For counts, the arrays of `Fitted.counting` free the
    values of groups and samples of their depth.
    """

    surprise: np.ndarray
    precision: np.ndarray
    laplacian: sparse.csr_array | None = None
    layout: np.ndarray | None = None
    counting: tuple[np.ndarray, ...] | None = None

    @classmethod
    def of(cls, fitted: "Fitted") -> "LocalLinks":
        return cls(*fitted.surprise(), fitted.domain.laplacian, fitted.domain.layout, fitted.counting)

    @classmethod
    def without_fit(
        cls, values: np.ndarray, unseen: np.ndarray, laplacian: sparse.csr_array, layout: np.ndarray
    ) -> "LocalLinks":
        """An approximation that ignores space, from (n, p) `values` that are filled in where `unseen`."""
        surprise = Surprise.ignoring_space(values, unseen)
        return cls(surprise.values, surprise.precision, laplacian, layout)

    def in_cell(self, pairs: Any) -> np.ndarray:
        """(m,) the link within a node of each of `pairs`, (m, 2), over all nodes."""
        return self._surprise.in_cell(self._pairs(pairs))

    def in_cell_map(self, pair: Any) -> LinkMap:
        """Where a pair's link within a node holds: its value in the few hundred nodes around each."""
        return link_map(in_cell_terms(self._surprise, self._pairs([pair])[0]), self._walk, within=True)

    def across_map(self, pair: Any, fitted: float = np.nan) -> LinkMap:
        """The same across nodes. For a candidate, `fitted` is its `across_cells` in `Fitted.links`."""
        return link_map(self._across_terms(pair, fitted), self._walk, within=False)

    def by_group(self, pairs: Any, groups: Any, values: np.ndarray | None = None) -> GroupTest:
        """Each of `pairs` within a node in each group, and whether it differs between them.

        `groups`, (n,), numbers them from 0, with −1 for a node in none. With the fitted `values`, (n, p), a
        group in which a column hardly ever leaves its least value does not measure that column's links.
        """
        layout, pairs = self._needed("layout"), self._pairs(pairs)
        return in_cell_by_group(self._surprise, self._counting, layout, pairs, self._groups(groups), values)

    def across_by_group(
        self, pair: Any, groups: Any, values: np.ndarray | None = None, fitted: float = np.nan
    ) -> GroupTest:
        """One pair's link across nodes, by the group of the node in the middle."""
        terms, layout = self._across_terms(pair, fitted), self._needed("layout")
        return across_by_group(terms, layout, np.asarray(pair), self._groups(groups), values)

    def sums(self) -> tuple[Moments, ForeignSums]:
        """The (p, p) sums over all nodes that a `Study` takes from this fit."""
        given = self._surprise, self._counting
        return Moments.of(*given, np.arange(len(self.surprise))), ForeignSums.of(*given)

    @cached_property
    def _surprise(self) -> Surprise:
        return Surprise(self.surprise, self.precision)

    @cached_property
    def _counting(self) -> Counting | None:
        if self.counting is None:
            return None
        nodes, columns = len(self.surprise), len(self.precision)
        shapes = [np.shape(part) for part in self.counting]
        tables = all(len(shape) == 2 and shape[0] == nodes and shape[1] >= columns for shape in shapes[:2])
        if not tables or shapes[2:] not in ([(columns,)] * 2, [(columns,)] * 3):
            raise BMWError(
                f"`counting` has the shapes {shapes}. Give counts and their expectations for {nodes:,} nodes "
                f"and {columns:,} columns, and then each column's dispersion and scale."
            )
        return Counting(*map(np.asarray, self.counting))

    @cached_property
    def _walk(self) -> Walk:
        return Walk.on(self._needed("laplacian"))

    def _across_terms(self, pair: Any, fitted: float) -> np.ndarray:
        return across_terms(self._surprise, self._needed("laplacian"), self._pairs([pair])[0], fitted)

    def _needed(self, name: str) -> Any:
        if getattr(self, name) is None:
            raise BMWError(f"This needs the domain's {name}. Give it to LocalLinks, or use LocalLinks.of.")
        return getattr(self, name)

    def _pairs(self, pairs: Any) -> np.ndarray:
        return checked_pairs(pairs, len(self.precision))

    def _groups(self, groups: Any) -> np.ndarray:
        groups = np.asarray(groups)
        if groups.shape != self.surprise.shape[:1] or groups.dtype.kind not in "biu" or groups.max() < 0:
            raise BMWError(
                f"Groups are one whole number for each of the {len(self.surprise):,} nodes: from 0, or −1 "
                "for a node in none."
            )
        return groups.astype(int)


def checked_pairs(pairs: Any, columns: int) -> np.ndarray:
    pairs = np.asarray(pairs)
    if not pairs.size:
        return np.empty((0, 2), int)
    whole = pairs.ndim == 2 and pairs.shape[1] == 2 and pairs.dtype.kind in "iu"
    if not whole or pairs.min() < 0 or pairs.max() >= columns or (pairs[:, 0] == pairs[:, 1]).any():
        raise BMWError(f"A pair is two different positions of columns, from 0 to {columns - 1:,}.")
    return pairs
