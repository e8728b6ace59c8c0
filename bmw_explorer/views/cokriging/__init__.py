"""How well held-out genes are predicted, beside the baselines."""

from bmw_explorer.views.cokriging.view import CokrigingView

__all__ = ["CokrigingView"]
