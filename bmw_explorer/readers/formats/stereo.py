"""Stereo-seq's GEM: a row for each gene at each nanoball, added up here into square bins or into cells."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.names import counted
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.limits import check_memory
from bmw_explorer.readers.matrices import Loaded
from bmw_explorer.readers.meaning.crops import crop_corners
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Cells, Layer, Source
from bmw_explorer.readers.text.frames import as_text, identifiers_of, numbers_in
from bmw_explorer.readers.text.numbers import decimal_mark
from bmw_explorer.readers.text.tables import Table

USUAL_BIN, CELLS = 50, "cells"
_SIZES = (10, 20, 50, 100, 200)
_HEADINGS = {
    "gene": "gene ?id|gene ?name|gene",
    "x": "x",
    "y": "y",
    "count": "(mid|umi) ?counts?",
    "symbol": "gene ?name",
    "cell": "cell ?id|cell|label",
}
# A bin's column and row, and a gene's number, take this many bits each of one 64-bit key.
_BITS = 21
_MIDDLE = 1 << (_BITS - 1)
# In lower case, na and nan are genes of flies.
_ABSENT = ("", "NA", "N/A", "<NA>", "NaN", "NULL", "None")
_PENDING = 1 << 21
_COARSER = "Give a larger --bin-size, or open a part of it with --crop."


def gem_columns(headings: list[str]) -> dict[str, int] | None:
    """The place of each of GEM's columns, if these are its headings."""
    spoken = [vocabulary.words(name) for name in headings] if len(headings) < 20 else []
    found = {
        role: places[0]
        for role, pattern in _HEADINGS.items()
        if (places := [place for place, name in enumerate(spoken) if re.fullmatch(pattern, name)])
    }
    return found if {"gene", "x", "y", "count"} <= set(found) else None


class _Tally:
    """Sums by key. Its memory grows with the number of keys, and not with the number of rows added."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, np.ndarray]] = [(np.empty(0, np.int64), np.empty(0))]

    def add(self, keys: np.ndarray, amounts: np.ndarray) -> None:
        self._parts.append(_summed(keys, amounts))
        if sum(len(keys) for keys, _ in self._parts[1:]) > max(_PENDING, len(self._parts[0][0]) // 2):
            self.totals()

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The increasing keys, and the sum for each."""
        check_memory(40 * sum(len(keys) for keys, _ in self._parts), _COARSER)
        keys, amounts = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        self._parts.clear()
        self._parts.append(_summed(keys, amounts))
        return self._parts[0]


def _summed(keys: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(keys):
        return keys, amounts
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return keys[starts], np.add.reduceat(amounts[order], starts)


class _Numbering:
    """A number for each distinct text, in order of first appearance."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def __call__(self, texts: pa.Array) -> np.ndarray:
        encoded = texts.dictionary_encode()
        own = [self.numbers.setdefault(text, len(self.numbers)) for text in encoded.dictionary.to_pylist()]
        return np.array(own, dtype=np.int64)[encoded.indices.to_numpy()]


@dataclass(frozen=True)
class _Grid:
    """Bins of `size` nanoballs, in a file whose coordinates count `step` nanoballs each."""

    size: int
    step: int

    def keys(self, xy: np.ndarray, name: str) -> np.ndarray:
        bins = np.floor(xy * self.step / self.size) + _MIDDLE
        if not ((bins >= 0) & (bins < 2 * _MIDDLE)).all():
            raise BMWError(f"{name} has positions beyond those of any chip. Check its columns x and y.")
        return bins[:, 0].astype(np.int64) << _BITS | bins[:, 1].astype(np.int64)

    def corners(self, keys: np.ndarray) -> np.ndarray:
        """In the file's own coordinates."""
        bins = np.column_stack([keys >> _BITS, keys & (2 * _MIDDLE - 1)]) - _MIDDLE
        return bins * (self.size // self.step)

    def centres(self, keys: np.ndarray) -> np.ndarray:
        return self.corners(keys) + self.size / self.step / 2


def gem_source(table: Table, columns: dict[str, int], name: str, reading: Reading) -> Source:
    if not table.sample:
        raise BMWError(f"{table.name} has a header but no rows. Save or copy it again.")
    grid, crop = _grid(table, columns, reading), reading.options.crop
    genes, cells = _Numbering(), _Numbering()
    symbols: dict[int, str] = {}
    counts, moments, rows = _Tally(), _Tally(), 0
    # GEM has whole numbers, so 1.250 is as unclear here as it is between semicolons.
    fields = (row[columns[role]] for row in table.sample for role in ("x", "y", "count"))
    mark = decimal_mark(fields, ";", table.name, reading)
    for block in table.blocks():
        numbers = numbers_in(table, block, [columns[role] for role in ("x", "y", "count")], mark, rows)
        if not (complete := np.isfinite(numbers).all(axis=1)).all():
            raise _bad_row(table, block, rows, int(complete.argmin()), "lacks x, y or its count")
        if (numbers[:, 2] < 0).any():
            raise _bad_row(table, block, rows, int(numbers[:, 2].argmin()), "has a negative count")
        rows += block.num_rows
        xy, amounts = numbers[:, :2], numbers[:, 2]
        known, gene = len(genes.numbers), genes(as_text(block.column(columns["gene"])))
        if absent := [genes.numbers[text] for text in _ABSENT if text in genes.numbers]:
            row = int(np.isin(gene, absent).argmax())
            raise _bad_row(table, block, rows - block.num_rows, row, "names no gene")
        if len(genes.numbers) > known and "symbol" in columns:
            distinct, first = np.unique(gene, return_index=True)
            texts = as_text(pc.take(block.column(columns["symbol"]), first)).to_pylist()
            symbols |= dict(zip(distinct.tolist(), texts, strict=True))
        if grid is None:
            owner = cells(_cell_names(block.column(columns["cell"])))
            for place, moment in enumerate((xy[:, 0], xy[:, 1], np.ones(len(xy)))):
                moments.add(owner * 3 + place, moment)
        else:
            owner = grid.keys(xy, table.name)
            if crop:
                centres, (low, high) = grid.centres(owner), crop_corners(crop)
                inside = ((centres >= low) & (centres <= high)).all(axis=1)
                owner, gene, amounts = owner[inside], gene[inside], amounts[inside]
        counts.add(owner << _BITS | gene, amounts)
    keys, totals = counts.totals()
    if not len(keys):
        raise BMWError(
            f"No bin of {table.name} lies in the crop {crop}. Open it without one to see its extent."
        )
    owners, starts = np.unique(keys >> _BITS, return_index=True)
    matrix = sparse.csr_array(
        (
            totals.astype(np.float32),
            (keys & (2 * _MIDDLE - 1)).astype(np.int32),
            np.append(starts, len(keys)),
        ),
        (len(owners), len(genes.numbers)),
    )
    if grid is None:
        ids, frame = list(cells.numbers), _cell_centres(moments, list(cells.numbers))
    else:
        ids = [f"{x}_{y}" for x, y in grid.corners(owners).tolist()]
        frame = pd.DataFrame(grid.centres(owners), columns=["x", "y"])
    made = (
        counted(len(ids), "cell")
        if grid is None
        else f"{counted(len(ids), 'bin')} of {grid.size} × {grid.size} nanoballs"
    )
    reading.log.note(
        f"Read {table.name} as Stereo-seq GEM, and added up its {counted(rows, 'row')} into {made}: see "
        "--bin-size. Positions are their centres, in the file's coordinates, with no offset added."
    )
    features = pd.DataFrame(index=pd.Index(list(genes.numbers), dtype=object))
    if columns.get("symbol", columns["gene"]) != columns["gene"]:
        features["geneName"] = [symbols[number] for number in range(len(features))]
    found = Cells(pa.array(ids, pa.large_string()), frame)
    facts = {"y_down": True}
    return Source(name, lambda: found, {"X": Layer(Loaded(matrix), features, counted=True)}, facts)


def _cell_names(column: pa.ChunkedArray) -> pa.Array:
    """A column with an NA in it comes out of pandas or R as 17.0, and so does the −1 for no cell."""
    return pc.replace_substring_regex(identifiers_of(as_text(column)), r"^(-?\d+)\.0+$", r"\1")


def _bad_row(table: Table, block: pa.Table, before: int, row: int, fault: str) -> BMWError:
    text = " ".join(str(column[row]) for column in block.columns)[:80]
    number = before + row + 1
    return BMWError(
        f"Data row {number:,} of {table.name} {fault}: see line {table.lines_above + number:,}, '{text}'. "
        "Mend or remove it."
    )


def _cell_centres(moments: _Tally, ids: list[str]) -> pd.DataFrame:
    x, y, rows = moments.totals()[1].reshape(-1, 3).T
    frame = pd.DataFrame({"x": x / rows, "y": y / rows})
    # A mask gives 0 to all that is in no cell, where other software numbers real cells from 0.
    loose = np.isin(ids, [*_ABSENT, "nan", "-1"]) | (np.isin(ids, ["0"]) & (rows > 5 * np.median(rows)))
    return frame.assign(in_cell=~loose) if loose.any() else frame


def _grid(table: Table, columns: dict[str, int], reading: Reading) -> _Grid | None:
    """The bins that the user asked for, or None for the file's own cells."""
    stated = re.search(r"BinSize=(\d+)", " ".join(table.preamble), re.I)
    own = max(1, int(stated[1])) if stated else 1
    sizes = sorted({own * factor for factor in (1, 2, 4)} if own > 1 else _SIZES)
    choices = {CELLS: "The file's own cells"} if "cell" in columns else {}
    choices |= {str(size): f"{size} × {size} nanoballs" for size in sizes}
    default = CELLS if "cell" in columns else str(own if own > 1 else USUAL_BIN)
    given = (reading.options.bin_size or default).lower().removeprefix("bin")
    if given not in choices and not (given.isdecimal() and int(given) > 0 and int(given) % own == 0):
        whole = "a whole number of nanoballs" if own == 1 else f"a multiple of the file's own, {own}"
        raise ChoiceNeeded(f"The bin size is '{given}', but must be {whole}.", "bin_size", choices)
    reading.log.guess("bin_size", given, choices)
    if given == CELLS:
        return None
    # A file that is already binned counts either in nanoballs or in its bins.
    places = [{row[columns[axis]] for row in table.sample} for axis in "xy"]
    wholes = [[re.fullmatch(r"(\d+)([.,]0*)?", text) for text in texts] for texts in places]
    in_nanoballs = all(len({int(whole[1]) % own for whole in axis if whole}) <= 1 for axis in wholes)
    return _Grid(int(given), 1 if in_nanoballs else own)
