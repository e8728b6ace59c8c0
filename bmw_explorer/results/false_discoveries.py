"""Moved to bmw_engine."""

from bmw_engine import q_values as q_values_of  # noqa: F401

FALSE_DISCOVERY_RATE = 0.05
