"""From bytes to text."""

import codecs
import io
import re
from pathlib import Path
from typing import IO

from bmw_engine import BMWError
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.reading import Reading, open_bytes

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "mac_roman", "cp1250", "cp1251", "cp1253", "cp850", "cp932", "gb18030", "cp949")
_WESTERN = re.compile(r"[À-ÏÑ-Üß-ïñ-üµ°±²³·–—‘’“”€™®©\xa0]{1,2}")


def encoding_of(path: Path, reading: Reading, glance: bool = False) -> str:
    """What the file marks, else UTF-8, else what the user gave, else Windows Western if that fits."""
    with open_bytes(path) as file:
        head = file.read(4096)
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if wide := _unmarked_utf16(head):
        return wide
    if b"\0" in head:
        raise BMWError(f"{path.name} holds zero bytes, so it is not plain text. Export or copy it again.")
    chosen = _known(reading.options.encoding) if reading.options.encoding else None
    # Text that decodes as UTF-8 is almost never anything else, and one option serves all of an input's files.
    odd = _lines_not_in_utf8(path, glance)
    if not odd:
        return "utf-8-sig"
    samples = {name: text for name in (chosen, *_CODE_PAGES) if name and (text := _decoded(odd, name))}
    labels = {name: f"{name}: {_first_odd_word(text)}" for name, text in samples.items()}
    if chosen is None and "cp1252" in samples and looks_western(samples["cp1252"]):
        chosen = "cp1252"
        reading.log.note(
            f"{path.name} is not UTF-8. It was read as Windows Western text (cp1252), which gives "
            f"'{_first_odd_word(samples[chosen])}'."
        )
    if chosen is None or chosen not in samples:
        word = _first_odd_word(odd.decode("utf-8", "replace"))
        question = f"{path.name} is not in the {chosen or 'UTF-8'} encoding: see '{word}'."
        raise ChoiceNeeded(f"{question} Save it as UTF-8, or say which it is.", "encoding", labels)
    reading.log.guess("encoding", chosen, labels)
    return chosen


def open_text(path: Path, encoding: str) -> IO[str]:
    """The file's text, with every style of line ending read as a newline."""
    return io.TextIOWrapper(open_bytes(path), encoding=encoding)


def _known(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise BMWError(f"'{name}' is not a text encoding. Try utf-8, {', '.join(_CODE_PAGES)}.") from None
    return name


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _lines_not_in_utf8(path: Path, glance: bool) -> bytes:
    """Some lines that show that the file is not UTF-8, or nothing. A `glance` takes in only its start."""
    with open_bytes(path) as file:
        while block := file.read(1 << 22) + file.readline():
            if not block.isascii() and _decoded(block, "utf-8") is None:
                return b"\n".join([line for line in block.splitlines() if not line.isascii()][:500])
            if glance:
                break
    return b""


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def looks_western(text: str) -> bool:
    # Greek letters in names such as TGF-β and NF-κB come out as these accented ones.
    if re.search(r"(?:-|[A-Z\d]{2})[á-æêë](?![a-z])", text):
        return False
    return all(_WESTERN.fullmatch(run) for run in re.findall(r"[^\x00-\x7f]+", text))


def _first_odd_word(text: str) -> str:
    found = re.search(r'[^,;\t\n"]{0,15}[^\x00-\x7f][^,;\t\n"]{0,15}', text)
    return found.group().strip() if found else text[:30]
