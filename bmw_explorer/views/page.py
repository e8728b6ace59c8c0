"""The whole page, made anew for each browser tab."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.state.site import Site
from bmw_explorer.state.store import Store
from bmw_explorer.views.tabs import Tabs

POLL_MILLISECONDS = 50
THEME = {
    mode: {
        "palette": {"primary": {"main": primary}},
        "typography": {"fontSize": 13, "button": {"textTransform": "none"}},
        "shape": {"borderRadius": 6},
        "components": {"MuiButton": {"defaultProps": {"disableElevation": True}}},
    }
    for mode, primary in (("light", "#1f6f8b"), ("dark", "#6cc3dd"))
}


def create_page(site: Site) -> pmui.Page:
    pn.extension("tabulator", notifications=True)
    store = Store()
    tabs = Tabs(store)
    page = pmui.Page(
        title="BMW Explorer",
        sidebar=[pn.Column()],
        main=[pn.Column(tabs.menu, tabs.body, sizing_mode="stretch_both", margin=0)],
        theme_config=THEME,
        sidebar_width=300,
    )
    page.param.watch(lambda event: setattr(store, "dark", event.new), "dark_theme")

    def show_notice(event: Any) -> None:
        getattr(pn.state.notifications, event.new.level)(event.new.text)

    store.param.watch(show_notice, "notice")
    store.open(site.input, site.options)
    pn.state.onload(lambda: pn.state.curdoc.add_periodic_callback(store.poll, POLL_MILLISECONDS))
    return page
