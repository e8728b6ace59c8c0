"""From text to numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.reading import Reading

BLANKS = " \t\r\n\xa0\u200b\u202f\ufeff\x1a"
MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "–", "—", ".")
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SPACERS = "[ '’\xa0\u202f]"
_ANY_NUMBER = re.compile(rf"[-+−]?(\d+({_SPACERS}\d{{3}})*([.,]\d*)*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf", re.I)
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def _grouped(mark: str) -> str:
    """The pattern of a number whose thousands are set apart."""
    other = "," if mark == "." else r"\."
    return rf"[-+]?[1-9]\d{{0,2}}(({other}|{_SPACERS})\d{{3}})+({re.escape(mark)}\d+)?"


_PROVES = {
    mark: re.compile(rf"[-+]?\d*{re.escape(mark)}\d+([eE][-+]?\d+)?|(?=.*[.,]){_grouped(mark)}")
    for mark in ".,"
}


class NotANumber(Exception):
    def __init__(self, position: int, text: str) -> None:
        super().__init__(text)
        self.position = position
        self.text = text


def looks_numeric(text: str) -> bool:
    return _ANY_NUMBER.fullmatch(text) is not None


def decimal_mark(fields: Iterable[str], separator: str, name: str, reading: Reading) -> str | None:
    """The decimal mark that the user gave or the fields show; None if nothing shows it."""
    given = reading.options.decimal
    if given and given.lower() not in _MARKS:
        raise BMWError(f"The decimal mark is '{given}'. Choose point or comma.")
    votes, doubtful = {".": 0, ",": 0}, []
    for text in fields:
        if text.isdecimal():
            continue
        if _EITHER_WAY.fullmatch(text):
            doubtful.append(text)
        elif "." in text or "," in text:
            for mark, pattern in _PROVES.items():
                votes[mark] += pattern.fullmatch(text) is not None
    labels = {"point": "Point: 1,234.5", "comma": "Comma: 1.234,5"}
    if given:
        reading.log.guess("decimal", "point" if _MARKS[given.lower()] == "." else "comma", labels)
        return _MARKS[given.lower()]
    if votes[","] > votes["."]:
        reading.log.note(f"{name} has decimal commas.")
        reading.log.guess("decimal", "comma", labels)
        return ","
    if votes["."]:
        return "."
    # Where commas are decimal marks, spreadsheets separate by semicolons and set thousands apart by points.
    if unclear := [text for text in doubtful if "," in text or separator == ";"]:
        question = f"In {name}, '{unclear[0]}' may have a decimal mark or a thousands separator."
        raise ChoiceNeeded(f"{question} Which is the decimal mark?", "decimal", labels)
    return None


def to_numbers(values: pa.ChunkedArray, mark: str | None = None) -> np.ndarray:
    """Float64 values with NaN for the missing. Thousands separators are understood only given the `mark`."""
    if not (pa.types.is_string(values.type) or pa.types.is_large_string(values.type)):
        return _floats(values)
    if mark != ",":
        try:
            return _floats(values)
        except pa.ArrowInvalid:
            pass
    # Counts repeat a few spellings millions of times, so each is cleaned once.
    spellings = pc.unique(values)
    places = pc.index_in(values, spellings).to_numpy()
    cleaned = _cleaned(spellings, mark)
    try:
        return _floats(cleaned)[places]
    except pa.ArrowInvalid:
        first = _first_failure(cleaned)
        raise NotANumber(int(np.argmax(places == first)), spellings[first].as_py()) from None


def _floats(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return pc.cast(values, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _cleaned(values: pa.Array, mark: str | None) -> pa.Array:
    text = pc.replace_substring(pc.utf8_trim(values, BLANKS), "−", "-")
    text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING, text.type)), None, text)
    grouped = pc.match_substring_regex(text, f"^{_grouped(mark or '.')}$")
    spacers = {None: _SPACERS, ".": f",|{_SPACERS}", ",": rf"\.|{_SPACERS}"}[mark]
    text = pc.if_else(grouped, pc.replace_substring_regex(text, spacers, ""), text)
    if mark == ",":
        # A point that is left over must fail: it is no decimal mark in this file.
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    return text


def _first_failure(values: pa.Array) -> int:
    low, high = 0, len(values)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            _floats(values[low:middle])
            low = middle
        except pa.ArrowInvalid:
            high = middle
    return low
