"""Every use of a private part of Panel or panel-material-ui. None has a public counterpart.

If such a part has changed, the page warns and goes on without the mend, and a test fails.
assets/private.mjs has the browser's.
"""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

import panel as pn
import panel_material_ui as pmui
from panel.io import document as panel_document

log = logging.getLogger(__name__)


def _dispensable(mend: Callable[..., None]) -> Callable[..., None]:
    """The first time that the mend fails, warn and give it up."""
    works = True

    @wraps(mend)
    def attempt(*arguments: Any) -> None:
        nonlocal works
        try:
            if works:
                mend(*arguments)
        except Exception as error:
            works = False
            log.warning("Panel has changed, so the page goes on without `%s`: %r", mend.__name__, error)

    return attempt


@_dispensable
def lock_events() -> None:
    """Otherwise Panel handles a click that meets a pending change outside the document's lock, and fails."""
    pn.reactive.Syncable._event_coroutine.lock = True  # type: ignore[attr-defined]


@_dispensable
def send_stranded(document: Any) -> None:
    """A change that Panel queues behind a large message can stay queued until the next change comes."""
    queues: Any = panel_document
    if queues._WRITE_MSGS.get(document) and document not in queues._WRITE_BLOCK:
        queues.schedule_write_events(document, [], [])


@_dispensable
def ignore_busy(page: pmui.Page) -> None:
    """Panel walks through every model of every page each time that this flag changes, twice for a click."""
    with pn.util.edit_readonly(page):
        page.busy = False


def send(component: pn.custom.ReactiveESM, message: Any) -> None:
    """The component's script gets it by `model.on("msg:custom", ...)`."""
    component._send_msg(message)


class ChunkedInput(pmui.FileInput):
    """Hands a file on as it arrives. The base class holds it in memory, several times over."""

    def take_chunk(self, name: str, chunk: bytes, first: bool) -> None:
        raise NotImplementedError

    def end_file(self) -> None:
        raise NotImplementedError

    def _handle_msg(self, msg: Any) -> None:
        # For an empty file, some releases send an empty chunk and others none.
        if msg["status"] == "upload_event" and len(msg["data"]):
            self.take_chunk(msg["name"], bytes(msg["data"]), msg["chunk"] == 1)
        elif msg["status"] == "finished":
            send(self, {"status": "finished"})
            self.end_file()
