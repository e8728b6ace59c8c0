"""Tables beside the matrix that could say how much of each cell type a spot holds."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.meaning.candidates import names_positions
from bmw_explorer.readers.missing import without_codes
from bmw_explorer.readers.reading import failing
from bmw_explorer.readers.source import Source

_GLANCE_ROWS = 200
# Constrained least squares leaves amounts a rounding error below zero.
_ROUNDING = 1e-6


def read_amounts(source: Source, rows: np.ndarray, cells: pd.Index) -> dict[str, pd.DataFrame]:
    """Each table of two or more columns of numbers that are never negative, at these rows."""
    found = {}
    for name, table in source.tables.items():
        if names_positions(name) or name.startswith("bmw_"):
            continue
        with suppress(BMWError), failing(name):
            # An embedding shows itself in its first rows, and is then not read.
            glance = rows[:_GLANCE_ROWS]
            if _amounts(table(glance)) is not None and (whole := _amounts(table(rows))) is not None:
                found[name] = whole.set_axis(cells)
    return found


def _amounts(table: pd.DataFrame) -> pd.DataFrame | None:
    numeric = [place for place, dtype in enumerate(table.dtypes) if dtype.kind in "biuf"]
    names = vocabulary.made_unique([str(table.columns[place]) for place in numeric])
    if len(names) < 2 or (len(names) <= 6 and vocabulary.axis_pairs(names)):
        return None
    values = without_codes(table.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan))
    values = np.where(np.isfinite(values), values, np.nan).astype(np.float32)
    if (values < -_ROUNDING * np.nanmax(values, initial=0)).any():
        return None
    return pd.DataFrame(np.maximum(values, 0), columns=pd.Index(names, dtype=object))
