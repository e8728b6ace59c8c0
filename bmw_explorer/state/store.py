"""Everything that one browser tab has chosen. Views read it and change it, and never talk to each other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import param

from bmw_engine import BMWError, Monitor
from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes
from bmw_explorer.state.access import Visitor
from bmw_explorer.state.fits import RunningFit, in_effect, with_fit
from bmw_explorer.state.jobs import Job, explain
from bmw_explorer.state.work import Work, carried_over, open_input

UNDO_STEPS = 200
# The display choices that are saved with a work.
VIEW = ("tab", "gene", "annotation", "dark", "colour_map", "colour_range", "flip", "histology", "opacity")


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
    on_done: Callable[[Any], object]
    on_error: Callable[[Exception], None]


class Store(param.Parameterized):
    """The page calls `poll` many times a second, and that is the only way background work gets in."""

    section = param.Parameter(doc="The open Section, or None.")
    batch = param.Parameter(doc="The path of an open batch folder, or None.")
    shapes = param.Parameter((), doc="Change them with `set_shapes`, so that the change can be undone.")
    settings = param.Parameter(Settings())
    opening = param.String(doc="The name of the input that is being read, if any.")
    question = param.Parameter(doc="A reader's open Question, or None.")
    open_problem = param.String(doc="Why the last input could not be opened.")
    work_id = param.String(doc="The name under which this work is saved.")
    save_problem = param.String(doc="Why the work is not being saved.")

    neighbourhood = param.Parameter(doc="The Neighbourhood that the shapes give, once it is known.")
    islands = param.Parameter(doc="The number of unconnected pieces of that neighbourhood, once known.")
    estimate = param.Parameter(doc="The Estimate of a fit's time and memory, once known.")
    obstacle = param.String(doc="Why a fit could not start with these shapes and settings.")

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

    def __init__(self, visitor: Visitor | None = None, **values: Any) -> None:
        super().__init__(**values)
        self.visitor = visitor or Visitor()
        self.edited = False
        self.stamp: str | None = None
        self.past: list[Shapes] = []
        self.future: list[Shapes] = []
        # Each tab's LinkedMaps and other figures by its key, so that they can be exported as on screen.
        self.maps_on_show: dict[str, Any] = {}
        self.plots_on_show: dict[str, Callable[[], list[Any]]] = {}
        self.every_poll: list[Callable[[], None]] = []
        self.attempt: tuple[Path, ReadOptions] | None = None
        self._waiting: dict[str, _Waiting] = {}

    @param.depends("fit", "shapes", "settings", watch=True)
    def _derive(self) -> None:
        stale = self.fit is not None and not self.fit.answers(self.shapes, self.settings)
        result = self.fit and self.fit.result
        # param takes any assignment of an object for a change, and every tab would redraw.
        self.param.update(stale=stale, **({} if result is self.result else {"result": result}))

    @param.depends("section", "result", watch=True)
    def _forget_maps(self) -> None:
        """A hidden tab's maps are of an older fit until it is shown again."""
        tissue = self.maps_on_show.get("tissue")
        current = tissue is not None and self.section is not None and tissue.xy is self.section.xy
        self.maps_on_show = {"tissue": tissue} if current else {}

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
            self.edited = True
            self.settings = settings

    def set_shapes(self, shapes: Shapes) -> None:
        if shapes != self.shapes:
            self.past, self.future = [*self.past, self.shapes][-UNDO_STEPS:], []
            self.edited = True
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
        on_done: Callable[[Any], object],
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

    def is_running(self, key: str) -> bool:
        return key in self._waiting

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
        for action in self.every_poll:
            action()

    def close(self) -> None:
        """Stop the side jobs. A fit goes on, since its tab may come back."""
        for waiting in self._waiting.values():
            waiting.job.cancel()
        self._waiting.clear()

    def open(self, path: str | Path, options: ReadOptions | None = None, *, tab: str | None = None) -> None:
        """Open a section, result file or batch folder in the background. On failure nothing changes."""
        source, visitor = (Path(path), options or ReadOptions()), self.visitor

        def show(work: Work) -> None:
            work = carried_over(self.snapshot(), work)
            if work.section is None:
                self.param.update(batch=work.batch, tab="atlas")
            else:
                self.show(
                    replace(work, batch=self.batch, view={**work.view, **({"tab": tab} if tab else {})})
                )

        self.read(source[0].name or str(path), lambda: open_input(*source, visitor), show, source=source)

    def read(
        self,
        name: str,
        work: Callable[[], Any],
        on_done: Callable[[Any], object],
        *,
        source: tuple[Path, ReadOptions] | None = None,
        on_error: Callable[[Exception], None] | None = None,
    ) -> None:
        """Run `work` as the one thing being opened. A reader's question about `source` goes to the user."""

        def done(value: Any) -> None:
            try:
                on_done(value)
            finally:
                self.opening = ""

        def failed(error: Exception) -> None:
            if on_error is not None:
                on_error(error)
            elif isinstance(error, ChoiceNeeded) and source is not None:
                self.param.update(opening="", question=Question(*source, error))
            else:
                self.param.update(opening="", open_problem=explain(error))

        self.attempt = source
        self.param.update(opening=name, question=None, open_problem="")
        self.run("open", lambda _: work(), done, on_error=failed)

    def show(self, work: Work) -> None:
        """Put a work on the page. A fit of the work before goes on, and is saved with that work."""
        section = work.section
        if self.running is not None and self.running is not work.running:
            self.notify(
                f"The fit of {self.section.name} goes on. It will be under Open…, with your recent work."
            )
        fit = next(
            (fit for fit in work.fits if fit.number == work.shown), work.fits[-1] if work.fits else None
        )
        view: dict[str, Any] = {"tab": "atlas"}
        if section is not None:
            genes = (
                (fit.result.held_out_genes or fit.result.genes)
                if fit
                else (work.settings.hold_out or section.genes)
            )
            usual = {
                "gene": str(genes[0]),
                "annotation": "",
                "colour_range": (None, None),
                "flip": section.y_down,
            }
            view = {**usual, "tab": "maps" if fit else "tissue"}
        view |= {name: value for name, value in work.view.items() if name in VIEW}
        if section is not None and (
            view["gene"] not in section.genes or view["annotation"] not in ("", *section.annotations)
        ):
            view |= usual
        self.past, self.future = list(work.past), list(work.future)
        self.edited, self.stamp = work.edited, work.stamp
        held = {
            name: getattr(work, name)
            for name in ("section", "shapes", "settings", "fits", "running", "batch")
        }
        self.param.update(**held, **view, fit=fit, result=fit and fit.result, progress=None, failure="")

    def snapshot(self) -> Work:
        return Work(
            self.section,
            self.shapes,
            self.settings,
            self.fits,
            self.fit.number if self.fit in self.fits[:-1] else None,
            self.running,
            self.batch,
            {name: getattr(self, name) for name in VIEW},
            tuple(self.past),
            tuple(self.future),
            self.edited,
            self.stamp,
        )

    def start_fit(self) -> None:
        if self.section is None:
            raise BMWError("There is nothing to fit yet. Open a section first.")
        self.cancel_fit()
        number = self.fits[-1].number + 1 if self.fits else 1
        running = RunningFit(self.section, self.shapes, in_effect(self.shapes, self.settings), number)
        self.edited = True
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
            if (preview := running.preview) is not None and preview is not self.fit:
                self.fit = preview
        elif job.error is not None:
            self._end_fit(failure=explain(job.error))
        elif running.final is None:
            self._end_fit()
        else:
            self._end_fit(fits=with_fit(self.fits, running.final), fit=running.final)

    def _end_fit(self, **changes: Any) -> None:
        if "fit" not in changes and self.fit is not None and self.fit.provisional:
            changes["fit"] = self.fits[-1] if self.fits else None
        self.param.update(running=None, progress=None, **changes)
