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

CELLS, GENES, MANY_GENES = 100, 20, 256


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
    band = Shape(shapely.box(0.4, 0, 0.6, 1), "hold_out")
    settings = Settings(hold_out=("0",), cell_types="type", max_parents=6, sweeps=20)
    with event.install_listener("numba:compile", _Compiling(on_compiling)):
        fit_section(_section(GENES), (band,), settings, monitor=monitor)


def compile_all() -> None:
    """Also the kernels that only many linked genes need, which take too long to try at each start."""
    warm_up()
    star = tuple(("0", str(gene)) for gene in range(1, MANY_GENES))
    fit_section(_section(MANY_GENES), (), Settings(edges=star, sweeps=20))


def _section(genes: int) -> Section:
    """Counts of two types of cell. Neighbouring genes are linked, so that every route is taken."""
    random = np.random.default_rng(0)
    xy, types = random.random((CELLS, 2)), np.arange(CELLS) % 2
    own = random.standard_normal((CELLS, genes))
    markers = types[:, None] == np.arange(genes) % 2
    counts = random.poisson(np.exp(np.sin(4 * xy[:, :1]) + 0.7 * (own + np.roll(own, 1, axis=1)) + markers))
    cells, names = (pd.Index(np.arange(count).astype(str)) for count in counts.shape)
    annotations = pd.DataFrame({"type": pd.Categorical(types)}, cells)
    return Section("warm-up", cells, names, xy, counts.astype(np.float32), annotations)


if __name__ == "__main__":
    print("Preparing the kernels. The first time, this takes about half a minute.", flush=True)
    compile_all()
