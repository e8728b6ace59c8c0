"""The cells' annotations in a form that can be drawn and saved."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.meaning.groups import labels_of
from bmw_explorer.readers.missing import codes_in

_MOST_CODES = 60
_QUANTITY = re.compile(r"count|area|volume|width|height|total|\bn\b|\b(x|y|row|col|min|max|mean)\b")


def tidy_annotations(frame: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Categories of text, or plain numbers, under names that HDF5 accepts. Nothing is shared with `frame`."""
    names = storable_names(frame.columns, log.note)
    columns = {name: _tidy(frame.iloc[:, place], name, log) for place, name in enumerate(names)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def storable_names(columns: pd.Index, note: Callable[[str], None]) -> list[str]:
    given = [str(name) for name in columns]
    bare = [re.sub(r"^(_index|\.?)$", "unnamed", re.sub(r"[/\0\ud800-\udfff]", "_", name)) for name in given]
    names = vocabulary.made_unique(bare)
    for old, new in zip(given, names, strict=True):
        if old != new:
            note(f"Renamed the annotation {old!r} to '{new}', which an .h5ad file can store.")
    return names


def _tidy(column: pd.Series, name: str, log: Log) -> np.ndarray | pd.Categorical:
    if column.dtype.kind not in "iuf":
        return labels_of(column)
    if isinstance(column.dtype, np.dtype):
        numbers = column.to_numpy(copy=True)
    else:
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if (coded := codes_in(numbers)) is not None:
        log.note(f"In '{name}', {numbers[coded][0]:,.10g} was taken as the code for a missing value.")
        column = pd.Series(numbers := np.where(coded, np.nan, numbers))
    return labels_of(column) if _are_codes(numbers, name) else numbers


def _are_codes(numbers: np.ndarray, name: str) -> bool:
    """Converters from R leave factors as bare integers."""
    present = numbers[np.isfinite(numbers)]
    if not present.size or (present != np.rint(present)).any() or _QUANTITY.search(vocabulary.words(name)):
        return False
    named = vocabulary.section_tier(name) != vocabulary.UNKNOWN
    return named or len(pd.unique(present)) <= min(_MOST_CODES, max(2, len(present) / 3))
