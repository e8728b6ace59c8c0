"""The whole page, made anew for each browser tab."""

import builtins
import importlib
from base64 import b64encode

import panel as pn
import panel_material_ui as pmui

from bmw_explorer import bundled
from bmw_explorer.state.access import REFUSAL, Site
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.state.store import Store
from bmw_explorer.views import private
from bmw_explorer.views.banner import Banner
from bmw_explorer.views.connection import asks_for_help, connect, identify, refuses_host, requested_work
from bmw_explorer.views.display import Display
from bmw_explorer.views.history import History
from bmw_explorer.views.island import Wrapper
from bmw_explorer.views.parts import SHRINK, markup
from bmw_explorer.views.sidebar import sidebar
from bmw_explorer.views.tabs import Tabs

THEME = {
    mode: {
        "palette": {"primary": {"main": primary}},
        "typography": {"fontSize": 13, "button": {"textTransform": "none"}},
        "shape": {"borderRadius": 6},
        "components": {
            # Without a graphics card, each frame of an animation takes time from the answer.
            **{f"Mui{name}": {"defaultProps": {"transitionDuration": 0}} for name in ("Menu", "Dialog")},
            "MuiButtonBase": {"defaultProps": {"disableTouchRipple": True}},
            "MuiFormHelperText": {
                "styleOverrides": {"root": {"fontSize": 12, "lineHeight": 1.35, "marginLeft": 4}}
            },
        },
    }
    for mode, primary in (("light", "#1f6f8b"), ("dark", "#6cc3dd"))
}
FRAME = {
    "& .MuiToolbar-root": {"minHeight": "46px !important"},
    "& .MuiAppBar-root": {"background": "#12303d", "color": "#fff", "boxShadow": "none"},
    "& .title": {"fontSize": "1.1rem"},
    "& .logo": {"height": "28px !important"},
}
HEADER = (
    '<div class="header">How genes depend on each other across a tissue'
    '<a href="?help=manual" target="_blank">Help</a></div>'
)


def create_page(site: Site) -> pn.viewable.Viewable | pn.Template:
    if refuses_host(site):
        return pn.pane.Str(REFUSAL)
    if asks_for_help():
        from bmw_explorer.views.manual import manual_html

        manual = pn.Template("{{ manual | safe }}")
        manual.add_variable("manual", manual_html())
        return manual
    private.lock_events()
    _load_extensions()
    # As a module of the page it runs before anything is drawn.
    pn.config.js_modules["private"] = _inline("private.mjs", "text/javascript")
    store = Store(identify(site))
    keeper = Keeper(store)
    connect(keeper)
    keeper.start(requested_work())
    tabs = Tabs(store)
    pn.state.on_session_destroyed(lambda _: tabs.close())
    rule = {"border-bottom": "1px solid #88888840"}
    top = pn.Row(
        tabs.menu,
        Display(store),
        History(keeper),
        sizing_mode="stretch_width",
        height=52,
        margin=0,
        styles=rule,
    )
    banner = Banner(keeper, offer_last_work=requested_work() is None)
    # Given a path, Panel would import all of Matplotlib to find out what the file is.
    logo = _inline("logo.svg", "image/svg+xml")
    page = pmui.Page(
        title="BMW Explorer",
        logo=logo,
        favicon=logo,
        site_url="",
        header=[markup(HEADER, margin=(4, 10, 4, 20))],
        # The page is itself a component, so this is an island.
        sidebar=[Wrapper(child=sidebar(keeper), sizing_mode="stretch_width", margin=0)],
        main=[pn.Column(top, banner, tabs.body, sizing_mode="stretch_both", margin=0, styles=SHRINK)],
        sidebar_width=290,
        busy_indicator=None,
        theme_config=THEME,
        sx=FRAME,
    )
    private.ignore_busy(page)
    page.param.watch(lambda event: setattr(store.view, "dark", event.new), "dark_theme")
    store.view.param.watch(lambda event: setattr(page, "dark_theme", event.new), "dark")
    return page


def _load_extensions() -> None:
    if hasattr(builtins, "__IPYTHON__"):
        # In a notebook's process, `pn.extension` would write Panel's scripts into the running cell.
        importlib.import_module("panel.models.tabulator")
        pn.config.notifications = True
    else:
        pn.extension("tabulator", notifications=True)


def _inline(asset: str, media_type: str) -> str:
    return f"data:{media_type};base64,{b64encode((bundled.ASSETS / asset).read_bytes()).decode()}"
