"""Step 4: start a fit, watch it, cancel it."""

import time
from html import escape
from typing import Any

import panel as pn

from bmw_explorer.names import listed
from bmw_explorer.state.store import Store
from bmw_explorer.views.dialogs.settings import SettingsDialog
from bmw_explorer.views.parts import button, line, markup, watch_now
from bmw_explorer.views.sidebar.given import Given
from bmw_explorer.views.warm_up import is_compiling, warm_up

# Every change makes the browser lay the page out again, so progress is shown this often and no more.
REFRESH_SECONDS = 0.5
CURVE_AFTER_SECONDS = 2.5
COMPILING = "The engine is being compiled for this computer. That happens once, after installing."


class FitStep:
    def __init__(self, store: Store) -> None:
        self.store = store
        settings = SettingsDialog(store)
        wide = {"sizing_mode": "stretch_width", "size": "medium"}
        self._fit = button("Fit", self._start, "play_arrow", variant="contained", **wide)
        # Not in the place of Fit, where the second of two clicks would meet it.
        self._cancel = button("Cancel", self._stop, "stop", color="error", margin=(4, 10, 4, 0))
        buttons = self._fit, button("Settings", settings.open, "tune", size="medium"), settings
        self._status = markup()
        self._curve: Any = None
        self._refreshed = 0.0
        row = pn.Row(*buttons, sizing_mode="stretch_width", margin=(2, 6, 0, 6))
        status = pn.Row(self._status, self._cancel, sizing_mode="stretch_width", margin=0)
        self._column = pn.Column(Given(store), row, status, sizing_mode="stretch_width", margin=0)
        watch_now(
            store,
            self._refresh,
            "source.section",
            "fitting.running",
            "fitting.fit",
            "fitting.stale",
            "fitting.failure",
            "outlook.estimate",
            "outlook.obstacle",
        )
        store.fitting.param.watch(self._complete_curve, "running")
        store.watch(lambda: self._curve and self._curve.show([]), "source.section")
        store.background.every_poll.append(self._tick)

    def __panel__(self) -> pn.Column:
        return self._column

    def _start(self) -> None:
        if self.store.fitting.running is not None:
            return
        # If it has not begun yet, the fit would do the compiling, and the page could not say so.
        warm_up()
        self.store.fitting.start()
        if self.store.view.tab == "tissue":
            self.store.view.tab = "maps"

    def _stop(self) -> None:
        fitting = self.store.fitting
        kept = fitting.cancel()
        if kept is not None and kept.cut_short:
            self.store.notices.notify(
                f"Cancelled. {kept.name} is kept, without the probabilities of its links."
            )
        elif kept is None:
            self.store.notices.notify(
                "Cancelled. The last finished fit is kept." if fitting.fits else "Cancelled."
            )

    def _complete_curve(self, event: Any) -> None:
        """The curve stays after its fit has finished, until another starts or another section opens."""
        ended = (
            event.old if event.old is not None and event.old.final in self.store.fitting.fits[-1:] else None
        )
        if event.new is None and ended is not None:
            self._draw(list(ended.job.reports))
        elif self._curve is not None:
            self._curve.show([])

    def _tick(self) -> None:
        if self.store.fitting.running is None or time.monotonic() - self._refreshed < REFRESH_SECONDS:
            return
        self._refresh()
        running = self.store.fitting.running
        # Making the curve takes a moment, which a quick fit's first maps should not wait for.
        ready = self._curve or time.monotonic() - running.job.started > CURVE_AFTER_SECONDS
        if ready and running.job.reports:
            self._draw(list(running.job.reports))

    def _draw(self, reports: list[Any]) -> None:
        if self._curve is None:
            # Imported here, so that the first map does not wait for HoloViews.
            from bmw_explorer.views.sidebar.objective import ObjectiveCurve

            self._curve = ObjectiveCurve()
            self._curve.show(reports)
            self._column.append(self._curve)
        else:
            self._curve.show(reports)

    def _refresh(self) -> None:
        store = self.store
        self._refreshed = time.monotonic()
        running = store.fitting.running is not None
        disabled = running or store.source.section is None
        self._fit.param.update(label="Fit is running" if running else "Fit", disabled=disabled)
        self._cancel.visible = running
        self._status.object = self._progress() if store.fitting.running else self._outcome()

    def _progress(self) -> str:
        job = self.store.fitting.running.job
        progress, seconds = job.progress, time.monotonic() - job.started
        bar = f'<div class="bar" role="progressbar"><div style="width: {progress.fraction:.0%}"></div></div>'
        figures = f'<span class="hint">{progress.fraction:.0%}, {seconds:.0f} s</span>'
        if is_compiling():
            return f"{bar}<p>{COMPILING} {figures}</p>"
        return f"{bar}<p>{escape(progress.stage)} {figures}</p>"

    def _outcome(self) -> str:
        fitting, outlook = self.store.fitting, self.store.outlook
        fit = fitting.fit
        if fitting.failure:
            return line(f"The fit failed. {fitting.failure}", "error")
        if outlook.obstacle:
            return line(outlook.obstacle, "warning")
        if fit is not None and not fitting.stale:
            if fit.cut_short:
                return line(f"{fit.name}: stopped before the probabilities.", "info")
            took = f"finished in {fit.seconds:,.1f} s" if fit.seconds else "no refit was needed"
            given = f", given {listed(fit.result.adjusted_for, 2)}" if fit.result.adjusted_for else ""
            return line(f"{fit.name}: {took}. {fit.result.model.capitalize()} model{given}.", "success")
        stale = line("The result is stale. Fit again.", "warning") if fitting.stale else ""
        return stale + (line(outlook.estimate.sentence, "hint") if outlook.estimate else "")
