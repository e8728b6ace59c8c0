"""Gets the engine and the other tabs ready while the user looks at the first map."""

import threading
from functools import cache
from importlib import import_module

import numpy as np

from bmw_engine import Domain, Monitor
from bmw_explorer.analysis.warm_up import warm_up as load_kernels
from bmw_explorer.state.jobs import Job
from bmw_explorer.views.tabs import VIEWS, view_class

_compiling = threading.Event()


@cache
def wake_compiler() -> Job:
    """Numba's first call holds the interpreter for half a second: best spent while the browser loads."""
    return Job(lambda _: Domain.from_points(np.eye(2)).islands)


@cache
def warm_up() -> Job:
    """Once for the process. The kernels are loaded, or on a new installation compiled."""

    def work(monitor: Monitor) -> None:
        try:
            load_kernels(monitor, on_compiling=_compiling.set)
        finally:
            _compiling.clear()

    return Job(work, heavy=True)


@cache
def load_views() -> Job:
    def work(_: Monitor) -> None:
        for key in VIEWS:
            view_class(key)
        import_module("bmw_explorer.views.sidebar.objective")

    return Job(work)


def is_compiling() -> bool:
    return _compiling.is_set()
