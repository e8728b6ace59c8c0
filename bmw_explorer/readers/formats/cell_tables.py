"""A table with a row for each cell, or a matrix whose positions are in another table."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.axes import table_axes
from bmw_explorer.readers.columns.long_form import names_genes, refuse_unheaded_list
from bmw_explorer.readers.columns.sorting import may_be_gene, read_genes
from bmw_explorer.readers.columns.styles import is_symbol
from bmw_explorer.readers.formats.position_tables import is_cell_header, read_positions
from bmw_explorer.readers.formats.stereo import gem_columns, gem_source
from bmw_explorer.readers.matrices import Loaded
from bmw_explorer.readers.meaning.identifiers import respell
from bmw_explorer.readers.meaning.joins import ROW_ORDER
from bmw_explorer.readers.meaning.spot_names import positions_in_names
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Cells, Layer, Positions, Source
from bmw_explorer.readers.text.frames import column_names, numeric_share, read_columns, text_of
from bmw_explorer.readers.text.tables import Table, open_table


def table_source(path: Path, name: str, reading: Reading, nearby: Callable[[], Path | None] | None) -> Source:
    table = open_table(path, reading, is_cell_header)
    if table.has_header and (columns := gem_columns(table.columns)):
        return gem_source(table, columns, name, reading)
    options = reading.options
    chosen = set(vocabulary.names_in(options.coordinates, table.columns))
    pairs = [pair for pair in table_axes(table) if not vocabulary.is_embedding(pair[0])]
    has_own = chosen <= set(table.columns) if chosen else pairs
    given = options.coordinates_file or (nearby() if nearby and not has_own else None)
    positions = read_positions(Path(given), reading) if given else None
    if positions and not options.coordinates_file and len(positions.frame.columns) == 2:
        # A table of nothing but x and y adds nothing to names that hold them.
        positions = None if _names_hold_positions(table) else positions
    if not pairs and _has_genes_in_rows(table, positions):
        return _transposed_source(table, name, positions, reading)
    refuse_unheaded_list(table)
    # A first row of data that ends in a word passes for a header.
    fractions = sum(re.fullmatch(r"-?\d+\.\d+", name) is not None for name in table.columns[:2])
    headed = table.has_header and (fractions < 2 or bool(pairs))
    if not headed or len(table.columns) < 2:
        problem = f"is not a table: it begins '{table.columns[0][:60]}'" if headed else "has no header"
        raise BMWError(f"{table.name} {problem}. Its first line should name the columns: cell, x, y, genes.")
    identifier = _identifier(table, reading, is_joined=positions is not None)
    frame, layer = read_genes(table, reading, [] if identifier is None else [identifier])
    ids = None if identifier is None else text_of(frame.pop(column_names(table)[identifier]))
    named = identifier is not None and vocabulary.names_cells(table.columns[identifier])
    facts = (
        {"advice": f"The columns taken as genes are {listed(layer.genes.index)}."} if not positions else {}
    )
    return Source(name, lambda: Cells(ids, frame, positions=positions, named=named), {"X": layer}, facts)


def _names_hold_positions(table: Table) -> bool:
    sides = table.columns[1:][-20:], [row[0] for row in table.sample]
    return any(positions_in_names(pa.array(names, pa.large_string())) is not None for names in sides)


def _identifier(table: Table, reading: Reading, is_joined: bool) -> int | None:
    """The column that names the cells: the one given, else one named so, else a first one that could be."""
    given = reading.options.id_column
    if given and (found := vocabulary.match(given, column_names(table))):
        return column_names(table).index(found)
    if given and given != ROW_ORDER and not is_joined:
        raise BMWError(f"{table.name} has no column '{given}'. It has {listed(table.columns, 12)}.")
    used = [
        place for place, name in enumerate(table.columns) if name or any(row[place] for row in table.sample)
    ]
    named = [place for place in used if vocabulary.is_identifier(table.columns[place])]
    labels = [place for place in used[:5] if vocabulary.words(table.columns[place]) in ("label", "name")]
    distinct = [
        place
        for place in (*named, *labels, *used[:1])
        if len({row[place] for row in table.sample}) == len(table.sample)
    ]
    named += [place for place in labels if place in distinct]
    first = used[0]
    unheaded, worded = not table.columns[first], numeric_share(table, first) < 0.5
    if unheaded and worded and first in distinct:
        found_places = [first]
    else:
        # Without a heading that says so, numbers name the cells only if no gene's counts could be like them.
        numbers = all(row[first].isdigit() for row in table.sample) and (
            len(table.sample) >= 20 or not is_symbol(table.columns[first])
        )
        could_be = (
            unheaded or (worded and is_joined) or (first in distinct and (worded or (is_joined and numbers)))
        )
        found_places = (
            [place for place in distinct if place in named] or named or ([first] if could_be else [])
        )
    if not found_places:
        reading.log.note(f"{table.name} has no column of cell names, so the cells are numbered from 0.")
        return None
    if table.columns[found_places[0]] and named != found_places[:1]:
        reading.log.note(f"Cell names come from the column '{table.columns[found_places[0]]}'.")
    return found_places[0]


def _has_genes_in_rows(table: Table, positions: Positions | None) -> bool:
    """Whether the table's header, rather than its first column, holds the names of the cells."""
    if not table.sample or len(table.columns) < 2:
        return False
    header = pa.array((table.columns if table.has_header else table.sample[0])[1:] or [""], pa.large_string())
    column = pa.array([row[0] for row in table.sample], pa.large_string())
    if len(header) > 1 and positions_in_names(header[-20:]) is not None:
        return True
    if positions is None:
        return _axis_rows(column.to_pylist()) is not None
    frame = positions.frame
    keys = [
        text_of(frame[name])
        for place, name in enumerate(frame)
        if vocabulary.is_identifier(name) or (place == 0 and frame[name].dtype.kind != "f")
    ]
    across, down = (max((_share(names, key) for key in keys), default=0) for names in (header, column))
    if (across or down) and (table.has_header or down or len(set(table.sample[0])) == len(table.columns)):
        return across > down
    # Nothing matches, and the message about that should be of the right names.
    if len(pc.unique(column)) < 0.9 * len(column) or numeric_share(table, 0) > 0.5:
        return False
    return names_genes(table.columns[0]) or (len(header) == len(frame) and len(column) != len(frame))


def _axis_rows(names: list[str]) -> list[int] | None:
    """Where x and y are among the rows of a genes × cells table."""
    plain = [pair for pair in vocabulary.axis_pairs(names) if not is_symbol(pair[0]) or len(pair[0]) == 1]
    return (
        [names.index(name) for name in plain[0] if name] if plain and len(set(names)) == len(names) else None
    )


def _share(names: pa.Array, ids: pa.Array) -> float:
    if share := pc.mean(pc.is_in(names, ids)).as_py():
        return share
    again = respell(names, ids, 0)
    return pc.mean(pc.is_in(again.ours, again.theirs)).as_py() if again else 0.0


def _transposed_source(table: Table, name: str, positions: Positions | None, reading: Reading) -> Source:
    if not table.has_header and len(set(table.sample[0])) == len(table.columns):
        raise BMWError(
            f"{table.name} has a column for each cell. If its first line names the cells, begin that line "
            "with the word gene; otherwise add such a line."
        )
    reading.log.note(f"{table.name} has genes in its rows and cells in its columns, so it was transposed.")
    places = [i for i in range(1, len(table.columns)) if table.columns[i] and may_be_gene(table, i)]
    frame, values = read_columns(table, reading, places, text=[0])
    genes = frame.iloc[:, 1:].set_axis(pd.Index(text_of(frame.iloc[:, 0]).to_pylist(), dtype=object))
    ids = pa.array([table.columns[place] for place in places], pa.large_string())
    about_cells = pd.DataFrame(index=pd.RangeIndex(len(ids)))
    if positions is None and (axes := _axis_rows(list(genes.index))):
        block = values[axes]
        block = block if isinstance(block, np.ndarray) else block.toarray()
        about_cells = pd.DataFrame(block.T, columns=genes.index[axes])
        kept = np.delete(np.arange(len(genes)), axes)
        genes, values = genes.iloc[kept], values[kept]
    cells = Cells(ids if table.has_header else None, about_cells, positions=positions)
    return Source(name, lambda: cells, {"X": Layer(Loaded(values.T), genes, tabular=True)})
