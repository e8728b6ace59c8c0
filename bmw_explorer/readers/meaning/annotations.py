"""The cells' annotations in a form that can be drawn and saved."""

import re

import numpy as np
import pandas as pd

from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.meaning.groups import labels_of

_MOST_CODES = 60
_QUANTITY = re.compile(r"count|area|volume|width|height|total|\bn\b|\b(x|y|row|col|min|max|mean)\b")


def tidy_annotations(frame: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Categories of text, or plain numbers, under names that HDF5 accepts. Nothing is shared with `frame`."""
    names = [re.sub(r"^(_index|\.?)$", "unnamed", str(name)).replace("/", "_") for name in frame.columns]
    names = vocabulary.made_unique(names)
    for old, new in zip(frame.columns, names, strict=True):
        if old != new:
            log.note(f"Renamed the annotation '{old}' to '{new}', which an .h5ad file can store.")
    columns = {name: _tidy(frame.iloc[:, place], name) for place, name in enumerate(names)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def _tidy(column: pd.Series, name: str) -> np.ndarray | pd.Categorical:
    if column.dtype.kind not in "iuf":
        return labels_of(column)
    if isinstance(column.dtype, np.dtype):
        numbers = column.to_numpy(copy=True)
    else:
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return labels_of(column) if _are_codes(numbers, name) else numbers


def _are_codes(numbers: np.ndarray, name: str) -> bool:
    """Converters from R leave factors as bare integers."""
    present = numbers[np.isfinite(numbers)]
    if not present.size or (present != np.rint(present)).any() or _QUANTITY.search(vocabulary.words(name)):
        return False
    named = vocabulary.section_tier(name) != vocabulary.UNKNOWN
    return named or len(pd.unique(present)) <= min(_MOST_CODES, max(2, len(present) / 3))
