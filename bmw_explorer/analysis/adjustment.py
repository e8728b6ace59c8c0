"""The annotations that a fit is adjusted for."""

import re

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import positions_of
from bmw_explorer.section import Section

# Whole numbers are taken for labels, as clusters and fields of view often are, if each is on this many cells
# on average. With fewer they are taken for amounts.
CELLS_FOR_A_NUMBERED_LABEL, MOST_NUMBERED_LABELS = 40, 1000
# In order of preference.
_LIKELY = (r"cell.?(type|class)", r"subclass|annot|identity", r"cluster|leiden|louvain", r"type|class|label")


def covariates(section: Section, names: tuple[str, ...], cells: np.ndarray) -> pd.DataFrame:
    """The named annotations in the `cells`, (n,), each as labels or as numbers."""
    known = section.annotations.columns.astype(str)
    if names and known.empty:
        raise BMWError(
            f"There is no annotation named '{names[0]}': this section has none. Adjust for nothing."
        )
    table = {}
    for position in positions_of(names, known, "annotation"):
        column = _typed(section.annotations.iloc[cells, position])
        if _is_an_identifier(column):
            raise BMWError(
                f"'{known[position]}' has {column.nunique():,} different labels on {len(column):,} cells, so "
                "adjusting for it would remove everything. Choose one that cells share, such as a cell type."
            )
        table[known[position]] = column
    return pd.DataFrame(table)


def adjustable(section: Section) -> list[str]:
    """The annotations that vary, and that do not name each cell."""
    some = slice(None, None, len(section.xy) // 50_000 + 1)
    columns = {str(name): _typed(column.iloc[some]) for name, column in section.annotations.items()}
    return [
        name for name, column in columns.items() if column.nunique() > 1 and not _is_an_identifier(column)
    ]


def suggest_annotation(section: Section) -> str | None:
    """The annotation that most likely holds cell types, judged by its name, if one does."""
    names = adjustable(section)
    for pattern in _LIKELY:
        for position, name in enumerate(section.annotations.columns.astype(str)):
            if name in names and re.search(pattern, name, re.IGNORECASE):
                column = _typed(section.annotations.iloc[:, position])
                if not pd.api.types.is_numeric_dtype(column):
                    return str(name)
    return None


def _typed(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        found = column.dropna().unique().astype(float)
        most = min(len(column) / CELLS_FOR_A_NUMBERED_LABEL, MOST_NUMBERED_LABELS)
        if len(found) > most or (found != np.rint(found)).any():
            return column
    return column.astype("category")


def _is_an_identifier(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return False
    sizes = column.value_counts(dropna=False)
    return bool(sizes[sizes < 3].sum() > len(column) / 2)
