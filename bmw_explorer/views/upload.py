"""A button that takes a file from the visitor's computer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.readers.limits import MAX_UPLOAD_BYTES
from bmw_explorer.state.store import Store
from bmw_explorer.state.uploads import Arrival
from bmw_explorer.views.private import ChunkedInput


class Upload(ChunkedInput):
    """Writes each chunk to disk as it comes, and gives `on_file` the whole file's path."""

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
        self._visitor, self._on_file, self._refuse = store.visitor, on_file, on_error
        self._arrival: Arrival | None = None

    def take_chunk(self, name: str, chunk: bytes, first: bool) -> None:
        if first or self._arrival is None:
            self._arrival = Arrival(self._visitor, name)
        self._arrival.add(chunk)

    def end_file(self) -> None:
        arrival, self._arrival = self._arrival, None
        try:
            if arrival is None:
                raise BMWError("That file is empty. Check that it was saved or copied whole.")
            self._on_file(arrival.finish())
        except BMWError as error:
            self._refuse(error)
