"""The numbers that other languages write for a missing value."""

import numpy as np

# R's NA among integers, and bit64's and NumPy's, which is also what NaN becomes when it is cast.
_LOWEST = (-(2**31), -(2**63))
# The largest whole numbers: NaN cast on some processors, −1 without a sign, and netCDF's fill values.
_FILLS = (-(2**31) + 1, 2**31 - 1, 2**32 - 1, 2**63 - 1, 2**64 - 1)
# From netCDF's 9.97e36 up to the largest float, which GIS programs write with a minus.
_HUGE = 9.9e36


def are_codes(values: np.ndarray) -> np.ndarray | None:
    """Where an array of numbers has such a code, or None if it has none. No measurement is so large."""
    if values.dtype.kind not in "iuf" or values.dtype.itemsize < 4 or not values.size:
        return None
    ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if not max(abs(float(end)) for end in ends) >= 2**31 - 1:
        return None
    numbers = values.astype(np.float64)
    coded = np.isin(numbers, np.array(_LOWEST + _FILLS, dtype=np.float64))
    coded |= np.isfinite(numbers) & (np.abs(numbers) > _HUGE)
    return coded if coded.any() else None


def without_codes(values: np.ndarray) -> np.ndarray:
    """The same array if it has no code, and otherwise a copy in floating point with NaN for each."""
    coded = are_codes(values)
    return values if coded is None else np.where(coded, np.nan, values)
