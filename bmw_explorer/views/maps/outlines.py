"""Shapes as Bokeh's lines."""

from typing import Any

from bokeh.models import ColumnDataSource
from bokeh.plotting import figure

from bmw_explorer.presentation.colours import SHAPE_COLOURS
from bmw_explorer.presentation.layer import paths
from bmw_explorer.shapes import Shapes

DASHES: dict[str, list[int]] = {"barrier": [], "hold_out": [7, 4], "region": [14, 4], "named_region": [3, 3]}


def outline_data(shapes: Shapes) -> dict[str, list]:
    lines = [(path, shape.role) for shape in shapes if shape.role in DASHES for path in paths(shape.geometry)]
    return {
        "xs": [path[:, 0].copy() for path, _ in lines],
        "ys": [path[:, 1].copy() for path, _ in lines],
        "colour": [SHAPE_COLOURS[role] for _, role in lines],
        "casing": ["white" if role == "barrier" else "#222222" for _, role in lines],
        "dash": [DASHES[role] for _, role in lines],
    }


def draw_outlines(plot: figure, source: ColumnDataSource) -> tuple[Any, Any]:
    """Returns the glyphs of the line and of its casing, which keeps it visible on any colour map."""
    shared = {"source": source, "line_join": "round"}
    casing = plot.multi_line("xs", "ys", line_color="casing", line_width=4, line_alpha=0.9, **shared)
    line = plot.multi_line(
        "xs", "ys", line_color="colour", line_dash="dash", line_width=2, name="shapes", **shared
    )
    return line.glyph, casing.glyph
