"""Moved to bmw_explorer.analysis.scores."""

from bmw_explorer.analysis.scores import *  # noqa: F403
