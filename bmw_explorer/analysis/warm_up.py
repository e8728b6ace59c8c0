"""A tiny fit that compiles the kernels, or loads them, so that the first real one need not wait."""

import numpy as np
import pandas as pd
import shapely

from bmw_engine import Monitor
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shape

CELLS, GENES = 100, 20


def warm_up(monitor: Monitor | None = None) -> None:
    random = np.random.default_rng(0)
    xy = random.random((CELLS, 2))
    values = np.sin(4 * xy[:, :1]) + random.standard_normal((CELLS, GENES))
    cells, genes = (pd.Index(np.arange(count).astype(str)) for count in values.shape)
    section = Section("warm-up", cells, genes, xy, values, pd.DataFrame(index=cells))
    band = Shape(shapely.box(0.4, 0, 0.6, 1), "hold_out")
    fit_section(section, (band,), Settings(hold_out=("0",), max_parents=6, sweeps=20), monitor=monitor)


if __name__ == "__main__":
    print("Preparing the kernels. The first time, this takes about a minute.", flush=True)
    warm_up()
