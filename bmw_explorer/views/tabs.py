"""The row of tabs, and the tab in front."""

import importlib
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.state.store import Store

# Each key names a module of this package; a tab is imported and built when it is first shown.
TABS = {
    "tissue": ("Tissue", "tissue.TissueView"),
    "maps": ("Maps", "posterior.PosteriorView"),
    "cokriging": ("Co-kriging", "cokriging.CokrigingView"),
    "network": ("Network", "network.NetworkView"),
    "genes": ("Genes", "genes.GenesView"),
    "fits": ("Fits", "recent_fits.RecentFitsView"),
    "export": ("Export", "export.ExportView"),
    "atlas": ("Atlas", "atlas.AtlasView"),
}


class Tabs:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.menu = pmui.TabMenu(
            variant="scrollable",
            sizing_mode="stretch_width",
            margin=(0, 6),
            styles={"min-width": "0"},
            sx={"& .MuiTab-root": {"minWidth": 0, "px": 1.6, "fontSize": 14}},
        )
        self.body = pn.Column(sizing_mode="stretch_both", margin=0, styles={"min-height": "0"})
        self._built: dict[str, pn.Column] = {}
        self.menu.param.watch(self._picked, "active")
        store.param.watch(self._refresh, ["tab", "batch"])
        self._refresh()

    def _picked(self, event: Any) -> None:
        self.store.tab = list(TABS)[event.new]

    def _refresh(self, *_: Any) -> None:
        key = self.store.tab
        shown = key == "atlas" or self.store.batch
        items = [{"label": label} for name, (label, _) in TABS.items() if name != "atlas" or shown]
        self.menu.items = items
        self.menu.active = list(TABS).index(key)
        for name, holder in self._built.items():
            holder.visible = name == key
        if key not in self._built:
            with self.store.reporting():
                module, name = TABS[key][1].split(".")
                view = getattr(importlib.import_module(f"bmw_explorer.views.{module}"), name)(self.store)
                scrolling = {"min-height": "0", "overflow-y": "auto", "overflow-x": "hidden"}
                self._built[key] = pn.Column(view, sizing_mode="stretch_both", margin=0, styles=scrolling)
                self.body.append(self._built[key])
