"""Links by sections, as a heat map on which a click picks both a link and a section."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from bokeh import events, models

from bmw_explorer.presentation import colours
from bmw_explorer.presentation.chart_style import PICKED
from bmw_explorer.presentation.wording import decimal
from bmw_explorer.views.charts import chart, empty_source, name_ticks

MOST_NAMED_SECTIONS = 24


class HeatMap:
    def __init__(self, on_cell: Callable[[int, int], None]) -> None:
        """`on_cell(row, column)` hears of clicks."""
        self._on_cell = on_cell
        self._shape = (0, 0)
        self.plot = plot = chart("heat map", x_range=(0, 1), y_range=(1, 0), x_axis_location="above")
        self._cells = empty_source("x", "y", "strength", "link", "section", "state")
        self._dots = empty_source("x", "y")
        self._mapper = models.LinearColorMapper(
            palette=colours.palette(colours.DIVERGING), nan_color=colours.MISSING
        )
        fill = {"field": "strength", "transform": self._mapper}
        cells = plot.rect(
            "x", "y", 0.96, 0.92, source=self._cells, fill_color=fill, line_color=None, name="cells"
        )
        self._marks = plot.scatter(
            "x", "y", source=self._dots, fill_color="#222222", line_color="white", name="retained"
        )
        self._row = models.BoxAnnotation(
            fill_alpha=0, line_color=PICKED, line_alpha=1, line_width=2.5, visible=False
        )
        plot.add_layout(self._row)
        plot.add_layout(
            models.ColorBar(color_mapper=self._mapper, height=8, padding=4, title="Strength"), "below"
        )
        tips = [("Link", "@link"), ("Section", "@section"), ("Strength", "@state")]
        plot.add_tools(models.HoverTool(renderers=[cells], tooltips=tips, limit=1))
        for axis in plot.axis:
            axis.update(axis_line_color=None, major_tick_line_color=None, major_tick_out=0)
        plot.on_event(events.Tap, self._clicked)

    def show(self, strength: pd.DataFrame, retained: pd.DataFrame, marked: int | None) -> None:
        """Both tables are links × sections; `marked` is the row to outline."""
        self._shape = rows, columns = strength.shape
        y, x = np.indices(self._shape).reshape(2, -1)
        values, kept = strength.to_numpy().ravel(), retained.to_numpy().ravel()
        self._cells.data = {
            **{
                "x": x,
                "y": y,
                "strength": values,
                "link": list(strength.index[y]),
                "section": list(strength.columns[x]),
            },
            "state": [_state(value, keep) for value, keep in zip(values, kept, strict=True)],
        }
        self._dots.data = {"x": x[kept], "y": y[kept]}
        self._marks.glyph.update(
            size=float(np.clip(150 / max(columns, 1), 1.5, 5)), line_alpha=float(columns < 40)
        )
        limit = float(np.nanmax(np.abs(values), initial=1e-3))
        self._mapper.update(low=-limit, high=limit)
        self.plot.x_range.update(start=-0.5, end=max(columns, 1) - 0.5)
        self.plot.y_range.update(start=max(rows, 10) - 0.5, end=-0.5)
        named = range(0, columns, -(-columns // MOST_NAMED_SECTIONS) or 1)
        name_ticks(self.plot.xaxis[0], named, list(strength.columns[named]), 14)
        name_ticks(self.plot.yaxis[0], range(rows), list(strength.index), 26)
        self.plot.xaxis.major_label_orientation = np.pi / 2 if columns > 3 else "horizontal"
        self._row.update(visible=marked is not None, bottom=(marked or 0) + 0.5, top=(marked or 0) - 0.5)

    def _clicked(self, event: Any) -> None:
        row, column = round(event.y), round(event.x)
        if 0 <= row < self._shape[0] and 0 <= column < self._shape[1]:
            self._on_cell(row, column)


def _state(strength: float, retained: bool) -> str:
    return (
        "not tested"
        if np.isnan(strength)
        else f"{decimal(strength)}, {'retained' if retained else 'not retained'}"
    )
