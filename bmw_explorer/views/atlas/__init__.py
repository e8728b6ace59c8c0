"""What the sections of a batch have in common."""

from bmw_explorer.views.atlas.view import AtlasView

__all__ = ["AtlasView"]
