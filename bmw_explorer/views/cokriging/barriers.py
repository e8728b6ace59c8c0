"""The panel that compares a fit with the same one without its barriers."""

import time
from collections.abc import Callable

import panel as pn

from bmw_explorer.analysis.barrier_check import BarrierCheck, refit_without_barriers
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import with_role
from bmw_explorer.state.jobs import Job, explain
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.cokriging.charts import ReductionChart
from bmw_explorer.views.parts import button, line, markup

NO_BARRIERS = "This fit has no barriers. Draw one in the Tissue tab and press Fit, then compare here."
REFRESH_SECONDS = 0.5
INVITATION = (
    "Press “Compare without barriers”. The same hold-out is then predicted again with the barriers taken "
    "away, and the fit on show stays as it is."
)


class BarrierPanel:
    def __init__(self, store: Store, on_gene: Callable[[str], None], on_done: Callable[[], None]) -> None:
        self._store, self._on_done = store, on_done
        self._comparison: BarrierCheck | None = None
        self._job: Job | None = None
        self._asked: Result | None = None
        self._failure = ""
        self._ticked = 0.0
        store.background.every_poll.append(self._tick)
        self._words = markup()
        self._cancel = button("Stop comparing", self._stop, margin=(4, 10), align="start", visible=False)
        self._chart = ReductionChart("barriers", "Error reduction", on_gene)
        title = markup(
            "<b>Fall in error that the barriers bring, with 90% intervals</b>", margin=(2, 10, 0, 10)
        )
        self._picture = charts.column(title, charts.in_pane(self._chart.plot), share=1.6)
        self.layout: pn.Row = charts.row(charts.column(self._words, self._cancel), self._picture)

    @property
    def comparison(self) -> BarrierCheck | None:
        """The comparison, if it is of the result on show."""
        return (
            self._comparison
            if self._comparison and self._comparison.result is self._store.fitting.result
            else None
        )

    @property
    def possible(self) -> bool:
        fit = self._store.fitting.fit
        return fit is not None and bool(with_role(fit.shapes, "barrier") or fit.settings.barrier_column)

    def start(self) -> None:
        section, fit = self._store.source.section, self._store.fitting.fit
        if self.possible and self.comparison is None and self._job is None:
            self._asked, self._failure = fit.result, ""
            self._job = self._store.background.run(
                "barriers",
                lambda monitor: refit_without_barriers(section, fit.result, fit.settings, monitor),
                self._done,
                on_error=self._failed,
                heavy=True,
            )

    def forget_others(self) -> None:
        """Drop what belongs to a result that is no longer on show."""
        if self._asked is not self._store.fitting.result:
            if self._job is not None:
                self._job.cancel()
            self._job, self._comparison, self._asked, self._failure = None, None, None, ""

    def show(self, gene: str) -> None:
        comparison = self.comparison
        self._picture.visible, self._cancel.visible = comparison is not None, self._job is not None
        if comparison is not None:
            self._words.object = line(comparison.sentence, "info")
            self._chart.mark(gene)
        elif self._job is not None:
            self._ticked = 0.0
            self._tick()
        else:
            self._words.object = line(self._failure, "error") + line(
                INVITATION if self.possible else NO_BARRIERS
            )

    def _tick(self) -> None:
        if self._job is None or time.monotonic() - self._ticked < REFRESH_SECONDS:
            return
        self._ticked = time.monotonic()
        progress = self._job.progress
        text = f"Fitting again without the barriers. {progress.stage}: {progress.fraction:.0%} done."
        self._words.object = line(text, "info")

    def _done(self, comparison: BarrierCheck) -> None:
        self._job, self._comparison = None, comparison
        effect = comparison.effect.dropna(subset="reduction").sort_values("reduction", ascending=False)
        self._chart.show(effect.assign(method="bmw", rank=range(1, len(effect) + 1)))
        self._on_done()

    def _failed(self, error: Exception) -> None:
        self._job, self._failure = None, f"The fit without barriers failed. {explain(error)}"
        self._on_done()

    def _stop(self) -> None:
        if self._job is not None:
            self._job.cancel()
        self._job = None
        self._on_done()
