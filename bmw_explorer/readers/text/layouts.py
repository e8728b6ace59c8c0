"""Where a text table's header is, and what separates its columns."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from bmw_engine import BMWError
from bmw_explorer.readers.text.numbers import BLANKS, MISSING, looks_numeric
from bmw_explorer.readers.vocabulary import holds_ensembl_id, is_identifier

# In order of preference: a comma or a space is the likeliest to occur inside a value.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
HeaderTest = Callable[[list[str]], bool]
_MOST_HEADINGS = 5
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """The data begin after `skip` lines, with `rows`. `header` is None if there is none.

    `subheadings` has the start of each further row of headings below it.
    """

    separator: str
    skip: int
    width: int
    header: list[str] | None
    rows: list[list[str]]
    preamble: list[str]
    subheadings: tuple[str, ...] = ()


def split_rows(lines: list[str], separator: str) -> Iterator[_Row]:
    """Each row that is not blank, as the number of its last line and its trimmed fields."""
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    for row in reader:
        fields = [text.strip(BLANKS) for text in row]
        if any(fields):
            yield reader.line_num, fields


def composed(text: str) -> str:
    """Accents as single characters, which is how they are typed."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def filled(row: list[str]) -> int:
    return len(row) - row.count("")


def find_layout(lines: list[str], name: str, separator: str | None, is_header: HeaderTest) -> Layout:
    """Judge a table by its first lines. `is_header` recognises the column names that the caller expects."""
    separator = _given(separator) if separator else _declared(lines) or _likeliest(lines, is_header)
    rows = [row for row in split_rows(lines, separator) if not re.fullmatch("sep=.?", row[1][0], re.I)]
    if not rows:
        raise BMWError(f"{name} has no rows. Save or copy it again.")
    start = _first_row(rows, is_header)
    first = rows[start][1]
    skip = rows[start - 1][0] if start else 0
    preamble = [line.strip(BLANKS + separator + '"') for line in lines[:skip]]
    preamble = [line for line in preamble if line and not line.lower().startswith("sep=")]
    if not is_header(first) and first[0] and len(first) > 1 and all(map(looks_numeric, first[1:])):
        return Layout(separator, skip, len(first), None, [row for _, row in rows[start:]], preamble)
    body = [row for _, row in rows[start + 1 :]]
    header = _aligned([first[0].lstrip("# "), *first[1:]], body)
    if start and len(above := rows[start - 1][1]) == len(first) == len(header):
        header = _with_both_names(_completed(header, above), above)
    further = _further_headings(header, body)
    for row in body[:further]:
        header = _named_below(header, row)
    starts = tuple(", ".join(filter(None, row[:12])) for row in body[:further])
    return Layout(separator, rows[start + further][0], len(header), header, body[further:], preamble, starts)


def _completed(header: list[str], above: list[str]) -> list[str]:
    """The header with what the row above adds, where its own names are blank or repeat."""
    repeats = Counter(header)
    unclear = [place for place, name in enumerate(header) if place and (not name or repeats[name] > 1)]
    # A merged cell of a spreadsheet has its text only in its first column.
    spanning = list(above)
    for place in range(1, len(above)):
        spanning[place] = above[place] or spanning[place - 1]
    whole = list(header)
    for place in unclear:
        whole[place] = f"{spanning[place]} {header[place]}" if header[place] else above[place]
    names = [name for name in whole if name]
    return whole if len(unclear) > 1 and filled(above) > 1 and len(set(names)) == len(names) else header


def _further_headings(header: list[str], body: list[list[str]]) -> int:
    """How many of the first rows have words where the later ones have numbers: units, types or more names."""
    later = [row for row in body[_MOST_HEADINGS:] or body[-1:] if len(row) == len(header)][:10]
    places = range(1, len(header), max(1, len(header) // 200))
    numeric = [place for place in places if later and all(looks_numeric(row[place]) for row in later)]
    for count, row in enumerate(body[: min(_MOST_HEADINGS, len(body) - 1)]):
        fields = [row[place] if place < len(row) else "" for place in numeric]
        numbers = sum(map(looks_numeric, fields))
        words = sum(text.lower() not in MISSING for text in fields) - numbers
        # pandas gives the heading of the row names a row of its own.
        lone = not header[0] and filled(row) == 1 and is_identifier(row[0])
        # Journals and instruments number the columns.
        counting = len(row) > 5 and row[1:] == [str(place + (row[1] == "2")) for place in range(1, len(row))]
        counting = counting and row[0] in ("", str(int(row[1]) - 1)) and len(body) > 10
        if not (lone or counting) and (words < 2 or numbers > len(fields) / 5):
            return count
    return max(0, min(_MOST_HEADINGS, len(body) - 1))


def _named_below(header: list[str], row: list[str]) -> list[str]:
    """The header with what a further row adds, where its own names are blank or repeat."""
    if len(row) != len(header):
        return header
    joined = _completed(row, header)
    if len(set(filter(None, header))) < filled(header) - 1 and len(set(joined)) == len(joined):
        return joined
    return _with_both_names([name or below for name, below in zip(header, row, strict=True)], row)


def _with_both_names(header: list[str], other: list[str]) -> list[str]:
    """Where one row has a gene's symbol and the other its identifier, both, to be told apart later."""
    pairs = list(zip(header, other, strict=True))
    both = [bool(a and b) and holds_ensembl_id(a) != holds_ensembl_id(b) for a, b in pairs]
    joined = ["_".join(sorted(pair, key=holds_ensembl_id)) for pair in pairs]
    symbols = {min(pair, key=holds_ensembl_id) for pair, two in zip(pairs, both, strict=True) if two}
    if len(symbols) <= max(1, sum(both) / 2):
        return header
    return [whole if two else name for name, whole, two in zip(header, joined, both, strict=True)]


def _given(separator: str) -> str:
    found = {**SEPARATORS, "\\t": "\t"}.get(separator.lower(), separator)
    if len(found) != 1 or not found.isascii() or found in '"\r\n':
        raise BMWError(f"The separator is '{separator}'. Choose one of {', '.join(SEPARATORS)}.")
    return found


def _declared(lines: list[str]) -> str | None:
    found = re.fullmatch(r'"?sep=([,;\t|])"?\n?', lines[0], re.I) if lines else None
    return found.group(1) if found else None


def _likeliest(lines: list[str], is_header: HeaderTest) -> str:
    """The separator that gives the most rows of one width, a row that reads as the header counting extra."""

    def score(separator: str) -> float:
        try:
            rows = [row for _, row in split_rows(lines[:60], separator) if len(row) > 1]
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if not row[0].startswith("#"))
        known = any(map(is_header, rows))
        # Titles are made of words, and must not outvote a short table.
        return (max(widths.values(), default=0) + 100 * known) * (0.9 if separator == " " else 1)

    present = [mark for mark in SEPARATORS.values() if any(mark in line for line in lines[:60])]
    return max(present, key=score, default=",")


def _first_row(rows: list[_Row], is_header: HeaderTest) -> int:
    """The place of the header, or of the first data if there is none, below any titles and comments."""
    last = [row for _, row in rows[-20:]]
    usual = sorted(map(filled, last))[len(last) // 2]
    # The heading above a column of row names may be empty.
    sizes = [len(row) if all(row[1:]) else filled(row) for _, row in rows]
    full = [place for place, size in enumerate(sizes) if size >= min(2, usual) and size > usual / 2]
    plain = [place for place in full if not rows[place][1][0].startswith("#")]
    for place in (*plain, *full):
        if is_header(rows[place][1]):
            return place
        if sum(map(looks_numeric, rows[place][1])) > usual / 2 and place in plain:
            break
    known = [place for place in full if place < min(plain, default=len(rows)) and is_header(rows[place][1])]
    width = Counter(map(len, last)).most_common(1)[0][0]
    wide = [place for place in plain if len(rows[place][1]) >= width - 1]
    return (known or wide or plain or [0])[0]


def _aligned(header: list[str], body: list[list[str]]) -> list[str]:
    """The header at the width of the rows, where the difference has an innocent cause."""
    if not body:
        return header
    width = Counter(map(len, body)).most_common(1)[0][0]
    if len(header) > width and not any(header[width:]):
        return header[:width]
    if len(header) < width and not any(any(row[len(header) :]) for row in body):
        return header + [""] * (width - len(header))
    # R leaves the row names without a heading.
    return ["", *header] if len(header) == width - 1 else header
