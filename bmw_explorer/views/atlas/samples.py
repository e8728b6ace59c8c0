"""Choosing sections, giving each a sample and a group, and starting their batch."""

from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path

import pandas as pd
import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError, SampleTest
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.batch import jobs
from bmw_explorer.batch.design import Design
from bmw_explorer.batch.differences import too_few
from bmw_explorer.batch.groups import read_design
from bmw_explorer.names import counted, listed
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.state import samples
from bmw_explorer.state.jobs import Job
from bmw_explorer.state.samples import Choice, Input
from bmw_explorer.views import charts
from bmw_explorer.views.parts import Either, button, line, markup, set_quietly, when_changed
from bmw_explorer.views.tab import Tab
from bmw_explorer.views.upload import Upload

CHOICE = "atlas.samples"
NO_TYPES = "(none)"
FIELD = {"size": "small", "margin": (8, 4, 4, 10), "align": "center"}
Found = dict[Input, list[jobs.Job]]


class SamplesForm:
    """`on_start(folder)` hears of each batch that is started."""

    def __init__(self, tab: Tab, on_start: Callable[[Path], None]) -> None:
        self._store, self._on_start = tab.store, on_start
        self._choice = Choice()
        self._found: Found = {}
        self._listed: dict[str, jobs.Job] = {}
        self._problem = markup(margin=(0, 10))
        self._finding: list[Job] = []
        self._bar = pmui.LinearProgress(value=0, width=260, align="center", margin=(4, 10))
        self._stage = markup(align="center")
        self._progress = charts.controls(self._bar, self._stage)
        self._progress.visible = False
        self._table = charts.sortable_table(page_size=1000, layout="fit_data_stretch")
        self._table.selectable = "checkbox"
        self._list = Either(charts.column(self._group_controls(), self._table, *self._start_controls()))
        self.layout = charts.column(self._add_controls(), self._progress, self._problem, self._list.layout)
        tab.store.background.every_poll.append(self._poll)
        tab.follow(self._restore, "view.choices", "source.batch")
        tab.follow(self._describe, "plan.settings", "source.section")

    def _add_controls(self) -> pn.FlexBox:
        visitor = self._store.visitor
        label = "File in the server's data folder" if visitor.confined else "File, folder or pattern to add"
        self._path = pmui.TextInput(label=label, sizing_mode="stretch_width", **FIELD)
        self._path.param.watch(lambda _: self._add_typed(), "enter_pressed")
        self._column = pmui.TextInput(label="Section column (optional)", width=200, **FIELD)
        add = button("Add", self._add_typed, variant="contained")
        self._path.visible = add.visible = not visitor.confined or visitor.site.data_folder is not None
        self._add_open = button("Add the open file", self._add_open_file)
        upload = Upload(
            self._store, self._add_path, self._refuse, "Upload a section", margin=4, align="center"
        )
        return charts.controls(self._path, self._column, add, self._add_open, upload)

    def _group_controls(self) -> pn.FlexBox:
        controls = [*self._label_controls("Group", "treated"), *self._label_controls("Sample", "mouse 1")]
        table = Upload(self._store, self._read_design, self._refuse, "From a table", margin=4, align="center")
        return charts.controls(*controls, table, button("Remove the ticked", self._remove, variant="text"))

    def _label_controls(self, noun: str, example: str) -> list[pn.viewable.Viewable]:
        text = pmui.TextInput(label=f"{noun} of the ticked", placeholder=example, width=170, **FIELD)

        def apply() -> None:
            if keys := self._ticked():
                self._label(noun, keys, text.value_input or text.value)

        text.param.watch(lambda _: apply(), "enter_pressed")
        return [text, button(f"Set {noun.lower()}", apply)]

    def _start_controls(self) -> list[pn.viewable.Viewable]:
        self._types = pmui.Select(label="Cell types of all", width=210, margin=(8, 4, 4, 10))
        when_changed(self._types, self._choose_types)
        self._adjust = pmui.MultiChoice(label="Adjust all for", width=210, margin=(8, 4, 4, 10))
        when_changed(self._adjust, lambda names: self._choose(replace(self._choice, adjust_for=tuple(names))))
        self._start = button("Fit", self._fit, "play_arrow", variant="contained", margin=(4, 10))
        self._plan, self._warning = markup(margin=(0, 10), align="center"), markup(margin=(0, 10))
        return [self._warning, charts.controls(self._types, self._adjust, self._start, self._plan)]

    def _restore(self) -> None:
        saved = self._store.view.choices.get(CHOICE)
        choice = Choice.from_json(saved) if saved else samples.choice_behind(self._store.source.batch)
        choice = choice or self._choice
        if choice == self._choice and choice.inputs:
            return
        self._choice = choice
        if unread := [each for each in choice.inputs if each not in self._found]:
            self._list.advise("Looking at the files …", "")
            self._find(lambda: unread, lambda found: self._show())
        else:
            self._show()

    def _choose(self, choice: Choice) -> None:
        self._choice, self._problem.object = choice, ""
        self._store.plan.edited = True
        self._store.view.remember(CHOICE, choice.to_json())
        self._show()

    def _refuse(self, error: Exception | str) -> None:
        self._problem.object = line(str(error), "error")

    def _find(self, inputs: Callable[[], list[Input]], then: Callable[[Found], None]) -> None:
        def done(found: Found) -> None:
            self._found |= found
            then(found)

        visitor = self._store.visitor
        # Each has a key of its own, so that adding a second file does not cancel the first.
        key = f"samples {id(done)}"
        run = self._store.background.run
        self._finding.append(run(key, lambda monitor: samples.sections_in(inputs(), visitor, monitor), done))
        self._poll()

    def _poll(self) -> None:
        self._finding = [job for job in self._finding if not job.finished.is_set()]
        self._progress.visible = bool(self._finding)
        for job in self._finding[:1]:
            self._bar.value = round(100 * job.progress.fraction)
            self._stage.object = line(job.progress.stage, "hint")

    def _add_typed(self) -> None:
        try:
            self._add_path(self._store.visitor.locate(self._path.value_input or self._path.value))
        except BMWError as error:
            self._refuse(error)

    def _add_path(self, path: Path) -> None:
        column = (self._column.value_input or self._column.value).strip()
        self._add(path, ReadOptions(section_column=column or None))

    def _add_open_file(self) -> None:
        section = self._store.source.section
        self._add(section.path, replace(section.options, section=None))

    def _add(self, path: Path, options: ReadOptions) -> None:
        def added(found: Found) -> None:
            readable = {each: own for each, own in found.items() if not all(job.problem for job in own)}
            self._choose(self._choice.adding(readable))
            if refused := [
                (each[0].name, own[0].problem) for each, own in found.items() if each not in readable
            ]:
                self._refuse(f"Not added: {listed(name for name, _ in refused)}. {refused[0][1]}")

        self._problem.object = ""
        self._find(lambda: samples.inputs_at(path, options, self._store.visitor), added)

    def _ticked(self) -> list[str]:
        names = self._table.value["Section"].iloc[self._table.selection]
        if names.empty:
            self._refuse("Tick some sections in the table first.")
        return [samples.key_of(self._listed[name]) for name in names]

    def _label(self, noun: str, keys: list[str], label: str) -> None:
        choice, labelled = self._choice, dict.fromkeys(keys, label)
        if noun == "Group":
            self._choose(replace(choice, groups=choice.groups | labelled))
        else:
            # Those that an annotation gave are on show, and stay.
            shown = self._by_key(choice.samples_of(self._listed)[0])
            self._choose(replace(choice, samples=choice.samples | shown | labelled))

    def _by_key(self, labels: dict[str, str]) -> dict[str, str]:
        return {samples.key_of(self._listed[name]): label for name, label in labels.items()}

    def _choose_types(self, name: str) -> None:
        self._choose(replace(self._choice, cell_types=None if name == NO_TYPES else name))

    def _remove(self) -> None:
        if keys := self._ticked():
            removed = (*self._choice.removed, *keys)
            inputs = [
                each
                for each in self._choice.inputs
                if any(samples.key_of(job) not in removed for job in self._found[each])
            ]
            self._choose(replace(self._choice, inputs=tuple(inputs), removed=removed))

    def _read_design(self, path: Path) -> None:
        choice = self._choice
        groups, given = read_design(path, choice.kept(self._listed))
        grouped = choice.groups if groups is None else self._by_key(groups)
        self._choose(replace(choice, groups=grouped, samples=self._by_key(given) or choice.samples))

    def _show(self) -> None:
        choice = self._choice
        self._listed = jobs.named([job for each in choice.inputs for job in self._found.get(each, [])])
        kept, groups = choice.kept(self._listed), choice.groups_of(self._listed)
        if not kept:
            self._list.advise(
                "Fit several sections together",
                "Add their files above, or one file that holds them all. You will see which links recur, and "
                "which differ between groups such as treated and control.",
            )
            return
        sampled, note = choice.samples_of(self._listed)
        rows = [
            (name, sampled.get(name, ""), groups.get(name, ""), job.cells, job.problem or job.path.name)
            for name, job in kept.items()
        ]
        self._table.selection = []
        self._table.value = pd.DataFrame(rows, columns=["Section", "Sample", "Group", "Cells", "From"])
        offered = [(*job.annotations, *job.amounts) for job in kept.values() if not job.problem]
        shared = [name for names in offered[:1] for name in names if all(name in own for own in offered)]
        types = choice.cell_types or NO_TYPES
        set_quietly(
            self._types, options=list(dict.fromkeys([NO_TYPES, *shared, CLUSTERS, types])), value=types
        )
        options = list(dict.fromkeys([*shared, *choice.adjust_for]))
        set_quietly(self._adjust, options=options, value=list(choice.adjust_for))
        self._start.label = f"Fit {counted(len(kept), 'section')}"
        self._warning.object = line(note, "hint") + _about_groups(Design.of(list(kept), sampled, groups))
        self._list.show_content()

    def _describe(self) -> None:
        section, usual = self._store.source.section, Settings()
        self._add_open.visible = section is not None and section.path is not None
        settings = samples.batch_settings(self._store.plan.settings, Choice())
        changed = [
            each.name for each in fields(usual) if getattr(settings, each.name) != getattr(usual, each.name)
        ]
        which = f"your settings ({', '.join(changed).replace('_', ' ')})" if changed else "the usual settings"
        unused = "Shapes, held-out genes and the annotations chosen on the left are not used."
        self._plan.object = line(f"With {which}. {unused}", "hint")

    def _fit(self) -> None:
        store = self._store
        settings = samples.batch_settings(store.plan.settings, self._choice)
        store.plan.edited = True
        self._on_start(samples.start(self._choice, self._listed, settings, store.visitor, store.source.batch))


def _about_groups(design: Design) -> str:
    if not design.groups:
        return line(
            "Give sections of one animal the same sample, or each counts as an animal. To compare groups, "
            f"tick sections and name their group: each needs {SampleTest.FEWEST_SAMPLES} samples or more.",
            "hint",
        )
    if warning := too_few(design):
        return line(warning, "warning")
    outside = [name for name in design.samples if name not in design.groups]
    return line(
        f"In no group, and so left out of the comparison: {listed(outside)}." if outside else "", "hint"
    )
