"""The recent fits, the one on show and the one that is running."""

from typing import Any

import param

from bmw_engine import BMWError
from bmw_explorer.state.fits import Fit, Request, RunningFit, in_effect, with_fit
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.plan import Plan
from bmw_explorer.state.source import Source


class Fitting(param.Parameterized):
    fits = param.Parameter((), doc="The recent finished fits, oldest first.")
    fit = param.Parameter(doc="The Fit on show: one of `fits`, a running fit's early answer, or None.")
    result = param.Parameter(doc="The Result of `fit`, or None.")
    stale = param.Boolean(doc="Whether the shapes or settings have changed since `result` was fitted.")
    running = param.Parameter(doc="The RunningFit, or None.")
    failure = param.String(doc="Why the last fit did not finish, until the plan changes.")
    lost = param.Parameter(doc="The Request of a fit that was running when the server stopped, or None.")

    def __init__(self, source: Source, plan: Plan) -> None:
        super().__init__()
        self.last_number = 0
        self._source, self._plan = source, plan
        plan.param.watch(lambda *_: self.show(self.fit, failure=""), ["shapes", "settings"])

    def show(self, fit: Fit | None, **changes: Any) -> None:
        """Put a Fit, or None, on show. Its result and staleness change in the same step."""
        stale = fit is not None and not fit.answers(self._plan.shapes, self._plan.settings)
        self.param.update(fit=fit, result=fit and fit.result, stale=stale, **changes)

    def start(self, request: Request | None = None) -> None:
        """Fit as asked, or by default as the plan stands."""
        plan = self._plan
        request = request or Request(plan.shapes, in_effect(plan.shapes, plan.settings))
        self.cancel()
        self._run(request, max([self.last_number, *(fit.number for fit in self.fits)]) + 1)

    def complete(self, fit: Fit) -> None:
        """Give a fit that was cut short its probabilities. It stays on show until then."""
        self.cancel()
        self._run(Request(fit.shapes, fit.settings), fit.number, completes=fit)

    def cancel(self) -> Fit | None:
        """Returns the fit that was kept from the cancelled one, if it had come far enough."""
        if self.running is None:
            return None
        kept = self.running.cancel()
        self._end() if kept is None else self._finish(kept)
        return kept

    def _run(self, request: Request, number: int, completes: Fit | None = None) -> None:
        if self._source.section is None:
            raise BMWError("There is nothing to fit yet. Open a section first.")
        self._plan.edited = True
        running = RunningFit(self._source.section, request, number, completes=completes)
        self.param.update(running=running, failure="", lost=None)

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
            self._finish(running.final)

    def _finish(self, fit: Fit) -> None:
        self.show(fit, fits=with_fit(self.fits, fit), running=None)

    def _end(self, failure: str = "") -> None:
        fit = self.fit
        if fit is not None and fit.provisional:
            fit = self.fits[-1] if self.fits else None
        self.show(fit, running=None, failure=failure)
