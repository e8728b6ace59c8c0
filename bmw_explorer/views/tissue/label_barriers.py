"""Barriers along the borders between an annotation's labels."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.settings import HELP
from bmw_explorer.state.store import Store
from bmw_explorer.views.colouring import MOST_LABELS, is_labelled, labels_of
from bmw_explorer.views.dialogs.base import Dialog
from bmw_explorer.views.parts import FIELD, button, line, markup, set_quietly, watch_now, when_changed

ABOUT = (
    "Cut the edges between cells with different labels. Use anatomical regions: "
    "cell types are intermingled, and cutting between them shatters the tissue into islands."
)


class LabelBarriersDialog(Dialog):
    title = "Barriers from an annotation"
    width = 480

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store

    def build(self) -> list[Any]:
        self._column = pmui.Select(label="Annotation", helper_text=HELP["barrier_column"], **FIELD)
        self._labels = pmui.CheckBoxGroup(inline=True, size="small", sizing_mode="stretch_width")
        self._labels.styles = {"max-height": "260px", "overflow-y": "auto"}
        self._effect = markup()
        when_changed(self._column, self._choose)
        when_changed(
            self._labels, lambda labels: self.store.plan.change_settings(barrier_labels=tuple(labels))
        )
        watch_now(self.store, self._refresh, "source.section", "plan.settings")
        watch_now(self.store, self._show_effect, "outlook.neighbourhood", "outlook.islands")
        about = markup(line(HELP["barrier_labels"], "hint"))
        done = pn.Row(pn.HSpacer(), button("Done", self.close, variant="contained", margin=(4, 10)))
        return [markup(line(ABOUT)), self._column, self._labels, about, self._effect, done]

    def _choose(self, name: str) -> None:
        self.store.plan.change_settings(barrier_column=name or None, barrier_labels=())
        self.store.view.annotation = name

    def _refresh(self) -> None:
        section, settings = self.store.source.section, self.store.plan.settings
        if section is None:
            return
        chosen = settings.barrier_column
        names = [
            name for name, column in section.annotations.items() if is_labelled(column) or name == chosen
        ]
        set_quietly(
            self._column, options={"No annotation": "", **{name: name for name in names}}, value=chosen or ""
        )
        labels = labels_of(section.annotations[chosen]).categories[:MOST_LABELS] if chosen in names else []
        options = list(dict.fromkeys([*map(str, labels), *settings.barrier_labels]))
        set_quietly(self._labels, options=options, value=list(settings.barrier_labels), disabled=not chosen)

    def _show_effect(self) -> None:
        found, islands = self.store.outlook.neighbourhood, self.store.outlook.islands
        if found is not None and islands is not None:
            self._effect.object = line(
                f"Edges cut in all: {int(found.cut.sum()):,}. Islands: {islands:,}.", "info"
            )
