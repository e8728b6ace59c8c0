"""Moved to bmw_explorer.presentation.network."""

from bmw_explorer.presentation.network import *  # noqa: F403
