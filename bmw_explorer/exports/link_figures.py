"""Charts of links in groups of cells, each drawn from its table alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.patches import Patch

from bmw_explorer.exports.plot import PAGE_WIDTH, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation.chart_style import NEUTRAL, NO_MODULE, group_colours
from bmw_explorer.presentation.colours import DIVERGING
from bmw_explorer.results.result import MEASURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 40


def group_chart(groups: pd.DataFrame, measure: str, overall: float | None) -> Figure:
    """One link in each group, beside its `overall` value."""
    figure = new_figure(PAGE_WIDTH * 0.65, 1.25 + 0.16 * len(groups))
    axes = figure.add_subplot(xlabel=f"{MEASURES[measure]}, with its 90% interval")
    y, colours = -np.arange(len(groups)), group_colours(groups, measure)
    axes.axvline(0, color="black", linewidth=0.6)
    if overall is not None:
        axes.axvline(overall, color=NEUTRAL, linewidth=0.8, linestyle="--", label="The whole fit")
        figure.legend(loc="outside lower right")
    axes.hlines(y, groups[f"{measure}_low"], groups[f"{measure}_high"], colors=colours, linewidth=1.1)
    axes.scatter(groups[measure], y, s=14, c=colours, zorder=3)
    for place in y[groups[measure].isna()]:
        axes.annotate(
            "too few cells show both",
            (0, place),
            (3, 0),
            textcoords="offset points",
            va="center",
            size=6.5,
            color=NEUTRAL,
        )
    names = [f"{shortened(row.group, 34)} ({row.cells:,})" for row in groups.itertuples()]
    axes.set_yticks(y, names)
    axes.set_ylim(0.4 - len(groups), 0.6)
    return figure


def differences_chart(by_group: pd.DataFrame) -> Figure:
    """The first links of a table like `links_by_group`, against the groups."""
    groups = by_group["group"].unique()
    shown = by_group.iloc[: MOST_ROWS * len(groups)]
    links = shown.iloc[:: max(len(groups), 1)]
    width = float(np.clip(3.2 + 0.24 * len(groups), 4.2, PAGE_WIDTH))
    figure = new_figure(width, 2.6 + 0.135 * len(links))
    axes = figure.add_subplot()
    if links.empty:
        axes.text(0.5, 0.5, "No link differs between the groups.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return figure
    values = shown["in_cell"].to_numpy().reshape(len(links), len(groups))
    limit = float(np.nanmax(np.abs(values)))
    colours = colormaps[DIVERGING].with_extremes(bad=NO_MODULE)
    image = axes.imshow(values, cmap=colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
    names = [shortened(f"{row.gene_a} – {row.gene_b}", 40) for row in links.itertuples()]
    axes.set_yticks(range(len(links)), names, fontstyle="italic")
    axes.set_xticks(
        range(len(groups)),
        [shortened(group, 30) for group in groups],
        rotation=60,
        ha="right",
        rotation_mode="anchor",
    )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label=MEASURES["in_cell"], shrink=min(1, 15 / len(links)))
    if np.isnan(values).any():
        figure.legend(
            handles=[Patch(color=NO_MODULE, label="Too few cells show both")], loc="outside lower right"
        )
    return figure
