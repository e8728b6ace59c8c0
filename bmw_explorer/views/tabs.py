"""The row of tabs, and the tab in front."""

from importlib import import_module
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.state.store import Store
from bmw_explorer.views.charts import display
from bmw_explorer.views.island import Wrapper, island
from bmw_explorer.views.resting import resting
from bmw_explorer.views.tab import TITLES, Tab

# Each tab's module and class. The first map does not wait for the other tabs' libraries.
VIEWS = {
    "tissue": ("tissue.view", "TissueView"),
    "maps": ("posterior", "PosteriorView"),
    "cokriging": ("cokriging.view", "CokrigingView"),
    "network": ("network.view", "NetworkView"),
    "genes": ("genes.view", "GenesView"),
    "sets": ("gene_sets", "GeneSetsView"),
    "fits": ("recent_fits", "RecentFitsView"),
    "export": ("export.view", "ExportView"),
    "atlas": ("atlas.view", "AtlasView"),
}


def view_class(key: str) -> type[Tab]:
    module, name = VIEWS[key]
    return getattr(import_module(f"bmw_explorer.views.{module}"), name)


# The browser learns of components only as a page loads, and this tab's modules define those that tabs use.
view_class("tissue")


class Tabs:
    """A tab is built when it is first shown."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.menu = pmui.TabMenu(
            items=[{"label": title} for title in TITLES.values()],
            variant="scrollable",
            sizing_mode="stretch_width",
            margin=(0, 6),
            styles={"min-width": "0"},
            sx={"& .MuiTab-root": {"minWidth": 0, "px": 1.3, "fontSize": 14}},
        )
        self.body = pn.Column(sizing_mode="stretch_both", margin=0, styles={"min-height": "0"})
        self._built: dict[str, Wrapper] = {}
        self._stores: dict[str, Store] = {}
        self.menu.param.watch(self._picked, "active")
        store.watch(self._refresh, "view.tab")
        self._refresh()

    def close(self) -> None:
        """Cancel the tabs' own jobs."""
        for store in self._stores.values():
            store.background.close()

    def _picked(self, event: Any) -> None:
        self.store.view.tab = list(TITLES)[event.new]

    def _refresh(self) -> None:
        key = self.store.view.tab
        self.menu.active = list(TITLES).index(key)
        for name, holder in self._built.items():
            display(holder, name == key)
        if key not in self._built:
            with self.store.notices.reporting():
                view = view_class(key)(self._stores.setdefault(key, resting(self.store, key)))
                scrolling = {"min-height": "0", "overflow-y": "auto", "overflow-x": "hidden"}
                column = pn.Column(view, sizing_mode="stretch_both", margin=0, styles=scrolling)
                self._built[key] = island(column, "stretch_both")
                self.body.append(self._built[key])
