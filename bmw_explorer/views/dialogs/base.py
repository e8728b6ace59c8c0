"""What the dialogs share."""

from typing import Any

import panel as pn
import panel_material_ui as pmui


class Dialog:
    """It takes no room, but has to be somewhere in the page. Subclasses give `title` and `build`."""

    title = ""
    width = 560

    def __init__(self) -> None:
        self._holder = pn.Column(width=0, height=0, margin=0)
        self._dialog: pmui.Dialog | None = None

    def __panel__(self) -> pn.Column:
        return self._holder

    def build(self) -> list[Any]:
        raise NotImplementedError

    def prepare(self) -> None:
        """Bring the content up to date, each time that the dialog opens."""

    def open(self) -> None:
        # The browser misses a change to a control that it is still drawing, so changes come first.
        content = self.build() if self._dialog is None else []
        self.prepare()
        if self._dialog is None:
            self._dialog = pmui.Dialog(
                pn.Column(*content, width=self.width, margin=(0, 0, 6, 0)),
                title=self.title,
                title_variant="h6",
                width_option="lg",
                show_close_button=True,
                close_on_click=True,
                open=True,
            )
            self._holder.append(self._dialog)
        self._dialog.open = True

    def close(self) -> None:
        if self._dialog is not None:
            self._dialog.open = False
