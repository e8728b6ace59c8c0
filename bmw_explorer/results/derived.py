"""Moved to bmw_explorer.analysis.link_summaries."""

from bmw_explorer.analysis.link_summaries import *  # noqa: F403
