"""One answer from several fits of the same columns: every pair's link, pooled over the samples.

A small section's screen misses a faint link, so every pair is measured in every sample, on Fisher's scale and
at the study's average depth (`depth.py`). The pooled value is their mean with weights w = 1 / (v + τ²), where
v is a sample's sampling variance. Its variance is s² / Σw, with s² the larger of the pair's own scatter,
Σ w (z − mean)² / (S − 1), and the usual scatter of all pairs. So a few samples that agree by chance make no
link, and neither does one sample by itself: alone, it gives a t of 1.

Measuring the cells' sizes shifts the same pairs in every sample, so no number of samples averages that out.
Its square is added to the variance: see `_shifts_by_size`.
"""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import special

from bmw_engine.errors import BMWError
from bmw_engine.network.depth import CommonDepth, Moments
from bmw_engine.network.false_discoveries import FALSE_DISCOVERY_RATE, q_values
from bmw_engine.network.local_links import LocalLinks, checked_pairs
from bmw_engine.verdicts import FAINT, like_strays

# τ, the least sd by which samples are taken to differ. It keeps a huge sample from outvoting the others.
BETWEEN_SAMPLES = 0.01
# However well the other pairs settle the usual scatter, a pair gets at most this many times its own freedom.
MOST_BORROWED = 10
FEWEST_CELLS = 20


@dataclass(frozen=True, eq=False)
class Pooled:
    """All m = p (p − 1) / 2 `pairs`, (m, 2), in the order of `numpy.triu_indices`.

    `estimates`, (3, m), is the pooled link with the ends of its 90% interval, and `samples`, (m,), counts
    those that measured it. With fewer than two there is no interval, and the p-value is NaN. `present`, (m,),
    marks the pairs whose mean is more than sampling noise, whether or not the samples agree. `like_strays`,
    (m,), marks those of counts that come mostly from cells which barely show either gene.
    """

    pairs: np.ndarray
    estimates: np.ndarray
    samples: np.ndarray
    p_values: np.ndarray
    present: np.ndarray
    like_strays: np.ndarray

    @cached_property
    def q_values(self) -> np.ndarray:
        """(m,) Benjamini and Hochberg's, over all pairs."""
        return q_values(self.p_values)

    @property
    def significant(self) -> np.ndarray:
        return self.q_values <= FALSE_DISCOVERY_RATE


class Study:
    """From the `sections`' `LocalLinks`, which have the same p columns in the same order.

    They are read once, so a generator can load one at a time. Their (p, p) sums wait in a temporary file, and
    memory does not grow with their number. A pair's partners are those of the sections' mean precision.
    """

    def __init__(self, sections: Iterable[LocalLinks]) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts: list[int] = []
        cells = 0
        for section in sections:
            moments, foreign = section.sums()
            weighted = section.precision * np.float32(len(section.surprise))
            cells += len(section.surprise)
            if not self._starts:
                self._whole, self._foreign, self._precision = moments, foreign, weighted
            elif weighted.shape == self._precision.shape:
                self._whole, self._precision = self._whole.plus(moments), self._precision + weighted
                self._foreign = self._foreign.plus(foreign)
            else:
                raise BMWError("The sections of a study must have the same columns.")
            self._starts.append(self._file.tell())
            for part in moments:
                np.save(self._file, part)
        if not self._starts:
            raise BMWError("A study needs at least one section.")
        self._precision /= cells

    def by_sample(self, pairs: Any, samples: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Fisher's z of each of `pairs`, (m, 2), in each sample, and its sampling variance: each (S, m).

        `samples` numbers each section's sample from 0, with −1 for one to leave out. By default each section
        is a sample. Both are NaN where a sample has too little to go on.
        """
        pairs = checked_pairs(pairs, len(self._precision))
        z, variance = zip(*self._each_sample(pairs, samples), strict=True)
        return np.array(z), np.array(variance)

    def pooled(self, samples: Any = None) -> Pooled:
        """Every pair, over the `samples` of `by_sample`."""
        pairs = np.column_stack(np.triu_indices(len(self._precision), 1)).astype(np.int32)
        count, total, first, second = np.zeros((4, len(pairs)))
        for z, variance in self._each_sample(pairs, samples):
            weights, z = np.nan_to_num(1 / (variance + BETWEEN_SAMPLES**2)), np.nan_to_num(z).astype(float)
            count += weights > 0
            total += weights
            first += weights * z
            second += weights * z * z
        total[count == 0] = np.nan
        mean, freedom = first / total, np.where(count > 1, count - 1, np.nan)
        own = (second - first * mean).clip(0) / freedom
        usual = _usual_scatter(own, freedom)
        spread = np.maximum(own, usual)
        # Satterthwaite's, for a variance of which only the part above the usual rests on the pair's own.
        freedom = np.floor(freedom / np.maximum((1 - usual / spread) ** 2, 1 / MOST_BORROWED) + 1e-9)
        shifts = _shifts_by_size(self._whole, self._precision)[pairs[:, 0], pairs[:, 1]] ** 2
        errors = np.sqrt(spread / total + shifts)
        levels, level = np.unique(freedom, return_inverse=True)
        reach = special.stdtrit(levels, 0.95)[level] * errors
        by_chance = 2 * special.ndtr(-np.abs(mean) / np.sqrt(usual / total + shifts))
        return Pooled(
            pairs,
            np.tanh([mean, mean - reach, mean + reach]),
            count.astype(int),
            2 * special.stdtr(freedom, -np.abs(mean) / errors),
            q_values(by_chance) <= FALSE_DISCOVERY_RATE,
            like_strays(mean, *self._foreign.shares(pairs, self._whole.cells, self._whole.products)),
        )

    def _each_sample(self, pairs: np.ndarray, samples: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        codes = np.arange(len(self._starts)) if samples is None else np.asarray(samples)
        whole = codes.shape == (len(self._starts),) and codes.dtype.kind in "iu" and codes.max() >= 0
        if not whole or not np.isin(np.arange(codes.max()), codes).all():
            raise BMWError(
                f"Samples are one whole number for each of the {len(self._starts):,} sections: from 0 "
                "without a gap, or −1 for a section in none."
            )
        common = CommonDepth(self._whole, self._precision, pairs)
        for code in range(codes.max() + 1):
            moments = reduce(Moments.plus, map(self._section, np.flatnonzero(codes == code).tolist()))
            rescaling = common.rescaling(moments.mean(moments.loadings), moments.mean(moments.noise))
            cells = moments.cells[pairs[:, 0], pairs[:, 1]]
            sampling = 1 / np.where(cells >= FEWEST_CELLS, cells - 5, np.nan)
            yield rescaling.applied(common.links(moments.mean(moments.products)), sampling)

    def _section(self, number: int) -> Moments:
        with self._lock:
            self._file.seek(self._starts[number])
            return Moments(*(np.load(self._file) for _ in Moments._fields))


def _shifts_by_size(whole: Moments, precision: np.ndarray) -> np.ndarray:
    """(p, p) about how far the links of counts are moved by measuring each cell's size from them.

    A fit loses the direction u of the size, and draws it anew as if the genes were unrelated. That takes
    k kᵀ / uᵀk from the precision, with k = P u, and adds the same for a diagonal P. The shift is less with
    unmodelled genes, and for those that the size counts as one, so it is not subtracted.
    """
    if not whole.noise.any():
        return np.zeros_like(precision)
    direction = np.sqrt(whole.loadings.diagonal() / whole.cells.diagonal().clip(1))
    variances, scale = np.linalg.inv(precision.astype(float)).diagonal(), np.sqrt(precision.diagonal())
    # The fitted P has taken the shifts in, and only its clear links say what it would be without them.
    clear = np.where(np.abs(precision) >= FAINT * np.outer(scale, scale), precision, 0)
    # Without its faint entries it need not be positive definite, and k is then taken to vanish.
    pulled = (clear @ direction).clip(1e-6 * direction)
    linked, unrelated = (
        (k / np.sqrt(direction @ k) / scale).astype(np.float32) for k in (pulled, direction / variances)
    )
    return np.outer(linked, linked) - np.outer(unrelated, unrelated)


def _usual_scatter(own: np.ndarray, freedom: np.ndarray) -> float:
    """By the median, so that a few pairs that vary widely do not set it. Chance alone gives 1."""
    tested = ~np.isnan(freedom)
    if not tested.any():
        return 1.0
    levels, level = np.unique(freedom[tested], return_inverse=True)
    return max(float(np.median(own[tested] / (special.chdtri(levels, 0.5) / levels)[level])), 1.0)
