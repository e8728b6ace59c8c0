"""Everything that one browser tab has chosen. Views read it and change it, and never talk to each other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import param

from bmw_engine.errors import BMWError
from bmw_engine.monitor import Monitor
from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes
from bmw_explorer.state.fits import RECENT_FITS, Fit, RunningFit
from bmw_explorer.state.jobs import Job, explain
from bmw_explorer.state.opening import Opened, open_input

UNDO_STEPS = 200


@dataclass(frozen=True, eq=False)
class Notice:
    """Plain text for the user. `level` is info, success, warning or error."""

    text: str
    level: str = "info"


@dataclass(frozen=True, eq=False)
class Question:
    """A reader cannot go on with `path` and `options` until the user answers."""

    path: Path
    options: ReadOptions
    choice: ChoiceNeeded


@dataclass(frozen=True, eq=False)
class _Waiting:
    job: Job
    on_done: Callable[[Any], None]
    on_error: Callable[[Exception], None]


class Store(param.Parameterized):
    """The page calls `poll` many times a second, and that is the only way background work gets in."""

    section = param.Parameter(doc="The open Section, or None.")
    batch = param.Parameter(doc="The path of an open batch folder, or None.")
    shapes = param.Parameter((), doc="Change them with `set_shapes`, so that the change can be undone.")
    settings = param.Parameter(Settings())
    opening = param.String(doc="The name of the input that is being read, if any.")
    question = param.Parameter(doc="A reader's open Question, or None.")

    fits = param.Parameter((), doc="The recent finished fits, oldest first.")
    fit = param.Parameter(doc="The Fit on show: one of `fits`, a running fit's early answer, or None.")
    result = param.Parameter(doc="The Result of `fit`, or None.")
    stale = param.Boolean(doc="Whether the shapes or settings have changed since `result` was fitted.")
    running = param.Parameter(doc="The RunningFit, or None.")
    progress = param.Parameter(doc="The running fit's newest Progress, or None.")
    failure = param.String(doc="Why the last fit did not finish.")

    tab = param.String("tissue", doc="The key of the tab in front. Set it to switch tab.")
    gene = param.String(doc="The gene on show. `result` may not have modelled it; see `result_gene`.")
    annotation = param.String(doc="The annotation that colours the tissue in place of the gene, if any.")
    dark = param.Boolean()
    colour_map = param.String("viridis", doc="One of the values of `colours.COLOUR_MAPS`.")
    colour_range = param.Parameter((None, None), doc="The ends of the expression scale; None is automatic.")
    flip = param.Boolean(doc="Whether y runs down the page, as it does in an image.")
    histology = param.Boolean(True, doc="Whether the section's image is drawn under the cells.")
    opacity = param.Magnitude(0.7, doc="Of the cells, where they lie over histology.")
    notice = param.Parameter(doc="The newest Notice.")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self.past: list[Shapes] = []
        self.future: list[Shapes] = []
        # Each tab's LinkedMaps by its key, so that they can be exported as they are on screen.
        self.maps_on_show: dict[str, Any] = {}
        self.within: tuple[Path, ...] | None = None
        self.on_fit_end: Callable[[Fit], None] = lambda fit: None
        self._waiting: dict[str, _Waiting] = {}

    @param.depends("fit", "shapes", "settings", watch=True)
    def _derive(self) -> None:
        stale = self.fit is not None and not self.fit.answers(self.shapes, self.settings)
        result = self.fit and self.fit.result
        # param takes any assignment of an object for a change, and every tab would redraw.
        self.param.update(stale=stale, **({} if result is self.result else {"result": result}))

    @property
    def result_gene(self) -> str:
        """The gene on show if the result modelled it, else one that it did."""
        if self.gene in self.result.genes:
            return self.gene
        return str((self.result.held_out_genes or self.result.genes)[0])

    def notify(self, text: str, level: str = "info") -> None:
        self.notice = Notice(text, level)

    def report(self, error: Exception) -> None:
        self.notify(explain(error), "error")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error of the block in the page, and carry on."""
        try:
            yield
        except Exception as error:
            self.report(error)

    def change_settings(self, **changes: Any) -> None:
        settings = replace(self.settings, **changes)
        if settings != self.settings:
            self.settings = settings

    def set_shapes(self, shapes: Shapes) -> None:
        if shapes != self.shapes:
            self.past, self.future = [*self.past, self.shapes][-UNDO_STEPS:], []
            self.shapes = shapes

    def undo(self) -> None:
        if self.past:
            self.future.append(self.shapes)
            self.shapes = self.past.pop()

    def redo(self) -> None:
        if self.future:
            self.past.append(self.shapes)
            self.shapes = self.future.pop()

    def run(
        self,
        key: str,
        work: Callable[[Monitor], Any],
        on_done: Callable[[Any], None],
        *,
        on_error: Callable[[Exception], None] | None = None,
        heavy: bool = False,
    ) -> Job:
        """Do `work(monitor)` in the background, then call `on_done(value)` where widgets may be touched.

        It replaces and cancels an unfinished job with the same `key`; a cancelled job calls nothing back.
        Anything that fits a model is `heavy`. An error is shown in the page unless `on_error` takes it.
        """
        if key in self._waiting:
            self._waiting[key].job.cancel()
        job = Job(work, heavy=heavy)
        self._waiting[key] = _Waiting(job, on_done, on_error or self.report)
        return job

    def poll(self) -> None:
        for key, waiting in list(self._waiting.items()):
            job = waiting.job
            if job.finished.is_set() and self._waiting.get(key) is waiting:
                del self._waiting[key]
                if not job.cancelled:
                    with self.reporting():
                        waiting.on_error(job.error) if job.error else waiting.on_done(job.value)
        if self.running is not None:
            self._follow_fit(self.running)

    def close(self) -> None:
        """Stop the side jobs. A fit goes on, since its tab may come back."""
        for waiting in self._waiting.values():
            waiting.job.cancel()
        self._waiting.clear()

    def open(self, path: str | Path, options: ReadOptions | None = None, *, tab: str | None = None) -> None:
        """Open a section, result file or batch folder in the background. On failure nothing changes."""
        source, chosen, within = Path(path), options or ReadOptions(), self.within

        def failed(error: Exception) -> None:
            self.opening = ""
            if isinstance(error, ChoiceNeeded):
                self.question = Question(source, chosen, error)
            else:
                self.report(error)

        self.param.update(opening=source.name or str(source), question=None)
        self.run(
            "open",
            lambda _: open_input(source, chosen, within),
            lambda new: self.show(new, tab),
            on_error=failed,
        )

    def show(self, opened: Opened, tab: str | None = None) -> None:
        section, fit = opened.section, opened.fits[-1] if opened.fits else None
        if section is None:
            self.param.update(batch=opened.batch, tab="atlas", opening="")
            return
        self.cancel_fit()
        self.past, self.future = [], []
        self.param.update(
            section=section,
            shapes=opened.shapes,
            settings=opened.settings,
            fits=opened.fits,
            fit=fit,
            result=fit and fit.result,
            failure="",
            opening="",
            gene=str((opened.settings.hold_out or section.genes)[0]),
            annotation="",
            colour_range=(None, None),
            flip=section.y_down,
            tab=tab or ("maps" if fit else "tissue"),
        )

    def start_fit(self) -> None:
        if self.section is None:
            raise BMWError("There is nothing to fit yet. Open a section first.")
        self.cancel_fit()
        number = self.fits[-1].number + 1 if self.fits else 1
        running = RunningFit(self.section, self.shapes, self.settings, number, self.on_fit_end)
        self.param.update(running=running, progress=running.job.progress, failure="")

    def cancel_fit(self) -> None:
        if self.running is not None:
            self.running.job.cancel()
            self._end_fit()

    def _follow_fit(self, running: RunningFit) -> None:
        job = running.job
        if not job.finished.is_set():
            if job.progress is not self.progress:
                self.progress = job.progress
            if running.preview is not None and running.preview is not self.fit:
                self.fit = running.preview
        elif job.error is not None:
            self._end_fit(failure=explain(job.error))
        elif job.cancelled:
            self._end_fit()
        else:
            self._end_fit(fits=(*self.fits, job.value)[-RECENT_FITS:], fit=job.value)

    def _end_fit(self, **changes: Any) -> None:
        if "fit" not in changes and self.fit is not None and self.fit.provisional:
            changes["fit"] = self.fits[-1] if self.fits else None
        self.param.update(running=None, progress=None, **changes)
