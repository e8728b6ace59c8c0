"""Moved to bmw_explorer.analysis.correlation."""

from bmw_explorer.analysis.correlation import *  # noqa: F403
