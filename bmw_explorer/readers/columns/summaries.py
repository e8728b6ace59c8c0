"""A row that adds up or averages the others, under whatever name."""

import numpy as np
import pandas as pd

from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.columns.judging import dense
from bmw_explorer.readers.matrices import Values

# With fewer rows or values than these, a cell may equal the sum or the mean of the others by chance.
_FEWEST_ROWS, _FEWEST_VALUES, _COMPARED = 10, 2, 6


def without_summary(frame: pd.DataFrame, values: Values, name: str, log: Log) -> tuple[pd.DataFrame, Values]:
    """The annotations and the cells × genes values, without such rows at the top or the bottom."""
    if len(frame) < _FEWEST_ROWS:
        return frame, values
    # The columns in which the outer rows are largest tell the most.
    outer = np.nan_to_num(dense(values[[0, len(frame) - 2, len(frame) - 1]]), posinf=0, neginf=0).sum(axis=0)
    block = np.nan_to_num(dense(values[:, np.sort(np.argsort(-outer)[:_COMPARED])]), posinf=0, neginf=0)
    # A row of totals often has one of means below it.
    for start, stop in ((0, len(frame) - 2), (0, len(frame) - 1), (1, len(frame))):
        total = block[start:stop].sum(axis=0, dtype=np.float64)
        rest = np.vstack([block[:start], block[stop:]])
        if all(_summarises(row, total, stop - start) for row in rest):
            place = "first row" if start else "last row" if len(rest) == 1 else "last two rows"
            log.note(f"Left out the {place} of {name}: the sum or the mean of the others is no cell.")
            return frame.iloc[start:stop].reset_index(drop=True), values[start:stop]
    return frame, values


def _summarises(row: np.ndarray, total: np.ndarray, count: int) -> bool:
    if np.count_nonzero(total) < _FEWEST_VALUES:
        return False
    fractions = np.count_nonzero(row != np.rint(row))
    is_mean = fractions > _FEWEST_VALUES and np.allclose(row, total / count, rtol=1e-4, atol=0.0051)
    # Where all values are tiny, every cell is within rounding of the mean.
    return bool((is_mean and row.max() > 0.5) or np.allclose(row, total, rtol=1e-4, atol=0))
