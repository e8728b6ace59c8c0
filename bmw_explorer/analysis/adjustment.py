"""The cell types, and the annotations that a fit is adjusted for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import positions_of
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings

# Whole numbers are taken for labels, as clusters and fields of view often are, if each is on this many cells
# on average. With fewer they are taken for amounts.
CELLS_FOR_A_NUMBERED_LABEL, MOST_NUMBERED_LABELS = 40, 1000
# In order of preference.
_LIKELY = (r"cell.?(type|class)", r"subclass|annot|identity", r"cluster|leiden|louvain", r"type|class|label")


@dataclass(frozen=True, eq=False)
class Given:
    """What the links are given, by name: annotations, and at most one table of amounts.

    `cell_types` is the name of the entry that was given as the cell types, or "".
    """

    entries: dict[str, pd.Series | pd.DataFrame]
    cell_types: str

    @property
    def labels(self) -> pd.Series | None:
        """The cell types, unless they are amounts."""
        entry = self.entries.get(self.cell_types)
        return entry if isinstance(entry, pd.Series) else None

    @property
    def likely_labels(self) -> pd.Series | None:
        """The cell types, or else the labels whose name makes them likeliest to be."""
        labels = {
            name: entry
            for name, entry in self.entries.items()
            if isinstance(entry, pd.Series) and not pd.api.types.is_numeric_dtype(entry)
        }
        return labels.get(self.cell_types or _likeliest(list(labels)) or "")

    def without_labels(self) -> dict[str, pd.Series | pd.DataFrame]:
        return {name: entry for name, entry in self.entries.items() if entry is not self.labels}


def given(section: Section, settings: Settings, cells: np.ndarray) -> Given:
    """The cell types and what is adjusted for, in the `cells`, (n,)."""
    names = [*([] if settings.cell_types is None else [settings.cell_types]), *settings.adjust_for]
    annotations = section.annotations.columns.astype(str)
    known = pd.Index(
        [*annotations, *(name for name in section.amounts if name not in annotations)], dtype=object
    )
    if names and known.empty:
        raise BMWError(
            f"There is no annotation named '{names[0]}': this section has none. Adjust for nothing, or "
            "give computed_clusters as the cell types."
        )
    entries: dict[str, pd.Series | pd.DataFrame] = {}
    for position in positions_of(names, known, "annotation"):
        name, types = known[position], settings.cell_types is not None and not entries
        if position >= len(annotations):
            entries[name] = section.amounts[name][cells].reset_index(drop=True)
        elif name not in entries:
            column = section.annotations.iloc[cells, position].reset_index(drop=True)
            entries[name] = _as_types(name, column) if types else _typed(column)
            _refuse_identifiers(name, entries[name])
    tables = [name for name, entry in entries.items() if isinstance(entry, pd.DataFrame)]
    if len(tables) > 1:
        raise BMWError(f"'{tables[0]}' and '{tables[1]}' are both tables of amounts. Choose one of them.")
    return Given(entries, "" if settings.cell_types is None else next(iter(entries)))


def _as_types(name: str, column: pd.Series) -> pd.Series:
    """Labels as text, in their own order."""
    numbers = pd.api.types.is_float_dtype(column)
    if numbers and (column.dropna() % 1 != 0).any():
        raise BMWError(
            f"'{name}' holds measurements, not cell types. Choose an annotation of labels or a table of "
            "amounts, or adjust for it instead."
        )
    if column.isna().all():
        raise BMWError(f"'{name}' gives none of these cells a label. Choose other cell types.")
    labels = (column.astype("Int64") if numbers else column).astype("category").cat.remove_unused_categories()
    codes, names = pd.factorize(np.array([str(label) for label in labels.cat.categories], object))
    return pd.Series(
        pd.Categorical.from_codes(np.append(codes, -1)[labels.cat.codes], pd.Index(names, dtype=object))
    )


def _refuse_identifiers(name: str, column: pd.Series) -> None:
    if _is_an_identifier(column):
        raise BMWError(
            f"'{name}' has {column.nunique():,} different labels on {len(column):,} cells, so "
            "adjusting for it would remove everything. Choose one that cells share, such as a cell type."
        )


def adjustable(section: Section) -> list[str]:
    """The annotations that vary, and that do not name each cell."""
    some = slice(None, None, len(section.xy) // 50_000 + 1)
    columns = {str(name): _typed(column.iloc[some]) for name, column in section.annotations.items()}
    return [
        name for name, column in columns.items() if column.nunique() > 1 and not _is_an_identifier(column)
    ]


def suggest_annotation(section: Section) -> str | None:
    """The annotation that most likely holds cell types, judged by its name, if one does."""
    columns, names = (
        section.annotations.set_axis(section.annotations.columns.astype(str), axis=1),
        adjustable(section),
    )
    likely = [name for name in names if _likeliest([name])]
    return _likeliest([name for name in likely if not pd.api.types.is_numeric_dtype(_typed(columns[name]))])


def _likeliest(names: list[str]) -> str | None:
    return next(
        (name for pattern in _LIKELY for name in names if re.search(pattern, name, re.IGNORECASE)), None
    )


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
