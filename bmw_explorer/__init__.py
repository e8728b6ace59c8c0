"""BMW Explorer: how genes depend on each other across a tissue."""

from importlib.metadata import version

__version__ = version("bmw-explorer")
