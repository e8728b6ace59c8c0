"""Which links across cells look like transcripts that were given to the wrong cell."""

import numpy as np
import pandas as pd

from bmw_explorer.results.result import clear_of_zero

# In simulations, spill leaves `across_cells` at up to about the size of `in_cell`.
LEAST_SHARE = 0.75


def looks_like_spill(links: pd.DataFrame) -> np.ndarray:
    """(m,) true where `across_cells` is clear of zero, and is an echo of the link within the cell.

    Spill moves a cell's transcripts of both genes next door together. So it gives `across_cells` the sign of
    `in_cell`, and no greater size. A gene that answers to its neighbours needs no link within the cell.
    """
    across, within = (links[measure].to_numpy(float) for measure in ("across_cells", "in_cell"))
    return clear_of_zero(links, "across_cells") & (within * np.sign(across) > LEAST_SHARE * np.abs(across))
