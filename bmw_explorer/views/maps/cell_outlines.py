"""The vendor's outlines of the open section's cells, fetched the first time that a map can show them."""

import threading
import weakref
from collections.abc import Callable

from bmw_engine import BMWError
from bmw_explorer.presentation.raster import CellRaster
from bmw_explorer.readers.outlines import read_outlines
from bmw_explorer.section import Outlines, Section
from bmw_explorer.state.store import Store

# None for a section whose file could not be used. Every map of every page shares them.
_read: "weakref.WeakKeyDictionary[Section, Outlines | None]" = weakref.WeakKeyDictionary()
_reading = threading.Lock()


def outlines_for(
    store: Store, raster: CellRaster, step: float, redraw: Callable[[], None]
) -> Outlines | None:
    """The outlines to draw with pixels `step` wide, if they are at hand. If not, `redraw` is called later."""
    section = store.source.section
    if section is None or section.outline_file is None or not raster.resolves_cells(step):
        return None
    key = f"outlines {hash(redraw)} {id(section)}"
    if section not in _read and not store.background.is_running(key):
        store.background.run(key, lambda _: _fetch(section), lambda _: redraw())
    return _read.get(section)


def _fetch(section: Section) -> None:
    with _reading:
        if section not in _read:
            try:
                _read[section] = read_outlines(section)
            except BMWError as error:
                _read[section] = None
                raise BMWError(f"The cells are drawn without their outlines. {error}") from error
