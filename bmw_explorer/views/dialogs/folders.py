"""A list of one folder's contents, to walk through."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.names import shortened
from bmw_explorer.state.access import Visitor
from bmw_explorer.state.browsing import Listing, list_folder
from bmw_explorer.views.parts import line, markup

SCROLLING = {"height": "250px", "overflow-y": "auto", "border": "1px solid #88888850", "border-radius": "4px"}


class FolderList:
    """A click enters a folder, and tells `on_enter` its path as one would type it; or it opens a file."""

    def __init__(
        self, visitor: Visitor, on_enter: Callable[[str], None], on_open: Callable[[Path], object]
    ) -> None:
        self._visitor, self._on_enter, self._on_open = visitor, on_enter, on_open
        # The browser names only an action's label, so it cannot ask for a path that was not on offer.
        self._actions: dict[str, tuple[Callable[[Path], object], Path]] = {}
        self._title = markup(margin=(12, 10, 0, 10))
        self._list = pmui.MenuList(
            highlight=False, dense=True, sizing_mode="stretch_width", margin=(2, 10), styles=SCROLLING
        )
        self._list.on_click(self._clicked)
        self._column = pn.Column(self._title, self._list, sizing_mode="stretch_width", margin=0)

    def __panel__(self) -> pn.Column:
        return self._column

    def show(self, folder: Path | None) -> None:
        self._column.visible = folder is not None
        if folder is None:
            return
        try:
            listing = list_folder(self._visitor, folder)
        except BMWError as error:
            self._title.object = line(str(error), "warning")
            return
        more = f" ({listing.more:,} more: type the path)" if listing.more else ""
        name = listing.folder.name if listing.parent or not self._visitor.confined else "the data folder"
        self._title.object = line(f"In {shortened(name or str(listing.folder), 40)}{more}", "heading")
        self._list.items = self._items(listing)

    def _items(self, listing: Listing) -> list[dict[str, Any]]:
        rows: list[tuple[str, str, Callable[[Path], object], Path]] = []
        rows += [("Up one folder", "arrow_upward", self._enter, listing.parent)] if listing.parent else []
        rows += [("Open this folder", "check_circle", self._open, listing.folder)] * listing.opens
        rows += [(f"{path.name}/", "folder", self._enter, path) for path in listing.folders]
        rows += [(path.name, "description", self._open, path) for path in listing.inputs]
        self._actions = {shortened(label, 255): (action, path) for label, _, action, path in rows}
        return [{"label": shortened(label, 255), "icon": icon} for label, icon, _, _ in rows]

    def _clicked(self, item: dict[str, Any]) -> None:
        if item["label"] in self._actions:
            action, path = self._actions[item["label"]]
            action(path)

    def _open(self, path: Path) -> None:
        self._on_open(path)

    def _enter(self, folder: Path) -> None:
        self.show(folder)
        top = self._visitor.site.data_folder
        inside = self._visitor.confined and top is not None and folder.is_relative_to(top)
        self._on_enter(str(folder.relative_to(top) if inside and top else folder))
