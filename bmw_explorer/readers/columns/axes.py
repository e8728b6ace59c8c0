"""Which of a table's columns that are named like axes can be axes."""

import numpy as np
import pyarrow as pa

from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.styles import is_symbol
from bmw_explorer.readers.meaning.geometry import why_not_positions
from bmw_explorer.readers.text.numbers import NotANumber, to_numbers
from bmw_explorer.readers.text.tables import Table


def table_axes(table: Table) -> list[tuple[str, str, str | None]]:
    """The (x, y, z or None) columns, without a pair that has the names and the values of two genes."""
    return [axes for axes in vocabulary.axis_pairs(table.columns) if not _are_genes(table, axes[:2])]


def _are_genes(table: Table, names: tuple[str, str]) -> bool:
    if not all(len(name) > 2 and is_symbol(name) for name in names):
        return False
    try:
        texts = ([row[table.columns.index(name)] for row in table.sample] for name in names)
        xy = np.column_stack([to_numbers(pa.chunked_array([column], pa.string())) for column in texts])
    except NotANumber:
        return False
    return bool(why_not_positions(xy))
