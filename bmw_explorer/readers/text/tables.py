"""Tables in text or Parquet, read a block at a time."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.text.encodings import encoding_of, open_text
from bmw_explorer.readers.text.layouts import (
    SEPARATORS,
    HeaderTest,
    Layout,
    composed,
    filled,
    find_layout,
    split_rows,
)
from bmw_explorer.readers.text.numbers import BLANKS, decimal_mark
from bmw_explorer.readers.text.workbooks import unpack_sheets
from bmw_explorer.readers.vocabulary import axis_pairs

BLOCK_CHARACTERS = 1 << 23
_HEAD_LINES, _HEAD_CHARACTERS = 300, 1 << 19
_SUMMARIES = ("total", "totals", "total:", "grand total", "sum", "mean", "average")
# Some of these are genes too, so they count only where the header shows that rows are cells.
_STATISTICS = ("median", "std", "sd", "stdev", "std dev", "min", "max", "minimum", "maximum", "count")


@dataclass(frozen=True)
class Table:
    """`blocks()` yields the rows in pieces, as text unless from Parquet. `sample` is the first rows as text.

    A column without a heading is named "". Without a header, `columns` are "1", "2" and so on.
    """

    name: str
    columns: list[str]
    sample: list[list[str]]
    blocks: Callable[[], Iterator[pa.Table]]
    decimal: Callable[[list[int]], str | None] = lambda columns: None
    has_header: bool = True
    preamble: list[str] = field(default_factory=list)
    lines_above: int = 0

    def rows(self) -> Iterator[list[str]]:
        for block in self.blocks():
            yield from _text_rows(block)


def open_table(path: Path, reading: Reading, is_header: HeaderTest, glance: bool = False) -> Table:
    """With `glance`, only the first lines are wanted, and the rest is not checked for its encoding."""
    path = reading.admit(path)
    with failing(path.name):
        content = content_of(path)
        if content == "parquet":
            return _parquet_table(path)
        if content == "workbook":
            sheets = unpack_sheets(path, reading)
            sheet = next((sheet for sheet in sheets if _has_header(sheet, is_header)), sheets[0])
            if len(sheets) > 1:
                reading.log.note(f"Of the sheets of {path.name}, only '{sheet.name}' was read.")
            return open_table(sheet, reading, is_header)
        if content != "text":
            raise BMWError(f"{path.name} is {content.upper()}, not a table. Give a CSV, TSV or Parquet file.")
        encoding = encoding_of(path, reading, glance)
        return text_table(lambda: open_text(path, encoding), path.name, reading, is_header)


def text_table(opener: Callable[[], IO[str]], name: str, reading: Reading, is_header: HeaderTest) -> Table:
    with opener() as file:
        layout = find_layout(_head(file), name, reading.options.separator, is_header)
    if layout.preamble:
        reading.log.note(f"Skipped the text above the header of {name}: '{layout.preamble[0][:60]}'.")
    for start in layout.subheadings:
        reading.log.note(f"A further row of headings in {name} is not data: '{start[:60]}'.")
    if layout.separator not in ",\t":
        word = next((word for word, mark in SEPARATORS.items() if mark == layout.separator), layout.separator)
        reading.log.note(f"The separator in {name} is the {word}.")
        reading.log.guess("separator", word, SEPARATORS)
    body = _Body(name, layout, reading)
    sample = [(row + [""] * layout.width)[: layout.width] for row in layout.rows if body.is_data(row)]

    def blocks() -> Iterator[pa.Table]:
        with failing(name), opener() as file:
            yield from body.blocks(file)

    def decimal(columns: list[int]) -> str | None:
        return decimal_mark((row[i] for row in sample for i in columns), layout.separator, name, reading)

    columns = layout.header or [str(number + 1) for number in range(layout.width)]
    return Table(
        name, columns, sample, blocks, decimal, layout.header is not None, layout.preamble, layout.skip
    )


def _has_header(sheet: Path, is_header: HeaderTest) -> bool:
    with open_text(sheet, "utf-8") as file:
        return any(is_header(row) for _, row in split_rows(_head(file)[:30], "\t"))


def _head(file: IO[str]) -> list[str]:
    lines: list[str] = []
    size = 0
    while len(lines) < _HEAD_LINES and (size < _HEAD_CHARACTERS or len(lines) < 12):
        if not (line := file.readline()):
            break
        lines.append(composed(line))
        size += len(line)
    return lines


@dataclass(frozen=True)
class _Body:
    """The rows below the header. Arrow parses them, and the csv module takes over where they are ragged."""

    name: str
    layout: Layout
    reading: Reading

    def blocks(self, file: IO[str]) -> Iterator[pa.Table]:
        for _ in range(self.layout.skip):
            file.readline()
        line = self.layout.skip
        while text := file.read(BLOCK_CHARACTERS) + file.readline():
            # A quoted field may hold a line break. The bound stops a lone quote from swallowing the file.
            quotes = text.count('"') if '"' in text else 0
            for _ in range(100 if quotes % 2 else 0):
                text += (more := file.readline())
                if (quotes := quotes + more.count('"')) % 2 == 0:
                    break
            block = self._regular(composed(text)) if quotes % 2 == 0 else None
            block = self._ragged(composed(text), line) if block is None else self._data_only(block)
            line += text.count("\n")
            if block.num_rows:
                yield block

    def is_data(self, row: list[str]) -> bool:
        """False for blank rows, repeated headers, units, comments, footers and totals."""
        first = next((text for text in row if text), "")
        if not first or row == self.layout.header:
            return False
        remark = filled(row) == 1 and (" " in first or first.startswith("```")) and self.layout.width > 1
        comment = first.startswith("#") and (len(row) != self.layout.width or filled(row) <= len(row) / 2)
        if remark or comment or _is_units(row) or first.lower() in self._summaries:
            if sum(note.startswith("Skipped a row") for note in self.reading.log.notes) < 10:
                self.reading.log.note(f"Skipped a row of {self.name} that is not data: '{first[:60]}'.")
            return False
        return True

    @cached_property
    def _summaries(self) -> tuple[str, ...]:
        header = self.layout.header or []
        return _SUMMARIES + _STATISTICS if axis_pairs(header[:60]) else _SUMMARIES

    def _names(self) -> list[str]:
        return [str(number) for number in range(self.layout.width)]

    def _regular(self, text: str) -> pa.Table | None:
        from pyarrow import csv as arrow_csv

        separator, names = self.layout.separator, self._names()
        if separator == " " or ('"' in text and f'{separator} "' in text):
            return None
        data = text.encode()
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
                arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None

    def _data_only(self, block: pa.Table) -> pa.Table:
        """Only rows that begin oddly or are mostly blank are looked at one by one."""
        header = self.layout.header or [""]
        lead = next((place for place, text in enumerate(header) if text), 0)
        first, second, last = (
            pc.utf8_trim(block.column(min(place, block.num_columns - 1)), BLANKS) for place in (0, 2, -1)
        )
        odd = pc.or_(pc.is_in(pc.utf8_lower(first), pa.array(self._summaries)), pc.starts_with(first, "#"))
        odd = pc.or_(odd, pc.equal(pc.utf8_trim(block.column(lead), BLANKS), header[lead]))
        odd = pc.or_(odd, pc.and_(pc.equal(second, ""), pc.equal(last, "")))
        # A row of units comes first.
        suspects = np.union1d(np.flatnonzero(odd.to_numpy()), np.arange(min(1, block.num_rows)))
        keep = np.ones(block.num_rows, dtype=bool)
        keep[suspects] = [self.is_data(row) for row in _text_rows(block.take(suspects))]
        return block if keep.all() else block.filter(keep)

    def _ragged(self, text: str, lines_before: int) -> pa.Table:
        width, rows, previous = self.layout.width, [], 0
        lines = io.StringIO(text).readlines()
        try:
            for line, row in split_rows(lines, self.layout.separator):
                if line == len(lines) and "\n" in row[-1] and "".join(lines[previous:]).count('"') % 2:
                    raise csv.Error("a quotation mark is never closed")
                previous = line
                if not self.is_data(row):
                    continue
                # Spreadsheets drop empty cells at the end of a row. Only unnamed ones are safe to add.
                if any(row[width:]) or any((self.layout.header or self._names())[len(row) :]):
                    raise BMWError(
                        f"Line {lines_before + line:,} of {self.name}, which starts '{row[0][:40]}', has "
                        f"{len(row):,} fields where the header has {width:,}. The file may be "
                        "truncated, or a value may hold the separator without quotes. Mend that line, or "
                        "give --separator."
                    )
                rows.append((row + [""] * (width - len(row)))[:width])
        except csv.Error as error:
            where = f"after line {lines_before + previous:,}"
            raise BMWError(f"{self.name} cannot be split into fields {where}: {error}. Mend it.") from error
        columns = zip(*rows, strict=True) if rows else [()] * width
        return pa.table([pa.array(column, pa.string()) for column in columns], names=self._names())


def _is_units(row: list[str]) -> bool:
    return all(
        re.fullmatch(r"-?|[(\[]\D.{0,20}[)\]]|[µμu]m[²2]?|mm|px|pixels?|microns?", text) for text in row
    )


def _parquet_table(path: Path) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
    flat = [column.name for column in schema if not pa.types.is_nested(column.type)]
    # pandas stores its index last, under a name of its own if it had none.
    index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if name in flat]
    stored = index + [name for name in flat if name not in index]

    def blocks(rows: int = max(256, 4_000_000 // max(1, len(stored)))) -> Iterator[pa.Table]:
        with failing(path.name), parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(rows, columns=stored):
                yield pa.Table.from_batches([batch])

    sample = next((list(_text_rows(block)) for block in blocks(50)), [])
    return Table(
        path.name, ["" if name.startswith("__index_level") else name for name in stored], sample, blocks
    )


def _text_rows(block: pa.Table) -> Iterator[list[str]]:
    for row in zip(*(column.to_pylist() for column in block.columns), strict=True):
        yield [_as_text(value).strip(BLANKS) for value in row]


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)
