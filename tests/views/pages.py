"""Works the views on a real store, without a browser."""

import re
import time
from html import unescape
from pathlib import Path

import panel as pn

from bmw_explorer.state.store import Store
from bmw_explorer.views.tabs import view_class
from tests.browser.sections import written

PATIENCE = 300  # seconds


def until(store, check):
    """Poll the store, as its page would, until `check()` holds."""
    deadline = time.monotonic() + PATIENCE
    while not check():
        assert time.monotonic() < deadline
        time.sleep(0.005)
        store.background.poll()


def opened(section, folder):
    """`section` is an AnnData or a path."""
    store = Store()
    store.open(section if isinstance(section, Path) else written(section, folder / "section.h5ad"))
    until(store, lambda: store.source.section)
    store.plan.change_settings(edge_probabilities=False)
    return store


def fit(store, **settings):
    store.plan.change_settings(**settings)
    store.fitting.start()
    until(store, lambda: store.fitting.running is None)


def tab(store, key):
    store.view.tab = key
    return view_class(key)(store)


def on_show(view):
    part = pn.panel(view)
    if part.visible and part.styles.get("display") != "none":
        yield part
        for inner in getattr(part, "objects", ()):
            yield from on_show(inner)


def words(view):
    """The text that the view shows."""
    html = " ".join(part.object or "" for part in on_show(view) if isinstance(part, pn.pane.HTML))
    return unescape(re.sub(r"<[^>]*>", " ", html))


def control(view, label):
    return next(part for part in on_show(view) if getattr(part, "label", None) == label)


def titles(store):
    return [layer.title for layer in store.on_show.maps[store.view.tab].layers]
