"""How a column's values differ from those of the genes beside it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmw_explorer.readers.columns.styles import DESCRIPTION, SYMBOL, WORD

# With fewer cells than this, a gene shows any pattern by chance.
_FEWEST_CELLS = 20


@dataclass(frozen=True)
class Oddity:
    """A column is no gene if its style of name is `settles` or beyond, and doubtful from `raises` on."""

    reason: str
    settles: int
    raises: int = SYMBOL


@dataclass(frozen=True)
class Peers:
    """What the columns with gene-like names are like in some cells. `totals` and `seen` are (cells,)."""

    count: int
    whole: bool
    fractional: bool
    signed: bool
    zeros: float
    level: float
    totals: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, block: np.ndarray) -> "Peers":
        block = np.nan_to_num(block[:, np.isfinite(block).any(axis=0)], posinf=0, neginf=0)
        used = block[:, block.any(axis=0)] if block.any() else np.zeros((len(block), 1))
        fractional = np.mean((used != np.rint(used)).any(axis=0))
        return cls(
            count=block.shape[1],
            whole=bool(fractional <= 0.2),
            fractional=bool(fractional >= 0.7),
            signed=bool(np.mean(used.min(axis=0) < 0) > 0.2),
            zeros=float(np.median(np.mean(used == 0, axis=0))),
            level=float(np.median(used.max(axis=0))),
            totals=block.sum(axis=1),
            seen=np.count_nonzero(block, axis=1),
        )


def oddities(column: np.ndarray, peers: Peers, own: bool) -> Iterator[Oddity]:
    """What sets some cells' values, in the file's order, apart. `own` says that it is one of the `peers`."""
    values = column[np.isfinite(column)]
    if not values.size:
        return
    whole, others = bool((values == np.rint(values)).all()), peers.count - own
    if peers.whole and others and np.mean(values != np.rint(values)) > 0.8:
        yield Oddity("fractions among counts", SYMBOL)
    if len(values) < _FEWEST_CELLS or not values.any():
        return
    levels, repeats = np.unique(values, return_counts=True)
    if len(levels) == 1:
        yield Oddity("the same in every cell", WORD)
        return
    if whole:
        yield from _numbering(values, levels, repeats, peers)
    if others < 2:
        return
    if others > 2 and len(values) == len(column):
        if np.allclose(column * (1 + own), peers.totals, rtol=1e-3):
            yield Oddity("the total of the other columns", SYMBOL)
        if np.array_equal(column, peers.seen - (own & (column != 0))):
            yield Oddity("the number of genes seen", SYMBOL)
    if levels[0] < 0 and not peers.signed:
        yield Oddity("negative values, unlike the others", WORD)
    if whole and peers.fractional:
        yield Oddity("whole numbers among fractions", WORD)
    if not whole and peers.whole:
        yield Oddity("fractions among counts", WORD)
    if levels[0] > 0 and peers.zeros > 0.1:
        reason = "never zero, unlike the others"
        if levels[0] <= 3 * peers.level:
            # Counts vary at least as much as their mean, and numbers of neighbours much less.
            steady = whole and peers.whole and values.var() < 0.6 * values.mean()
            yield Oddity(reason, WORD if steady else DESCRIPTION, SYMBOL if steady else WORD)
        else:
            # A very abundant gene is never zero either, but it rises and falls with the others.
            rest = peers.totals[np.isfinite(column)] - (values if own else 0)
            follows = np.ptp(rest) > 0 and np.corrcoef(values, rest)[0, 1] > 0.2
            yield Oddity(reason, WORD, WORD if follows else SYMBOL)
    if levels[0] >= 0 and levels[-1] <= 1 and peers.level > 5 and not whole:
        yield Oddity("between 0 and 1, like a score", DESCRIPTION, WORD)


def _numbering(values: np.ndarray, levels: np.ndarray, repeats: np.ndarray, peers: Peers) -> Iterator[Oddity]:
    steps = np.diff(values)
    if (steps >= 0).all() and repeats.max() < 0.9 * len(values):
        yield Oddity("rises down the rows, like a running number", WORD)
    if len(levels) == len(values) and peers.zeros > 0:
        yield Oddity("different in every cell, like an identifier", WORD)
    # Counts thin out towards their largest value. Labels stop short: there is no sign of one beyond the last.
    gapless = levels[0] in (-1, 0, 1) and len(levels) > 0.8 * np.ptp(levels)
    beyond = repeats[-1] * min(1, repeats[-1] / repeats[-2])
    if gapless and beyond >= 4 and not (len(levels) == 2 and peers.level <= 1):
        flat = len(levels) > 3 and np.mean(values > levels[0] + np.ptp(levels) * 2 / 3) > 0.18
        yield Oddity("a few evenly used numbers, like labels", WORD, SYMBOL if beyond >= 12 or flat else WORD)
