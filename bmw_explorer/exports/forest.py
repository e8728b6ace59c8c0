"""The pooled links of a batch: a table for a reader, and one link's forest plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from bmw_explorer.batch.consensus import PAIR
from bmw_explorer.batch.folder import Batch
from bmw_explorer.exports.between import AXIS
from bmw_explorer.exports.plot import Plot, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation.chart_style import NEUTRAL, POSITIVE
from bmw_explorer.presentation.colours import category_colours
from bmw_explorer.presentation.wording import decimal
from bmw_explorer.results.result import VERDICTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUES = ["in_cell", "in_cell_low", "in_cell_high"]
CAPTION = "A square is one sample's value, and the diamond is the pooled one. Lines are 90% intervals."
POOLED, NO_GROUP, UNGROUPED_COLOUR = "Pooled", "No group", "#5b7c99"
MOST_NAMED = 40


@dataclass(frozen=True, eq=False)
class Forest:
    """One link's `samples`, from the top down, and its `pooled` row. Each has `label`, `y` and `colour`."""

    title: str
    caption: str
    samples: pd.DataFrame
    pooled: pd.DataFrame

    @property
    def named(self) -> pd.DataFrame:
        """The rows for whose labels there is room."""
        return pd.concat([self.samples.iloc[:: 1 + (len(self.samples) - 1) // MOST_NAMED], self.pooled])


def followed_links(batch: Batch) -> pd.DataFrame:
    """The rows of the consensus that have a forest plot, indexed by their column in the pooling's `z`.

    The firm ones come first.
    """
    assert batch.pooling is not None, "Callers say why a batch has none."
    followed = batch.pooling.followed[PAIR].reset_index()
    links = followed.merge(batch.link_consensus, on=PAIR).set_index("index").rename_axis(None)
    return links.iloc[np.argsort(pd.Index(VERDICTS).get_indexer(links["pooled_verdict"]), kind="stable")]


def pooled_rows(links: pd.DataFrame, sections: int) -> pd.DataFrame:
    """`followed_links`, worded for a reader."""
    columns = {
        "Link": links["gene_a"] + " – " + links["gene_b"],
        "Verdict": links["pooled_verdict"].replace("", "not tested"),
        "Pooled": links["pooled_in_cell"].round(3),
        "q": [float(f"{value:.2g}") for value in links["pooled_q_value"]],
        "Found alone in": [f"{count} of {sections}" for count in links["sections_retained"]],
    }
    return pd.DataFrame(columns)


def forest(batch: Batch, link: pd.Series) -> Forest:
    """`link` is a row of `followed_links`."""
    assert batch.pooling is not None, "Its links came from there."
    z, variance = (part[:, link.name].astype(float) for part in (batch.pooling.z, batch.pooling.variance))
    reach, units = special.ndtri(0.95) * np.sqrt(variance), batch.design.units
    groups = list(batch.design.group_sizes)
    colours = dict(zip(groups, category_colours(len(groups)), strict=False))
    samples = units[["sample", "group", "section"]].assign(
        **dict(zip(VALUES, np.tanh([z, z - reach, z + reach]), strict=True)),
        label=units["sample"],
        key=units["group"].replace("", NO_GROUP if groups else "Sample"),
        colour=[colours.get(group, NEUTRAL if groups else UNGROUPED_COLOUR) for group in units["group"]],
    )
    places = [groups.index(group) if group else len(groups) for group in units["group"]]
    samples = samples.iloc[np.argsort(places, kind="stable")].assign(y=np.arange(len(units)))
    values = {name: [link[f"pooled_{name}"]] for name in VALUES}
    below = len(units) + max(len(units) // 20, 1) - 0.5
    pooled = pd.DataFrame(values).assign(label=POOLED, key=POOLED, colour=POSITIVE, y=below)
    title = f"{link['gene_a']} – {link['gene_b']}: {decimal(link['pooled_in_cell'])}"
    if link["pooled_verdict"]:
        span = f"{decimal(link['pooled_in_cell_low'])} to {decimal(link['pooled_in_cell_high'])}"
        title += f" ({span}), q = {link['pooled_q_value']:.2g}, {link['pooled_verdict']}"
    return Forest(title, f"{link['pooled_reason']} {CAPTION}".strip(), samples, pooled)


def forest_plot(batch: Batch, link: pd.Series, remark: str) -> Plot:
    shown = forest(batch, link)

    def draw(_: int) -> Figure:
        figure = new_figure(5.2, 1.5 + 0.2 * len(shown.named))
        axes = figure.add_subplot(xlabel=AXIS, ylim=(shown.pooled["y"].item() + 1, -1))
        axes.axvline(0, color=NEUTRAL, linewidth=0.6, linestyle="--")
        kinds = [*((rows, "s") for _, rows in shown.samples.groupby("key", sort=False)), (shown.pooled, "D")]
        marks = []
        for rows, marker in kinds:
            colour = rows["colour"].iloc[0]
            axes.hlines(rows["y"], rows["in_cell_low"], rows["in_cell_high"], color=colour, linewidth=1)
            marks.append(axes.scatter(rows["in_cell"], rows["y"], 22, colour, marker=marker, linewidths=0))
        axes.set_yticks(shown.named["y"], [shortened(name, 24) for name in shown.named["label"]])
        keys = [shortened(rows["key"].iloc[0], 18) for rows, _ in kinds]
        axes.legend(marks, keys, loc="upper left", bbox_to_anchor=(1, 1))
        return figure

    def table() -> pd.DataFrame:
        rows = pd.concat([shown.samples, shown.pooled], ignore_index=True)
        rows = rows.assign(gene_a=link["gene_a"], gene_b=link["gene_b"], pooled=rows.index == len(rows) - 1)
        return rows[[*PAIR, "pooled", "sample", "group", "section", *VALUES]]

    name = f"forest_{link['gene_a']}_{link['gene_b']}"
    return Plot(name, shown.title, shown.caption, draw, table, remark)
