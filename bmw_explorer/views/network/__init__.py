"""The gene network and its checks."""

from bmw_explorer.views.network.view import NetworkView

__all__ = ["NetworkView"]
