"""Step 1: what is open."""

from html import escape

import panel as pn

from bmw_explorer.names import counted
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.views.dialogs.columns import contents
from bmw_explorer.views.dialogs.opening import OpenDialog
from bmw_explorer.views.dialogs.reading import ReadingDialog
from bmw_explorer.views.parts import button, line, markup, watch_now


class SectionStep:
    def __init__(self, keeper: Keeper) -> None:
        self.store = keeper.store
        opening, reading = OpenDialog(keeper), ReadingDialog(self.store)
        self._summary = markup()
        self._notes = button("Notes", reading.open, "fact_check", variant="text")
        buttons = pn.Row(
            button("Open…", opening.open, "folder_open"), self._notes, opening, reading, margin=(0, 6)
        )
        self._column = pn.Column(self._summary, buttons, sizing_mode="stretch_width", margin=0)
        watch_now(self.store, self._refresh, "source.section", "source.opening")

    def __panel__(self) -> pn.Column:
        return self._column

    def _refresh(self) -> None:
        section, opening = self.store.source.section, self.store.source.opening
        self._notes.visible = section is not None
        if opening or section is None:
            self._summary.object = line(f"Opening {opening}…" if opening else "Nothing is open yet.", "hint")
            return
        badge = ' <span class="badge">Simulated data</span>' if section.simulated else ""
        size = f"{counted(len(section.cells), 'cell')} · {counted(len(section.genes), 'gene')}"
        read = contents(section, most=6)
        lines = [
            f"{size}: {read['Genes']}",
            f"Positions: {read['Positions']}",
            f"Annotations: {read['Annotations']}",
        ]
        facts = "".join(
            f'<div class="hint single" title="{escape(text)}">{escape(text)}</div>' for text in lines
        )
        self._summary.object = f"<p><b>{escape(section.name)}</b>{badge}</p>{facts}"
        if doubts := len(section.roles.doubts):
            self._notes.param.update(label=f"Check {counted(doubts, 'column')}", color="warning")
        else:
            self._notes.param.update(label=f"How it was read ({len(section.notes)})", color="primary")
