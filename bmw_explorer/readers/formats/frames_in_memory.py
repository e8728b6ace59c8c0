"""A table that a Python caller holds, with whatever pandas allows in it, as one that any file could hold."""

from typing import Any

import numpy as np
import pandas as pd

from bmw_explorer.names import listed
from bmw_explorer.readers.meaning.annotations import storable_names
from bmw_explorer.readers.reading import cause_of
from bmw_explorer.readers.text.frames import text_of


def plain_frame(table: Any, slot: str, notes: list[str]) -> pd.DataFrame:
    """Numbers, booleans and categories of text, under an index of text. What is left out goes in `notes`."""
    frame = table if isinstance(table, pd.DataFrame) else table.to_memory()
    columns, unusable = {}, []
    for place, name in enumerate(storable_names(frame.columns, notes.append)):
        try:
            columns[name] = _plain(frame.iloc[:, place])
        # Any library may bring a column type of its own, with its own errors.
        except Exception as error:
            unusable.append(f"'{name}' ({cause_of(error)})")
    if unusable:
        notes.append(f"Left out these columns of {slot}: {listed(unusable)}.")
    return pd.DataFrame(columns, index=pd.Index(_texts(frame.index.to_flat_index()), dtype=object))


def _plain(column: pd.Series) -> np.ndarray | pd.Categorical:
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column.array))
    kind = column.dtype.kind
    if kind == "c":
        raise TypeError("complex numbers")
    if kind in "iuf" or (kind == "b" and not column.hasnans):
        if column.hasnans or (kind == "f" and column.dtype != np.float32):
            return column.to_numpy(np.float64, na_value=np.nan)
        return column.to_numpy(getattr(column.dtype, "numpy_dtype", np.dtype(column.dtype.type)))
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values, ordered = column.cat.codes.to_numpy(), column.cat.categories, column.cat.ordered
    else:
        values = column.to_numpy(object)
        if not all(pd.api.types.is_scalar(value) or isinstance(value, tuple) for value in values[:1000]):
            raise TypeError("lists or other objects")
        (codes, values), ordered = pd.factorize(values), False
    # 1 and "1" are one label once they are text.
    places, labels = pd.factorize(np.array([text or None for text in _texts(values)], dtype=object))
    return pd.Categorical.from_codes(np.append(places, -1)[codes], pd.Index(labels, dtype=object), ordered)


def _texts(values: Any) -> list[str]:
    values = np.asarray(values.to_flat_index() if isinstance(values, pd.Index) else values, dtype=object)
    if pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float"):
        return text_of(pd.Series(values.tolist())).to_pylist()
    return [_text(value) for value in values]


def _text(value: Any) -> str:
    """Without what HDF5 cannot store: zero bytes, and halves of characters from a wrong encoding."""
    if not isinstance(value, str):
        if (
            value is None
            or value is pd.NA
            or value is pd.NaT
            or (isinstance(value, float) and value != value)
        ):
            return ""
        value = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        value = value.removesuffix(" 00:00:00")
    return str(value) if value.isprintable() else value.replace("\0", "").encode(errors="replace").decode()
