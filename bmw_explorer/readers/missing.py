"""The numbers that other languages and programs write for a missing value."""

import numpy as np

# R's NA among integers, and bit64's and NumPy's, which is also what NaN becomes when it is cast.
_LOWEST = (-(2**31), -(2**63))
# NaN cast on other processors, −1 without a sign, and netCDF's fill values.
_FILLS = (-(2**31) + 1, 2**31 - 1, 2**32 - 1, -(2**63) + 2, 2**63 - 1, 2**64 - 1)
# From Fortran's 1e20 and 1e30, past netCDF's 9.97e36, to the largest single; and the largest double. GIS
# programs write a minus.
_HUGE, _LARGEST_SINGLE, _LARGEST_DOUBLE = 9.9e19, 3.41e38, 1e308
# These are real values often enough, so the values around them must speak against them.
_NEGATIVE_MARKS = (-999, -9999, -99999, -999999, -32767, -32768)
_POSITIVE_MARKS = (9999, 99999, 999999, 9999999, 32767, 65535)


def codes_in(values: np.ndarray, also: tuple[int, ...] = ()) -> np.ndarray | None:
    """Where an array of numbers has a code, or None if it has none.

    A code is a number that no measurement reaches, or one such as −999 that is the only one below zero.
    `also` are further ones of the second sort.
    """
    if values.dtype.kind not in "iuf" or not values.size:
        return None
    low, high = (float(extreme.reduce(values, axis=None)) for extreme in (np.fmin, np.fmax))
    if max(-low, high) >= 2**31 - 1:
        numbers = values.astype(np.float64)
        coded = np.isin(numbers, np.array(_LOWEST + _FILLS, dtype=np.float64))
        sizes = np.where(np.isfinite(numbers), np.abs(numbers), 0)
        coded |= ((sizes > _HUGE) & (sizes < _LARGEST_SINGLE)) | (sizes >= _LARGEST_DOUBLE)
        return coded if coded.any() else None
    if low in (*_NEGATIVE_MARKS, *also) and np.array_equal(coded := values == low, values < 0):
        return coded
    return None


def without_codes(values: np.ndarray) -> np.ndarray:
    """The same array if it has no code, and otherwise a copy in floating point with NaN for each."""
    coded = codes_in(values)
    return values if coded is None else np.where(coded, np.nan, values)


def coded_positions(positions: np.ndarray) -> np.ndarray:
    """Which of the (n, 2 or 3) coordinates are codes. Positions may be negative, so the tissue decides."""
    coded = np.column_stack([_coded_axis(axis) for axis in positions.T])
    xy = np.where(coded, np.nan, positions)[:, :2]
    for corner in (0, -1):
        there = (xy == corner).all(axis=1)
        if there.any() and not there.all() and _is_heap(there, xy, corner):
            coded[there] = True
    for end in (np.fmin, np.fmax):
        there = (xy == end.reduce(xy, axis=None, initial=np.nan)).all(axis=1)
        # Any other code shows as several cells with one number on both axes, far from the tissue.
        if there.sum() >= 3 and _beyond(xy[there][0], xy[~there]).all():
            coded[there] = True
    return coded


def _beyond(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which `values` lie outside the `others` by more than half of their extent."""
    others = others[np.isfinite(others)]
    if len(others) < 10:
        return np.zeros(len(values), bool)
    margin = np.ptp(others) / 2
    return (values < others.min() - margin) | (values > others.max() + margin)


def _coded_axis(axis: np.ndarray) -> np.ndarray:
    found = codes_in(axis)
    coded = np.zeros(len(axis), dtype=bool) if found is None else found
    marked = np.isin(axis, _NEGATIVE_MARKS + _POSITIVE_MARKS)
    return coded | (marked & _beyond(axis, axis[~coded & ~marked])) if marked.any() else coded


def _is_heap(there: np.ndarray, xy: np.ndarray, corner: int) -> bool:
    """Whether many more cells are at this corner than share any other position, or it is out of bounds."""
    rest = xy[~there & np.isfinite(xy).all(axis=1)]
    if len(rest) < 10:
        return False
    if corner < 0 and rest.min() >= 0:
        return True
    if there.sum() < 3:
        return False
    # Counts of two rare genes heap up at zero too, but then at their other values as well.
    repeats = np.unique(rest[:, 0] + 1j * rest[:, 1], return_counts=True)[1]
    return bool(there.sum() >= 3 * repeats.max() and len(repeats) >= 10 and (rest == 0).mean() < 0.15)
