"""The bigraphical Matérn–Whittle process of Dey, Manna and Geoga, on any graph. See docs/engine.md.

The names in `__all__` are public. Every module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmw_engine.errors import BMWError
from bmw_engine.monitor import Cancelled, Monitor, Progress

if TYPE_CHECKING:
    from bmw_engine.domain import Domain
    from bmw_engine.fitted import Fitted
    from bmw_engine.fitting import fit
    from bmw_engine.hold_out import HoldOut
    from bmw_engine.mapper import Mapper
    from bmw_engine.models import Counts, Paper, Tissue
    from bmw_engine.network.false_discoveries import q_values
    from bmw_engine.network.group_test import GroupTest
    from bmw_engine.network.link_map import LinkMap
    from bmw_engine.network.local_links import LocalLinks
    from bmw_engine.network.modules import Modules
    from bmw_engine.network.sample_test import SampleTest
    from bmw_engine.network.study import Study
    from bmw_engine.observation.posteriors import Posterior
    from bmw_engine.verdicts import judge_links

__all__ = [
    "BMWError",
    "Cancelled",
    "Counts",
    "Domain",
    "Fitted",
    "GroupTest",
    "HoldOut",
    "LinkMap",
    "LocalLinks",
    "Mapper",
    "Modules",
    "Monitor",
    "Paper",
    "Posterior",
    "Progress",
    "SampleTest",
    "Study",
    "Tissue",
    "fit",
    "judge_links",
    "q_values",
]
_MODULES = {
    "Domain": "domain",
    "Fitted": "fitted",
    "HoldOut": "hold_out",
    "Posterior": "observation.posteriors",
    "fit": "fitting",
    "Mapper": "mapper",
    "GroupTest": "network.group_test",
    "LinkMap": "network.link_map",
    "LocalLinks": "network.local_links",
    "Modules": "network.modules",
    "SampleTest": "network.sample_test",
    "Study": "network.study",
    "q_values": "network.false_discoveries",
    "judge_links": "verdicts",
    **dict.fromkeys(("Counts", "Paper", "Tissue"), "models"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that code which needs only the error type does not wait for numba.
    if name in _MODULES:
        return getattr(import_module(f"bmw_engine.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
