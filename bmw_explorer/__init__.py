"""BMW Explorer: how genes depend on each other across a tissue.

The public names are `fit`, `explore` and `BMWError`. Every other module of this package may change.
"""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from bmw_engine import BMWError

if TYPE_CHECKING:
    from bmw_explorer.api import fit
    from bmw_explorer.notebook import explore

__all__ = ["BMWError", "explore", "fit"]
__version__ = version("bmw-explorer")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that commands which fit nothing start quickly.
    if name == "fit":
        from bmw_explorer.api import fit

        return fit
    if name == "explore":
        from bmw_explorer.notebook import explore

        return explore
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
