"""The Fits tab: the recent fits side by side."""

import time
from html import escape
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.result_layers import value_label
from bmw_explorer.state.fits import RECENT_FITS, Fit
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, bullets, button, line, markup, set_quietly, when_changed
from bmw_explorer.views.tab import Tab

HEADINGS = (
    "Fit",
    "Time",
    "What changed",
    "Genes",
    "Cut edges",
    "Held-out error",
    "90% coverage",
    "Converged",
)
ABOUT = f"The last {RECENT_FITS} fits are kept. Errors compare only between fits that hid the same values."


class RecentFitsView(Tab):
    key = "fits"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        size = {"size": "small", "width": 160, "margin": (8, 10)}
        self._shown, self._other = (
            pmui.Select(label="Fit on show", **size),
            pmui.Select(label="Compare with", **size),
        )
        when_changed(self._shown, lambda number: store.fitting.show(self._numbered(number)))
        when_changed(self._other, lambda _: self._draw())
        self._restore = button("Go back to its shapes and settings", self._go_back, "history")
        self._table, self._about, self._notes = markup(margin=(8, 10)), markup(align="center"), markup()
        self._notes.styles = {"max-height": "92px", "overflow-y": "auto"}
        self.maps = LinkedMaps(self, room=(1040, 330))
        controls = charts.controls(self._shown, self._other, self._restore, self._about)
        self._either = Either(charts.column(self._table, self._notes, controls, self.maps))
        self.follow(
            self._refresh,
            "fitting.fits",
            "fitting.fit",
            "fitting.stale",
            "fitting.running",
            "source.opening",
            "view.gene",
        )

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _numbered(self, number: int | None) -> Fit | None:
        return next((fit for fit in self.store.fitting.fits if fit.number == number), None)

    def _go_back(self) -> None:
        fit = self.store.fitting.fit
        self.store.plan.set_shapes(fit.shapes)
        self.store.plan.change_settings(**vars(fit.settings))

    def _refresh(self) -> None:
        store, fits = self.store, self.store.fitting.fits
        if self._either.needs_result(store):
            return
        if not fits:
            self._either.advise("Fitting…", "Finished fits are listed here, so that you can compare them.")
            return
        shown = store.fitting.fit if store.fitting.fit in fits else fits[-1]
        set_quietly(
            self._shown,
            options={fit.name: fit.number for fit in fits},
            value=shown.number,
            disabled=store.fitting.running is not None,
        )
        others = {fit.name: fit.number for fit in reversed(fits) if fit is not shown} or {
            "No other fit yet": -1
        }
        chosen = self._other.value if self._other.value in others.values() else next(iter(others.values()))
        set_quietly(self._other, options=others, value=chosen, disabled=len(fits) < 2)
        self._restore.disabled = not store.fitting.stale or store.fitting.running is not None
        self._table.object = _table(fits, shown) + line(ABOUT, "hint")
        notes = shown.result.notes
        self._notes.object = line(f"Notes on {shown.name}", "heading") + bullets(notes) if notes else ""
        self._draw()

    def _draw(self) -> None:
        shown, other = self._numbered(self._shown.value), self._numbered(self._other.value)
        if shown is None:
            return
        result = shown.result
        gene = self.store.view.gene if self.store.view.gene in result.genes else str(result.genes[0])
        layers = [
            Layer(f"{gene}: {shown.name}", result.layer("mean", gene), value_label(result), group="means")
        ]
        about = "Change a shape or a setting and fit again, to see what it changes." if other is None else ""
        if other is not None and gene not in other.result.genes:
            about = f"{other.name} did not model {gene}."
        elif other is not None:
            rows = other.result.adata.obs_names.get_indexer(result.adata.obs_names)
            values = np.where(rows >= 0, other.result.layer("mean", gene)[rows], np.nan)
            alike = other.result.info["transform"] == result.info["transform"]
            layers.append(
                Layer(other.name, values, value_label(other.result), group="means" if alike else None)
            )
            if alike:
                layers.append(
                    Layer(
                        "Difference",
                        layers[0].values - values,
                        f"{shown.name} − {other.name}",
                        kind="difference",
                    )
                )
        self._about.object = line(about, "hint")
        self.maps.show(result.xy, layers, shown.shapes)


def _table(fits: tuple[Fit, ...], shown: Fit) -> str:
    def row(cells: Any, tag: str, kind: str = "") -> str:
        return (
            f'<tr class="{kind}">'
            + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)
            + "</tr>"
        )

    pairs = zip(fits, (None, *fits), strict=False)
    rows = [row(_summary(fit, before), "td", "chosen" if fit is shown else "") for fit, before in pairs]
    return f"<table>{row(HEADINGS, 'th')}{''.join(reversed(rows))}</table>"


def _summary(fit: Fit, before: Fit | None) -> list[str]:
    result, diagnostics = fit.result, fit.result.info["diagnostics"]
    ours = result.scores[result.scores["method"] == "bmw"]
    return [
        fit.name,
        time.strftime("%H:%M", time.localtime(fit.finished_at)) if fit.number else "–",
        ", ".join(fit.changes_from(before)) or "nothing" if before else "–",
        f"{len(result.genes):,}",
        f"{diagnostics['cut_edges']:,}",
        f"{ours['mse'].mean():.3g}" if len(ours) else "–",
        f"{ours['coverage'].mean():.0%}" if len(ours) else "–",
        "yes" if diagnostics["converged"] else "no",
    ]
