"""Moved to bmw_explorer.analysis.modules."""

from bmw_explorer.analysis.modules import *  # noqa: F403
