"""Opening by browsing, by path, by upload, the sample or recent work, and answering a reader's questions."""

import os
import time
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.names import counted
from bmw_explorer.readers.limits import MAX_CELLS, MAX_GENES, MAX_UPLOAD_BYTES
from bmw_explorer.section import PATH_OPTIONS, READ_HELP
from bmw_explorer.state import saved
from bmw_explorer.state.browsing import first_folder
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.state.source import Question
from bmw_explorer.views.dialogs.base import Dialog
from bmw_explorer.views.dialogs.folders import SCROLLING, FolderList
from bmw_explorer.views.dialogs.reading import ReadOptionsForm, labelled, title_of
from bmw_explorer.views.parts import FIELD, button, line, markup, set_quietly, watch_now
from bmw_explorer.views.upload import Upload

FORMATS = (
    "AnnData (.h5ad, .zarr), MuData, an output folder of Xenium, MERSCOPE, CosMx, Visium or Visium HD, "
    "a Stereo-seq GEM file, a table of cells (also .xlsx), a result file or a batch folder. "
    "The format is recognised by itself."
)
LIMITS = (
    f"Uploads up to {MAX_UPLOAD_BYTES / 2**30:g} GB; zip a folder first. "
    f"A section can have {MAX_CELLS:,} cells and {MAX_GENES:,} genes."
)
MOST_RECENT = 30


def describe_saved(work: saved.Summary) -> str:
    when = time.strftime("%d %b %H:%M", time.localtime(work.saved_at))
    unfinished = " and one that did not finish" if work.unfinished else ""
    return f"{counted(work.shapes, 'shape')}, {counted(work.fits, 'fit')}{unfinished}, {when}"


class OpenDialog(Dialog):
    title = "Open a section"
    width = 820

    def __init__(self, keeper: Keeper) -> None:
        super().__init__()
        self.keeper, self.store = keeper, keeper.store
        self._browsed = False
        self.store.watch(self._attend, "source.question", "source.problem", "source.opening")

    def prepare(self) -> None:
        works = [
            work for work in saved.recent(self.store.visitor.owner) if work.id != self.store.saving.work_id
        ]
        self._recent.items = [
            {"label": work.name, "secondary": describe_saved(work), "icon": "history", "work": work.id}
            for work in works[:MOST_RECENT]
        ]
        self._saved.visible = bool(works)
        section = self.store.source.section
        if not (self.store.source.question or self.store.source.problem) or not self._browsed:
            self._folders.show(first_folder(self.store.visitor, section.path if section else None))
        self._browsed = True

    def build(self) -> list[Any]:
        store, visitor = self.store, self.store.visitor
        where = "Path inside the server's data folder" if visitor.confined else "Path of a file or folder"
        self._path = pmui.TextInput(label=where, **FIELD)
        self._path.param.watch(lambda _: self._open_path(), "enter_pressed")
        by_path = pn.Row(
            self._path, button("Open path", self._open_path, variant="contained", margin=(4, 10, 4, 0))
        )
        by_path.visible = not visitor.confined or visitor.site.data_folder is not None
        upload = Upload(store, store.open, self.store.source.refuse, "Upload a file", margin=(4, 4, 4, 10))
        sample = button("Open the simulated sample", partial(store.open, bundled.SAMPLE_SECTION), "science")
        spill = button("Sample with strays", partial(store.open, bundled.SPILL_SAMPLE), "school")
        self._status = pn.Column(sizing_mode="stretch_width", margin=0)
        self._folders = FolderList(visitor, self._show_path, store.open)
        self._recent = pmui.MenuList(
            highlight=False, dense=True, sizing_mode="stretch_width", margin=(2, 10), styles=SCROLLING
        )
        title = markup(line("Recent work", "heading"), margin=(12, 10, 0, 10))
        self._saved = pn.Column(title, self._recent, width=330, margin=0)
        self._recent.on_click(lambda item: self.keeper.resume(item["work"]))
        watch_now(store, self._show_status, "source.question", "source.problem", "source.opening")
        several = button("Several sections…", self._show_atlas, "collections")
        ways = pn.Row(upload, sample, spill, several, margin=0)
        return [
            self._status,
            markup(line(FORMATS)),
            by_path,
            pn.Row(self._folders, self._saved, sizing_mode="stretch_width", margin=(0, 0, 8, 0)),
            ways,
            markup(line(LIMITS, "hint")),
        ]

    def _attend(self, *_: Any) -> None:
        if self.store.source.question or self.store.source.problem:
            self.open()
        elif not self.store.source.opening:
            self.close()

    def _show_atlas(self) -> None:
        self.close()
        self.store.view.tab = "atlas"

    def _show_path(self, text: str) -> None:
        set_quietly(self._path, value=text, value_input=text)

    def _open_path(self) -> None:
        try:
            path = self.store.visitor.locate(self._path.value_input or self._path.value)
            self.store.open(path)
            # If the folder turns out to hold no section, the way on is through it.
            if not self.store.visitor.confined and os.path.isdir(path):
                self._folders.show(path)
        except BMWError as error:
            self.store.source.refuse(error)

    def _show_status(self) -> None:
        store = self.store
        if store.source.question is not None:
            self._status.objects = self._ask(store.source.question)
        elif store.source.problem:
            kept = f" {store.source.section.name} is still open." if store.source.section else ""
            self._status.objects = [markup(line(store.source.problem + kept, "error")), *self._retry()]
        else:
            self._status.objects = (
                [markup(line(f"Opening {store.source.opening}…", "info"))] if store.source.opening else []
            )

    def _retry(self) -> list[Any]:
        """An input that cannot be read with the usual guesses may be readable with others."""
        if self.store.source.attempt is None:
            return []
        form = ReadOptionsForm(self.store, "Try again with other reading options")
        form.show(*self.store.source.attempt)
        return [form]

    def _ask(self, question: Question) -> list[Any]:
        store, option, choices = self.store, question.choice.option, question.choice.choices

        def answer(value: Any) -> None:
            store.open(question.path, replace(question.options, **{option: value}))

        look = {"label": title_of(option), "helper_text": READ_HELP.get(option, ""), **FIELD}
        if choices:
            control: Any = pmui.Select(options=labelled(choices), searchable=len(choices) > 15, **look)
        else:
            control = pmui.TextInput(**look)
        is_path = option in PATH_OPTIONS

        def go_on() -> None:
            answer(store.visitor.locate(control.value) if is_path else control.value)

        row = pn.Row(
            control, button("Continue", go_on, variant="contained", align="start", margin=(11, 10, 4, 0))
        )
        upload = [Upload(store, answer, store.notices.report, "Upload the table")] if is_path else []
        return [markup(line(question.choice.question, "warning")), row, *upload, pmui.Divider(margin=10)]
