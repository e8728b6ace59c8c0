"""What every tab shares: it reads the store, and rests while it is hidden."""

from collections.abc import Callable
from typing import Any

import panel as pn

from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import set_quietly, watch_now, when_changed
from bmw_explorer.views.resting import resting

TITLES = {
    "tissue": "Tissue",
    "maps": "Maps",
    "cokriging": "Co-kriging",
    "network": "Network",
    "genes": "Genes",
    "sets": "My genes",
    "fits": "Fits",
    "export": "Export",
    "atlas": "Atlas",
}


class Tab(pn.viewable.Viewer):
    """Built when first shown. `key` is the value of `view.tab` that brings it to the front.

    Its `store` tells it of nothing while it is hidden, and of all that it missed when it is shown.
    """

    key = ""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = resting(store, self.key)

    @property
    def in_front(self) -> bool:
        return self.store.view.tab == self.key

    def follow(self, refresh: Callable[[], object], *paths: str) -> None:
        """Call `refresh()` now and whenever a named parameter, such as "fitting.result", changes.

        Changes made while the tab is hidden lead to one call when it comes back. Errors show in the page.
        """
        watch_now(self.store, refresh, *paths)

    def keep(self, control: Any, name: str, on_change: Callable[[], object]) -> None:
        """Save a control's value, which must be plain JSON, with the work, and bring it back with the work.

        `on_change()` follows every later change, the user's or a restored one. Where a saved value is not
        among the control's options, the control keeps the value that it was made with.
        """
        key, usual, view = f"{self.key}.{name}", control.value, self.store.view

        def restore() -> bool:
            value = view.choices.get(key, usual)
            options = getattr(control, "values", None)
            if options is not None and not isinstance(value, list) and value not in options:
                value = usual
            differs = value != control.value
            if differs:
                set_quietly(control, value=value)
            return differs

        def changed(value: Any) -> None:
            view.remember(key, value)
            on_change()

        restore()
        when_changed(control, changed)
        self.follow(lambda: on_change() if restore() else None, "view.choices")
