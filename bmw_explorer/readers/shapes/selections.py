"""Xenium Explorer's selection CSV: the vertices of one or more outlines."""

import re
from pathlib import Path

import numpy as np
import shapely

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.shapes.geojson import check_vertices, checked_shape
from bmw_explorer.readers.text.frames import column_names, numbers_of, read_columns, text_of
from bmw_explorer.readers.text.numbers import NotANumber
from bmw_explorer.readers.text.tables import open_table
from bmw_explorer.shapes import Role, Shape, Shapes

_NAME_COLUMNS = ("selection", "selection name", "name", "shape", "id")


def read_selections(path: Path, role: Role, reading: Reading) -> Shapes:
    table = open_table(path, reading, lambda row: bool(vocabulary.axis_pairs(row)))
    columns = column_names(table)
    pairs = vocabulary.axis_pairs(columns)
    if not pairs or any(vocabulary.match(name, columns) for name in ("cell id", "barcode", "cell")):
        raise BMWError(
            f"{table.name} is neither GeoJSON nor a table of vertices with columns X and Y: it has "
            f"{listed(columns)}. In Xenium Explorer, download the selection's coordinates, not its cells."
        )
    key = next(filter(None, (vocabulary.match(name, columns) for name in _NAME_COLUMNS)), None)
    frame = read_columns(table, reading, text=[columns.index(key)] if key else [])[0]
    check_vertices(len(frame), table.name)
    try:
        xy = np.column_stack([numbers_of(frame[axis]) for axis in pairs[0][:2]])
    except NotANumber as bad:
        raise BMWError(f"{table.name} has '{bad.text}' among its coordinates. Correct it.") from None
    titles = (re.fullmatch(r"#\s*Selection name:\s*(.*)", line, re.I) for line in table.preamble)
    only = next((title.group(1) for title in titles if title), "")
    names = np.array(text_of(frame[key]).to_pylist() if key else [only] * len(frame), dtype=object)
    starts = _starts(xy, np.array([name.casefold() for name in names], dtype=object))
    shapes = []
    for name, vertices in zip(names[[0, *starts]], np.split(xy, starts), strict=True):
        title = f"The selection '{name}' in {table.name}"
        if len(vertices) < 3 or not np.isfinite(vertices).all():
            raise BMWError(f"{title} needs at least three vertices, each with X and Y. Export it again.")
        shapes.append(Shape(checked_shape(shapely.Polygon(vertices), role, title, reading.log), role, name))
    return tuple(shapes)


def _starts(xy: np.ndarray, names: np.ndarray) -> list[int]:
    """Where each outline but the first begins: at a new name, or once the one before has closed."""
    starts = [0]
    for row in range(1, len(xy)):
        closed = (
            row - starts[-1] > 3 and (xy[row - 1] == xy[starts[-1]]).all() and (xy[row] != xy[row - 1]).any()
        )
        if closed or names[row] != names[row - 1]:
            starts.append(row)
    return starts[1:]
