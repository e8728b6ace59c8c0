"""Charts that ask how far the probabilities can be trusted. Each dot is a candidate, and a click picks it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from bokeh import models

from bmw_explorer.presentation import chart_style
from bmw_explorer.presentation.link_checks import CHECKS, LinkCheck, checked_table
from bmw_explorer.results.result import Result
from bmw_explorer.views.charts import chart, column, empty_source, in_pane
from bmw_explorer.views.parts import line, markup, switcher
from bmw_explorer.views.tab import Tab


class ChecksChart:
    def __init__(self, tab: Tab, on_link: Callable[[int], None]) -> None:
        self._on_link = on_link
        self._drawn: tuple[Result, LinkCheck] | None = None
        self._sentence = markup(margin=(0, 10))
        self._dots = empty_source("x", "y", "negative", "link")
        self._ring = empty_source("x", "y")
        self._plot = plot = chart("check", y_range=(-0.06, 1.06))
        sign = models.LinearColorMapper(palette=[chart_style.POSITIVE, chart_style.NEGATIVE], low=0, high=1)
        colour = {"field": "negative", "transform": sign}
        dots = plot.scatter(
            "x", "y", source=self._dots, size=5, fill_color=colour, line_color=None, alpha=0.55
        )
        dots.nonselection_glyph = None
        plot.scatter(
            "x", "y", source=self._ring, size=13, fill_color=None, line_color=chart_style.PICKED, line_width=3
        )
        plot.add_layout(models.Span(location=0.5, line_color=chart_style.NEUTRAL, line_dash="dashed"))
        self._hover = models.HoverTool(renderers=[dots], limit=1)
        plot.add_tools(self._hover, models.TapTool(renderers=[dots], mode="replace"))
        self._dots.selected.on_change("indices", self._tapped)
        self._chart = in_pane(plot)
        self._switch = switcher({name: name for name in CHECKS}, align="start")
        self._showing: tuple[Result, int | None] | None = None
        tab.keep(self._switch, "check", lambda: self.show(*self._showing) if self._showing else None)
        self.layout = column(self._switch, self._sentence, self._chart)

    @property
    def check(self) -> LinkCheck:
        return CHECKS[self._switch.value]

    def show(self, result: Result, link: int | None) -> None:
        self._showing, check = (result, link), self.check
        edges = checked_table(result)
        if self._drawn != (result, check):
            self._drawn = result, check
            self._draw(edges, check)
        at = edges.iloc[[] if link is None else [link]]
        self._ring.data = {"x": at[check.x].to_numpy(float), "y": at[check.y].to_numpy(float)}

    def _draw(self, edges: pd.DataFrame, check: LinkCheck) -> None:
        self._chart.visible = check.possible(edges)
        self._sentence.object = line(check.sentence(edges), "hint")
        self._dots.data = {
            "x": edges[check.x].to_numpy(np.float32),
            "y": edges[check.y].to_numpy(np.float32),
            "negative": (edges["in_cell"] < 0).to_numpy(np.uint8),
            "link": [f"{one} – {other}" for one, other in zip(edges["gene_a"], edges["gene_b"], strict=True)],
        }
        self._plot.xaxis.axis_label, self._plot.yaxis.axis_label = check.x_label, check.y_label
        self._hover.tooltips = [("Link", "@link"), (check.x_label, "@x{0.00}"), (check.y_label, "@y{0.00}")]

    def _tapped(self, attr: str, old: Any, new: list[int]) -> None:
        if new:
            self._dots.selected.indices = []
            self._on_link(new[0])
