"""Candidate edges from a table, or from pasted text."""

import io
import re
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.tables import Table, open_table, text_table
from bmw_explorer.readers.vocabulary import words
from bmw_explorer.section import ReadOptions

Edges = tuple[tuple[str, str], ...]
# The headings of the parent and the child, the likeliest first.
_HEADINGS = (
    ("parents?", "child(ren)?"),
    ("source|regulator|tf|transcription factor", "target"),
    ("from", "to"),
    ("ligand", "receptor"),
    ("(gene|node) (a|1)", "(gene|node) (b|2)"),
)


def read_edges(path: str | Path, encoding: str | None = None) -> Edges:
    """(parent, child) pairs in the file's order, each once. A header alone gives none."""
    reading = Reading(ReadOptions(encoding=encoding))
    with reading.resources:
        return _edges(open_table(Path(path), reading, _is_header), pasted=False)


def edges_from_text(text: str) -> Edges:
    """The same from a pasted list, with two genes on a line. It needs no header."""
    text = re.sub(r"\s*(->|→)\s*", ",", text)
    if not text.strip():
        raise BMWError("The list of gene pairs is empty. Write two genes on each line.")
    return _edges(text_table(lambda: io.StringIO(text, None), "the list", Reading(), _is_header), pasted=True)


def _columns(row: list[str]) -> tuple[int, int] | None:
    spoken = [words(name) for name in row]
    for patterns in _HEADINGS:
        parents, children = (
            [
                i
                for i, name in enumerate(spoken)
                if re.fullmatch(rf"({pattern})( ?(gene)? ?(symbol|name)?)", name)
            ]
            for pattern in patterns
        )
        if parents and children:
            return parents[0], children[0]
    return None


def _is_header(row: list[str]) -> bool:
    return _columns(row) is not None


def _edges(table: Table, pasted: bool) -> Edges:
    rows, columns = list(table.rows()), _columns(table.columns) if table.has_header else None
    if columns and any(re.fullmatch(r"gene[-_ ]?\d+", name, re.I) for row in rows for name in row):
        # Where the genes themselves are called gene1, gene2 and so on, that first line is a pair.
        columns = None if re.fullmatch(r"gene \d", words(table.columns[columns[0]])) else columns
    if columns is None:
        half_headed = any(re.fullmatch("parents?|child(ren)?|source|target", words(n)) for n in table.columns)
        if len(table.columns) != 2 or half_headed or (table.preamble and not pasted):
            raise BMWError(
                f"Found no columns named parent and child in {table.name}, which begins "
                f"'{listed(table.preamble[:1] or table.columns)}'. Put the line parent,child above the pairs."
            )
        rows, columns = [table.columns] * table.has_header + rows, (0, 1)
    pairs = [(_gene(row[columns[0]]), _gene(row[columns[1]])) for row in rows]
    for number, pair in enumerate(pairs, start=1):
        if any(pair) and not all(pair):
            raise BMWError(f"Pair {number} of {table.name} has only one gene, '{max(pair)}'. Add the other.")
    return tuple(dict.fromkeys(pair for pair in pairs if all(pair)))


def _gene(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking a name for a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", text)
