"""What a matrix of expression values seems to be.

Counts need not be whole: probabilistic segmentation shares a transcript between cells, and binning shares a
spot between bins. To call logged values counts is the worse mistake, so fractions are counts only where they
show no trace of a logarithm or of normalising, and do show a trace of counting.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

_SAMPLE = 500_000
_ROWS, _BLOCK_VALUES, _LATTICE_ROWS = 2000, 2_000_000, 60
# log2(1 + counts per million) stays below 20.
_LARGEST_LOG = 21.0
# Panels of antibodies, whose intensities can look like shared counts, are smaller than this.
_MOST_MARKERS = 60
# Counts that were multiplied by more than this were normalised, not binned.
_LARGEST_FACTOR = 25


@dataclass(frozen=True)
class Verdict:
    """`whole` says that all values are whole numbers. `may_be_counts` is set where the kind is unclear."""

    kind: str
    whole: bool = False
    may_be_counts: bool = False


def detect_kind(values: Any) -> str:
    """One of counts (whole or not), linear (not logged), logged and scaled (has negative values).

    It looks at a sample that is spread evenly over the cells × genes matrix, and ignores NaN.
    """
    return judge_kind(values).kind


def judge_kind(values: Any) -> Verdict:
    if not sparse.issparse(values):
        values = np.asarray(values)
    elif values.format not in ("csr", "csc"):
        values = values.tocsr()
    sample = _sample(values)
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if not sample.size:
        return Verdict("counts", whole=True)
    if sample.min() < 0:
        return Verdict("scaled")
    if np.abs(sample - np.rint(sample)).max() < 1e-4 and sample.max() > 0.5:
        return Verdict("counts", whole=True)
    small = bool(sample.max() <= _LARGEST_LOG)
    verdict = _judge_fractions(_some_cells(values), small) if values.ndim == 2 else None
    return verdict or Verdict("logged" if small else "linear", may_be_counts=True)


def _judge_fractions(block: np.ndarray, small: bool) -> Verdict | None:
    """`block` is some cells' non-negative values. `small` says that they could be logarithms."""
    if min(block.shape) < 3:
        return None
    if _has_equal_totals(block):
        return Verdict("linear")
    few = block[:: max(1, len(block) // _LATTICE_ROWS)]
    multiples, present = _share_of_multiples(few), block[block > 0][:_SAMPLE]
    for base in (np.e, 2, 10) if small and block.max() <= _LARGEST_LOG else ():
        undone = np.expm1(few * np.log(base))
        if _has_equal_totals(undone, 0.02) or _share_of_multiples(undone) > max(0.5, multiples):
            return Verdict("logged")
        if all(_piles_up_at(np.expm1(present * np.log(base)), whole) for whole in (1, 2)):
            return Verdict("logged")
    commonest = np.argsort(np.bincount(np.rint(present[present < 1000]).astype(int), minlength=3)[1:])[-2:]
    if all(_piles_up_at(present, whole) for whole in commonest + 1):
        return Verdict("counts")
    if _are_shared_evenly(block):
        return Verdict("counts")
    if multiples > 0.5:
        scaled = _are_scaled_counts(block[:: max(1, len(block) // 200)])
        return Verdict("counts") if scaled else Verdict("linear", may_be_counts=True)
    seen = np.count_nonzero(block, axis=1)
    if _falls_with(block.sum(axis=1) / seen, seen, 0.1):
        return None
    return Verdict("counts") if _varies_like_counts(block, small) else None


def _are_shared_evenly(block: np.ndarray) -> bool:
    """Whether all values are halves, thirds or quarters, and many are zero, as where bins split spots."""
    twelfths = 12 * block[block > 0][:_SAMPLE]
    return bool(np.abs(twelfths - np.rint(twelfths)).max() < 0.01 and np.mean(block == 0) > 0.05)


def _has_equal_totals(block: np.ndarray, tolerance: float = 1e-3) -> bool:
    """Normalising gives every cell the same total."""
    totals = block.sum(axis=1)
    return len(totals) > 2 and bool(np.ptp(totals) < tolerance * totals.max())


def _share_of_multiples(block: np.ndarray) -> float:
    """The share of cells whose values are mostly small multiples of one step, as scaled counts are."""
    steps = [_step(row) for row in block if len(np.unique(row[row > 0])) >= 3]
    return float(np.isfinite(steps).mean()) if len(steps) >= 3 else 0.0


def _step(row: np.ndarray) -> float:
    """What most of a cell's values are multiples of, or NaN."""
    levels, repeats = np.unique(row[row > 0], return_counts=True)
    # The step is the commonest value or the least one, or a half or a third of that.
    anchors = np.tile([levels[repeats.argmax()], levels[0]], 3)[:, None]
    steps = anchors / np.repeat([1, 2, 3], 2)[:, None]
    ratios = levels / steps
    near = (ratios > 0.5) & (np.abs(ratios - np.rint(ratios)) < 0.006 * ratios)
    counted = (ratios < 12.5) & (levels != anchors)
    fits = ((near & counted).sum(axis=1) >= 2) & ((near & counted) @ repeats > 0.6 * (counted @ repeats))
    # The last decimal place is a step too, but few values are within a dozen of that.
    fits &= (ratios < 12.5) @ repeats > 0.4 * repeats.sum()
    return float(steps[np.argmax(fits * (near @ repeats)), 0]) if fits.any() else np.nan


def _are_scaled_counts(block: np.ndarray) -> bool:
    """For whole numbers times a factor for each cell: whether the factor has left the cells' sizes alone."""
    steps = np.array([_step(row) for row in block])
    steps, totals = steps[np.isfinite(steps)], block[np.isfinite(steps)].sum(axis=1)
    if len(steps) < 10:
        return False
    low, middle, high = np.percentile(steps, [25, 50, 75])
    # One factor for all cells is a change of unit.
    varies = high > 1.01 * middle > 1.01**2 * low
    return bool(varies and 0.3 < middle < _LARGEST_FACTOR and not _falls_with(steps, totals / steps, 0.25))


def _piles_up_at(values: np.ndarray, whole: int) -> bool:
    """Whether values are much denser at a whole number than on either side of it."""
    offsets = np.round(values[np.abs(values - whole) < 0.5] - whole, 6)
    for reach in (0.025, 0.1):
        # The open and closed ends give each window its share of values that were rounded.
        edges = reach * np.array([-5, -1, 1, 5])
        below, at, above = np.diff([np.count_nonzero(offsets <= edge) for edge in edges])
        denser_side = max(below, above) / 2
        if at > 2 * denser_side + 3 * np.sqrt(denser_side + 1) and len(np.unique(offsets)) > 11:
            return True
    return len(offsets) >= 10 and bool(np.mean(offsets == 0) > 0.5)


def _falls_with(usual: np.ndarray, sizes: np.ndarray, margin: float) -> bool:
    """Whether a cell's `usual` value is less the larger the cell, as after dividing by its size."""
    if np.ptp(sizes) < 1e-9 or np.ptp(usual) < 1e-9:
        return False
    return bool(np.corrcoef(np.log(sizes), np.log(usual))[0, 1] < -margin - 2 / np.sqrt(len(usual)))


def _varies_like_counts(block: np.ndarray, small: bool) -> bool:
    """Whether each gene's zeros, mean and variance fit together as those of counts do.

    With λ = −log P(0), a Poisson count has mean λ and mean² / variance = λ. Overdispersion raises the first
    and lowers the second. A logarithm squeezes the values that are not zero, which raises the second.
    """
    seen = np.mean(block > 0, axis=0)
    telling = (seen > 0.15) & (seen < 0.98)
    if len(block) < 30 or telling.sum() < min(3, block.shape[1] / 2):
        return False
    rate, genes = -np.log1p(-seen[telling]), block[:, telling]
    mean, variance = genes.mean(axis=0), genes.var(axis=0)
    if not 0.3 < np.median(mean / rate) < 6:
        return False
    values = block[block > 0]
    # 0 for a Poisson count, and 1 for a gene whose values above zero are all the same.
    squeezed = (mean**2 / variance - rate) / (np.expm1(rate) - rate)
    commonest = np.argsort(rate)[-max(3, len(rate) // 10) :]
    if small and (np.median(squeezed[commonest]) > 0.04 or not _too_spread_for_logs(values)):
        return False
    # A count is zero or a good part of one, where an intensity fades away to nothing.
    stepped = np.mean(values < 0.25) < 0.15 * np.mean(values <= 1.25)
    return bool(stepped or (block.shape[1] > _MOST_MARKERS and seen.mean() < 0.5))


def _too_spread_for_logs(values: np.ndarray) -> bool:
    """Whether the largest values stand further above the usual one than logarithms mostly do."""
    usual, high = np.quantile(values, [0.5, 0.998])
    return bool(high > 2.5 * usual and high - usual > 3.5)


def _some_cells(values: Any) -> np.ndarray:
    """A dense sample of the cells that have any values, with zero for a missing one."""
    rows = int(np.clip(_BLOCK_VALUES // max(1, values.shape[1]), 50, _ROWS))
    block = values[:: -(-values.shape[0] // rows)]
    block = np.array(block.toarray() if sparse.issparse(block) else block, dtype=np.float64)
    block[~np.isfinite(block) | (block < 0)] = 0
    return block[block.any(axis=1)]


def _sample(values: Any) -> np.ndarray:
    if sparse.issparse(values):
        return np.asarray(values.data[:: max(1, values.data.size // _SAMPLE)], dtype=np.float64)
    return values[:: max(1, values.size // _SAMPLE)].astype(np.float64).ravel()
