"""Named sets of genes from a GMT file, also as a spreadsheet saves it, or from a table of two columns."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.date_names import undated
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.text.encodings import encoding_of, open_text
from bmw_explorer.readers.text.layouts import composed
from bmw_explorer.readers.text.numbers import BLANKS
from bmw_explorer.readers.text.workbooks import unpack_sheets
from bmw_explorer.section import ReadOptions

_LAYOUT = "Each line should have a set's name, a description and its genes, with tabs between them."
_SET = re.compile(
    r"(gs|gene ?set|set|term|pathway|standard|signature|cell type)( ?(name|id))?|name|id|source"
)
_GENE = re.compile(r"(human |mouse )?(gene|marker|member|target|symbol)s?( ?(symbol|name|id)s?)?( 1)?")
_ABSENT = ("", "NA", "na", "N/A", "NaN", "null", "None", "-")


class GeneSet(NamedTuple):
    """`description` is empty if the file has none, or only a web address."""

    name: str
    description: str
    genes: tuple[str, ...]


def read_gene_sets(path: str | Path, encoding: str | None = None) -> list[GeneSet]:
    """The sets that have genes, in the file's order. Names are unique, and so are each set's genes."""
    path = Path(path)
    rows = _rows(path, encoding)
    if ".gmx" in path.suffixes:
        rows = [
            [row[i] if i < len(row) else "" for row in rows] for i in range(max(map(len, rows), default=0))
        ]
    # A row of one field is a title, or a set without genes.
    rows = [row for row in rows if len(row) > 1]
    found = [each for each in _long_form(rows) or _wide_form(rows) if each.name and each.genes]
    if not found:
        raise BMWError(f"Found no gene sets in {path.name}. {_LAYOUT}")
    numbers = sum(bool(re.fullmatch(r"-?\d*[.,]\d+(e-?\d+)?|0", each.genes[-1])) for each in found)
    if numbers > len(found) / 2:
        raise BMWError(f"{path.name} holds numbers, such as {found[-1].genes[-1]}, and not genes. {_LAYOUT}")
    found = list(dict.fromkeys(found))
    names = vocabulary.made_unique([each.name for each in found])
    return [each._replace(name=name) for each, name in zip(found, names, strict=True)]


def _rows(path: Path, encoding: str | None) -> list[list[str]]:
    reading = Reading(ReadOptions(encoding=encoding))
    with reading.resources, failing(path.name):
        content = content_of(source := reading.admit(path))
        if content == "workbook":
            source = unpack_sheets(source, reading)[0]
        elif content != "text":
            raise BMWError(f"{path.name} is {content.upper()}, not a GMT file. {_LAYOUT}")
        with open_text(source, encoding_of(source, reading)) as file:
            lines = composed(file.read()).split("\n")
        lines = [line for line in lines if not re.match(r'[\s\ufeff"]*(#|```|sep=.?"?$|$)', line)]
        separator = _separator(lines)
        rows = [_fields(line, separator) for line in lines]
    return [row for row in rows if any(row)]


def _separator(lines: list[str]) -> str:
    """A description may hold any mark, but a tab stands only between fields."""
    head = lines[:200]
    if sum("\t" in line for line in head) >= len(head) / 3:
        return "\t"
    mark = max(",;|", key=lambda mark: sum(line.count(mark) for line in head))
    return mark if sum(mark in line for line in head) > len(head) / 2 else " "


def _fields(line: str, separator: str) -> list[str]:
    """Line by line, so that a quotation mark that is never closed spoils no other set."""
    if separator == " ":
        line = line.strip(BLANKS)
    fields = line.split(separator)
    if separator == " " or ('"' in line and line.count('"') % 2 == 0):
        fields = next(csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=True))
    fields = [field.strip(BLANKS) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _long_form(rows: list[list[str]]) -> list[GeneSet]:
    """A row for each gene of each set, as msigdbr and decoupler give them. Nothing if the rows are not so."""
    if len(rows) < 2:
        return []
    header = [vocabulary.words(name) for name in rows[0]]
    sets, genes = ([i for i, name in enumerate(header) if role.fullmatch(name)] for role in (_SET, _GENE))
    if sets and genes and all(len(row) <= len(header) + 1 for row in rows):
        gene = min(genes, key=lambda place: "symbol" not in header[place])
        # R leaves its row names without a heading.
        shift = int(all(len(row) > len(header) for row in rows[1:]))
        name, gene, body = (
            min(sets, key=lambda place: header[place] == "source") + shift,
            gene + shift,
            rows[1:],
        )
        if gene < len(header) - 1 + shift and len({row[name] for row in body if len(row) > name}) == len(
            body
        ):
            return []
        if any(len(row) > len(header) + shift for row in body):
            return []
    elif all(len(row) == 2 for row in rows) and len({row[0] for row in rows}) <= len(rows) / 2:
        name, gene, body = 0, 1, rows
    else:
        return []
    members: dict[str, list[str]] = {}
    for row in body:
        if len(row) > max(name, gene):
            members.setdefault(row[name], []).append(row[gene])
    described = {row[0]: row[1] for row in body if len(row) > 2} if header[1].startswith("desc") else {}
    return [
        GeneSet(key, _described(described.get(key, ""), key), _genes(own)) for key, own in members.items()
    ]


def _wide_form(rows: list[list[str]]) -> list[GeneSet]:
    rows = [row for row in rows if not _is_header(row)]
    seconds, later = [row[1] for row in rows], {gene for row in rows for gene in row[2:]}
    # A file that was made by hand may go straight from the name to the genes.
    symbols = sum(bool(re.fullmatch(r"[A-Z][A-Za-z]{0,6}\d\w{0,4}|[A-Z]{3,6}", text)) for text in seconds)
    distinct = len(set(seconds)) > len(seconds) / 2 and not any(row[0] == row[1] for row in rows)
    bare = sum(text in later for text in seconds if text) > len(rows) / 3 or (
        distinct and symbols > 0.7 * len(rows)
    )
    if bare or all(len(row) == 2 and re.search("[,;]", row[1]) for row in rows):
        return [GeneSet(row[0], "", _genes(row[1:])) for row in rows]
    return [GeneSet(row[0], _described(row[1], row[0]), _genes(row[2:])) for row in rows]


def _is_header(row: list[str]) -> bool:
    spoken = [vocabulary.words(field) for field in row[:3]]
    return bool(_SET.fullmatch(spoken[0]) and any(_GENE.fullmatch(name) for name in spoken[1:]))


def _described(text: str, name: str) -> str:
    return "" if text in (*_ABSENT, name) or re.match(r"https?://|www\.", text) else text


def _genes(fields: list[str]) -> tuple[str, ...]:
    """Enrichr puts a weight after each gene, as in TP53,1.0, and people put several genes in one field."""
    names = []
    for field in fields:
        if field.isalnum():
            names.append(field)
        elif (gene := undated(field)) != field:
            names.append(gene)
        else:
            names += re.split(r"[\s,;|]+|///", re.sub(r"(?<=\w),-?\d+\.\d+$", "", field.strip('"')))
    return tuple(name for name in dict.fromkeys(names) if name not in _ABSENT or name == "na")
