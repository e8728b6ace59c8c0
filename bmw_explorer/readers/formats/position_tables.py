"""A table of positions that is kept apart from the matrix."""

import re
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Positions
from bmw_explorer.readers.text.frames import numeric_share, read_columns
from bmw_explorer.readers.text.numbers import looks_numeric
from bmw_explorer.readers.text.tables import Table, open_table

VISIUM_COLUMNS = [
    "barcode",
    "in_tissue",
    "array_row",
    "array_col",
    "pxl_row_in_fullres",
    "pxl_col_in_fullres",
]


def is_cell_header(row: list[str]) -> bool:
    """Whether a row names an identifier, a pair of axes, or a first column of genes."""
    names = [name for name in (row if len(row) < 80 else row[:40] + row[-40:]) if not looks_numeric(name)]
    # Cells may be called 'cell' or 'id', but then the rest of their row is numbers.
    named = len(names) > len(row[:80]) / 2 and any(map(vocabulary.is_identifier, names))
    transposed = re.fullmatch(r"(gene|feature|symbol)s?( id| name| symbol)?", vocabulary.words(row[0]))
    return named or bool(transposed or vocabulary.axis_pairs(names))


def read_positions(path: Path, reading: Reading) -> Positions:
    """A table of identifiers and positions. Whether it has a header is judged by its content."""
    table = open_table(path, reading, is_cell_header)
    if not table.has_header:
        table.columns[:] = _unwritten_header(table)
        reading.log.note(f"{table.name} has no header. Its columns were taken as {', '.join(table.columns)}.")
    elif has_unnamed_axes(table) and not reading.options.coordinates:
        reading.log.note(f"Took the columns {listed(table.columns[-2:])} of {table.name} as x and y.")
        table.columns[-2:] = ["x", "y"]
    return Positions(table.name, read_columns(table, reading, text=[0])[0])


def has_unnamed_axes(table: Table) -> bool:
    """Whether it ends in two columns headed only as R or pandas would, V1, V2 or 0, 1, after at most one."""
    pattern = r"(v|x|dim)? ?\d"
    return len(table.columns) in (2, 3) and all(
        re.fullmatch(pattern, vocabulary.words(name)) for name in table.columns[-2:]
    )


def _unwritten_header(table: Table) -> list[str]:
    width, firsts = len(table.columns), [row[0] for row in table.sample]
    if width == len(VISIUM_COLUMNS) and {row[1] for row in table.sample} <= {"0", "1"}:
        return VISIUM_COLUMNS
    measured = numeric_share(table, 0) == 1 and any(float(text) % 1 for text in firsts if _is_float(text))
    if width == 2 or (width == 3 and measured):
        return ["x", "y", "z"][:width]
    if width == 3:
        return ["id", "x", "y"]
    raise BMWError(
        f"{table.name} has no header. Add a first line that names each of its {width} columns, with cell "
        "for the identifiers, and x and y for the positions."
    )


def _is_float(text: str) -> bool:
    return re.fullmatch(r"-?\d*\.\d+([eE][-+]?\d+)?", text) is not None
