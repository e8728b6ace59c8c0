"""The Tissue tab: the section before any fit, and the shapes drawn on it."""

from bmw_explorer.views.tissue.view import TissueView

__all__ = ["TissueView"]
