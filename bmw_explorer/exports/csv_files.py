"""Moved to bmw_explorer.csv_files."""

from bmw_explorer.csv_files import *  # noqa: F403
