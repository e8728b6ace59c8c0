"""The recent fits, the one on show and the one that is running."""

from typing import Any

import param

from bmw_engine import BMWError
from bmw_explorer.state.fits import RunningFit, in_effect, with_fit
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.plan import Plan
from bmw_explorer.state.source import Source


class Fitting(param.Parameterized):
    fits = param.Parameter((), doc="The recent finished fits, oldest first.")
    fit = param.Parameter(doc="The Fit on show: one of `fits`, a running fit's early answer, or None.")
    result = param.Parameter(doc="The Result of `fit`, or None.")
    stale = param.Boolean(doc="Whether the shapes or settings have changed since `result` was fitted.")
    running = param.Parameter(doc="The RunningFit, or None.")
    failure = param.String(doc="Why the last fit did not finish.")

    def __init__(self, source: Source, plan: Plan) -> None:
        super().__init__()
        self._source, self._plan = source, plan
        plan.param.watch(lambda *_: self.show(self.fit), ["shapes", "settings"])

    def show(self, fit: Any, **changes: Any) -> None:
        """Put a Fit, or None, on show. Its result and staleness change in the same step."""
        stale = fit is not None and not fit.answers(self._plan.shapes, self._plan.settings)
        self.param.update(fit=fit, result=fit and fit.result, stale=stale, **changes)

    def start(self) -> None:
        section, plan = self._source.section, self._plan
        if section is None:
            raise BMWError("There is nothing to fit yet. Open a section first.")
        self.cancel()
        number = self.fits[-1].number + 1 if self.fits else 1
        plan.edited = True
        running = RunningFit(section, plan.shapes, in_effect(plan.shapes, plan.settings), number)
        self.param.update(running=running, failure="")

    def cancel(self) -> None:
        if self.running is not None:
            self.running.job.cancel()
            self._end()

    def poll(self) -> None:
        running = self.running
        if running is None:
            return
        if not running.job.finished.is_set():
            if (preview := running.preview) is not None and preview is not self.fit:
                self.show(preview)
        elif running.job.error is not None:
            self._end(failure=explain(running.job.error))
        elif running.final is None:
            self._end()
        else:
            self.show(running.final, fits=with_fit(self.fits, running.final), running=None)

    def _end(self, failure: str = "") -> None:
        fit = self.fit
        if fit is not None and fit.provisional:
            fit = self.fits[-1] if self.fits else None
        self.show(fit, running=None, failure=failure)
