"""Linked maps of per-cell values."""

from bmw_explorer.layer import Layer
from bmw_explorer.views.maps.linked import LinkedMaps

__all__ = ["Layer", "LinkedMaps"]
