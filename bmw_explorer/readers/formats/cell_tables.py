"""A table with a row for each cell, or a matrix whose positions are in another table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.limits import check_genes
from bmw_explorer.readers.matrices import Loaded
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Cells, Layer, Positions, Source
from bmw_explorer.readers.text.frames import column_names, numeric_share, read_columns, text_of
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
        flags = {row[1] for row in table.sample}
        if len(table.columns) == len(VISIUM_COLUMNS) and flags <= {"0", "1"}:
            table.columns[:] = VISIUM_COLUMNS
        elif len(table.columns) == 3:
            table.columns[:] = ["id", "x", "y"]
        else:
            raise BMWError(
                f"{table.name} has no header. Add a first line that names its columns: cell, x, y."
            )
        reading.log.note(f"{table.name} has no header. Its columns were taken as {', '.join(table.columns)}.")
    elif _has_unnamed_axes(table) and not reading.options.coordinates:
        reading.log.note(f"Took the columns {listed(table.columns[1:])} of {table.name} as x and y.")
        table.columns[1:] = ["x", "y"]
    return Positions(table.name, read_columns(table, reading, text=[0])[0])


def _has_unnamed_axes(table: Table) -> bool:
    """Whether it is an identifier and two columns headed only as R or pandas would: V1, V2 or 0, 1."""
    pattern = r"(v|x|dim)? ?\d"
    return len(table.columns) == 3 and all(
        re.fullmatch(pattern, vocabulary.words(n)) for n in table.columns[1:]
    )


def table_source(path: Path, name: str, reading: Reading, nearby: Path | None) -> Source:
    table = open_table(path, reading, is_cell_header)
    has_own = reading.options.coordinates or vocabulary.axis_pairs(table.columns)
    given = reading.options.coordinates_file or (None if has_own else nearby)
    positions = read_positions(Path(given), reading) if given else None
    if positions is not None and _has_genes_in_rows(table, positions):
        return _transposed_source(table, name, positions, reading)
    if not table.has_header or len(table.columns) < 2:
        problem = (
            f"is not a table: it begins '{table.columns[0][:60]}'" if table.has_header else "has no header"
        )
        raise BMWError(f"{table.name} {problem}. Its first line should name the columns: cell, x, y, genes.")
    _refuse_long_form(table, reading)
    identifier = _identifier(table, reading, first_by_default=positions is not None)
    frame, layer = read_genes(table, reading, [] if identifier is None else [identifier])
    ids = None
    if identifier is not None:
        ids = text_of(frame.pop(column_names(table)[identifier]))
    advice = f"The columns taken as genes are {listed(layer.genes.index)}." * (positions is None)
    return Source(name, lambda: Cells(ids, frame, positions=positions), {"X": layer}, {"advice": advice})


def read_genes(table: Table, reading: Reading, keys: list[int]) -> tuple[pd.DataFrame, Layer]:
    """A table's gene columns, and a frame of the others, with the `keys` columns as text."""
    if not table.sample:
        raise BMWError(f"{table.name} has a header but no rows. Save or copy it again.")
    genes = _gene_columns(table, reading, keys)
    check_genes(len(genes), table.name)
    frame, values = read_columns(table, reading, genes, keys)
    return frame, Layer(
        Loaded(values), pd.DataFrame(index=pd.Index([table.columns[i] for i in genes], dtype=object))
    )


def _refuse_long_form(table: Table, reading: Reading) -> None:
    """A list of transcripts has positions and numeric columns too, and would pass for a table of cells."""
    allowed = vocabulary.names_in(reading.options.annotation_columns, table.columns)
    # In a wide table, such a column further in is an annotation: the target of a guide RNA, say.
    for place, name in enumerate(table.columns if len(table.columns) < 20 else table.columns[:1]):
        names_genes = re.fullmatch(r"(gene|feature|target)s?( ?(id|name|symbol))?", vocabulary.words(name))
        if names_genes and name not in allowed and numeric_share(table, place) < 0.5:
            raise BMWError(
                f"{table.name} has genes down its column '{name}', not across its header. If it lists "
                "transcripts, open the table of cells made from them. If it is a genes × cells matrix, "
                "give its positions with --coordinates-file."
            )


def _identifier(table: Table, reading: Reading, first_by_default: bool) -> int | None:
    """The column that names the cells: the one given, else one named so, else a first one that could be."""
    given = reading.options.id_column
    if given and (found := vocabulary.match(given, column_names(table))):
        return column_names(table).index(found)
    if given and not reading.options.coordinates_file:
        raise BMWError(f"{table.name} has no column '{given}'. It has {listed(table.columns, 12)}.")
    used = [
        place for place, name in enumerate(table.columns) if name or any(row[place] for row in table.sample)
    ]
    named = [place for place in used if vocabulary.is_identifier(table.columns[place])]
    distinct = [i for i in (*named, *used[:1]) if len({row[i] for row in table.sample}) == len(table.sample)]
    first = used[0]
    unheaded, worded = not table.columns[first], numeric_share(table, first) < 0.5
    if unheaded and worded and first in distinct:
        found_places = [first]
    else:
        could_be = unheaded or (worded and first in distinct) or first_by_default
        found_places = [place for place in distinct if place in named] or named or [first] * could_be
    if not found_places:
        reading.log.note(f"{table.name} has no column of cell names, so the cells are numbered from 0.")
        return None
    if table.columns[found_places[0]] and named != found_places[:1]:
        reading.log.note(f"Cell names come from the column '{table.columns[found_places[0]]}'.")
    return found_places[0]


def _gene_columns(table: Table, reading: Reading, keys: list[int]) -> list[int]:
    options, names = reading.options, table.columns
    forced, excluded = (
        set(vocabulary.names_in(listing, names))
        for listing in (options.gene_columns, options.annotation_columns)
    )
    if unknown := (forced | excluded) - set(names):
        raise BMWError(f"{table.name} has no column '{min(unknown)}'. It has {listed(names, 12)}.")
    excluded |= set(vocabulary.names_in(options.section_column, names))
    axes = vocabulary.axis_columns(names, options.coordinates)
    axes |= {pair[2] for pair in vocabulary.axis_pairs(names) if pair[2]}
    numeric = [
        place
        for place, name in enumerate(names)
        if name in forced or (name and place not in keys and name not in axes and _may_be_gene(table, place))
    ]
    genes = [
        i
        for i in numeric
        if names[i] in forced or not (names[i] in excluded or vocabulary.is_annotation(names[i]))
    ]
    strangers = {place for place in _fractions_among_counts(table, genes) if names[place] not in forced}
    strangers |= {place for place in _components(names, genes) if names[place] not in forced}
    genes = [place for place in genes if place not in strangers]
    if not genes:
        raise BMWError(
            f"{table.name} has no columns of gene values: it has {listed(names, 12)}. If it holds only the "
            "positions, open the matrix and give this table as --coordinates-file."
        )
    taken = {*genes, *keys}
    aside = [name for place, name in enumerate(names) if name and place not in taken and name not in axes]
    if aside:
        reading.log.note(
            f"Took {counted(len(aside), 'column')} as annotations, not genes: {listed(aside, 30)}."
        )
    return genes


def _may_be_gene(table: Table, place: int) -> bool:
    """A column with a few words among its numbers stays a gene, so that reading it names the word."""
    share = numeric_share(table, place)
    if np.isnan(share):
        return not re.search(r"note|comment|remark|name|parent", table.columns[place], re.I)
    return share >= 0.5


def _fractions_among_counts(table: Table, genes: list[int]) -> list[int]:
    """The few columns of fractions in a table that otherwise holds counts."""
    fraction = re.compile(r"[.,]\d*[1-9]")
    marked = [
        i for i in genes if any(fraction.search(row[i]) for row in table.sample if not row[i].isdigit())
    ]
    if len(marked) > len(genes) / 5:
        return []
    return [i for i in marked if np.mean([bool(fraction.search(row[i])) for row in table.sample]) > 0.8]


def _components(names: list[str], genes: list[int]) -> list[int]:
    """Principal components, which unlike the gene PC come in a numbered run."""
    places = [place for place in genes if re.fullmatch(r"pc[_. ]?\d+", names[place], re.I)]
    return places if len(places) > 1 else []


def _has_genes_in_rows(table: Table, positions: Positions) -> bool:
    """Whether the table's header, rather than its first column, holds the names of the cells."""
    if not table.sample:
        return False
    header = pa.array((table.columns if table.has_header else table.sample[0])[1:] or [""], pa.large_string())
    column = pa.array([row[0] for row in table.sample], pa.large_string())
    frame = positions.frame
    keys = [name for place, name in enumerate(frame) if place == 0 or vocabulary.is_identifier(name)]
    across, down = (
        max(pc.mean(pc.is_in(names, text_of(frame[key]))).as_py() for key in keys)
        for names in (header, column)
    )
    return bool(across > down)


def _transposed_source(table: Table, name: str, positions: Positions, reading: Reading) -> Source:
    if not table.has_header:
        raise BMWError(f"{table.name} has a column for each cell. Call its first column 'gene'.")
    reading.log.note(f"{table.name} has genes in its rows and cells in its columns, so it was transposed.")
    places = [i for i in range(1, len(table.columns)) if table.columns[i] and _may_be_gene(table, i)]
    frame, values = read_columns(table, reading, places, text=[0])
    genes = frame.iloc[:, 1:].set_axis(pd.Index(text_of(frame.iloc[:, 0]).to_pylist(), dtype=object))
    ids = pa.array([table.columns[place] for place in places], pa.large_string())
    cells = Cells(ids, pd.DataFrame(index=pd.RangeIndex(len(ids))), positions=positions)
    return Source(name, lambda: cells, {"X": Layer(Loaded(values.T), genes)})
