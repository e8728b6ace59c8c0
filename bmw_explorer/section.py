"""One tissue section, as every reader returns it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_explorer.names import positions_of


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for the readers' guesses. None leaves the choice to the reader."""

    section_column: str | None = None
    section: str | None = None
    layer: str | None = None


@dataclass(frozen=True, eq=False)
class Histology:
    """An (h, w, 3) uint8 image. Pixel [row, column] lies at (column, row) / scale in the section."""

    pixels: np.ndarray
    scale: float


@dataclass(frozen=True, eq=False)
class Section:
    """n cells and p genes. Names are unique text; `xy` is (n, 2) and finite; `values` is (n, p).

    `values` are as in the file, dense or sparse, with NaN for a missing value. They are never written to.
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

    def columns(self, genes: list[str] | tuple[str, ...]) -> np.ndarray:
        """A dense (n, len(genes)) float32 copy of the named genes' values."""
        block = self.values[:, positions_of(genes, self.genes, "gene")]
        return np.asarray(block.toarray() if sparse.issparse(block) else block, dtype=np.float32)
