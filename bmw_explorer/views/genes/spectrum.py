"""Whether the model describes a gene at every scale."""

import pandas as pd
from bokeh.models import FixedTicker, HoverTool, NumeralTickFormatter

from bmw_explorer.views import charts
from bmw_explorer.views.parts import line, markup, not_maths

ROUND_LENGTHS = [factor * 10.0**power for power in range(-4, 8) for factor in (1, 2, 5)]
ABOUT_SPECTRUM = "If the dots follow the line, the model describes this gene well at every scale."


class Spectrum:
    """A gene's variance at each spatial scale, observed and fitted."""

    def __init__(self) -> None:
        self._source = charts.empty_source("wavelength", "observed", "fitted")
        self._plot = plot = charts.chart(
            "spectrum", x_axis_type="log", y_axis_type="log", y_axis_label="Variance"
        )
        plot.line(
            "wavelength", "fitted", source=self._source, color="#e69f00", line_width=2, legend_label="Fitted"
        )
        dots = plot.scatter(
            "wavelength", "observed", source=self._source, color="#2a7fba", size=6, legend_label="Observed"
        )
        plot.add_tools(
            HoverTool(renderers=[dots], tooltips=[(name, f"@{name}") for name in self._source.data])
        )
        # Over less than two decades, Bokeh spaces a log axis's ticks evenly in value, and they collide.
        plot.xaxis.update(
            ticker=FixedTicker(ticks=ROUND_LENGTHS), formatter=NumeralTickFormatter(format="0,0.[0000]")
        )
        plot.legend.update(location="top_left", padding=0, spacing=0)
        self.layout = charts.column(charts.in_pane(plot), markup(line(ABOUT_SPECTRUM, "hint")))

    def show(self, spectrum: pd.DataFrame, units: str) -> None:
        self._source.data = {
            name: column.where(column > 0).to_numpy(float) for name, column in spectrum.items()
        }
        self._plot.xaxis.axis_label = not_maths(f"Size of pattern ({units or 'units'}): fine to coarse")
