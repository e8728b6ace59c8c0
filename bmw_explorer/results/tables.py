"""Moved to bmw_explorer.presentation.tables."""

from bmw_explorer.presentation.tables import *  # noqa: F403
