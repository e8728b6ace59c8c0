"""Links in groups of cells: the choice of groups, and the chart of one link in each."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
from bokeh import models
from bokeh.core.properties import value

from bmw_explorer.analysis.derived_labels import REGIONS as DRAWN_REGIONS
from bmw_explorer.analysis.group_links import GroupLinks, link_in_each_group, links_in_groups, whole_fit_value
from bmw_explorer.analysis.groups import FEWEST_CELLS, Groups, groups_on_offer, likeliest
from bmw_explorer.presentation import chart_style
from bmw_explorer.presentation.link_wording import difference_sentence, value_text
from bmw_explorer.results.result import MEASURES, Result
from bmw_explorer.section import Section
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.parts import SHRINK, line, markup, set_quietly, when_changed

NO_GROUPS = (
    f"There are no two groups of {FEWEST_CELLS} cells to compare. In the Tissue tab, cluster the cells or "
    "draw regions."
)
MEASURING = "Measuring the links in each group …"
ROW_HEIGHT, AXIS_ROOM = 12, 52
COLUMNS = ("x", "low", "high", "y", "colour", "group", "text", "cells")


class GroupChoice:
    """`measured` is None until all links are measured in the chosen groups, when `on_change` is called."""

    def __init__(self, store: Store, on_change: Callable[[], None]) -> None:
        self.measured: GroupLinks | None = None
        self.select = pmui.Select(
            label="Groups", size="small", sizing_mode="stretch_width", margin=(8, 10, 2, 10)
        )
        self._store, self._on_change = store, on_change
        self._offered: dict[str, Groups] = {}
        self._asked: tuple[Result, Groups] | None = None
        when_changed(self.select, self._chosen)

    @property
    def status(self) -> str:
        """What to say while there is nothing `measured`."""
        return MEASURING if self._offered else NO_GROUPS

    def offer(self, result: Result, wanted: str | None = None) -> None:
        """The open section's annotations and the regions drawn now count too, so no refit is needed."""
        annotations = _annotations(result, self._store.source.section, self._store.labels.table)
        self._offered = groups_on_offer(annotations, result.xy, self._store.plan.shapes)
        if wanted is not None:
            self._store.view.remember("network.groups", wanted)
        name = self._store.view.choices.get("network.groups")
        if name not in self._offered:
            name = likeliest(self._offered, result) if self._offered else "None"
        set_quietly(
            self.select, options=list(self._offered) or [name], value=name, disabled=not self._offered
        )
        self._measure(result)

    def _chosen(self, name: str) -> None:
        self._store.view.remember("network.groups", name)
        self._measure(self._store.fitting.result)
        self._on_change()

    def _measure(self, result: Result) -> None:
        groups = self._offered.get(self.select.value)
        if (
            groups is not None
            and self._asked is not None
            and self._asked[0] is result
            and groups.same_as(self._asked[1])
        ):
            return
        self.measured = self._asked = None
        self._store.background.cancel("link groups")
        if groups is not None:
            self._asked = result, groups
            self._store.background.run("link groups", lambda _: links_in_groups(result, groups), self._done)

    def _done(self, measured: GroupLinks) -> None:
        self.measured = measured
        self._on_change()


def _annotations(result: Result, section: Section | None, labels: pd.DataFrame | None) -> pd.DataFrame:
    """The page's `labels` of the open section, for the result's cells. Drawn regions come from the shapes."""
    own = result.adata.obs
    if section is not None and labels is not None:
        whole = section.cells.equals(own.index)
        rows = np.arange(len(own)) if whole else section.cells.get_indexer(own.index)
        if (rows >= 0).all():
            current = labels.iloc[rows].set_axis(own.index)
            own = current.join(own[own.columns.difference(current.columns, sort=False)])
    return own.drop(columns=DRAWN_REGIONS, errors="ignore")


class GroupChart:
    """One link's value and interval in each group, beside its value in the whole fit."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._showing: tuple[object, ...] = ()
        self._words = markup(margin=(4, 10, 0, 10))
        self._dots = charts.empty_source(*COLUMNS)
        # Under many groups, the axis would be scrolled out of sight.
        self._plot = plot = charts.chart("groups", y_range=(0, 1), x_axis_location="above")
        self._overall, self._unknown = charts.empty_source("x"), charts.empty_source("y")
        plot.vspan("x", source=self._overall, line_color=chart_style.NEUTRAL, line_dash="dashed")
        faint = {"text_font_size": "10px", "text_color": chart_style.NEUTRAL, "text_baseline": "middle"}
        plot.text(0, "y", value("too few cells show both"), source=self._unknown, x_offset=4, **faint)
        plot.vspan(x=[0], line_color=chart_style.NEUTRAL)
        plot.segment("low", "y", "high", "y", source=self._dots, color="colour", line_width=2)
        dots = plot.scatter("x", "y", source=self._dots, color="colour", size=7, name="dots")
        tips = [("Group", "@group"), ("Cells", "@cells{0,0}"), ("Link (90% interval)", "@text")]
        plot.add_tools(models.HoverTool(renderers=[dots], tooltips=tips, mode="hline", limit=1))
        plot.xaxis.ticker.desired_num_ticks = 4
        self._pane = charts.in_pane(plot)
        scroller = charts.column(self._pane)
        scroller.styles = {**scroller.styles, "overflow-y": "auto", "overflow-x": "hidden"}
        self.layout = charts.column(self._words, scroller)

    def show(self, result: Result, choice: GroupChoice, row: int, measure: str) -> None:
        measured = choice.measured
        if self._showing == (showing := (result, measured, choice.status, row, measure)):
            return
        self._showing = showing
        self._store.background.cancel("link by group")
        if measured is None:
            self._words.object, self._pane.visible = line(choice.status, "hint"), False
            return

        def draw(table: pd.DataFrame) -> None:
            # Outside a hold, the dots could overtake their clearing, which Panel has queued.
            with pn.io.hold():
                self._words.object = line(difference_sentence(result, measured, row, measure), "hint")
                self._draw(table, measure, whole_fit_value(result, row, measure))

        if measure == "in_cell":
            draw(link_in_each_group(result, measured, row, measure))
        else:
            self._words.object = line(MEASURING, "hint")
            self._dots.data = {column: [] for column in COLUMNS}
            self._store.background.run(
                "link by group", lambda _: link_in_each_group(result, measured, row, measure), draw
            )

    def _draw(self, table: pd.DataFrame, measure: str, overall: float | None) -> None:
        places, unknown = list(range(len(table))), table[measure].isna()
        self._dots.data = {
            **{
                name: table[f"{measure}{end}"].to_numpy()
                for name, end in (("x", ""), ("low", "_low"), ("high", "_high"))
            },
            "y": places,
            "colour": chart_style.group_colours(table, measure),
            "group": list(table["group"]),
            "text": [value_text(group, measure) for group in table.to_dict("records")],
            "cells": table["cells"].to_numpy(),
        }
        charts.name_ticks(self._plot.yaxis[0], places, list(table["group"]), 27)
        self._plot.y_range.update(start=len(table) - 0.4, end=-0.6)
        label = MEASURES[measure] if overall is None else f"{MEASURES[measure]}; dashed: whole fit"
        self._plot.xaxis.axis_label = label
        self._overall.data = {"x": [] if overall is None else [overall]}
        self._unknown.data = {"y": np.flatnonzero(unknown)}
        least = f"{AXIS_ROOM + ROW_HEIGHT * len(table)}px"
        self._pane.param.update(visible=True, styles={**SHRINK, "min-height": least})
        self._plot.styles = {"min-height": least}
