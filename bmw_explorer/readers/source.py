"""What a format holds, before anything is decided about its meaning."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bmw_explorer.readers.matrices import Matrix
from bmw_explorer.section import Histology


@dataclass(frozen=True)
class Positions:
    """A table of positions kept apart from the matrix. `ids` are given where the format fixes them."""

    name: str
    frame: pd.DataFrame
    ids: pa.Array | None = None


@dataclass(frozen=True)
class Cells:
    """One row for each row of the matrix. `ids` is None if the rows have no names.

    `arrays` holds the entries of obsm by name, with None for those too wide to be positions.
    `sections` names a column that the format itself says may tell sections apart.
    `named` says that `ids` come from a column headed as identifiers, and so are not just row numbers.
    """

    ids: pa.Array | None
    frame: pd.DataFrame
    arrays: dict[str, pd.DataFrame | None] = field(default_factory=dict)
    positions: Positions | None = None
    sections: str | None = None
    named: bool = False


@dataclass(frozen=True)
class Layer:
    """A cells × genes matrix, and a frame indexed by its genes.

    The format may say that the values are `intensities`, or `counted` molecules. `sorted` says that the
    columns that are not genes have been taken out. `tabular` says that a table was the matrix, so that any
    of its genes may be something else.
    """

    matrix: Matrix
    genes: pd.DataFrame
    intensities: bool = False
    counted: bool = False
    sorted: bool = False
    tabular: bool = False


@dataclass(frozen=True)
class Source:
    """`cells` is called only when needed, so that a worker given its rows does not read the others.

    `facts` has what the input states: simulated, suggested_hold_out, units, y_down, kind, result (that it
    is a fit), held (that it is a caller's object), advice (on where its positions should be) and notes.
    `images` has a function that loads each library's histology. `nearby` looks for a table in the same
    folder, for positions if the source has none. `tables` has a function that gives each table of obsm at
    some increasing rows.
    """

    name: str
    cells: Callable[[], Cells]
    layers: dict[str, Layer]
    facts: dict[str, Any] = field(default_factory=dict)
    images: dict[str, Callable[[], Histology | None]] = field(default_factory=dict)
    nearby: Callable[[], Path | None] | None = None
    tables: dict[str, Callable[[np.ndarray], pd.DataFrame]] = field(default_factory=dict)
    outline_file: tuple[Path, str | None] | None = None
