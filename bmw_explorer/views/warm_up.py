"""Gets the engine and the plotting libraries ready while the user looks at the first map."""

import importlib
from dataclasses import replace
from functools import cache

from bmw_engine.monitor import Monitor
from bmw_explorer import bundled
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.access import Visitor
from bmw_explorer.state.jobs import Job
from bmw_explorer.state.work import open_input


@cache
def warm_up() -> Job:
    """Once for the process. A small fit loads the kernels, or on a new installation compiles them."""

    def work(monitor: Monitor) -> None:
        from bmw_explorer.analysis.fitting import fit_section

        small = open_input(bundled.SAMPLE_SECTION, ReadOptions(crop="600,400,1000,800"), Visitor())
        assert small.section is not None
        fit_section(small.section, small.shapes, replace(small.settings, genes=5, sweeps=20), monitor=monitor)
        for module in ("sidebar.objective", "posterior"):
            importlib.import_module(f"bmw_explorer.views.{module}")

    return Job(work, heavy=True)
