"""Matrix Market, with its lists of cells and genes under whatever names."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from bmw_engine import BMWError
from bmw_explorer.names import common_start, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.formats.folders import MARKET, TEXT, entries_of
from bmw_explorer.readers.limits import check_cells, check_memory
from bmw_explorer.readers.matrices import Loaded
from bmw_explorer.readers.reading import Reading, failing, open_bytes
from bmw_explorer.readers.source import Layer
from bmw_explorer.readers.text.encodings import encoding_of, open_text
from bmw_explorer.readers.text.numbers import looks_numeric

# What the name of a list says that it holds, the surest word first.
_WORDS = {
    "genes": (r"(features?|genes?)( ?names?| ?ids?)?$", r"\b(features?|genes?|var|symbols?)|genenames"),
    "barcodes": (
        r"barcodes?$",
        r"\b(barcodes?|obs)\b|\b(cell|spot|bead)(s|names| names?| ids?| meta.*)$|meta",
    ),
}
_UNSPOKEN = re.compile(r"\b(row|col)(umn)?(s| ?names)\b")
_LIST = rf"{TEXT}$|(?<=\.mtx_rows)(\.gz)?$|(?<=\.mtx_cols)(\.gz)?$"
_LARGEST_UNNAMED = 1 << 26
_HEADING = re.compile(
    r"|x|0|v 1|names?|index|symbols?|(gene|feature|ensembl)s?( ?(id|name|symbol)s?)?|gene ids"
)


@dataclass(frozen=True)
class _List:
    path: Path
    header: list[str] | None
    rows: list[list[str]]


def read_market(path: Path, reading: Reading) -> tuple[pa.Array | None, Layer]:
    """The cells' names, if a list of them is there, and the cells × genes matrix."""
    from scipy.io import mmread

    height, width, entries = _size(path)
    genes = _find(path, "genes", {height, width}, reading)
    if genes is None:
        raise BMWError(
            f"{path.name} is a Matrix Market file of {height:,} × {width:,}, which does not name its genes. "
            "Put a list of them beside it, one on each line, as genes.tsv."
        )
    by_gene = len(genes.rows) == height
    cells = _find(path, "barcodes", {width if by_gene else height}, reading, genes.path)
    if reading.options.crop is None:
        check_cells(width if by_gene else height, path.name)
    check_memory(24 * entries, "Save a part of it, or save it as .h5ad, of which a part can be opened.")
    with open_bytes(path) as file:
        values = mmread(file, spmatrix=False)
    order = f", and its cells from {cells.path.name}" if cells else ""
    square = " It is square, and its rows were taken to be the genes." if height == width else ""
    reading.log.note(f"The genes of {path.name} are named in order from {genes.path.name}{order}.{square}")
    return cells and _names(cells), Layer(Loaded(values.T if by_gene else values), _features(genes))


def tenx_features(columns: dict[str, list[str]]) -> pd.DataFrame:
    """Indexed by symbol, with the identifiers as the alternative."""
    names = columns.get("name", columns["id"])
    others = {"gene_ids": columns["id"], "feature_types": columns.get("feature_type", "Gene Expression")}
    return pd.DataFrame(others, index=pd.Index(names, dtype=object))


def _size(path: Path) -> tuple[int, int, int]:
    with open_bytes(path) as file:
        numbers = [int(part) for part in next(line for line in file if line.strip()[:1].isdigit()).split()]
    return numbers[0], numbers[1], numbers[2] if len(numbers) > 2 else numbers[0] * numbers[1]


def _find(
    matrix: Path, role: str, lengths: set[int], reading: Reading, taken: Path | None = None
) -> _List | None:
    """The list beside the matrix that is named for this role and has one of these lengths."""
    entries = [entry for entry in entries_of(matrix.parent) if reading.allows(entry)]
    rivals = [entry for entry in entries if entry != matrix and re.search(MARKET, entry.name, re.I)]
    ranked, unnamed = [], []
    for file in entries:
        if file in (taken, matrix) or not re.search(_LIST, file.name, re.I) or not file.is_file():
            continue
        spoken = vocabulary.words(re.sub(_LIST, "", file.name, flags=re.I))
        rank = next((rank for rank, words in enumerate(_WORDS[role]) if re.search(words, spoken)), None)
        if role == "barcodes" and re.search(_WORDS["genes"][0] + r"|(gene|feature) meta", spoken):
            rank = None
        rank = len(_WORDS[role]) if rank is None and _UNSPOKEN.search(spoken) else rank
        likeness = _likeness(file, matrix)
        if any(_likeness(file, rival) > likeness for rival in rivals):
            continue
        if rank is not None:
            ranked.append((rank, -likeness, file))
        elif not any(re.search(words[-1], spoken) for words in _WORDS.values()):
            unnamed.append(file)
    wrong = []
    for rank, _, file in sorted(ranked):
        found = _read(reading.admit(file), reading)
        # A list of row or column names holds the cells if it reads as barcodes or is the longer.
        vague = role == "genes" and rank == len(_WORDS[role])
        if len(found.rows) in lengths and not (vague and _reads_as_cells(found, lengths)):
            return found
        if rank == 0:
            wrong.append(f"{file.name} lists {len(found.rows):,}")
            break
    if wrong:
        raise BMWError(
            f"{matrix.name} needs {' or '.join(f'{length:,}' for length in sorted(lengths))} {role}, but "
            f"{listed(wrong)}. Use the three files of one run."
        )
    return _by_length(unnamed, role, lengths, reading)


def _by_length(files: list[Path], role: str, lengths: set[int], reading: Reading) -> _List | None:
    """The only bare list of different names that is as long as a side of the matrix."""
    quiet, fitting = replace(reading, log=Log()), []
    for file in files:
        with suppress(BMWError):
            found = _read(file, quiet) if file.stat().st_size < _LARGEST_UNNAMED else None
            if found and len(found.rows) in lengths and len(found.rows[0]) == 1:
                names = {row[0] for row in found.rows}
                listing = len(names) > 0.9 * len(found.rows) and not any(map(_is_number, names))
                if listing and not (role == "genes" and _reads_as_cells(found, lengths)):
                    fitting.append(found)
    if len(fitting) != 1:
        return None
    reading.admit(fitting[0].path)
    return fitting[0]


def _likeness(file: Path, matrix: Path) -> int:
    """How much of the two names is the same: whole words count most, and then the letters at the start."""
    words = [set(re.split(r"[\W_]+", path.name.lower())) - {"gz"} for path in (file, matrix)]
    start = common_start(file.name.lower(), matrix.name.lower())
    return 1000 * len(words[0] & words[1]) + len(re.sub(r"[^\W_]*$", "", start))


def _reads_as_cells(found: _List, lengths: set[int]) -> bool:
    names = [row[0] for row in found.rows[:50]]
    if all(re.search(r"[ACGT]{8}|^(cell|spot|bead|c)?[\W_]?\d+$", name, re.I) for name in names):
        return True
    return len(found.rows) == max(lengths) and all(len(name) > 18 for name in names)


def _read(path: Path, reading: Reading) -> _List:
    with failing(path.name), open_text(path, encoding_of(path, reading)) as file:
        lines = [line for line in file if line.strip()]
    last = lines[-1] if lines else ""
    separator = next((mark for mark in "\t,;" if mark in last), " " if '" "' in last else "\t")
    rows = [[text.strip() for text in row] for row in csv.reader(lines, delimiter=separator)]
    header = None
    if rows and (_HEADING.fullmatch(vocabulary.words(rows[0][0])) or vocabulary.is_identifier(rows[0][0])):
        # pandas heads a nameless column 0, which is also where numbered cells begin.
        numbered = rows[0][0] == "0" and len(rows) > 1 and rows[1][0] == "1"
        header = None if numbered else rows.pop(0)
    elif len(rows) > 1 and any(
        looks_numeric(b) and a and not looks_numeric(a) for a, b in zip(*rows[:2], strict=False)
    ):
        header = rows.pop(0) if len(rows[0]) == len(rows[1]) > 2 else None
    if rows and header is not None and len(header) == len(rows[0]) - 1:
        header = ["", *header]
    elif header is None and len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:
        header = ["", *rows.pop(0)]
    firsts = [row[0] for row in rows[:100]]
    numbers = any(firsts == [str(start + number) for number in range(len(firsts))] for start in (0, 1))
    if numbers and rows and len(rows[0]) > 1 and not (header and header[0]) and not _is_number(rows[0][1]):
        header, rows = header and header[1:], [row[1:] for row in rows]
    return _List(path, header, rows)


def _is_number(text: str) -> bool:
    return re.fullmatch(r"-?\d*\.\d+", text) is not None


def _names(cells: _List) -> pa.Array:
    named = (
        place for place, name in enumerate(cells.header or []) if not name or vocabulary.is_identifier(name)
    )
    place = next(named, 0)
    return pa.array([row[place] for row in cells.rows], pa.large_string())


def _features(genes: _List) -> pd.DataFrame:
    columns = [list(column) for column in zip(*genes.rows, strict=False)]
    if genes.header is None:
        columns = columns[:1] if len(columns) > 1 and all(map(str.isdigit, columns[1][:50])) else columns
        return tenx_features(dict(zip(("id", "name", "feature_type"), columns, strict=False)))
    names = vocabulary.made_unique(genes.header)
    others = dict(zip(names[1:], columns[1:], strict=False))
    return pd.DataFrame(others, index=pd.Index(columns[0], dtype=object))
