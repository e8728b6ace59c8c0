"""The Atlas tab: choosing sections, their batch's progress, and what they share and differ in."""

from functools import partial
from pathlib import Path

import panel as pn
import panel_material_ui as pmui

from bmw_engine import Monitor
from bmw_explorer.batch.folder import Batch, is_batch, read_batch
from bmw_explorer.exports.atlas import Atlas
from bmw_explorer.names import counted
from bmw_explorer.state import samples
from bmw_explorer.state.jobs import Job, explain
from bmw_explorer.state.store import Store
from bmw_explorer.state.work import Work
from bmw_explorer.views import charts
from bmw_explorer.views.atlas.between import BetweenSamples
from bmw_explorer.views.atlas.consensus import Consensus
from bmw_explorer.views.atlas.pooled import PooledLinks
from bmw_explorer.views.atlas.samples import CHOICE, SamplesForm
from bmw_explorer.views.export.download import Downloader
from bmw_explorer.views.parts import (
    Either,
    bullets,
    button,
    line,
    markup,
    set_quietly,
    switcher,
    when_changed,
)
from bmw_explorer.views.resting import awake
from bmw_explorer.views.tab import Tab

PARTS = {"Sections": "sections", "Pooled": "pooled", "Consensus": "consensus", "Between samples": "between"}
SAVED_AS = "atlas.part"
GO_ON = "Press Fit under “Sections” to go on."


class AtlasView(Tab):
    key = "atlas"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._atlas: Atlas | None = None
        self._awaited: Job | None = None
        self._reading: Job | None = None
        self._downloader = Downloader(self.store)
        self._form: SamplesForm | None = None
        self._parts: dict[str, PooledLinks | Consensus | BetweenSamples] = {}
        self._up_to_date: set[str] = set()
        self._results_deck, self._deck = charts.column(), charts.column()
        self._results = Either(self._results_deck)
        self._top, self._progress = self._make_top(), self._make_progress()
        self._outcome = markup(margin=(0, 10))
        self._stale = markup(
            line(f"The sections, their samples or their groups have changed since. {GO_ON}", "warning")
        )
        self._announced: Job | None = None
        self.store.background.every_poll.append(self._poll)
        awake(self.store).background.every_poll.append(self._announce_end)
        self.follow(self._read, "source.batch")
        self.follow(self._bring_forward, "view.choices", "source.batch")

    def __panel__(self) -> pn.Column:
        return charts.column(
            self._top, self._progress, self._outcome, self._stale, self._downloader, self._deck
        )

    def _make_top(self) -> pn.FlexBox:
        self._part = switcher(PARTS)
        when_changed(self._part, lambda part: self.store.view.remember(SAVED_AS, part))
        self._section = pmui.Select(label="Section", size="small", width=170, margin=(8, 4, 2, 10))
        self._open = button("Open this section", self._open_section, "open_in_new")
        self._status = markup(margin=(4, 10, 0, 10), align="center")
        again = button("Read again", self._read, variant="text")
        return charts.controls(self._part, self._section, self._open, again, self._status)

    def _make_progress(self) -> pn.FlexBox:
        self._bar = pmui.LinearProgress(value=0, width=260, align="center", margin=(4, 10))
        self._stage = markup(align="center")
        return charts.controls(self._bar, button("Cancel the batch", self._cancel), self._stage)

    def _bring_forward(self) -> None:
        has_batch = self.store.source.batch is not None
        usual = "consensus" if self._atlas is not None and self._atlas.batch.pooling is None else "pooled"
        part = self.store.view.choices.get(SAVED_AS, usual) if has_batch else "sections"
        self._top.visible = has_batch
        set_quietly(self._part, value=part)
        chosen, fitted = self.store.view.choices.get(CHOICE), samples.choice_behind(self.store.source.batch)
        changed = chosen and fitted and samples.Choice.from_json(chosen) != fitted
        self._stale.visible = bool(part != "sections" and changed)
        if part == "sections":
            self._form = self._form or SamplesForm(self, self._started)
            charts.bring_forward(self._deck, self._form.layout)
            return
        charts.bring_forward(self._deck, self._results.layout)
        if self._atlas is not None and self._atlas.batch.results:
            shown = self._parts[part] = self._parts.get(part) or self._make_part(part)
            charts.bring_forward(self._results_deck, shown.layout)
            if part not in self._up_to_date:
                self._up_to_date.add(part)
                shown.show(self._atlas)

    def _make_part(self, part: str) -> PooledLinks | Consensus | BetweenSamples:
        if part == "consensus":
            return Consensus(self, self._downloader, self._pick_section)
        return (BetweenSamples if part == "between" else PooledLinks)(self, self._downloader)

    def _started(self, folder: Path) -> None:
        store, choice = self.store, samples.choice_behind(folder)
        part = "between" if choice and any(choice.groups.values()) else "pooled"
        if folder == store.source.batch:
            self._read()
            store.view.remember(SAVED_AS, part)
            return
        # It is a work of its own, and not part of whatever section happened to be open.
        if store.source.section is not None:
            name = store.source.section.name
            store.notices.notify(f"The batch is saved as a work of its own. {name} stays under Open….")
        store.view.remember(CHOICE, None)
        settings = samples.batch_settings(store.plan.settings, samples.Choice())
        view = {"tab": "atlas", "choices": {SAVED_AS: part}}
        store.show(Work(settings=settings, batch=folder, view=view, edited=True))

    def _cancel(self) -> None:
        if self._awaited is not None:
            self._awaited.cancel()

    def _announce_end(self) -> None:
        run = self._awaited
        if run is not None and run is not self._announced and run.finished.is_set() and not self.in_front:
            self._announced = run
            self.store.notices.notify("The batch has ended. See the Atlas tab.")

    def _poll(self) -> None:
        run = samples.run_in(self.store.source.batch)
        running = run if run is not None and not run.finished.is_set() else None
        if running is not self._awaited:
            self._read()
        elif running is not None:
            self._bar.value = round(100 * running.progress.fraction)
            self._stage.object = line("Cancelling …" if running.cancelled else running.progress.stage, "hint")
        elif (
            self._reading is not None
            and self._reading.progress.fraction
            and not self._reading.finished.is_set()
        ):
            self._results.advise("Reading the sections …", self._reading.progress.stage)

    def _read(self) -> None:
        folder, run = self.store.source.batch, samples.run_in(self.store.source.batch)
        self.store.background.cancel("atlas")
        self._atlas, self._reading = None, None
        self._awaited = run if run is not None and not run.finished.is_set() else None
        self._progress.visible = self._awaited is not None
        self._open.visible, self._status.object, self._outcome.object = False, "", ""
        self._section.param.update(options=[], value=None, visible=False)
        if self._awaited is not None:
            self._results.advise("Fitting the sections …", "You can use the other tabs, or close this page.")
        elif run is not None and run.error is not None and not is_batch(folder):
            self._results.advise("The sections could not be fitted", explain(run.error))
        elif samples.choice_behind(folder) is not None and not is_batch(folder):
            self._results.advise("The batch was stopped before any section was fitted", GO_ON)
        elif folder is not None:
            self._results.advise("Reading the sections …", "")
            self._reading = self.store.background.run(
                "atlas",
                partial(_read_atlas, folder),
                self._show,
                on_error=lambda error: self._results.advise("Could not read the folder", explain(error)),
            )

    def _show(self, atlas: Atlas) -> None:
        self._atlas, batch, sections = atlas, atlas.batch, list(atlas.batch.results)
        self._section.param.update(options=sections, value=next(iter(sections), None))
        self._section.visible = self._open.visible = bool(sections)
        self._status.object = _status(batch, tell_place=not self.store.visitor.confined)
        from_page, run = samples.choice_behind(batch.path) is not None, samples.run_in(batch.path)
        if run is not None and run.error is not None:
            self._outcome.object = line(f"The last run failed. {explain(run.error)}", "error")
        elif from_page and (batch.pending or (run is not None and run.cancelled)):
            self._outcome.object = line(f"The batch was stopped before its end. {GO_ON}", "warning")
        else:
            self._outcome.object = line(batch.caveat, "warning")
        if sections:
            self._results.show_content()
            self._up_to_date.clear()
            self._bring_forward()
        else:
            advice = "" if from_page else "Let `bmw-explorer batch` run on, then press “Read again”."
            self._results.advise("No section is finished yet", advice)

    def _pick_section(self, name: str) -> None:
        self._section.value = name

    def _open_section(self) -> None:
        assert self._atlas is not None, "The button is hidden until a folder has been read."
        self.store.open(self._atlas.batch.results[self._section.value], tab="network")


def _read_atlas(folder: Path, monitor: Monitor) -> Atlas:
    def pooling(done: int, total: int) -> None:
        monitor.part(done / total, 1, f"Pooling section {done + 1:,} of {total:,}.")

    return Atlas(read_batch(folder, pooling)).prepared()


def _status(batch: Batch, tell_place: bool) -> str:
    counts = [f"{counted(len(batch.results), 'section')} fitted"]
    if batch.failures:
        counts.append(f"{len(batch.failures):,} failed")
    if batch.pending:
        counts.append(f"{len(batch.pending):,} still to do")
    badge = ' <span class="badge">Simulated</span>' if batch.simulated else ""
    notes = [*(f"{section} failed: {message}" for section, message in batch.failures.items()), *batch.notes]
    if tell_place:
        notes.append(f"The results are in {batch.path}.")
    return (
        f"<details><summary>{', '.join(counts)}.{badge}</summary>"
        f'<div class="hint" style="max-height: 110px; overflow-y: auto">{bullets(notes)}</div></details>'
    )
