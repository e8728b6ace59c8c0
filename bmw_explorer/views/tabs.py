"""The row of tabs, and the tab in front."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.state.store import Store
from bmw_explorer.views.atlas import AtlasView
from bmw_explorer.views.cokriging import CokrigingView
from bmw_explorer.views.export import ExportView
from bmw_explorer.views.gene_sets import GeneSetsView
from bmw_explorer.views.genes import GenesView
from bmw_explorer.views.network import NetworkView
from bmw_explorer.views.posterior import PosteriorView
from bmw_explorer.views.recent_fits import RecentFitsView
from bmw_explorer.views.resting import resting
from bmw_explorer.views.tab import TITLES, Tab
from bmw_explorer.views.tissue import TissueView

VIEWS: dict[str, type[Tab]] = {
    view.key: view
    for view in (
        TissueView,
        PosteriorView,
        CokrigingView,
        NetworkView,
        GenesView,
        GeneSetsView,
        RecentFitsView,
        ExportView,
        AtlasView,
    )
}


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
        self._built: dict[str, pn.Column] = {}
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
            holder.visible = name == key
        if key not in self._built:
            with self.store.notices.reporting():
                view = VIEWS[key](self._stores.setdefault(key, resting(self.store, key)))
                scrolling = {"min-height": "0", "overflow-y": "auto", "overflow-x": "hidden"}
                self._built[key] = pn.Column(view, sizing_mode="stretch_both", margin=0, styles=scrolling)
                self.body.append(self._built[key])
