"""The store as one tab sees it: while the tab is hidden, nothing reaches it."""

from collections.abc import Callable
from typing import Any, cast

from bmw_explorer.state.background import Background
from bmw_explorer.state.store import Store


class RestingStore:
    """Stands in for the store, but for the two ways by which changes come in: `watch` and `background`.

    The tab's jobs go on while it is hidden. Their answers wait, as do its watchers and its `every_poll`.
    """

    def __init__(self, store: Store, key: str) -> None:
        self.whole, self._key = store, key
        self.background = Background(store.notices)
        self.background.free = store.background.free
        store.background.every_poll.append(lambda: self.background.poll() if self.in_front else None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    @property
    def in_front(self) -> bool:
        return self.whole.view.tab == self._key

    def watch(self, action: Callable[[], object], *paths: str) -> None:
        """As `Store.watch`. All changes made while the tab is hidden lead to one call when it comes back."""
        due = False

        def catch_up() -> None:
            nonlocal due
            if due and self.in_front:
                due = False
                action()

        def changed() -> None:
            nonlocal due
            due = True
            catch_up()

        self.whole.watch(changed, *paths)
        if "view.tab" not in paths:
            self.whole.watch(catch_up, "view.tab")


def resting(store: Store, key: str) -> Store:
    """The store for the tab with this key."""
    return store if isinstance(store, RestingStore) else cast(Store, RestingStore(store, key))


def awake(store: Store) -> Store:
    """The store itself, for what must end even behind another tab, such as a download."""
    return store.whole if isinstance(store, RestingStore) else store
