"""What every tab shares: it reads the store, and rests while it is hidden."""

from collections.abc import Callable
from typing import Any

import panel as pn

from bmw_explorer.state.store import Store


class Tab(pn.viewable.Viewer):
    """Built when first shown. `key` is the value of `store.tab` that brings it to the front."""

    key = ""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store

    @property
    def in_front(self) -> bool:
        return self.store.tab == self.key

    def follow(self, refresh: Callable[[], object], *names: str) -> None:
        """Call `refresh()` now and whenever a named parameter of the store changes.

        Changes made while the tab is hidden lead to one call when it comes back. Errors show in the page.
        """
        due = True

        def changed(*events: Any) -> None:
            nonlocal due
            due = due or any(event.name != "tab" for event in events)
            if due and self.in_front:
                due = False
                with self.store.reporting():
                    refresh()

        self.store.param.watch(changed, [*names, "tab"])
        changed()
