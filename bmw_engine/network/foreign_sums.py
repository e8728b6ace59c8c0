"""Which cells every pair's link comes from, in sums that add up over a study's sections.

A small section cannot tell whether a faint link is foreign, as `strays/foreign.py` defines it. Here a cell is
silent for a gene by its expected share of it, which follows whatever types the fit was given.
"""

from typing import NamedTuple

import numpy as np

from bmw_engine.network.depth import Counting, gram
from bmw_engine.network.surprise import MOST_CELLS_AT_ONCE, Surprise
from bmw_engine.strays.foreign import foreign_and_at_home
from bmw_engine.strays.mixture import SILENT

# A gene's highest share is that which this many cells reach, since a rarer type's profile is too noisy.
FEWEST_CELLS = 5


class ForeignSums(NamedTuple):
    """Each (p, p). Over the cells that are silent for both genes: how many saw both, and the sum of the
    residuals' `products`. Over the others: the sum of the products' squares.
    """

    cells: np.ndarray
    products: np.ndarray
    other_squares: np.ndarray

    @classmethod
    def of(cls, surprise: Surprise, counting: Counting | None) -> "ForeignSums":
        cells, genes = len(surprise.values), len(surprise.precision)
        sums = cls(*np.zeros((3, genes, genes), np.float32))
        if counting is None:
            return sums

        def shares(rows: np.ndarray) -> np.ndarray:
            expected = counting.expected[rows, :genes]
            return expected / expected.sum(axis=1, keepdims=True).clip(1e-12)

        some = np.sort(shares(np.arange(0, cells, 1 + cells // MOST_CELLS_AT_ONCE)), axis=0)
        highest = some[-min(FEWEST_CELLS, len(some))]
        for rows in np.array_split(np.arange(cells), 1 + cells // MOST_CELLS_AT_ONCE):
            residuals = surprise.residuals(rows)
            silent = (shares(rows) < SILENT * highest) & ~np.isnan(residuals)
            everywhere = np.nan_to_num(residuals, copy=False)
            away = everywhere * silent
            sums = sums.plus(cls(gram(silent), gram(away), gram(everywhere**2) - gram(away**2)))
        return sums

    def plus(self, other: "ForeignSums") -> "ForeignSums":
        return ForeignSums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def shares(self, pairs: np.ndarray, cells: np.ndarray, products: np.ndarray) -> np.ndarray:
        """(2, m) `foreign_share` and `at_home` of the (m, 2) `pairs`, given the sums over all cells."""
        at = tuple(pairs.T)
        return foreign_and_at_home(cells[at], products[at], *(part[at] for part in self))
