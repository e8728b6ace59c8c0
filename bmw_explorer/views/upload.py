"""A button that takes a file from the visitor's computer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.readers.limits import MAX_UPLOAD_BYTES
from bmw_explorer.state.store import Store
from bmw_explorer.state.uploads import Arrival


class Upload(pmui.FileInput):
    """Writes each chunk to disk as it comes. The base class holds the file in memory, several times over."""

    def __init__(
        self,
        store: Store,
        on_file: Callable[[Path], None],
        on_error: Callable[[BMWError], None],
        label: str,
        **look: Any,
    ) -> None:
        look = {"variant": "outlined", "size": "small", "margin": (4, 10), **look}
        super().__init__(label=label, uploaded_label=label, max_file_size=MAX_UPLOAD_BYTES, **look)
        self._store, self._on_file, self._refuse = store, on_file, on_error
        self._arrival: Arrival | None = None

    def _handle_msg(self, msg: Any) -> None:
        # For an empty file, some releases send an empty chunk and others none.
        if msg["status"] == "upload_event" and len(msg["data"]):
            if msg["chunk"] == 1 or self._arrival is None:
                self._arrival = Arrival(self._store.visitor, msg["name"])
            self._arrival.add(bytes(msg["data"]))
        elif msg["status"] == "finished":
            arrival, self._arrival = self._arrival, None
            self._send_msg({"status": "finished"})
            try:
                if arrival is None:
                    raise BMWError("That file is empty. Check that it was saved or copied whole.")
                self._on_file(arrival.finish())
            except BMWError as error:
                self._refuse(error)
