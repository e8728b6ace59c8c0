"""The Fits tab: the recent fits side by side."""

import time
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.result_layers import gene_map
from bmw_explorer.shapes import regions_of
from bmw_explorer.state.fits import RECENT_FITS, Fit
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, bullets, button, line, markup, set_quietly, when_changed
from bmw_explorer.views.tab import Tab

HEADINGS = (
    "Fit",
    "Time",
    "What changed",
    "Model",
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
        self._either = Either(charts.column(self._table, self._notes, controls, GeneNote(self), self.maps))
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
        shown, other, gene = (
            self._numbered(self._shown.value),
            self._numbered(self._other.value),
            self.store.view.gene,
        )
        if shown is None:
            return
        having = [fit for fit in (shown, other) if fit is not None and gene in fit.result.genes]
        lacking = " and ".join(fit.name for fit in (shown, other) if fit is not None and fit not in having)
        about = "Change a shape or a setting and fit again, to see what it changes." if other is None else ""
        if len(having) == 2:
            xy, layers, about = _compared(having[0], having[1], gene)
            shapes = (
                *shown.shapes,
                *(each for each in regions_of(having[1].shapes) if each not in shown.shapes),
            )
        elif having:
            xy, layers, shapes = having[0].result.xy, [_mean_layer(having[0], gene)], having[0].shapes
        else:
            section = self.store.source.section
            layer = gene_layer(section, gene, self.store.plan.settings.transform)
            xy, layers, shapes = section.xy, [replace(layer, title=f"{gene}: as measured")], shown.shapes
        self._about.object = line(f"{lacking} did not model {gene}." if lacking else about, "hint")
        self.maps.show(xy, layers, shapes)


def _mean_layer(fit: Fit, gene: str) -> Layer:
    mapped = " (mapped)" if gene in fit.result.mapped_genes else ""
    return replace(gene_map(fit.result, gene), title=f"{gene}: {fit.name}{mapped}", predicted=None)


def _compared(shown: Fit, other: Fit, gene: str) -> tuple[np.ndarray, list[Layer], str]:
    """The cells of both fits, the maps that compare them, and a remark."""
    ours, theirs = _mean_layer(shown, gene), _mean_layer(other, gene)
    rows = shown.result.adata.obs_names.get_indexer(other.result.adata.obs_names)
    alone, shared = rows < 0, int((rows >= 0).sum())
    xy = np.vstack([shown.result.xy, other.result.xy[alone]]) if alone.any() else shown.result.xy
    rows[alone] = np.arange(len(ours.values), len(xy))
    first, second = np.full((2, len(xy)), np.nan, np.float32)
    first[: len(ours.values)], second[rows] = ours.values, theirs.values
    alike = ours.label == theirs.label
    if alike and not shared:
        both = replace(
            ours, title=f"{ours.title} and {other.name}", values=np.fmax(first, second), limits=None
        )
        return xy, [both], "The fits have no cell in common, so each fills its own region."
    group = "means" if alike else None
    layers = [
        replace(layer, values=values, group=group, limits=None if alike else layer.limits)
        for layer, values in ((ours, first), (theirs, second))
    ]
    if alike:
        layers.append(Layer("Difference", first - second, f"{shown.name} − {other.name}", kind="difference"))
    return xy, layers, "" if shared == len(xy) else "Grey cells were not in that fit."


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
        ", given ".join(filter(None, [result.model, " and ".join(result.adjusted_for)])),
        f"{len(result.modelled_genes):,}",
        f"{diagnostics['cut_edges']:,}",
        f"{ours['mse'].mean():.3g}" if len(ours) else "–",
        f"{ours['coverage'].mean():.0%}" if len(ours) else "–",
        "yes" if diagnostics["converged"] else "no",
    ]
