"""Files that are made in the background and then saved by the browser."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import Monitor
from bmw_explorer.exports.plot import FORMATS, Plot
from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import button
from bmw_explorer.views.private import send
from bmw_explorer.views.resting import awake

# A file's name, and the work that gives its content.
Download = tuple[str, Callable[[Monitor], bytes]]


# Bokeh tells the browser of no model whose name starts with an underscore.
class Saver(pn.custom.JSComponent):
    """Unlike Panel's FileDownload, it leaves no copy of the file in the page's state."""

    _esm = """
    export function render({model}) {
      model.on("msg:custom", ({name, content}) => {
        const link = document.createElement("a")
        link.download = name
        link.href = URL.createObjectURL(new Blob([content], {type: "application/octet-stream"}))
        link.click()
        setTimeout(() => URL.revokeObjectURL(link.href), 60000)
      })
    }
    """

    def hand_over(self, name: str, content: bytes) -> None:
        send(self, {"name": name, "content": content})


class Downloader(pn.viewable.Viewer):
    """Invisible, but it has to be in the page. A control asks for its `Download` when it is pressed."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        self._saver = Saver(width=0, height=0, margin=0)

    def __panel__(self) -> Saver:
        return self._saver

    def button(self, label: str, download: Callable[[], Download], **look: Any) -> pmui.Button:
        control: pmui.Button = button(label, lambda: self._send(download, control), "download", **look)
        return control

    def menu(self, downloads: dict[str, Callable[[], Download]]) -> pmui.MenuButton:
        items = [{"label": label} for label in downloads]
        control = pmui.MenuButton(
            label="Download", items=items, size="small", variant="outlined", align="center", margin=4
        )
        control.on_click(lambda item: self._send(downloads[item["label"]], control))
        return control

    def _send(self, download: Callable[[], Download], control: pn.viewable.Viewable) -> None:
        def show_busy(busy: bool) -> None:
            # Outside a hold, the end could overtake a start that is queued behind an earlier file.
            with pn.io.hold():
                control.loading = busy

        def done(content: bytes) -> None:
            show_busy(False)
            self._saver.hand_over(name, content)

        def failed(error: Exception) -> None:
            show_busy(False)
            self.store.notices.report(error)

        with self.store.notices.reporting():
            name, work = download()
            show_busy(True)
            awake(self.store).background.run(f"download {id(control)}", work, done, on_error=failed)


def plot_downloads(
    plot: Callable[[], Plot], dpi: Callable[[], int] = lambda: 300
) -> dict[str, Callable[[], Download]]:
    """A download of the plot in each format, and one of its table."""

    def download(kind: str) -> Download:
        chosen, resolution = plot(), dpi()
        return chosen.filename(kind), lambda _: chosen.content(kind, resolution)

    return {kind.upper(): partial(download, kind) for kind in (*FORMATS, "csv")}
