"""Text in the encodings that every reader of .h5ad files knows.

pandas 3 holds text in nullable arrays, whose encoding anndata 0.10 and anndataR cannot read.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from anndata import AnnData


def new_adata(values: Any, **slots: Any) -> "AnnData":
    """anndata takes most of a second to import, for which the page's first map should not wait."""
    import anndata

    return anndata.AnnData(values, **slots)


def widely_readable(adata: "AnnData") -> "AnnData":
    """An object that shares the arrays of `adata`, and is written with plain strings and categories only."""
    return rebuilt(adata, obs=_table(adata.obs), var=_table(adata.var), uns=_plain(adata.uns))


def rebuilt(adata: "AnnData", **slots: Any) -> "AnnData":
    """A new object with the given slots. The rest are shared with `adata`, which a page may be showing."""
    kept = {slot: dict(getattr(adata, slot)) for slot in ("obsm", "varm", "layers", "obsp", "varp", "uns")}
    # Newer anndata lists X among the layers.
    kept["layers"].pop(None, None)
    return new_adata(adata.X, **{"obs": adata.obs, "var": adata.var, **kept, **slots})


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _table(value)
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, pd.api.extensions.ExtensionArray) and isinstance(value.dtype, pd.StringDtype):
        return np.asarray(value, dtype=object)
    return value


def _table(table: pd.DataFrame) -> pd.DataFrame:
    plain = pd.DataFrame({name: _column(column.reset_index(drop=True)) for name, column in table.items()})
    plain = plain.reindex(pd.RangeIndex(len(table)))
    plain.index = _index(table.index)
    return plain


def _column(column: pd.Series) -> pd.Series:
    is_text = isinstance(column.dtype, pd.StringDtype) or column.dtype == object
    # Of the old encodings, only categories can say that a label is missing.
    if is_text and column.isna().any():
        column = column.astype("category")
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = pd.CategoricalDtype(_index(column.cat.categories), column.cat.ordered)
        return pd.Series(pd.Categorical.from_codes(column.cat.codes, dtype=labels))
    return column.astype(object) if is_text else column


def _index(index: pd.Index) -> pd.Index:
    return index.astype(object) if isinstance(index.dtype, pd.StringDtype) else index
