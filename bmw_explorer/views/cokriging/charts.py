"""The charts of the hold-out test. Each is built once, and `show` replaces its data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from bokeh import events, models

from bmw_explorer.presentation.chart_style import METHOD_COLOURS, NEUTRAL, PICKED, sign_colours
from bmw_explorer.presentation.wording import percent, with_interval
from bmw_explorer.results.result import METHODS
from bmw_explorer.views.charts import chart, empty_source, name_ticks

MOST_NAMED = 20
MOST_DOTS, MOST_INTERVALS = 2000, 300
SHIFTS = {"bmw": -0.2, "ridge": 0.0, "factor": 0.2}


def _in_percent(*axes: models.Axis) -> None:
    for axis in axes:
        axis.formatter = models.NumeralTickFormatter(format="0%")


def _diagonal() -> models.Slope:
    return models.Slope(gradient=1, y_intercept=0, line_color=NEUTRAL, line_dash="dashed")


class ReductionChart:
    """Error reduction with its interval, for genes in order of rank. A click picks the gene at that rank."""

    def __init__(self, name: str, label: str, on_gene: Callable[[str], None]) -> None:
        self.plot = plot = chart(name, x_range=(0, 1), y_axis_label=label)
        self._genes: list[str] = []
        self._on_gene = on_gene
        self._dots = empty_source("x", "y", "low", "high", "colour", "gene", "method", "text")
        self._band = models.BoxAnnotation(
            left=0, right=0, fill_color=PICKED, fill_alpha=0.16, line_alpha=0, level="underlay"
        )
        self._bars = plot.segment("x", "low", "x", "high", color="colour", source=self._dots)
        self._marks = plot.scatter("x", "y", color="colour", source=self._dots, name="dots")
        plot.add_layout(self._band)
        plot.add_layout(models.Span(location=0, line_color=NEUTRAL))
        # An unseen dot keeps zero, the level of no gain, in view.
        plot.scatter([1], [0], alpha=0)
        tips = [("Gene", "@gene"), ("Method", "@method"), (label, "@text")]
        plot.add_tools(models.HoverTool(renderers=[self._marks], tooltips=tips, limit=1))
        plot.on_event(events.Tap, self._clicked)
        _in_percent(plot.yaxis)

    def show(self, ranking: pd.DataFrame) -> None:
        """`ranking` has `gene`, `rank`, `method` and the three columns of the reduction, in order of rank."""
        self._genes = list(ranking["gene"].drop_duplicates())
        # BMW is drawn last, on top.
        rows = ranking[ranking["method"].isin(SHIFTS)].iloc[::-1]
        shift = np.array([SHIFTS[method] for method in rows["method"]]) * (rows["method"].nunique() > 1)
        y, low, high = (rows[f"reduction{part}"].to_numpy(float) for part in ("", "_low", "_high"))
        self._dots.data = {
            **{
                "x": rows["rank"].to_numpy() + shift,
                "y": y,
                "low": low,
                "high": high,
                "gene": list(rows["gene"]),
            },
            "colour": [METHOD_COLOURS[method] for method in rows["method"]],
            "method": [METHODS[method] for method in rows["method"]],
            "text": [with_interval(*values, percent) for values in zip(y, low, high, strict=True)],
        }
        count, axis = len(self._genes), self.plot.xaxis[0]
        self.plot.x_range.update(start=0.4, end=count + 0.6)
        self._marks.glyph.size, self._bars.glyph.line_alpha = (7, 1) if count <= MOST_NAMED else (4, 0.3)
        if count <= MOST_NAMED:
            name_ticks(axis, range(1, count + 1), self._genes, 12)
            axis.update(axis_label="", major_label_orientation=1.0 if count > 5 else "horizontal")
        else:
            axis.update(
                ticker=models.BasicTicker(), major_label_overrides={}, major_label_orientation="horizontal"
            )
            axis.axis_label = "Genes, by rank"

    def mark(self, gene: str) -> None:
        rank = self._genes.index(gene) + 1 if gene in self._genes else -len(self._genes)
        half = max(0.5, len(self._genes) / 200)
        self._band.update(left=rank - half, right=rank + half)

    def _clicked(self, event: Any) -> None:
        if 1 <= round(event.x) <= len(self._genes):
            self._on_gene(self._genes[round(event.x) - 1])


class TruthChart:
    def __init__(self) -> None:
        self.plot = chart(
            "truth",
            x_axis_label="True value",
            y_axis_label="Predicted",
            x_range=(0, 1),
            y_range=(0, 1),
        )
        self._intervals = empty_source("x", "low", "high")
        faint = {"color": METHOD_COLOURS["bmw"], "alpha": 0.13, "name": "intervals"}
        self.plot.segment("x", "low", "x", "high", source=self._intervals, **faint)
        self._dots = {role: empty_source("x", "y") for role in ("baseline", "bmw")}
        look = {"size": 4, "line_color": None, "alpha": 0.55, "fill_color": METHOD_COLOURS["bmw"]}
        self._marks = {
            role: self.plot.scatter("x", "y", source=s, name=role, **look) for role, s in self._dots.items()
        }
        self.plot.add_layout(_diagonal())
        for axis in self.plot.axis:
            axis.ticker.desired_num_ticks = 4

    def show(self, predictions: pd.DataFrame, baseline: str) -> None:
        """With the columns `bmw_low` and `bmw_high`, some of the dots get their intervals."""
        rows = predictions.iloc[:: len(predictions) // MOST_DOTS + 1]
        some = predictions.iloc[:: len(predictions) // MOST_INTERVALS + 1]
        ends = some.reindex(columns=["truth", "bmw_low", "bmw_high"]).dropna().to_numpy(np.float32).T.copy()
        self._intervals.data = dict(zip(("x", "low", "high"), ends, strict=True))
        values = rows[["truth", "bmw_predicted", f"{baseline}_predicted"]].to_numpy(np.float32).T.copy()
        self._dots["bmw"].data = {"x": values[0], "y": values[1]}
        self._dots["baseline"].data = {"x": values[0], "y": values[2]}
        self._marks["baseline"].glyph.fill_color = METHOD_COLOURS[baseline]
        low, high = float(np.nanmin(np.append(values, ends))), float(np.nanmax(np.append(values, ends)))
        margin = 0.04 * (high - low) or 0.5
        for span in (self.plot.x_range, self.plot.y_range):
            span.update(start=low - margin, end=high + margin)
        part = f" ({len(rows):,} of {len(predictions):,})" if len(rows) < len(predictions) else ""
        self.plot.xaxis.axis_label = f"True{part or ' value'}"


class CalibrationChart:
    def __init__(self) -> None:
        labels = {"x_axis_label": "Stated level", "y_axis_label": "Truth inside"}
        self.plot = plot = chart(
            "calibration", x_range=(0, 1.04), y_range=(0, 1.04), min_border_right=16, **labels
        )
        self._lines = {method: empty_source("nominal", "coverage", "method") for method in reversed(METHODS)}
        for method, source in self._lines.items():
            plot.line(
                "nominal", "coverage", source=source, color=METHOD_COLOURS[method], line_width=2, name=method
            )
        plot.add_layout(_diagonal())
        tips = [("Method", "@method"), ("Stated", "@nominal{0%}"), ("Inside", "@coverage{0%}")]
        plot.add_tools(models.HoverTool(tooltips=tips))
        plot.xaxis.ticker = plot.yaxis.ticker = [0, 0.5, 1]
        _in_percent(plot.xaxis, plot.yaxis)

    def show(self, calibration: pd.DataFrame) -> None:
        for method, source in self._lines.items():
            rows = calibration[calibration["method"] == method]
            numbers = {column: rows[column].to_numpy(float) for column in ("nominal", "coverage")}
            source.data = {**numbers, "method": [METHODS[method]] * len(rows)}


class BorrowedChart:
    def __init__(self) -> None:
        self.plot = plot = chart(
            "borrowed", x_axis_label="Share of variance", y_range=(1, 0), min_border_right=14
        )
        self._bars = empty_source("y", "share", "colour", "gene", "sign")
        plot.hbar(y="y", right="share", height=0.7, color="colour", source=self._bars, name="bars")
        plot.add_tools(
            models.HoverTool(
                tooltips=[("Gene", "@gene"), ("Share", "@share{0.0%}"), ("Association", "@sign")]
            )
        )
        plot.x_range.start = 0
        plot.xaxis.ticker.desired_num_ticks = 3
        plot.xaxis.formatter = models.NumeralTickFormatter(format="0.[0]%")

    def show(self, borrowed: pd.DataFrame) -> None:
        places, sign = list(range(len(borrowed))), borrowed["sign"].to_numpy()
        self._bars.data = {
            "y": places,
            "share": borrowed["share"].to_numpy(float),
            "colour": sign_colours(sign),
            "gene": list(borrowed["source"]),
            "sign": ["negative" if value < 0 else "positive" for value in sign],
        }
        self.plot.y_range.update(start=max(len(places), 4) - 0.4, end=-0.6)
        name_ticks(self.plot.yaxis[0], places, list(borrowed["source"]), 12)
