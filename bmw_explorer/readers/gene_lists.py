"""The genes in a list that was pasted from a spreadsheet, a paper, R or Python, or given as a file."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import fold, folded_positions, other_names
from bmw_explorer.names.proteins import genes_of, is_one_gene
from bmw_explorer.readers.date_names import current_symbol, symbols_behind
from bmw_explorer.readers.reading import failing
from bmw_explorer.readers.text.encodings import looks_western
from bmw_explorer.readers.text.workbooks import cell_text

_WORD = re.compile(r"[^\s,;|\"“”„«»`()\[\]{}，、]+")
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("\u200b\ufeff\xad"))
_CODE = re.compile(
    r"^\s*(##\s*)?\[+\d+,?\]+|^\s*(>\s*)?[\w.$]+\s*(<-|=)|(?<!\w)(c|list|Index|array)\(|dtype=\S+"
    r"|^\s*Levels:.*|^\s*\d+[.)]\s|^\s*[-*•·]\s"
)
_FILLER = re.compile(
    r"and|or|and/or|&|[^\w\ufffd]+|na|nan|x|(gene|marker|feature)s?([ _.]?(name|symbol|id|list)s?)?:?"
    r"|symbols?|names?|total|[-+]?\d*\.\d+(e[-+]?\d+)?|\d+e-\d+"
)
_FENCE = re.compile(r"```\w*|sep=.")
_HEADING = re.compile(r"(gene|marker|feature)s?([ _.]?(name|symbol|id)s?)?|symbols?", re.I)
_LONGEST_NAME, _MOST_SUGGESTED, _MOST_TITLES = 12, 200, 20


@dataclass(frozen=True)
class GeneMatches:
    """`found` are the section's own names, each once, in the order of the list.

    `missing` has up to three suggestions for each name that matches no gene, or more than one.
    `read_as` has the gene for each name that differs from it by more than letter case.
    """

    found: tuple[str, ...]
    missing: dict[str, tuple[str, ...]]
    read_as: dict[str, str]

    def gene_of(self, typed: str) -> str | None:
        """The gene that one name of the list stands for."""
        return self._genes.get(typed) or self._genes.get(typed.casefold())

    @cached_property
    def _genes(self) -> dict[str, str]:
        return (
            {gene.casefold(): gene for gene in self.found}
            | {gene: gene for gene in self.found}
            | self.read_as
        )


def match_genes(
    given: str | bytes,
    genes: pd.Index,
    ids: pd.Index | None = None,
    headings: Mapping[str, str] | None = None,
) -> GeneMatches:
    """Sort pasted text, or a text file's or workbook's bytes, into the `genes` that it names and the rest.

    `ids` and `headings` are the section's. In a table with a header, columns without a gene are passed over.
    """
    lookup = _Lookup(genes, ids, headings)
    text = given if isinstance(given, str) else _text_of_file(given, lookup)
    text = unicodedata.normalize("NFC", text).translate(_DASHES)
    found: dict[str, None] = {}
    missing: dict[str, tuple[str, ...]] = {}
    read_as: dict[str, str] = {}
    for field in _fields(text, lookup):
        for typed, positions in lookup.scan(field):
            if len(positions) == 1:
                found[gene := genes[positions[0]]] = None
                if typed.casefold() != gene.casefold():
                    read_as[typed] = gene
            elif positions:
                missing[typed] = tuple(genes[positions[:3]])
            elif typed not in missing:
                missing[typed] = lookup.suggest(typed) if len(missing) < _MOST_SUGGESTED else ()
    if isinstance(given, bytes) and (garbled := [typed for typed in missing if "\ufffd" in typed]):
        raise BMWError(
            f"The file is not in the UTF-8 encoding: see '{garbled[0]}'. Save it as UTF-8, or paste it."
        )
    return GeneMatches(tuple(found), missing, read_as)


class _Lookup:
    def __init__(self, genes: pd.Index, ids: pd.Index | None, headings: Mapping[str, str] | None) -> None:
        self.genes = genes
        self.folded = folded_positions(genes, ids, headings)

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        """The genes by their names without spelling, and by the symbols that those stand for today."""
        found: dict[str, list[int]] = {}
        for position, gene in enumerate(self.genes):
            name = fold(gene)
            dated = symbols_behind(name) if name[:1].isdigit() or "-" in name else ()
            for key in {_loosened(name), *dated}:
                found.setdefault(key, []).append(position)
        return found

    def find(self, typed: str) -> list[int]:
        if typed in self.genes:
            return [self.genes.get_loc(typed)]
        name = fold(typed)
        if name in self.folded:
            return self.folded[name]
        # R puts an X before a name that starts with a digit.
        keys = symbols_behind(name) or {_loosened(name), _loosened(re.sub(r"^x(?=\d)", "", name))}
        found = sorted({position for key in keys for position in self._loose.get(key, [])})
        if not found and is_one_gene(typed):
            return [position for gene in genes_of(typed) for position in self.folded.get(gene, [])]
        return found

    def scan(self, field: str) -> Iterator[tuple[str, list[int]]]:
        """Each name in the text with the genes that it may be. The longest run of words that is one wins."""
        words, start = list(_WORD.finditer(field)), 0
        while start < len(words):
            for stop in range(min(len(words), start + _LONGEST_NAME), start, -1):
                typed = field[words[start].start() : words[stop - 1].end()]
                if typed.count("(") > typed.count(")") and field[words[stop - 1].end() :].startswith(")"):
                    typed += ")"
                if not (positions := self.find(typed)):
                    typed = typed.strip("'‘’*_").rstrip(".:").strip("'‘’*_")
                    positions = self.find(typed)
                if positions or genes_of(typed):
                    break
            if positions or (typed and not _FILLER.fullmatch(typed.casefold())):
                yield typed, positions
            start = stop

    def has_gene(self, field: str) -> bool:
        return any(positions for _, positions in self.scan(field))

    def suggest(self, typed: str) -> tuple[str, ...]:
        from rapidfuzz import fuzz, process

        if meant := other_names(typed, self.folded):
            return tuple(dict.fromkeys(self.genes[self.folded[name][0]] for name in meant))[:3]
        close = process.extract(fold(typed), self._spellings, scorer=fuzz.ratio, limit=3, score_cutoff=65)
        return tuple(dict.fromkeys(self.genes[self.folded[name][0]] for name, _, _ in close))

    @cached_property
    def _spellings(self) -> list[str]:
        # An identifier that is one digit away belongs to an unrelated gene.
        return [name for name in self.folded if not re.fullmatch(r"[a-z]*\d{6,}|\d+", name)]


def _loosened(folded: str) -> str:
    """HLA.DRA gives hla-dra and IL-6 gives il6, but Krt1-5 stays apart from Krt15."""
    return current_symbol(re.sub(r"(?<=[a-z])-(?=\d)", "", re.sub(r"(?<=\w)[._](?=\w)", "-", folded)))


def _fields(text: str, lookup: _Lookup) -> Iterator[str]:
    """The pieces of the text that no name reaches across."""
    lines = [line for line in text.splitlines() if line.strip() and not _FENCE.fullmatch(line)]
    for line in _gene_cells(lines, lookup) or lines:
        yield from re.split(r'[\t"“”]', line if lookup.find(line) else _CODE.sub(" ", line))


def _gene_cells(lines: list[str], lookup: _Lookup) -> list[str]:
    """If the lines are a table below a header and any titles, the cells of the columns that name genes."""
    above = list(takewhile(lambda line: not lookup.has_gene(line), lines[:_MOST_TITLES]))
    if not above or max(map(len, lines)) > csv.field_size_limit():
        return []
    # Lines that name no gene of the section are titles only if a heading such as 'gene' follows them.
    headed = (any(map(_HEADING.fullmatch, re.split(r'[\t;,"]', line.strip()))) for line in above)
    start = next((place for place, is_header in enumerate(headed) if is_header), 0)
    separator = next((mark for mark in "\t;," if mark in lines[start]), None)
    if separator is None:
        return lines[start + 1 :] if start else []
    header, *rows = csv.reader(lines[start:], delimiter=separator)
    widths = {len(row) for row in rows}
    if len(widths) != 1 or widths.pop() - len(header) not in (0, 1):
        return []
    columns = [column for column in zip(*rows, strict=True) if any(map(lookup.has_gene, column[:200]))]
    # Row numbers and counts would pass for Entrez identifiers or for dates.
    worded = [column for column in columns if not all(cell.strip().isdigit() for cell in column)]
    return [cell for column in worded or columns for cell in column]


def _text_of_file(content: bytes, lookup: _Lookup) -> str:
    """Of a workbook, the first sheet that names a gene. Letters of an unknown code page become U+FFFD."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from python_calamine import CalamineWorkbook

        with failing("the workbook"), CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            sheets = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]
        texts = ["\n".join("\t".join(map(cell_text, row)) for row in rows) for rows in sheets if rows]
        return next((text for text in texts if lookup.has_gene(text[:5000])), texts[0] if texts else "")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if b"\0" in content:
        raise BMWError("The file is neither text nor a workbook. Save the genes as a list, one on each line.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeError:
        western = content.decode("cp1252", "replace")
        return western if looks_western(western) else content.decode("utf-8", "replace")
