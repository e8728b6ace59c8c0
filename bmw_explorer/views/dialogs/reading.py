"""Everything that the reader dropped, guessed or renamed, with a control for each guess."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.section import PATH_OPTIONS, READ_HELP, Guess, ReadOptions
from bmw_explorer.state.store import Store
from bmw_explorer.views.dialogs.base import Dialog
from bmw_explorer.views.dialogs.columns import column_controls, contents_table
from bmw_explorer.views.parts import FIELD, bullets, button, in_pairs, line, markup, watch_now, when_changed

TITLES = {"id_column": "Identifier column", "kind": "Kind of values"}


def title_of(option: str) -> str:
    return TITLES.get(option, option.replace("_", " ").capitalize())


def labelled(choices: Mapping[Any, str]) -> dict[str, Any]:
    """Values by their labels, as a list wants them. Labels that repeat get their value too."""
    labels = list(choices.values())
    return {
        label if labels.count(label) == 1 else f"{label} ({value})": value for value, label in choices.items()
    }


class ReadOptionsForm:
    """Every reading option, folded away behind a button."""

    def __init__(self, store: Store, label: str) -> None:
        self.store = store
        self._unfold = button(label, self._build, "expand_more", variant="text", align="start", margin=(4, 6))
        self._column = pn.Column(self._unfold, sizing_mode="stretch_width", margin=0)

    def __panel__(self) -> pn.Column:
        return self._column

    def show(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._column.objects = [self._unfold]

    def _build(self) -> None:
        controls = {spec.name: self._control(spec.name) for spec in fields(ReadOptions)}

        def read_again() -> None:
            values: dict[str, Any] = {
                name: None if control.value == "" else control.value for name, control in controls.items()
            }
            values |= {name: self.store.visitor.locate(values[name]) for name in PATH_OPTIONS if values[name]}
            self.store.open(self._path, ReadOptions(**values))

        again = button("Read again", read_again, variant="contained", align="start", margin=(4, 10))
        about = markup(line("An empty field leaves the choice to the reader.", "hint"))
        self._column.objects = [about, *in_pairs(list(controls.values())), again]

    def _control(self, name: str) -> Any:
        value, look = (
            getattr(self._options, name),
            {"label": title_of(name), "helper_text": READ_HELP.get(name, "")},
        )
        if isinstance(value, bool):
            return pmui.Select(options={"No": False, "Yes": True}, value=value, **look, **FIELD)
        return pmui.TextInput(value=value or "", **look, **FIELD)


class ReadingDialog(Dialog):
    title = "How the section was read"
    width = 720

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store

    def build(self) -> list[Any]:
        self._contents, self._notes = markup(), markup()
        self._columns = pn.Column(sizing_mode="stretch_width", margin=0)
        self._guesses = pn.Column(sizing_mode="stretch_width", margin=0)
        self._more = ReadOptionsForm(self.store, "All reading options")
        watch_now(self.store, self._refresh, "source.section", "source.opening")
        self.store.source.param.watch(
            lambda event: self.close() if event.new else None, ["question", "problem"]
        )
        return [self._contents, self._columns, self._notes, self._guesses, self._more]

    def _refresh(self) -> None:
        section = self.store.source.section
        self._guesses.loading = self._columns.loading = bool(self.store.source.opening)
        if section is None or self.store.source.opening:
            return
        self._contents.object = contents_table(section)
        self._columns.objects = column_controls(section, partial(self.store.open, section.path))
        self._notes.object = line("Notes", "heading") + (
            bullets(section.notes) if section.notes else line("Nothing was dropped or renamed.")
        )
        about = line("Choices that you can change", "heading") + line(
            "Your shapes are kept if the cells stay where they are.", "hint"
        )
        controls = [self._control(guess) for guess in section.guesses]
        self._guesses.objects = (
            [markup(about, margin=(10, 10, 4, 10)), *in_pairs(controls)] if controls else []
        )
        self._more.show(section.path, section.options)

    def _control(self, guess: Guess) -> pmui.Select:
        control = pmui.Select(
            label=title_of(guess.option),
            options=labelled(guess.choices),
            value=guess.value,
            helper_text=READ_HELP.get(guess.option, ""),
            searchable=len(guess.choices) > 15,
            **FIELD,
        )
        when_changed(control, partial(self._override, guess.option))
        return control

    def _override(self, option: str, value: Any) -> None:
        section = self.store.source.section
        changes: dict[str, Any] = {"section": None} if option in ("section_column", "table") else {}
        changes |= {"layer": None, "features": None} if option == "table" else {}
        self.store.open(section.path, replace(section.options, **changes, **{option: value}))
