"""Charts of the hold-out test and of the fit, each drawn from its table alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from bmw_explorer.exports.plot import PAGE_WIDTH, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation.chart_style import METHOD_COLOURS, NEGATIVE, NEUTRAL, POSITIVE
from bmw_explorer.results.result import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HALF_PAGE = PAGE_WIDTH / 2
MARKERS = {"bmw": "o", "one_gene": "v", "ridge": "s", "factor": "D"}
# Past this many genes, names no longer fit along the page, and the axis shows ranks.
MOST_NAMED = 60


def reduction_chart(ranking: pd.DataFrame) -> Figure:
    genes = ranking.drop_duplicates("rank")
    named = len(genes) <= MOST_NAMED
    figure = new_figure(float(np.clip(2 + 0.3 * len(genes), 4.2, PAGE_WIDTH)), 3.2)
    axes = figure.add_subplot()
    axes.axhline(0, color=NEUTRAL, linewidth=0.8, label=METHODS["one_gene"])
    for shift, method in zip((-0.22, 0, 0.22), ("bmw", "ridge", "factor"), strict=True):
        rows = ranking[ranking["method"] == method]
        x = rows["rank"] + shift
        look: dict[str, Any] = {"color": METHOD_COLOURS[method], "zorder": 3 if method == "bmw" else 2}
        axes.vlines(x, rows["reduction_low"], rows["reduction_high"], linewidth=0.9 if named else 0.3, **look)
        axes.plot(
            x, rows["reduction"], MARKERS[method], ms=3.5 if named else 1.6, label=METHODS[method], **look
        )
    if named:
        _name_genes(axes, genes["gene"], genes["rank"].to_numpy())
    axes.set(xlabel="" if named else "Genes, by rank", ylabel="Error reduction against the one-gene fit")
    axes.set_xlim(0.4, len(genes) + 0.6)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1, handletextpad=0.3)
    return figure


def barrier_chart(effect: pd.DataFrame) -> Figure:
    figure = new_figure(float(np.clip(2 + 0.2 * len(effect), HALF_PAGE, PAGE_WIDTH)), 3)
    axes = figure.add_subplot()
    effect = effect.sort_values("reduction", ascending=False)
    x = np.arange(1, len(effect) + 1)
    axes.axhline(0, color=NEUTRAL, linewidth=0.8)
    axes.vlines(
        x, effect["reduction_low"], effect["reduction_high"], color=METHOD_COLOURS["bmw"], linewidth=0.9
    )
    axes.plot(x, effect["reduction"], "o", color=METHOD_COLOURS["bmw"], markersize=3.5)
    if len(effect) <= MOST_NAMED:
        _name_genes(axes, effect["gene"], x)
    else:
        axes.set_xlabel("Genes, by rank")
    axes.set(ylabel="Error reduction from the barriers", xlim=(0.4, len(effect) + 0.6))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _name_genes(axes: Axes, genes: pd.Series, x: np.ndarray) -> None:
    slant: dict[str, Any] = (
        {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if len(genes) > 4 else {}
    )
    axes.set_xticks(x, [shortened(gene) for gene in genes], fontstyle="italic", **slant)


def truth_chart(predictions: pd.DataFrame) -> Figure:
    """Predicted against true, with one panel for each method, on the same axes."""
    methods = [method for method in METHODS if f"{method}_predicted" in predictions]
    figure = new_figure(PAGE_WIDTH, 2.3)
    values = predictions[["truth", *(f"{method}_predicted" for method in methods)]].to_numpy(float)
    span = (np.nanmin(values), np.nanmax(values))
    panels = figure.subplots(1, len(methods), sharex=True, sharey=True, squeeze=False)[0]
    for axes, method in zip(panels, methods, strict=True):
        axes.plot(span, span, color="black", linewidth=0.6)
        axes.scatter(
            predictions["truth"],
            predictions[f"{method}_predicted"],
            s=4,
            color=METHOD_COLOURS[method],
            alpha=float(np.clip(20 / np.sqrt(len(predictions)), 0.08, 0.7)),
            linewidths=0,
            rasterized=len(predictions) > 2000,
        )
        axes.set(title=METHODS[method], xlabel="True value", aspect="equal")
    panels[0].set_ylabel("Predicted value")
    return figure


def calibration_chart(calibration: pd.DataFrame) -> Figure:
    figure = new_figure(HALF_PAGE, 3.2)
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    axes.plot([0, 1], [0, 1], color="black", linewidth=0.6)
    for method, label in METHODS.items():
        rows = calibration[calibration["method"] == method]
        look: dict[str, Any] = {
            "marker": MARKERS[method],
            "color": METHOD_COLOURS[method],
            "markersize": 3,
            "linewidth": 1,
        }
        axes.plot(rows["nominal"], rows["coverage"], label=label, zorder=3 if method == "bmw" else 2, **look)
    axes.set(xlabel="Interval's stated level", ylabel="True values inside it")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return figure


def borrowed_chart(borrowed: pd.DataFrame) -> Figure:
    figure = new_figure(HALF_PAGE + 0.6, 1.2 + 0.18 * len(borrowed))
    axes = figure.add_subplot(xlabel="Share of the gene's variance")
    y = -np.arange(len(borrowed))
    for sign, colour, label in (
        (1, POSITIVE, "Positive association"),
        (-1, NEGATIVE, "Negative association"),
    ):
        chosen = (borrowed["sign"] == sign).to_numpy()
        if chosen.any():
            axes.barh(y[chosen], borrowed["share"][chosen], color=colour, label=label)
    axes.set_yticks(y, [shortened(gene) for gene in borrowed["source"]], fontstyle="italic")
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    if len(borrowed):
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def spectrum_chart(spectrum: pd.DataFrame, units: str) -> Figure:
    figure = new_figure(HALF_PAGE + 0.6, 2.8)
    axes = figure.add_subplot(xscale="log", yscale="log", ylabel="Variance")
    axes.plot(spectrum["wavelength"], spectrum["fitted"], color=METHOD_COLOURS["bmw"], label="Fitted")
    axes.plot(
        spectrum["wavelength"], spectrum["observed"], "o", color="black", markersize=3, label="Observed"
    )
    axes.set_xlabel(f"Wavelength ({units})" if units else "Wavelength")
    for axis in (axes.xaxis, axes.yaxis):
        # The default labels of a logarithmic axis are mathtext, which is switched off.
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
        low, high = axis.get_view_interval()
        if high < 30 * low:
            ticks = np.outer(10.0 ** np.arange(-12, 12), [1, 2, 5]).ravel()
            axis.set_ticks(ticks[(ticks >= low) & (ticks <= high)])
    axes.legend()
    return figure
