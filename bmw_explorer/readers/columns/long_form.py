"""Noticing a table whose rows are transcripts, or pairs of a cell and a gene, and not cells."""

import re
import shlex

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.styles import is_symbol
from bmw_explorer.readers.text.frames import numeric_share
from bmw_explorer.readers.text.numbers import looks_numeric
from bmw_explorer.readers.text.tables import Table

_GENES = re.compile(r"((real|target|decoded) )?(gene|feature|target|transcript)s?( ?(id|name|symbol|code))?")
# These name a cell's phenotype as often as a row's gene, so their values must bear them out.
_VAGUE = re.compile(r"(marker|probe|m? ?rna|analyte|protein|channel)s?( ?(id|name))?|name|variable")
# A transcript's brightness in each round of imaging.
_READOUT = re.compile(r"(bit|ch|channel|round|cycle|r|c|readout)( \d+)+( (c|ch) \d+)?|[a-z]")
_SYMBOLS = re.compile(r"(gene |hgnc |mgi )?symbols?")
_MOLECULES = re.compile(r"(transcript|molecule|mol|barcode|gene|codeword) ?(id|index)|qv")


def names_genes(heading: str) -> bool:
    spoken = vocabulary.words(heading)
    return bool(_GENES.fullmatch(spoken) or _SYMBOLS.fullmatch(spoken))


def refuse_long_form(table: Table, candidates: list[int], allowed: set[str], of_markers: bool) -> None:
    """Such a list has positions and numeric columns too, and would pass for a table of cells.

    `candidates` are the columns that could be genes. `allowed` are those that the user called annotations.
    """
    column = gene_column(table, candidates, allowed, of_markers)
    if column is None:
        return
    values = [row[column] for row in table.sample]
    name = table.columns[column]
    down = f"{table.name} has genes down its column '{name}', not across its header"
    if len(set(values)) == len(values) and not vocabulary.axis_pairs(table.columns):
        raise BMWError(
            f"{down}. If it is a genes × cells matrix, give its positions with --coordinates-file."
        )
    raise BMWError(
        f"{down}, so it lists transcripts and not cells. Open the table of cells that was made from them. "
        f"If each row is a cell after all, give --annotation-columns {shlex.quote(name)}."
    )


def refuse_unheaded_list(table: Table) -> None:
    """Resolve writes x, y, z and the gene with no header, so its first transcript passes for one."""
    if len(table.columns) > 8 or not all(map(looks_numeric, table.columns[:2])):
        return
    for place, name in enumerate(table.columns):
        if is_symbol(name) and numeric_share(table, place) == 0 and _repeats_symbols(table, place, 1):
            raise BMWError(
                f"{table.name} has no header, and names like {name} down its column {place + 1}. If it lists "
                "transcripts, open the table of cells that was made from them. Otherwise add a first line "
                "that names the columns."
            )


def gene_column(table: Table, candidates: list[int], allowed: set[str], of_markers: bool) -> int | None:
    """The column that says which gene a row is of, unless the other columns show that rows are cells."""
    headings = [table.columns[place] for place in candidates]
    symbols = sum(
        is_symbol(name) and not _READOUT.fullmatch(vocabulary.words(name)) for name in headings[:200]
    )
    chosen = set(candidates)
    others = {place: name for place, name in enumerate(table.columns) if place not in chosen}
    worded = [place for place in others if numeric_share(table, place) < 0.5]
    named = [place for place in worded if names_genes(others[place])]
    # Decoding programs may number their genes.
    named = named or [i for i, name in enumerate(table.columns[:20]) if name.lower() == "gene" and i]
    molecules = [
        i for i, name in enumerate(table.columns[:200]) if _MOLECULES.fullmatch(vocabulary.words(name))
    ]
    if named:
        # Beside real genes, such a column is an annotation: the target of a guide RNA, say.
        beside_genes = named[0] > 0 and symbols >= max(3, 0.6 * len(headings[:200]))
        found = [] if beside_genes and not molecules and _has_cells(table, candidates) else named
    elif of_markers:
        # Any other column of names is of phenotypes.
        found = molecules
    elif symbols >= 2 or (symbols and symbols == len(candidates)):
        # A spot's brightness and width have short names too, but then the rows name more genes than these.
        few = symbols <= 3 and not any(re.search(r"\d", name) for name in headings)
        found = [place for place in worded if few and _names_more_genes(table, place, headings)]
    else:
        found = [place for place in worded if _holds_symbols(table, place)] + molecules
    return None if not found or any(table.columns[place] in allowed for place in found) else found[0]


def _has_cells(table: Table, candidates: list[int]) -> bool:
    """Whether each row names a cell of its own or, where none is named, has zeros as a cell's genes do."""
    places = [place for place, name in enumerate(table.columns[:60]) if name.lower().startswith("cell")]
    places = [place for place in places if vocabulary.is_identifier(table.columns[place])]
    if places:
        return max(len({row[place] for row in table.sample}) for place in places) >= 0.5 * len(table.sample)
    values = [row[place] for row in table.sample for place in candidates[:100]]
    return len(candidates) > 60 or sum(text in ("0", "0.0") for text in values) > 0.02 * len(values)


def _names_more_genes(table: Table, place: int, headings: list[str]) -> bool:
    """Whether a column repeats unrelated symbols, unlike the labels C1, C2 or the types Astro, Oligo."""
    values = {row[place] for row in table.sample}
    if not _repeats_symbols(table, place, 5) or values & set(headings):
        return False
    if _VAGUE.fullmatch(vocabulary.words(table.columns[place])):
        return True
    numbered = {re.sub(r"\d.*", "", text) for text in values if re.fullmatch(r"[A-Za-z]{3,}\d\w*", text)}
    return len(numbered) >= 3 and not re.search(r"type|cluster", table.columns[place], re.I)


def _holds_symbols(table: Table, place: int) -> bool:
    name = table.columns[place]
    if not name or vocabulary.is_identifier(name) or vocabulary.section_tier(name) != vocabulary.UNKNOWN:
        return False
    # The first rows of a list that is sorted by gene may all be of one.
    return _repeats_symbols(table, place, 1 if name.lower() in ("name", "variable") else 4)


def _repeats_symbols(table: Table, place: int, fewest: int) -> bool:
    values = {row[place] for row in table.sample}
    return fewest <= len(values) < 0.9 * len(table.sample) and sum(map(is_symbol, values)) > 0.9 * len(values)
