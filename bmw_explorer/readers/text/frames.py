"""A table's columns as typed values."""

import shlex
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import column_list
from bmw_explorer.readers.limits import check_memory
from bmw_explorer.readers.matrices import Values, is_worth_sparse, stored_bytes
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.numbers import BLANKS, MISSING, NotANumber, looks_numeric, to_numbers
from bmw_explorer.readers.text.tables import Table

TEXT = pd.ArrowDtype(pa.large_string())
UNNAMED = "unnamed"
_READ_WHOLE = "A table is read whole. Save a part of it, or save it as .h5ad, of which a part can be opened."


class _LateText(Exception):
    """A column that began with numbers turned out to hold text."""


def numeric_share(table: Table, column: int) -> float:
    """The share of a column's first values that are numbers; NaN if all of them are missing."""
    values = [row[column] for row in table.sample]
    if "".join(values).isdecimal():
        return 1.0
    present = {text for text in values if text.lower() not in MISSING}
    words = {text for text in present if not looks_numeric(text)}
    if not words:
        return 1.0 if present else np.nan
    return 1 - sum(text in words for text in values) / sum(text in present for text in values)


def column_names(table: Table) -> list[str]:
    """The headings, with a name for those that have none and a number after those that repeat."""
    return vocabulary.made_unique([name or UNNAMED for name in table.columns])


def read_columns(
    table: Table,
    reading: Reading,
    genes: Sequence[int] = (),
    text: Collection[int] = (),
    skip: Collection[int] = (),
) -> tuple[pd.DataFrame, Values]:
    """The `genes` columns as a matrix, and all the others but those to `skip` as a frame.

    Identifiers, section labels and the `text` columns stay text, however much they look like numbers.
    """
    chosen = {*genes, *skip}
    others = [place for place in range(len(table.columns)) if place not in chosen]
    axes = vocabulary.axis_columns([table.columns[place] for place in others], reading.options.coordinates)
    labels = {reading.options.id_column, *vocabulary.names_in(reading.options.section_column, table.columns)}
    numeric, required = set(), set()
    for place in others:
        name = table.columns[place]
        if name in axes and numeric_share(table, place) != 0:
            required.add(place)
        elif place not in text and name not in labels and _holds_quantities(table, place):
            numeric.add(place)
    for place, name in enumerate(column_names(table)):
        if place not in chosen and table.columns[place] not in ("", name):
            reading.log.note(f"{table.name} has '{table.columns[place]}' twice. The later is now '{name}'.")
    mark = table.decimal([*numeric, *required, *genes])
    while True:
        try:
            return _read(table, list(genes), others, numeric, required, mark)
        except _LateText as late:
            numeric.remove(late.args[0])


def _holds_quantities(table: Table, place: int) -> bool:
    name = table.columns[place]
    if not name or vocabulary.is_identifier(name) or vocabulary.section_tier(name) == vocabulary.SECTION:
        return False
    values = (row[place] for row in table.sample)
    codes = any(text.isdigit() and (len(text) > 15 or (text[0] == "0" and len(text) > 1)) for text in values)
    return not codes and numeric_share(table, place) != 0 and not numeric_share(table, place) < 1


def _read(
    table: Table, genes: list[int], others: list[int], numeric: set[int], required: set[int], mark: str | None
) -> tuple[pd.DataFrame, Values]:
    pieces: dict[int, list] = {place: [] for place in others}
    matrices: list[Values] = []
    encode: dict[int, bool] = {}
    rows = 0
    for block in table.blocks():
        for place in others:
            if place in required:
                pieces[place].append(numbers_in(table, block, [place], mark, rows)[:, 0])
            elif place in numeric:
                try:
                    pieces[place].append(to_numbers(block.column(place), mark))
                except NotANumber:
                    raise _LateText(place) from None
            else:
                words = as_text(block.column(place))
                if place not in encode:
                    encode[place] = len(pc.unique(words)) < len(words) / 4
                pieces[place].append(words.dictionary_encode() if encode[place] else words)
        if genes:
            matrices.append(_compact(numbers_in(table, block, genes, mark, rows, are_genes=True), matrices))
        rows += block.num_rows
    if not rows:
        raise BMWError(f"{table.name} has a header but no rows. Save or copy it again.")
    names = column_names(table)
    columns = {names[place]: _joined(pieces.pop(place)) for place in others}
    frame = pd.DataFrame(columns, pd.RangeIndex(rows), copy=False)
    blank = [names[i] for i in others if not table.columns[i] and (frame[names[i]] == "").all()]
    return columns_of(frame, without=blank), _stacked(matrices) if genes else np.empty((rows, 0))


def as_text(values: pa.ChunkedArray | pa.Array) -> pa.Array:
    """Trimmed text, empty where a value is missing. Whole numbers are written without a decimal part."""
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False)
        if np.all(np.isnan(numbers) | ((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53))):
            values = pc.cast(pa.array(numbers, from_pandas=True), pa.int64())
    return pc.utf8_trim(pc.cast(values, pa.large_string()), BLANKS).fill_null("")


def numbers_in(
    table: Table, block: pa.Table, places: list[int], mark: str | None, before: int, are_genes: bool = False
) -> np.ndarray:
    """Some columns of a block that has `before` rows above it, as float64."""
    columns = block.select(places).columns
    if len({column.type for column in columns}) > 1:
        return np.hstack([numbers_in(table, block, [place], mark, before, are_genes) for place in places])
    try:
        flat = to_numbers(pa.chunked_array([chunk for column in columns for chunk in column.chunks]), mark)
    except NotANumber as bad:
        column, row = divmod(bad.position, block.num_rows)
        name = table.columns[places[column]]
        if looks_numeric(bad.text.strip()):
            advice = ", or check --decimal"
        elif are_genes:
            advice = (
                f". If the column is no gene, give --annotation-columns {shlex.quote(column_list([name]))}"
            )
        else:
            advice = ""
        raise BMWError(
            f"In {table.name}, column '{name}' has '{bad.text[:40]}' in data row "
            f"{before + row + 1:,} ('{block.column(0)[row]}'), which is not a number. Correct it, or leave "
            f"it empty if it is missing{advice}."
        ) from None
    return flat.reshape(len(places), block.num_rows).T


def _compact(block: np.ndarray, earlier: list[Values]) -> Values:
    """The block in single precision if that loses nothing, and sparse if the first block was worth it."""
    with np.errstate(over="ignore"):
        single = block.astype(np.float32)
    block = single if np.array_equal(single, block, equal_nan=True) else block
    # Stacking the blocks at the end takes as much again.
    check_memory(sum(map(stored_bytes, earlier)), _READ_WHOLE)
    keep_sparse = sparse.issparse(earlier[0]) if earlier else is_worth_sparse(block)
    return sparse.csr_array(block) if keep_sparse else block


def _stacked(blocks: list[Values]) -> Values:
    if sparse.issparse(blocks[0]):
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))
    shape = sum(len(block) for block in blocks), blocks[0].shape[1]
    return np.concatenate(blocks, out=np.empty(shape, np.result_type(*{block.dtype for block in blocks})))


def _joined(pieces: list) -> pd.Series:
    if isinstance(pieces[0], np.ndarray):
        return pd.Series(np.concatenate(pieces), copy=False)
    column = pa.chunked_array(pieces)
    return column.to_pandas() if pa.types.is_dictionary(column.type) else pd.Series(column, dtype=TEXT)


def columns_of(
    frame: pd.DataFrame, rows: np.ndarray | None = None, without: Collection[str] = ()
) -> pd.DataFrame:
    """Part of a frame, numbered afresh, without the whole copies that pandas 2 makes on the way."""
    kept = {name: column.array for name, column in frame.items() if name not in without}
    kept = kept if rows is None else {name: values.take(rows) for name, values in kept.items()}
    return pd.DataFrame(kept, pd.RangeIndex(len(frame) if rows is None else len(rows)), copy=False)


def text_of(column: pd.Series | pd.Index) -> pa.Array:
    """Any column of a frame as trimmed text."""
    try:
        return as_text(pa.array(column, from_pandas=True))
    except (pa.ArrowException, TypeError, OverflowError):
        return as_text(pa.array(["" if value is None or value != value else str(value) for value in column]))


def identifiers_of(column: pd.Series | pa.Array) -> pa.Array:
    """Text for a join, with the spellings undone that lose nothing: pandas' 17.0 and R's 1e+05."""
    text = text_of(column) if isinstance(column, pd.Series) else column
    if pc.any(pc.ends_with(text, ".0")).as_py():
        text = pc.replace_substring_regex(text, r"^(\d{1,15})\.0$", r"\1")
    if pc.any(pc.match_substring(text, "+0")).as_py():
        short = pc.match_substring_regex(text, r"^\d(\.\d+)?[eE]\+0\d$")
        spelled = as_text(pc.cast(text.filter(short), pa.float64()))
        text = pc.replace_with_mask(text, short, spelled)
    return text


def numbers_of(column: pd.Series) -> np.ndarray:
    """Any column of a frame as float64, numbers that were stored as text included. May raise `NotANumber`."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return to_numbers(pa.chunked_array([text_of(column)]))
