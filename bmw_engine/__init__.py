"""Bigraphical Matérn–Whittle processes on any graph."""

from bmw_engine.errors import BMWError
from bmw_engine.monitor import Cancelled, Monitor, Progress

__all__ = ["BMWError", "Cancelled", "Monitor", "Progress"]
