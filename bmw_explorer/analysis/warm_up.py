"""A tiny fit that compiles the kernels, or loads them, so that the first real one need not wait."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
from numba.core import event

from bmw_engine import Monitor
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shape

CELLS, GENES = 100, 20


class _Compiling(event.Listener):
    """Numba sends this event only for a function that it did not find in its cache."""

    def __init__(self, tell: Callable[[], None]) -> None:
        self.tell = tell

    def on_start(self, started: event.Event) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("bmw_engine."):
            self.tell()

    def on_end(self, ended: event.Event) -> None:
        pass


def warm_up(monitor: Monitor | None = None, on_compiling: Callable[[], None] = lambda: None) -> None:
    """`on_compiling` is called whenever a kernel has to be compiled, as on a new installation."""
    random = np.random.default_rng(0)
    xy = random.random((CELLS, 2))
    counts = random.poisson(np.exp(1 + np.sin(4 * xy[:, :1]) + random.standard_normal((CELLS, GENES))))
    cells, genes = (pd.Index(np.arange(count).astype(str)) for count in counts.shape)
    section = Section("warm-up", cells, genes, xy, counts.astype(np.float32), pd.DataFrame(index=cells))
    band = Shape(shapely.box(0.4, 0, 0.6, 1), "hold_out")
    with event.install_listener("numba:compile", _Compiling(on_compiling)):
        fit_section(section, (band,), Settings(hold_out=("0",), max_parents=6, sweeps=20), monitor=monitor)


if __name__ == "__main__":
    print("Preparing the kernels. The first time, this takes about 20 seconds.", flush=True)
    warm_up()
