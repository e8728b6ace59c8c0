"""What a matrix of expression values seems to be."""

from typing import Any

import numpy as np
from scipy import sparse

_SAMPLE = 500_000
# log2(1 + counts per million) stays below 20.
_LARGEST_LOG = 21.0


def detect_kind(values: Any) -> str:
    """One of counts, linear (non-negative, fractional, not logged), logged and scaled (has negative values).

    It looks at up to half a million values, spread evenly over the matrix, and ignores NaN.
    """
    if not sparse.issparse(values):
        values = np.asarray(values)
    elif values.format not in ("csr", "csc"):
        values = values.tocsr()
    sample = _sample(values)
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if not sample.size:
        return "counts"
    if sample.min() < 0:
        return "scaled"
    if np.abs(sample - np.rint(sample)).max() < 1e-4 and sample.max() > 0.5:
        return "counts"
    return "logged" if sample.max() <= _LARGEST_LOG and not _has_equal_totals(values) else "linear"


def _has_equal_totals(values: Any) -> bool:
    """Normalising gives every cell the same total, and taking logarithms undoes that."""
    if values.ndim != 2 or min(values.shape) < 3:
        return False
    totals = np.asarray(values[:200].sum(axis=1), dtype=np.float64).ravel()
    totals = totals[totals > 0]
    return len(totals) > 2 and bool(np.ptp(totals) < 1e-3 * totals.max())


def _sample(values: Any) -> np.ndarray:
    if sparse.issparse(values):
        return np.asarray(values.data[:: max(1, values.data.size // _SAMPLE)], dtype=np.float64)
    return values[:: max(1, values.size // _SAMPLE)].astype(np.float64).ravel()
