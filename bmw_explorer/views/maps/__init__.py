"""Linked maps of per-cell values."""

from bmw_explorer.views.maps.linked import LinkedMaps

__all__ = ["LinkedMaps"]
