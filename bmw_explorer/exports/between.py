"""The links that differ between groups of samples, as a table for a reader and as a figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmw_explorer.batch.differences import Differences
from bmw_explorer.exports.plot import Plot, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation.chart_style import NEUTRAL
from bmw_explorer.presentation.colours import category_colours

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXIS = "Link in a cell, given the other genes"
CAPTION = "Each dot is a sample. A bar is its group's mean, with a 90% interval."


@dataclass(frozen=True, eq=False)
class Strip:
    """One link's `dots`, with a row for each sample, and `means`, with one for each group at its `x`."""

    title: str
    dots: pd.DataFrame
    means: pd.DataFrame


def strip(differences: Differences, link: int) -> Strip:
    """`link` is a row of `differences.values`."""
    codes, labels = pd.factorize(differences.units["group"])
    means = differences.table.iloc[link * len(labels) : (link + 1) * len(labels)]
    within = pd.Series(codes).groupby(codes)
    spread = (within.cumcount() + 0.5) / within.transform("size") - 0.5
    (one, other), first = differences.values.index[link], means.iloc[0]
    dots = pd.DataFrame(
        {
            "gene_a": one,
            "gene_b": other,
            "section": differences.units["section"].to_numpy(),
            "group": differences.units["group"].to_numpy(),
            "in_cell": differences.values.iloc[link].to_numpy(),
            "sample": differences.units["sample"].to_numpy(),
            "x": codes + 0.5 * spread.to_numpy(),
            "colour": np.array(category_colours(len(labels)))[codes],
        }
    )
    title = f"{one} – {other}: {_finding(first['q_value'], first['differs'])}"
    return Strip(title, dots, means.assign(x=range(len(labels))))


def _finding(q_value: float, differs: bool) -> str:
    if np.isnan(q_value):
        return "not tested"
    return f"{'differs' if differs else 'no clear difference'} (q = {q_value:.2g})"


def link_rows(differences: Differences) -> pd.DataFrame:
    """A row for each link. No column's title holds a group's name, since the page would not escape it."""
    labels = differences.units["group"].unique()
    means = pd.DataFrame(differences.table["in_cell"].to_numpy(float).reshape(-1, len(labels)))
    first, known = differences.table.iloc[:: len(labels)], means.fillna(-1)
    verdicts = np.where(first["differs"], "yes", np.where(first["q_value"].isna(), "not tested", "not shown"))
    return pd.DataFrame(
        {
            "Link": [f"{one} – {other}" for one, other in differences.values.index],
            "Differs": verdicts,
            "Highest in": labels[known.to_numpy().argmax(axis=1)],
            "Difference": (means.max(axis=1) - means.min(axis=1)).round(2),
            "q": [float(f"{value:.2g}") for value in first["q_value"]],
        }
    )


def strip_plot(shown: Strip, remark: str) -> Plot:
    def draw(_: int) -> Figure:
        dots, means = shown.dots, shown.means
        figure = new_figure(min(2.4 + 0.7 * len(means), 12), 3)
        axes = figure.add_subplot(ylabel=AXIS, xlim=(-0.6, len(means) - 0.4))
        axes.axhline(0, color=NEUTRAL, linewidth=0.6, linestyle="--")
        axes.vlines(means["x"], means["in_cell_low"], means["in_cell_high"], color="black", linewidth=0.8)
        axes.hlines(means["in_cell"], means["x"] - 0.3, means["x"] + 0.3, color="black", linewidth=1.2)
        axes.scatter(dots["x"], dots["in_cell"], c=dots["colour"], s=22, linewidths=0, zorder=3)
        names = [f"{shortened(row.group, 14)}\nn = {row.samples}" for row in means.itertuples()]
        axes.set_xticks(means["x"], names)
        return figure

    table = shown.dots.drop(columns=["x", "colour"])
    name = "between_samples_{}_{}".format(*table.iloc[0, :2])
    return Plot(name, shown.title, CAPTION, draw, lambda: table, remark)
