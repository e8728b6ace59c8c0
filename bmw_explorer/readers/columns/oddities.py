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
    # An abundant or a rare gene is odd in this way too.
    like_a_gene: bool = False


@dataclass(frozen=True)
class Peers:
    """What the columns with gene-like names are like in some cells. `totals` and `seen` are (cells,).

    `capped` is the share of them that many cells have the largest value of, as after binning or clipping.
    """

    count: int
    whole: bool
    fractional: bool
    signed: bool
    zeros: float
    level: float
    capped: float
    totals: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, block: np.ndarray) -> "Peers":
        if not (finite := np.isfinite(block)).all():
            block = np.nan_to_num(block[:, finite.any(axis=0)], posinf=0, neginf=0)
        used = block[:, block.any(axis=0)] if block.any() else np.zeros((len(block), 1))
        fractional = np.mean((used != np.rint(used)).any(axis=0))
        return cls(
            count=block.shape[1],
            whole=bool(fractional <= 0.2),
            fractional=bool(fractional >= 0.7),
            signed=bool(np.mean(used.min(axis=0) < 0) > 0.2),
            zeros=float(np.median(np.mean(used == 0, axis=0))),
            level=float(np.median(used.max(axis=0))),
            totals=block.sum(axis=1, dtype=np.float64),
            capped=float(np.mean(np.mean(used == used.max(axis=0), axis=0) > 0.03)),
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
        yield _never_zero(values, peers.totals[np.isfinite(column)] - (values if own else 0), whole, peers)
    if levels[0] >= 0 and levels[-1] <= 1 and peers.level > 5 and not whole:
        yield Oddity("between 0 and 1, like a score", DESCRIPTION, WORD)


def _never_zero(values: np.ndarray, rest: np.ndarray, whole: bool, peers: Peers) -> Oddity:
    """An abundant gene is never zero either. But it rises and falls with the `rest`, and has a long tail."""
    reason = "never zero, unlike the others"
    follows = np.ptp(rest) > 0 and np.corrcoef(values, rest)[0, 1] > 0.2
    if values.min() > 3 * peers.level:
        return Oddity(reason, WORD, WORD if follows else SYMBOL, like_a_gene=follows)
    # Counts vary at least as much as their mean, and numbers of neighbours much less.
    if whole and peers.whole and values.var() < 0.6 * values.mean():
        return Oddity(reason, WORD)
    tailless = np.ptp(values) < 3.7 * values.std() and len(values) >= 100
    return Oddity(reason, DESCRIPTION, SYMBOL if peers.whole and tailless and not follows else WORD, True)


def _numbering(values: np.ndarray, levels: np.ndarray, repeats: np.ndarray, peers: Peers) -> Iterator[Oddity]:
    steps = np.diff(values)
    measured = peers.count > 3 and (peers.zeros > 0.05 or peers.fractional)
    if measured and len(levels) == len(values) == np.ptp(levels) + 1:
        yield Oddity("each number once, like an identifier", SYMBOL)
    if (steps >= 0).all() and repeats.max() < 0.9 * len(values):
        yield Oddity("rises down the rows, like a running number", WORD)
    if len(levels) == len(values) and peers.zeros > 0:
        yield Oddity("different in every cell, like an identifier", WORD)
    # Counts thin out towards their largest value. Labels stop short: there is no sign of one beyond the last.
    gapless = levels[0] in (-1, 0, 1) and len(levels) > 0.8 * np.ptp(levels)
    beyond = repeats[-1] * min(1, repeats[-1] / repeats[-2])
    if gapless and beyond >= 4 and not (len(levels) == 2 and peers.level <= 1):
        flat = len(levels) > 3 and np.mean(values > levels[0] + np.ptp(levels) * 2 / 3) > 0.18
        # No count is this even, unless the others were binned or clipped too.
        certain = flat and beyond >= 12 and peers.count > 2 and peers.capped < 0.35
        raises = SYMBOL if beyond >= 12 or flat else WORD
        yield Oddity("a few evenly used numbers, like labels", SYMBOL if certain else WORD, raises)
