"""BMW Explorer: how genes depend on each other across a tissue.

The public names are `fit` and `BMWError`. Every other module, and all of `bmw_engine`, may change.
"""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from bmw_engine import BMWError

if TYPE_CHECKING:
    from bmw_explorer.api import fit

__all__ = ["BMWError", "fit"]
__version__ = version("bmw-explorer")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that commands which fit nothing start quickly.
    if name == "fit":
        from bmw_explorer.api import fit

        return fit
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
