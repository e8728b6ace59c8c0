"""Moved to bmw_explorer.analysis.local_links."""

from bmw_explorer.analysis.local_links import *  # noqa: F403
