"""One tissue section, as every reader returns it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.names import positions_of

KINDS = {
    "counts": "raw counts",
    "linear": "normalised but not logged",
    "logged": "logged",
    "scaled": "centred or scaled",
}
# The fields of ReadOptions that name a file. No other field makes a reader leave the input.
PATH_OPTIONS = ("coordinates_file",)
READ_HELP = {
    "section_column": "The annotation that tells sections apart, or 'none' if all cells are one section.",
    "section": "Which section to open when the file holds several, or 'all' to open them as one.",
    "layer": "Which values to use: X, raw, or the name of a layer. By default the counts, wherever they are.",
    "kind": "What the values are: counts, linear (normalised but not logged), logged or scaled.",
    "coordinates": "Where the positions are: an entry of obsm, or two columns written as x,y. "
    "Three columns, x,y,z, give a graph in three dimensions.",
    "coordinates_file": "A separate table of cell identifiers and positions.",
    "id_column": "The column that identifies cells in the table of positions, or 'row-order' to pair "
    "its rows with the matrix's in order.",
    "gene_names": "The column of gene names to show, or 'index' for the file's own identifiers.",
    "annotation_columns": "In a table of cells, the numeric columns that are not genes, written as A,B.",
    "gene_columns": "In a table of cells, columns that are genes whatever they look like, written as A,B.",
    "table": "Which data set of a folder: a sample, a bin size of Visium HD, "
    "a sheet of a workbook, or a table of SpatialData or MuData.",
    "crop": "Open only the cells in a rectangle, written as xmin,ymin,xmax,ymax.",
    "units": "The unit of the positions, for scale bars: µm, mm or px.",
    "keep_controls": "Treat control probes and blanks as genes.",
    "features": "Which kinds of feature to open, such as 'Antibody Capture', written as A,B; or 'all'.",
    "keep_background": "Keep spots off the tissue and rows of unassigned transcripts.",
    "encoding": "The text encoding of tables, such as utf-8, cp1252 or shift_jis.",
    "separator": "What separates the columns of tables: comma, semicolon, tab, space or bar.",
    "decimal": "The decimal mark in tables: point or comma.",
    "measurement": "In a table from imaging software, which measurement of each marker to take, "
    "such as 'nucleus mean'.",
    "bin_size": "For Stereo-seq GEM, the side of a bin in nanoballs, or 'cells' for the file's own cells.",
}


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for the readers' guesses, explained in `READ_HELP`. None leaves the choice to the reader."""

    section_column: str | None = None
    section: str | None = None
    layer: str | None = None
    kind: str | None = None
    coordinates: str | None = None
    coordinates_file: str | None = None
    id_column: str | None = None
    gene_names: str | None = None
    annotation_columns: str | None = None
    gene_columns: str | None = None
    table: str | None = None
    crop: str | None = None
    units: str | None = None
    keep_controls: bool = False
    keep_background: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    measurement: str | None = None
    bin_size: str | None = None
    features: str | None = None

    def __post_init__(self) -> None:
        # Python callers pass paths and section numbers; stored options are plain JSON.
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is not None:
                object.__setattr__(self, spec.name, bool(value) if spec.default is False else str(value))
        if self.kind not in (None, *KINDS):
            raise BMWError(f"kind is '{self.kind}'. Choose one of {', '.join(KINDS)}.")

    def for_fit(self, transform: str, model: str) -> "ReadOptions":
        """Who chooses a transform, or a model that is not of counts, means X and not the counts beside it."""
        chosen = transform != "auto" or model not in ("auto", "counts")
        return replace(self, layer="X") if chosen and self.layer is None else self


@dataclass(frozen=True)
class Guess:
    """A choice that the reader made. Setting the `option` of `ReadOptions` to one of `choices` overrides it.

    `choices` maps each value to its label for the user, and includes `value`.
    """

    option: str
    value: str | bool
    choices: dict[str | bool, str]


@dataclass(frozen=True)
class Doubt:
    """A column that may or may not be a gene, why it is doubtful, and which it was taken for."""

    column: str
    reason: str
    is_gene: bool


@dataclass(frozen=True)
class ColumnRoles:
    """What the options `gene_columns` and `annotation_columns` can overrule.

    `genes` has the column behind each gene, and `others` the numeric columns that were taken as annotations.
    `unused` are the markers' other measurements.
    """

    genes: dict[str, str] = field(default_factory=dict)
    others: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    unused: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Histology:
    """An (h, w, 3) uint8 image. Pixel [row, column] lies at (column, row) / scale in the section."""

    pixels: np.ndarray
    scale: float


@dataclass(frozen=True, eq=False)
class Outlines:
    """The cell at `xy[i]` has the polygon `vertices[starts[i] : starts[i + 1]]`, which may be empty."""

    xy: np.ndarray
    vertices: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True, eq=False)
class Controls:
    """The c negative controls that were left out of the genes. `counts` is (n, c), dense or sparse.

    `is_probe` is (c,). A negative probe measures unspecific binding and misreading together, as a gene's
    probe suffers them. The others are blank or unassigned codewords, which measure misreading alone.
    """

    names: pd.Index
    counts: np.ndarray | sparse.csr_array | sparse.csc_array
    is_probe: np.ndarray


@dataclass(frozen=True, eq=False)
class Section:
    """n cells and p genes. Names are unique text; `xy` is (n, 2) and finite; `values` is (n, p).

    `values` are as in the file, dense or sparse, with NaN for a missing value. They are never written to.
    `kind` is one of `KINDS` if the user or the file states it, and otherwise None: use `detect_kind`.
    `y_down` says that the section looks right with y pointing down, as in an image.
    `z` is (n,) and finite, in the unit of `xy`, if the user asked for three dimensions.
    `gene_ids` has each gene's other name if the file has two: its identifier, or its symbol where the user
    chose to see identifiers. These may repeat, and are empty for a gene that has none.
    `amounts` has each table of obsm that could be the amounts of cell types: float32, indexed by `cells`,
    never negative, and NaN where missing.
    `feature_kinds` is (p,) if the genes are of several kinds, such as Gene Expression and Antibody Capture.
    `files` are all that were read. `xy` is `stretch` times the file's positions, which is not (1, 1) only if
    those are the indices of a hexagonal lattice.
    `outline_file` has the vendor's cell outlines, not yet read: a path, and the member if that is a zip.
    """

    name: str
    cells: pd.Index
    genes: pd.Index
    xy: np.ndarray
    values: np.ndarray | sparse.csr_array | sparse.csc_array
    annotations: pd.DataFrame
    notes: tuple[str, ...] = ()
    units: str = ""
    simulated: bool = False
    image: Histology | None = None
    path: Path | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    kind: str | None = None
    guesses: tuple[Guess, ...] = ()
    y_down: bool = False
    suggested_hold_out: tuple[str, ...] = ()
    z: np.ndarray | None = None
    gene_ids: pd.Index | None = None
    roles: ColumnRoles = field(default_factory=ColumnRoles)
    amounts: dict[str, pd.DataFrame] = field(default_factory=dict)
    feature_kinds: pd.Index | None = None
    controls: Controls | None = None
    files: tuple[Path, ...] = ()
    stretch: tuple[float, float] = (1.0, 1.0)
    outline_file: tuple[Path, str | None] | None = None

    def gene_positions(self, names: Sequence[str]) -> np.ndarray:
        """The column of each gene, named by symbol or identifier in any letter case, or by its column."""
        return positions_of(names, self.genes, "gene", self.gene_ids, self.headings)

    @cached_property
    def headings(self) -> dict[str, str]:
        """The gene behind each heading of a table that is more than its name: CD3 for CD3_mean."""
        return {
            column: gene for gene, column in self.roles.genes.items() if column != gene and gene in self.genes
        }

    def columns(self, genes: list[str] | tuple[str, ...]) -> np.ndarray:
        """A dense (n, len(genes)) float32 copy of the named genes' values."""
        block = self.values[:, self.gene_positions(genes)]
        return np.asarray(block if isinstance(block, np.ndarray) else block.toarray(), dtype=np.float32)
