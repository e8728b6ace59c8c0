"""Pairs of genes that are known to go together, from STRING, a list of ligands and receptors or the like."""

import re
from itertools import product
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers.columns.styles import is_symbol
from bmw_explorer.readers.date_names import undated
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.tables import Table, open_table
from bmw_explorer.readers.vocabulary import words
from bmw_explorer.section import ReadOptions

_THING = "gene|node|protein|partner|interactor|symbol|name|item|entity|marker"
# The headings of the two genes, without the words in `_NAMING`. The likeliest come first.
_HEADINGS = (
    ("ligands?", "receptors?"),
    (rf"({_THING})? ?(a|1)", rf"({_THING})? ?(b|2)"),
    ("source|regulator|tf|transcription factor", "target"),
    ("from", "to"),
    ("parent", "child"),
    ("bait", "prey"),
)
_NAMING = re.compile(r"\b(gene ?symbols?|symbols?|genes?|names?|official|approved|preferred|hgnc|mgi)\b")
_PROTEIN_ID = re.compile(r"(\d+\.)?ENS[A-Z]*P\d+|[OPQ]\d[A-Z\d]{3}\d")
_ABSENT = ("", "NA", "N/A", "NaN", "-")
_ADVICE = "Give a table with two columns of gene names, under the line gene_a,gene_b."


def read_known_pairs(path: str | Path, encoding: str | None = None) -> list[tuple[str, str]]:
    """Each pair of different genes once, whichever way round, in the file's order.

    A complex such as ITGA4_ITGB1 pairs each of its parts with the other side.
    """
    reading = Reading(ReadOptions(encoding=encoding))
    with reading.resources:
        table = open_table(Path(path), reading, lambda row: _headed(row) is not None)
        headed = _headed(table.columns) if table.has_header else None
        first, second = headed or _by_content(table)
        sample = [row[place] for row in table.sample for place in (first, second)]
        if sum(bool(_PROTEIN_ID.fullmatch(name)) for name in sample) > len(sample) / 2:
            raise BMWError(
                f"{table.name} names proteins by identifiers such as {sample[0]}, which match no gene. "
                "Export the pairs with the genes' symbols; from STRING, as the tabular text output."
            )
        rows = [(row[first], row[second]) for row in table.rows()]
    top = table.columns[first], table.columns[second]
    if table.has_header and not headed and _is_pair(top, sample):
        rows.insert(0, top)
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for one, other in rows:
        for a, b in product(_parts(one), _parts(other)):
            if a != b:
                pairs.setdefault(frozenset((a, b)), (a, b))
    if not pairs:
        raise BMWError(f"{table.name} has no pairs of genes. {_ADVICE}")
    return list(pairs.values())


def _headed(row: list[str]) -> tuple[int, int] | None:
    """Where several pairs of headings fit, those that speak of genes or symbols."""
    spoken = [words(name) for name in row[:60]]
    bare = [" ".join(_NAMING.sub("", name).split()) for name in spoken]
    found = []
    for order, patterns in enumerate(_HEADINGS):
        sides = [
            [
                (not _NAMING.search(spoken[place]), place)
                for place, name in enumerate(bare)
                if re.fullmatch(pattern, name) and len(spoken[place]) > 1
            ]
            for pattern in patterns
        ]
        if all(sides):
            (vague, first), (_, second) = map(min, sides)
            found.append((vague, order, first, second))
    return min(found)[2:] if found else None


def _by_content(table: Table) -> tuple[int, int]:
    """The first two columns of names. Cytoscape puts a word such as pp between them."""
    rows = table.sample or [table.columns]
    columns = [
        place
        for place in range(len(table.columns))
        if sum(_is_gene(row[place]) for row in rows) > len(rows) / 2
    ]
    if len(columns) < 2:
        start = listed(table.preamble[:1] or table.columns)
        raise BMWError(f"Found no two columns of genes in {table.name}, which begins '{start}'. {_ADVICE}")
    varied = [place for place in columns if len({row[place] for row in rows}) > 1 or place == columns[0]]
    first, second, *_ = varied if len(varied) > 1 else columns
    return first, second


def _is_pair(top: tuple[str, str], below: list[str]) -> bool:
    """Whether a first line without known headings is written as the genes below it are."""
    cases = {(name.islower(), name.isupper()) for name in below}
    alike = not below or any((name.islower(), name.isupper()) in cases for name in top)
    return alike and all(_is_gene(name) and not re.fullmatch(r"[VX]\d", name) for name in top)


def _is_gene(text: str) -> bool:
    parts = _parts(text)
    plain = all(is_symbol(part) or re.fullmatch(r"[a-z]{3,6}", part) for part in parts)
    return bool(parts) and plain and not re.fullmatch(r"[-+\d.,eE]+", text)


def _parts(text: str) -> list[str]:
    if text.isalnum():
        return [] if text in _ABSENT else [text]
    if (gene := undated(text)) != text:
        return [gene]
    text = re.sub(r"^(COMPLEX:|')|[()]", "", text)
    parts = re.split(r"\s*[+&,;|]\s*", text)
    # An underscore may also be part of one name, as in gene_12 or CD3_mean.
    joined = text.split("_")
    if len(parts) == 1 and all(re.fullmatch(r"[A-Z][A-Za-z\d-]+", part) for part in joined):
        parts = joined
    return [part for part in parts if part not in _ABSENT]
