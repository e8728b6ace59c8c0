"""Which links across cells may be no more than echoes of the link within the cell."""

import numpy as np
import pandas as pd

from bmw_explorer.results.result import clear_of_zero

# In simulations, spill leaves `across_cells` at up to about the size of `in_cell`.
LEAST_SHARE = 0.75


def looks_like_spill(links: pd.DataFrame) -> np.ndarray:
    """(m,) true where `across_cells` is clear of zero, with the sign of `in_cell` and hardly a greater size.

    Spill moves a cell's transcripts of both genes next door together. A gene that answers to its neighbours
    needs no link within the cell.
    """
    return _echoes(links, 1)


def looks_like_dilution(links: pd.DataFrame) -> np.ndarray:
    """(m,) the same, with the opposite sign.

    Where two genes share only what varies from cell to cell, the smooth pattern that each has alone dilutes
    their link at long range. That gives `across_cells` the other sign, though no cell acts on another.
    """
    return _echoes(links, -1)


def _echoes(links: pd.DataFrame, sign: int) -> np.ndarray:
    across, within = (links[measure].to_numpy(float) for measure in ("across_cells", "in_cell"))
    large_within = sign * within * np.sign(across) > LEAST_SHARE * np.abs(across)
    return clear_of_zero(links, "across_cells") & large_within
