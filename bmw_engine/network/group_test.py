"""Each link in each group of cells, with intervals from a jackknife over spatial blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bmw_engine.network.depth import AS_MEASURED, Counting, Rescaling, rescalings
from bmw_engine.network.false_discoveries import FALSE_DISCOVERY_RATE, q_values
from bmw_engine.network.surprise import MOST_CELLS_AT_ONCE, Surprise, correlation

# The sd by which a link may vary between groups without being said to differ. Cell sizes are estimated from
# all genes, so a gene that varies more in one group shifts its links with the others by about this much.
TOLERANCE = 0.015
FEWEST_BLOCKS, MOST_BLOCKS, CELLS_IN_BLOCK = 5, 32, 25
# Five blocks of ten cells: with fewer, the jackknife has too little to go on.
FEWEST_CELLS = 50
# How many blocks' worth of trust goes to the variance that a link shows in all groups together.
BORROWED_BLOCKS = 20
# A correlation that rests on fewer cells with the gene says more of those cells than of the group.
FEWEST_EXPRESSING = 10


@dataclass(frozen=True, eq=False)
class GroupTest:
    """All arrays are (G, m), for G groups and m links, and NaN where a group has too little to go on.

    `z` is Fisher's transform of the correlation, `jackknife` its variance over `blocks` blocks of `cells`.
    These are as measured. For counts, `depth` says how to bring them to the groups' average depth, at which
    the `estimates` are given and compared.
    """

    z: np.ndarray
    jackknife: np.ndarray
    cells: np.ndarray
    blocks: np.ndarray
    depth: Rescaling = AS_MEASURED

    @cached_property
    def variance(self) -> np.ndarray:
        """The jackknife's, shrunk toward the textbook's times the link's usual excess over it.

        A group's own few blocks can look alike by chance, and thousands of links are tried.
        """
        textbook, own = 1 / (self.cells - 5), self.blocks - 1
        excess = np.nansum(own * self.jackknife / textbook, axis=0) / np.nansum(own, axis=0).clip(1)
        return (own * self.jackknife + BORROWED_BLOCKS * textbook * excess.clip(1)) / self.freedom

    @property
    def freedom(self) -> np.ndarray:
        return self.blocks - 1 + BORROWED_BLOCKS

    @cached_property
    def estimates(self) -> np.ndarray:
        """(3, G, m): the correlation, and the ends of its 90% interval."""
        quantiles = special.stdtrit(np.arange(MOST_BLOCKS + BORROWED_BLOCKS), 0.95)
        z, variance = self.depth.applied(self.z, self.variance)
        reach = quantiles[np.nan_to_num(self.freedom).astype(int)] * np.sqrt(variance)
        return np.tanh([z, z - reach, z + reach])

    @cached_property
    def p_values(self) -> np.ndarray:
        """(m,) Welch's test that a link is the same in all groups. NaN if fewer than two could measure it."""
        z, variance = self.depth.applied(self.z, self.variance)
        count = (~np.isnan(z)).sum(axis=0)
        tested = count > 1
        total = variance + (TOLERANCE / self.depth.gain) ** 2
        # Satterthwaite's degrees of freedom, for a variance of which a part is known.
        parts = (z, 1 / total, self.freedom * (total * self.depth.gain**2 / self.variance) ** 2, count)
        z, weights, freedom, k = (part[..., tested] for part in parts)
        shares = weights / np.nansum(weights, axis=0)
        spread = np.nansum(weights * (z - np.nansum(shares * z, axis=0)) ** 2, axis=0) / (k - 1)
        doubt = np.nansum((1 - shares) ** 2 / freedom, axis=0) / (k**2 - 1)
        p_values = np.full(len(count), np.nan)
        p_values[tested] = special.fdtrc(k - 1, 1 / (3 * doubt), spread / (1 + 2 * (k - 2) * doubt))
        return p_values

    @cached_property
    def q_values(self) -> np.ndarray:
        """(m,) Benjamini and Hochberg's, over the links that were tested."""
        return q_values(self.p_values)

    @property
    def differs(self) -> np.ndarray:
        return self.q_values <= FALSE_DISCOVERY_RATE

    @property
    def differing(self) -> np.ndarray:
        """The links that differ, the surest first."""
        return np.argsort(self.p_values, kind="stable")[: self.differs.sum()]


def in_cell_by_group(
    surprise: Surprise,
    counting: Counting | None,
    layout: np.ndarray,
    pairs: np.ndarray,
    groups: np.ndarray,
    values: np.ndarray | None,
) -> GroupTest:
    """The `in_cell` of each of `pairs`, (m, 2), in each of `groups`, (n,), as `surprise.py` defines it."""
    estimates = []
    for cells in _members(groups):
        measured = _expressed(values, cells, pairs).all(axis=1)
        estimate = np.full((4, len(pairs)), np.nan)
        if measured.any():
            sums = surprise.block_sums(pairs[measured], spatial_blocks(layout, cells))
            estimate[:, measured] = _jackknife(sums, correlation)
        estimates.append(estimate)
    z, jackknife, cells, blocks = np.stack(estimates, axis=1)
    depth = AS_MEASURED if counting is None else rescalings(surprise, counting, pairs, _members(groups))
    return GroupTest(z, jackknife, cells, blocks, depth)


def across_by_group(
    terms: np.ndarray, layout: np.ndarray, pair: np.ndarray, groups: np.ndarray, values: np.ndarray | None
) -> GroupTest:
    """One link's `across_cells` in each group of the cells at the centre, whatever their neighbours are."""
    terms, estimates = np.nan_to_num(np.column_stack([~np.isnan(terms[:, 0]), terms])), []
    for cells in _members(groups):
        estimate = np.full((4, 1), np.nan)
        if _expressed(values, cells, pair).any():
            sums = np.stack([terms[block].sum(axis=0) for block in spatial_blocks(layout, cells)], axis=1)
            estimate = _jackknife(
                sums[..., None], lambda sums: sums[1] / np.sqrt(sums[2] * sums[3]).clip(1e-30)
            )
        estimates.append(estimate)
    return GroupTest(*np.stack(estimates, axis=1))


def _members(groups: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(groups == code) for code in range(groups.max() + 1)]


def spatial_blocks(xy: np.ndarray, cells: np.ndarray, count: int | None = None) -> list[np.ndarray]:
    """`cells` in compact blocks of nearly equal size, by cutting across the longer side again and again.

    Each group is cut by itself, so a compact region and a scattered cell type get as many blocks.
    """
    count = count or int(np.clip(len(cells) // CELLS_IN_BLOCK, FEWEST_BLOCKS, MOST_BLOCKS))
    if count < 2:
        return [cells]
    ordered = cells[np.argsort(xy[cells, np.ptp(xy[cells], axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(cells) * half // count
    return spatial_blocks(xy, ordered[:cut], half) + spatial_blocks(xy, ordered[cut:], count - half)


def _jackknife(sums: np.ndarray, correlation: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """(4, m), the fields of `GroupTest`, from (k, B, m) `sums` over B blocks, of which the first counts."""
    total, filled = sums.sum(axis=1), sums[0] > 0
    z, without = (
        np.arctanh(correlation(part).clip(-0.999, 0.999)) for part in (total, total[:, None] - sums)
    )
    blocks = filled.sum(axis=0)
    count = blocks.clip(1).astype(sums.dtype)
    shifts = (without - z) * filled
    variance = (count - 1) / count * ((shifts**2).sum(axis=0) - shifts.sum(axis=0) ** 2 / count)
    enough = (total[0] >= FEWEST_CELLS) & (blocks >= FEWEST_BLOCKS)
    return np.where(enough, [z, variance, total[0], blocks], np.nan)


def _expressed(values: np.ndarray | None, cells: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """For each of `genes`, whether enough of `cells` were seen to have more than their least."""
    if values is None or len(cells) < FEWEST_CELLS:
        return np.full(genes.shape, len(cells) >= FEWEST_CELLS)
    some = values[cells[:: 1 + len(cells) // MOST_CELLS_AT_ONCE]]
    return ((some > np.fmin.reduce(some, axis=0)).sum(axis=0) >= FEWEST_EXPRESSING)[genes]
