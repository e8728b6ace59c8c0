"""A link measured in any set of cells: the correlation there of its two genes, given all the others.

With B the model's precision within a cell, scaled to a unit diagonal, a cell's surprise is s = B r, where r
is what its values keep once all other cells have had their say. For genes a and b, all that the other genes
tell of them lies in two numbers: x = s_a − r_a − B_ab r_b, and y = s_b − r_b − B_ab r_a. The link is the
correlation of r_a and r_b after regression on x and y.

That regression is fitted in the set itself. The whole section's would subtract the same partners from both
genes even where they have nothing to do with them, and so would show the link everywhere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MOST_CELLS_AT_ONCE = 20_000
# Added to the variances of x and y, which are zero for a pair without other partners.
RIDGE = 1e-3
# The ten products of (r_a, r_b, x, y) that `given_others` takes.
PRODUCTS = ((0, 0), (1, 1), (0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 2), (3, 3), (2, 3))


@dataclass(frozen=True, eq=False)
class Surprise:
    """`values` is (n, at least p), with NaN where the fit saw no value. `precision` is (p, p)."""

    values: np.ndarray
    precision: np.ndarray

    @classmethod
    def ignoring_space(cls, values: np.ndarray, unseen: np.ndarray) -> "Surprise":
        """From whole (n, p) `values`, whose inverse covariance stands in for a fit's precision."""
        values = (values - values.mean(axis=0, dtype=float)).astype(np.float32)
        covariance = (values.T @ values).astype(float) / len(values)
        precision = np.linalg.inv(covariance + RIDGE * np.diag(covariance.diagonal() + 1e-9))
        return cls(np.where(unseen, np.float32("nan"), values @ precision.astype(np.float32)), precision)

    @cached_property
    def _scale(self) -> np.ndarray:
        return np.sqrt(self.precision.diagonal()).astype(np.float32)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return (np.linalg.inv(self.precision.astype(float)) * self._scale).astype(np.float32)

    def coupling(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """B_ab for each pair of positions."""
        return (self.precision[first, second] / (self._scale[first] * self._scale[second])).astype(np.float32)

    def residuals(self, cells: np.ndarray) -> np.ndarray:
        """(cells, p) P⁻¹ s, which is r in the units of the fitted values, and NaN where the fit saw none."""
        return self.parts(np.arange(len(self.precision)), cells)[0] / self._scale

    def parts(self, genes: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(2, cells, genes): r and s − r, NaN where the fit saw no value."""
        parts = np.empty((2, len(cells), len(genes)), np.float32)
        for start in range(0, len(cells), MOST_CELLS_AT_ONCE):
            some = slice(start, start + MOST_CELLS_AT_ONCE)
            surprise = self.values[cells[some], : len(self.precision)]
            unseen = np.isnan(surprise)
            # A value that stands at its prediction is no surprise.
            surprise[unseen] = 0
            own = np.where(unseen[:, genes], np.float32("nan"), surprise @ self._inverse[:, genes])
            parts[:, some] = own, surprise[:, genes] / self._scale[genes] - own
        return parts

    def block_sums(self, pairs: np.ndarray, blocks: list[np.ndarray]) -> np.ndarray:
        """(11, B, m): for each block of cells and each of `pairs`, a count and the sums of the `PRODUCTS`.

        They are over the cells in which both genes were seen, and about the means of all the blocks.
        """
        genes, local = np.unique(pairs, return_inverse=True)
        parts = self.parts(genes, np.concatenate(blocks))
        seen = ~np.isnan(parts[0])
        parts[:, ~seen] = 0
        parts -= (parts.sum(axis=1, keepdims=True, dtype=float) / seen.sum(axis=0).clip(1)).astype(np.float32)
        parts *= seen
        sums, cuts = np.empty((11, len(blocks), len(pairs)), np.float32), np.cumsum([0, *map(len, blocks)])
        first, second = local.reshape(-1, 2).T
        there, back = first * len(genes) + second, second * len(genes) + first
        for block, some in enumerate(map(slice, cuts[:-1], cuts[1:])):
            (own, rest), known = parts[:, some], seen[some]
            both = (own.T @ rest).ravel()
            sums[[3, 5, 6, 10], block] = (
                (own.T @ own).take(there),
                both[there],
                both[back],
                (rest.T @ rest).take(there),
            )
            alone = {
                (1, 2): own * own,
                (4, 7): own * rest,
                (8, 9): rest * rest,
                (0, 0): known.astype(np.float32),
            }
            for (of_first, of_second), terms in alone.items():
                totals, at = (
                    (terms.sum(axis=0), (first, second))
                    if known.all()
                    else (terms.T @ alone[0, 0], (there, back))
                )
                sums[of_first, block], sums[of_second, block] = totals.take(at[0]), totals.take(at[1])
        return without_own_link(sums, self.coupling(*pairs.T))

    def in_cell(self, pairs: np.ndarray) -> np.ndarray:
        """(m,) the link of any `pairs` of positions, (m, 2), over all cells. The fit need not have had it."""
        return correlation(self.block_sums(pairs, [np.arange(len(self.values))]))[0]


def without_own_link(sums: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The `sums`, changed in place, in which s − r stood for x and y and so still held the coupling `c`."""
    _, aa, bb, ab, ax, ay, bx, by, xx, yy, xy = sums
    xy += c * (c * ab - ax - by)
    xx += c * (c * bb - 2 * bx)
    yy += c * (c * aa - 2 * ay)
    for product, own_part in ((ax, ab), (ay, aa), (bx, bb), (by, ab)):
        product -= c * own_part
    return sums


def given_others(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a count and the `PRODUCTS`' sums, those of r_a r_b, r_a² and r_b² after regression on x and y."""
    count, aa, bb, ab, ax, ay, bx, by, xx, yy, xy = sums
    ridge = RIDGE * count.clip(1e-6)
    per_x = 1 / (xx + ridge)
    slope = xy * per_x
    ay, by, per_y = ay - slope * ax, by - slope * bx, 1 / (yy - slope * xy + ridge)
    return (
        ab - ax * bx * per_x - ay * by * per_y,
        aa - ax * ax * per_x - ay * ay * per_y,
        bb - bx * bx * per_x - by * by * per_y,
    )


def correlation(sums: np.ndarray) -> np.ndarray:
    product, first, second = given_others(sums)
    return product / np.sqrt((first * second).clip(1e-30))
