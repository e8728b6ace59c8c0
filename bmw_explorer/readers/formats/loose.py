"""Files that no vendor named: which are matrices, and which table has each one's positions."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.columns.long_form import gene_column
from bmw_explorer.readers.columns.sorting import sort_by_heading
from bmw_explorer.readers.columns.styles import is_symbol
from bmw_explorer.readers.formats import folders
from bmw_explorer.readers.formats.position_tables import has_unnamed_axes, is_cell_header
from bmw_explorer.readers.formats.stereo import gem_columns
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.tables import open_table
from bmw_explorer.section import ReadOptions

MATRIX, POSITIONS, UNREADABLE, OTHER = range(4)
_POSITIONS = re.compile(r"meta|coord|position|\bloc|centroid|spatial|xy|spot data|selection", re.I)
_NO_MATRIX = re.compile(
    r"\b(gene|feature|transcript)s? ?(meta|info|list|panel|stat)"
    r"|\b(umap|tsne|pca|embeddings?|diffexp|readme)\b"
    r"|\b(features|genes|barcodes|panel|summary|metrics|clusters?|annot\w*|params|rates)$"
)
# What an analysis leaves beside its matrix. Alone in a folder, such a table may be the matrix after all.
_FINDINGS = re.compile(r"\b(markers|degs?|de|proportions?|fractions|deconv\w*|scores|loadings|neighbou?rs)\b")
_GENERIC = re.compile(
    r".*(meta|coord|position|location|centroid|spatial|count|matrix|expr|norm).*|locs?|xy|cells?|spots?|beads?"
    r"|data|raw|table|info|stats|tissue|list|file|matched|selection|stdata|csv|tsv|txt|gz|parquet|xlsx"
)


@dataclass(frozen=True)
class Loose:
    """Some `tables`, under `root`, and the `others` beside them that are matrices by their format."""

    root: Path
    tables: list[Path]
    others: list[Path]
    reading: Reading

    @cached_property
    def roles(self) -> dict[Path, int]:
        return {path: _role(path, self.reading) for path in self.tables}

    def matrices(self) -> list[Path]:
        """A file of a matrix's own format comes before any table, and a damaged table before none."""
        if self.others or len(self.tables) == 1:
            return self.others or self.tables
        found = self._with(MATRIX)
        # A table of the cells' stains and positions is not a second matrix.
        found = [path for path in found if not self._describes(path)] or found
        found = [path for path in found if not _FINDINGS.search(_spoken(path))] or found
        return found or [path for path in self._with(UNREADABLE) if not _NO_MATRIX.search(_spoken(path))]

    def positions_for(self, matrix: Path) -> Path | None:
        """The table that goes with a matrix. Among several samples, it must be named for this one."""
        found = [*self._with(POSITIONS), *filter(self._describes, self._with(MATRIX))]
        found = found or [path for path in self._with(UNREADABLE) if _POSITIONS.search(_spoken(path))]
        found = [path for path in found if path != matrix]
        own = self._sample(matrix)
        rivals = [self._sample(path) for path in self.matrices() if path != matrix]
        if rivals or len(found) > 1:
            # Words that no matrix has say what a table is, and not whose it is.
            known = own.union(*rivals)
            samples = {path: self._sample(path) for path in found}
            fits = {path: words & known for path, words in samples.items() if words & known <= own}
            fits = {path: words for path, words in fits.items() if not _numbers(samples[path] - known)}
            # s1_coords is not for s1_b_counts if there is an s1_counts.
            fits = {path: words for path, words in fits.items() if not any(words <= r < own for r in rivals)}
            found = [path for path, words in fits.items() if len(words) == max(map(len, fits.values()))]
        named = [path for path in found if re.search(r"coord|position|\bloc|xy|spatial", _spoken(path))]
        found = named if len(named) == 1 else found
        if len(found) > 1:
            question = (
                f"Any of {listed(path.name for path in found)} may have the positions for {matrix.name}."
            )
            raise ChoiceNeeded(question, "coordinates_file")
        return found[0] if found else None

    def _with(self, role: int) -> list[Path]:
        return [path for path in self.tables if self.roles[path] == role]

    def _describes(self, path: Path) -> bool:
        spoken = _spoken(path)
        return bool(_POSITIONS.search(spoken)) and not re.search(r"count|expr|matrix", spoken)

    def _sample(self, path: Path) -> set[str]:
        parts = path.relative_to(self.root).parts if path.is_relative_to(self.root) else (path.name,)
        words = re.split(r"[\W_]+", " ".join(parts).lower())
        return {word for word in words if word and not _GENERIC.fullmatch(word)}


def positions_beside(matrix: Path, home: Path, reading: Reading) -> Path | None:
    """The table of positions for a Matrix Market or 10x file, among the files in `home`."""
    entries = [entry for entry in folders.entries_of(home) if reading.allows(entry)]
    tables = [entry for entry in entries if re.fullmatch(".*" + folders.TABLE, entry.name, re.I)]
    # A vendor's table that was this sample's would have been found by its name.
    tables = [table for table in tables if not re.fullmatch(folders.COMPANIONS["visium"], table.name, re.I)]
    tables = [table for table in tables if not re.fullmatch(folders.BOUNDARIES, table.name, re.I)]
    others = [entry for entry in entries if re.search(r"\.(mtx|h5)(\.gz)?$", entry.name, re.I)]
    tables = [table for table in tables if len(others) < 2 or not folders.is_companion(table.name)]
    return Loose(home, tables, list({matrix, *others}), reading).positions_for(matrix)


def _numbers(words: set[str]) -> set[str]:
    return {word for word in words if re.search(r"\d", word)}


def _spoken(path: Path) -> str:
    return vocabulary.words(re.sub(folders.TABLE + "$", "", path.name, flags=re.I))


def _role(path: Path, reading: Reading) -> int:
    """What a table's first lines show it to be. Nothing is noted, since it may not be used."""
    given = reading.options
    options = ReadOptions(encoding=given.encoding, separator=given.separator, coordinates=given.coordinates)
    quiet = Reading(options, within=reading.within, resources=reading.resources)
    try:
        table = open_table(path, quiet, is_cell_header, glance=True)
        if gem_columns(table.columns):
            return MATRIX
        if not table.sample or len(table.columns) < 2:
            return OTHER
        if not table.has_header:
            return (
                POSITIONS
                if len(table.columns) in (2, 3, 6) and not _NO_MATRIX.search(_spoken(path))
                else OTHER
            )
        if has_unnamed_axes(table) and not _NO_MATRIX.search(_spoken(path)):
            return POSITIONS
        sorting = sort_by_heading(table, quiet, [])
    except BMWError:
        return UNREADABLE
    placed = any(not vocabulary.is_embedding(name) for name in sorting.axes & set(table.columns))
    if placed and gene_column(table, list(sorting.genes), set(), bool(sorting.headings)) is not None:
        return OTHER
    symbols = sum(map(is_symbol, list(sorting.genes.values())[:200]))
    if placed:
        return MATRIX if symbols or sorting.headings or len(sorting.genes) > 8 else POSITIONS
    if _NO_MATRIX.search(_spoken(path)) and len(table.columns) < 60:
        return OTHER
    # Across a genes × cells matrix, the names of the cells may read as anything.
    return (
        MATRIX if symbols or sorting.headings or len(sorting.genes) > 2 or len(table.columns) > 40 else OTHER
    )
