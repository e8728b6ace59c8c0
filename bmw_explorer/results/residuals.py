"""Moved to bmw_engine."""

from bmw_engine import LocalLinks as Residuals  # noqa: F401
