"""Some genes in every group of cells: a dot's size is the share of cells, and its colour the mean."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import events, models

from bmw_explorer.analysis.markers import Markers
from bmw_explorer.presentation import chart_style
from bmw_explorer.presentation.colours import palette
from bmw_explorer.views import charts
from bmw_explorer.views.parts import SHRINK

COLUMNS = ("x", "y", "size", "colour", "gene", "group", "share", "mean")
ROW_HEIGHT, ROOMY_ROW, AXIS_ROOM, LARGEST_DOT = 13, 30, 70, 15


class DotPlot:
    """`on_group(name)` is called for a click in a group's row."""

    def __init__(self, on_group: Callable[[str], None]) -> None:
        self._on_group, self._groups = on_group, list[str]()
        self._dots, self._band = charts.empty_source(*COLUMNS), charts.empty_source("low", "high")
        self._plot = plot = charts.chart("markers", x_range=(0, 1), y_range=(0, 1), x_axis_location="above")
        plot.hstrip(
            "low", "high", source=self._band, name="band", color=chart_style.PICKED, alpha=0.3, line_width=0
        )
        look = {"fill_color": "colour", "line_color": chart_style.NEUTRAL, "line_width": 0.6}
        dots = plot.scatter("x", "y", size="size", source=self._dots, name="dots", **look)
        tips = [("", "@gene in @group"), ("Cells with it", "@share{0%}"), ("Mean", "@mean{0.00}")]
        plot.add_tools(models.HoverTool(renderers=[dots], tooltips=tips, limit=1))
        plot.xaxis.major_label_orientation = 1.1
        plot.axis.major_label_text_font_size = "11px"
        plot.on_event(events.Tap, self._tapped)
        self._pane = charts.in_pane(plot)
        self.layout = charts.column(self._pane)
        self.layout.styles = {**self.layout.styles, "overflow-y": "auto", "overflow-x": "hidden"}

    def show(self, markers: Markers, genes: list[str], picked: str) -> None:
        self._groups = groups = list(markers.means.index)
        means, shares = markers.means[genes].fillna(0).to_numpy(), markers.shares[genes].to_numpy()
        shades = (means - means.min(axis=0)) / np.maximum(np.ptp(means, axis=0), 1e-12)
        rows, columns = (part.ravel() for part in np.indices(means.shape))
        self._dots.data = {
            "x": columns,
            "y": rows,
            "size": LARGEST_DOT * np.sqrt(shares.ravel()),
            "colour": [palette("Reds")[round(255 * shade)] for shade in shades.ravel()],
            "gene": [genes[column] for column in columns],
            "group": [groups[row] for row in rows],
            "share": shares.ravel(),
            "mean": means.ravel(),
        }
        self._band.data = {"low": [groups.index(picked) - 0.5], "high": [groups.index(picked) + 0.5]}
        charts.name_ticks(self._plot.xaxis[0], range(len(genes)), genes, 12)
        charts.name_ticks(self._plot.yaxis[0], range(len(groups)), groups, 18)
        self._plot.x_range.update(start=-0.6, end=max(len(genes), 1) - 0.4)
        self._plot.y_range.update(start=len(groups) - 0.4, end=-0.6)
        heights = {
            f"{bound}-height": f"{AXIS_ROOM + row * len(groups)}px"
            for bound, row in (("min", ROW_HEIGHT), ("max", ROOMY_ROW))
        }
        self._pane.styles, self._plot.styles = {**SHRINK, **heights}, heights

    def _tapped(self, event: Any) -> None:
        if event.y is not None and 0 <= (row := round(event.y)) < len(self._groups):
            self._on_group(self._groups[row])
