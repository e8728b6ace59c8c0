"""Pairing a matrix's rows with a table of positions, by identifier, and by order only when asked."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.meaning.identifiers import (
    SHIFTED,
    counts_up,
    doubt_about_numbers,
    respell,
    shared_count,
)
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Cells, Positions
from bmw_explorer.readers.text.frames import UNNAMED, columns_of, identifiers_of, text_of

ROW_ORDER = "row-order"
_IN_ORDER = "The same cells in the same order"
_PILE = 100_000


def join(cells: Cells, positions: Positions, reading: Reading) -> tuple[np.ndarray, pd.DataFrame]:
    """The increasing matrix rows that have a match, and the table's rows in that order."""
    if reading.options.id_column == ROW_ORDER and ROW_ORDER not in positions.frame:
        return _in_order(cells, positions, reading)
    if cells.ids is None:
        raise _unmatched(f"The matrix has no cell names to match with {positions.name}.", cells, positions)
    ours, theirs, column, named = cells.ids, positions.ids, None, cells.named
    if theirs is None:
        ours, theirs, column = _choose_keys(cells, cells.ids, positions, reading)
        named = named or ours is not cells.ids
    whole = positions
    positions = replace(positions, frame=columns_of(positions.frame, without=[column] if column else []))
    ours, theirs = identifiers_of(ours), identifiers_of(theirs)
    codes = _codes(ours, theirs)
    shared = _shared_groups(cells.frame, positions.frame)
    if shared and _repeats(codes, positions.frame) is not None:
        reading.log.note(f"Identifiers repeat, so cells were matched on {listed(shared)} as well.")
        ours, theirs = _qualified(ours, cells.frame, shared), _qualified(theirs, positions.frame, shared)
        codes = _codes(ours, theirs)
    _check(ours, theirs, codes, positions)
    matched = _matches(codes)
    found = int((matched >= 0).sum())
    if found < min(len(ours), len(theirs)) and (again := respell(ours, theirs, found)):
        before, matched = matched, _matches(_codes(again.ours, again.theirs))
        row = int(np.argmax(matched != before))
        reading.log.note(
            f"Identifiers were matched without regard to {again.change}: '{ours[row]}' in the matrix is "
            f"'{theirs[matched[row]]}' in {positions.name}."
        )
        ours, theirs = again.ours, again.theirs
    rows = np.flatnonzero(matched >= 0)
    if not rows.size and ours[:3].to_pylist() == ["V1", "V2", "V3"]:
        cause = "The matrix has no cell names, only R's V1, V2 and so on."
        raise _unmatched(cause, cells, whole)
    if not rows.size:
        raise BMWError(
            f"No identifier in {positions.name} matches one in the matrix. The matrix has "
            f"{listed(ours[:3].to_pylist())}; the table has {listed(theirs[:3].to_pylist())}. Check that "
            "they are of one sample and make them the same text, or name the table's column with --id-column."
        )
    suspect = column and not reading.options.id_column and rows.size < max(len(ours), len(theirs))
    if suspect and (doubt := doubt_about_numbers(ours, theirs, unnamed=not named)):
        raise _unmatched(f"The numbers in {positions.name} only nearly match. {doubt}", cells, whole, column)
    if suspect and rows.size < min(len(ours), len(theirs)) / 5:
        cause = (
            f"Only {rows.size:,} of the matrix's {len(ours):,} cells are among the {len(theirs):,} in "
            f"{positions.name}, as when the two are of different samples."
        )
        raise ChoiceNeeded(f"{cause} Should those be opened?", "id_column", [str(column)])
    if rows.size < max(len(ours), len(theirs)):
        spare = (
            (len(ours) - rows.size, "matrix row", "position"),
            (len(theirs) - rows.size, "position", "values"),
        )
        left = " and ".join(f"{counted(count, noun)} with no {lack}" for count, noun, lack in spare if count)
        reading.log.note(f"Matched {counted(rows.size, 'cell')} to {positions.name}. Left out {left}.")
    return rows, columns_of(positions.frame, rows=matched[rows])


def _in_order(cells: Cells, positions: Positions, reading: Reading) -> tuple[np.ndarray, pd.DataFrame]:
    if len(cells.frame) != len(positions.frame):
        raise BMWError(
            f"The matrix has {counted(len(cells.frame), 'cell')} and {positions.name} has "
            f"{counted(len(positions.frame), 'row')}, so they cannot be paired in order. Give both the same "
            "identifiers."
        )
    reading.log.note(f"The rows of {positions.name} were paired with the matrix's in order, as asked.")
    reading.log.guess("id_column", ROW_ORDER, {ROW_ORDER: _IN_ORDER})
    return np.arange(len(cells.frame)), positions.frame


def _unmatched(cause: str, cells: Cells, positions: Positions, column: str | None = None) -> BMWError:
    """The refusal to guess at a pairing, with those that the user may vouch for."""
    choices, ways = {}, []
    if len(cells.frame) == len(positions.frame):
        choices[ROW_ORDER] = _IN_ORDER
        ways.append(f"that both have the same cells in the same order ({ROW_ORDER})")
    if column and SHIFTED not in cause:
        choices[column] = f"The numbers in '{column}' are the matrix's own"
        ways.append(f"that equal numbers are the same cell ({column})")
    question = f"{cause} Rows are never paired by their order unasked. Give both files the same identifiers"
    if not choices:
        sizes = f"the matrix has {counted(len(cells.frame), 'cell')}, and the table {len(positions.frame):,}"
        return BMWError(f"{question}: {sizes}.")
    return ChoiceNeeded(f"{question}, or say {', or '.join(ways)}.", "id_column", choices)


def _matches(codes: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The table's row for each of the matrix's, or −1."""
    places = np.full(sum(map(len, codes)) + 1, -1, np.int32)
    places[codes[1]] = np.arange(len(codes[1]))
    places[-1] = -1
    return places[codes[0]]


def _choose_keys(
    cells: Cells, ids: pa.Array, positions: Positions, reading: Reading
) -> tuple[pa.Array, pa.Array, str | None]:
    """The matrix's identifiers and the table's that share the most values, and the table's column."""
    frame, given = positions.frame, reading.options.id_column
    columns = [name for name in frame if vocabulary.is_identifier(name) or name == frame.columns[0]]
    columns += [
        name for name in frame if name not in columns and isinstance(frame[name].dtype, pd.ArrowDtype)
    ]
    if given:
        if not (found := vocabulary.match(given, frame)):
            raise ChoiceNeeded(f"{positions.name} has no column '{given}'.", "id_column", list(frame))
        candidates = [found]
    else:
        axes = vocabulary.axis_columns(list(frame), reading.options.coordinates)
        candidates = [name for name in columns if name not in axes and not _is_row_number(frame[name])]
    keys = {name: text_of(cells.frame[name]) for name in cells.frame if vocabulary.is_identifier(name)}
    # Row numbers match any numeric identifier by accident, so they give way to a real one.
    keys = keys if keys and counts_up(ids) else {"": ids, **keys}
    pairs = [(key, column) for column in candidates for key in keys]
    shared = {
        pair: _overlap(keys[pair[0]], frame[pair[1]]) for pair in pairs if len(pairs) > 1 or len(ids) < _PILE
    }
    if not given and not any(shared.values()) and (shared or not pairs):
        if composite := _composite(ids, frame, candidates):
            reading.log.note(
                f"Joined the columns {composite[1]} of {positions.name} to the matrix's cell names."
            )
            return ids, composite[0], None
        shared = {pair: bool(respell(keys[pair[0]], identifiers_of(frame[pair[1]]), 0)) for pair in pairs}
    if not any(shared.values()) and shared and (copied := _copied_names(cells, frame, candidates)):
        keys, shared = keys | {copied[0]: text_of(cells.frame[copied[0]])}, {copied: 1}
        pairs = [copied]
    if not pairs:
        numbered = next((name for name in columns if _is_row_number(frame[name])), None)
        cause = f"{positions.name} has no column of cell identifiers."
        raise _unmatched(cause, cells, positions, numbered if ids[0].as_py().isdigit() else None)
    key, column = min(pairs, key=lambda pair: (-shared.get(pair, 0), pair[0] not in ("", pair[1])))
    reading.log.guess("id_column", column, dict.fromkeys([column, *columns]).keys())
    ours = f"the matrix's column '{key}'" if key else "the matrix's cell names"
    reading.log.note(f"Joined the column '{column}' of {positions.name} to {ours}.")
    return keys[key], text_of(frame[column]), column


def _copied_names(cells: Cells, frame: pd.DataFrame, candidates: list[str]) -> tuple[str, str] | None:
    """An annotation under any heading that has the table's identifiers, and the table's column."""
    for name, column in cells.frame.items():
        if column.dtype.kind in "OU" and column.iloc[:1000].is_unique:
            ids = text_of(column)
            for other in candidates:
                if _overlap(ids, frame[other]) > min(len(ids), len(frame), 5000) / 2:
                    return str(name), other
    return None


def _composite(ids: pa.Array, frame: pd.DataFrame, candidates: list[str]) -> tuple[pa.Array, str] | None:
    """Two of the table's columns that spell the matrix's names together: a sample and a barcode, or 12x7."""
    groups = [name for name in frame if _is_group(name)]
    ways = [
        (*pair, "_") for name in candidates for group in groups for pair in ((group, name), (name, group))
    ]
    if len(frame.columns) > 2:
        ways += [(x, y, "x") for x, y, _ in vocabulary.axis_pairs(frame)[:1]]
    found = []
    for first, second, mark in ways:
        parts = identifiers_of(frame[first]), identifiers_of(frame[second])
        names = pc.binary_join_element_wise(*parts, pa.scalar(mark, pa.large_string()))
        again = respell(ids, names, 0)
        if again and shared_count(again.ours, again.theirs) >= 0.9 * min(len(ids), len(names)):
            found.append((names, f"'{first}' and '{second}'"))
    return found[0] if len(found) == 1 else None


def _is_group(name: str) -> bool:
    return vocabulary.is_field_of_view(name) or vocabulary.section_tier(name) <= vocabulary.SPECIMEN


def _is_row_number(column: pd.Series) -> bool:
    nameless = re.fullmatch(rf"{UNNAMED}( \d+)?|index|x|row|v 1|1", vocabulary.words(str(column.name)))
    return nameless is not None and counts_up(text_of(column))


def _overlap(ids: pa.Array, column: pd.Series) -> int:
    sample = identifiers_of(column.iloc[:: max(1, len(column) // 5000)])
    return len(pc.unique(ids.filter(pc.is_in(ids, sample))))


def _codes(ours: pa.Array, theirs: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """One number for each distinct identifier on either side, and −1 for an empty one."""
    # One hash table for an atlas's millions would take a gigabyte, so they are dealt into piles first.
    piles = [_checksums(ids) % (1 + len(ours) // _PILE) for ids in (ours, theirs)]
    codes, used = (np.full(len(ours), -1, np.int32), np.full(len(theirs), -1, np.int32)), 0
    for pile in range(1 + len(ours) // _PILE):
        left, right = (np.flatnonzero(side == pile) for side in piles)
        encoded = pa.concat_arrays([ours.take(left), theirs.take(right)]).dictionary_encode()
        codes[0][left], codes[1][right] = np.split(encoded.indices.to_numpy() + used, [len(left)])
        used += len(encoded.dictionary)
    for side, ids in zip(codes, (ours, theirs), strict=True):
        side[pc.equal(ids, "").to_numpy(zero_copy_only=False)] = -1
    return codes


def _checksums(ids: pa.Array) -> np.ndarray:
    """The sum of each identifier's bytes, modulo 256."""
    _, offsets, data = ids.buffers()
    ends = np.frombuffer(offsets, np.int64)[ids.offset : ids.offset + len(ids) + 1]
    running = np.zeros(ends[-1] + 1, np.uint8)
    np.cumsum(np.frombuffer(data or b"", np.uint8, ends[-1]), dtype=np.uint8, out=running[1:])
    return np.diff(running[ends]).astype(np.int16)


def _repeats(codes: tuple[np.ndarray, np.ndarray], table: pd.DataFrame) -> tuple[int, int] | None:
    """The side and row of an identifier that makes a match ambiguous. An exact copy of a row does not."""
    size = sum(map(len, codes)) + 1
    ours, theirs = (np.bincount(side + 1, minlength=size) for side in codes)
    ours[0] = theirs[0] = 0
    if (twice := np.flatnonzero(((ours > 1) & (theirs > 0))[codes[0] + 1])).size:
        return 0, int(twice[0])
    twice = np.flatnonzero(((theirs > 1) & (ours > 0))[codes[1] + 1])
    versions = table.iloc[twice].set_axis(twice).assign(_code=codes[1][twice]).drop_duplicates()
    differing = versions.index[versions["_code"].duplicated()]
    return (1, int(differing[0])) if len(differing) else None


def _check(
    ours: pa.Array, theirs: pa.Array, codes: tuple[np.ndarray, np.ndarray], positions: Positions
) -> None:
    sides = ("the matrix", ours), (positions.name, theirs)
    for label, ids in sides:
        rounded = [
            text for text in ids[:1000].to_pylist() if re.fullmatch(r"\d[.,]\d+[eE]\+(1[1-9]|[2-9]\d)", text)
        ]
        if rounded:
            raise BMWError(
                f"Identifiers in {label} look like '{rounded[0]}': a spreadsheet or R has rounded them. "
                "Use the original file, or export it again with the identifiers as text."
            )
    if (repeat := _repeats(codes, positions.frame)) is not None:
        label, ids = sides[repeat[0]]
        raise BMWError(
            f"The identifier '{ids[repeat[1]]}' stands for more than one cell in {label}, so positions "
            "cannot be matched. Make the identifiers unique, or name another column with --id-column."
        )


def _shared_groups(ours: pd.DataFrame, theirs: pd.DataFrame) -> list[str]:
    """The columns, on both sides, within which cells may have been numbered afresh."""
    return [name for name in ours if name in theirs and _is_group(name)]


def _qualified(ids: pa.Array, frame: pd.DataFrame, columns: list[str]) -> pa.Array:
    parts = [identifiers_of(frame[name]) for name in columns]
    return pc.binary_join_element_wise(*parts, ids, pa.scalar("_", pa.large_string()))
