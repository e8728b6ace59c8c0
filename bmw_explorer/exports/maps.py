"""Maps as figures: the cells are an image, and the text, shapes, colour bar and scale bar stay editable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bmw_explorer.exports.plot import PAGE_WIDTH, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation.colours import MISSING, SHAPE_COLOURS
from bmw_explorer.presentation.layer import Layer, paths, scale_bar
from bmw_explorer.presentation.raster import Pixels, Span, raster_of
from bmw_explorer.presentation.tables import cell_table
from bmw_explorer.section import Histology, Section
from bmw_explorer.shapes import Shapes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHAPE_LINES: dict[str, tuple[str, Any]] = {
    "barrier": ("Barrier", "-"),
    "hold_out": ("Held out", "--"),
    "region": ("Fitted region", "-."),
    "named_region": ("Named region", ":"),
}
MOST_PIXELS = 3000
MOST_LEGEND_ENTRIES = 48


@dataclass(frozen=True, eq=False)
class MapLook:
    """`view` is the x and y spans to show, by default the whole section. `opacity` applies over `image`."""

    colour_map: str = "viridis"
    colour_range: tuple[float | None, float | None] = (None, None)
    flip: bool = False
    units: str = ""
    image: Histology | None = None
    opacity: float = 0.7
    view: tuple[Span, Span] | None = None

    @classmethod
    def of(cls, section: Section) -> MapLook:
        return cls(flip=section.y_down, units=section.units)


def map_figure(xy: np.ndarray, layers: Sequence[Layer], shapes: Shapes, look: MapLook, dpi: int) -> Figure:
    return maps_of_fits([(xy, layer, shapes) for layer in layers], look, dpi)


def maps_of_fits(maps: Sequence[tuple[np.ndarray, Layer, Shapes]], look: MapLook, dpi: int) -> Figure:
    """Each map has its own cells and shapes. All show the same part of the section, on the same scale."""
    rasters, layers = {id(xy): raster_of(xy) for xy, _, _ in maps}, [layer for _, layer, _ in maps]
    bounds = np.array([raster.bounds for raster in rasters.values()])
    x_range, y_range = look.view or ((bounds[:, axis, 0].min(), bounds[:, axis, 1].max()) for axis in (0, 1))
    aspect = (y_range[1] - y_range[0]) / (x_range[1] - x_range[0])
    columns = 2 if len(layers) == 4 and aspect < 1.2 else min(len(layers), 4 if len(layers) == 4 else 3)
    rows, width = math.ceil(len(layers) / columns), min(PAGE_WIDTH / columns, 5.0)
    height = float(np.clip(0.95 * width * aspect, 0.6, 5.0))
    key = _key(layers, tuple(shape for _, _, shapes in maps for shape in shapes), look)
    figure = new_figure(
        width * columns, 0.35 + rows * (height + 0.9) + 0.17 * math.ceil(len(key) / 3), "compressed"
    )
    step = max((x_range[1] - x_range[0]) / width, (y_range[1] - y_range[0]) / height) / dpi
    step = max(step, max(np.ptp(x_range), np.ptp(y_range)) / MOST_PIXELS)
    across, up = (max(2, round(np.ptp(span) / step)) for span in (x_range, y_range))
    pixels = {cells: raster.pixels(x_range, y_range, across, up) for cells, raster in rasters.items()}
    grid = figure.add_gridspec(rows, columns, hspace=0.05, wspace=0.04)
    for place, (xy, layer, shapes) in enumerate(maps):
        # A map keeps its shape, so it may not fill its place. The layout allows for what is below it only if
        # the spare room is above.
        axes = figure.add_subplot(grid[place], anchor="S")
        colours = ScalarMappable(
            Normalize(*layer.limits_among(layers, look.colour_range)),
            ListedColormap(layer.palette(look.colour_map)).with_extremes(bad=MISSING),
        )
        _draw_cells(axes, pixels[id(xy)], layer, colours, look)
        _draw_shapes(axes, shapes)
        _draw_scale_bar(axes, x_range, look.units)
        axes.set(title=shortened(layer.title, 44), xlim=x_range, ylim=y_range[:: -1 if look.flip else 1])
        axes.set_axis_off()
        if layer.channels:
            _draw_channels(axes, layer, height)
        elif not layer.categories:
            _draw_colour_bar(axes, colours, layer, height)
    if key:
        figure.legend(handles=key, loc="outside lower center", ncols=3 if len(key) > 4 else len(key))
    return figure


def layer_table(cells: pd.Index, xy: np.ndarray, layers: Sequence[Layer]) -> pd.DataFrame:
    """One column for each map or each gene in it, and one more where a map has predicted values."""
    table = cell_table(cells, xy)
    for layer in (part for whole in layers for part in whole.channels or [whole]):
        values: np.ndarray | pd.Categorical = layer.values
        if layer.categories:
            values = pd.Categorical.from_codes(
                np.nan_to_num(layer.values, nan=-1).astype(int), layer.categories
            )
        table.insert(table.shape[1], layer.title, values, allow_duplicates=True)
        if layer.predicted is not None:
            table.insert(
                table.shape[1], f"{layer.title} is predicted", layer.predicted, allow_duplicates=True
            )
    return table


def _draw_cells(axes: Axes, pixels: Pixels, layer: Layer, colours: ScalarMappable, look: MapLook) -> None:
    if look.image is not None:
        height, width = np.divide(look.image.pixels.shape[:2], look.image.scale)
        axes.imshow(look.image.pixels, origin="lower", extent=(0, width, 0, height))
    values = pixels.nearest(layer.values) if layer.categories else pixels.image(layer.values)
    rgba = colours.to_rgba(values, bytes=True)
    if layer.channels:
        known = ~np.isnan(values)
        rgba[known, :3] = layer.rgb(pixels.image)[known]
    if layer.predicted is not None and layer.predicted.any():
        period = max(6, round(max(values.shape) / 55))
        stripes = np.add.outer(np.arange(len(values)), np.arange(values.shape[1])) % period < period / 6
        hatched = stripes & (pixels.nearest(layer.predicted) > 0)
        rgba[hatched] = rgba[hatched] // 2 + 127
    rgba[..., 3] = rgba[..., 3] * pixels.tissue * (1 if look.image is None else look.opacity)
    if layer.channels and look.image is None:
        # Where all channels are high the colour is white, which would look like a hole in the tissue.
        rgba[~pixels.tissue] = 0, 0, 0, 255
    axes.imshow(rgba, origin="lower", extent=(*pixels.x_range, *pixels.y_range), interpolation="none")


def _draw_shapes(axes: Axes, shapes: Shapes) -> None:
    for shape in (shape for shape in shapes if shape.role in SHAPE_LINES):
        casing = [
            patheffects.withStroke(
                linewidth=1.9, foreground="white" if shape.role == "barrier" else "#222222"
            )
        ]
        for path in paths(shape.geometry):
            line: dict[str, Any] = {
                "color": SHAPE_COLOURS[shape.role],
                "linestyle": SHAPE_LINES[shape.role][1],
                "linewidth": 1,
            }
            axes.plot(*path.T, path_effects=casing, **line)


def _draw_scale_bar(axes: Axes, x_range: Span, units: str) -> None:
    """Below the map, where it covers no cell."""
    width = x_range[1] - x_range[0]
    length, text = scale_bar(width / 3, units)
    line: dict[str, Any] = {
        "color": "black",
        "linewidth": 1.6,
        "solid_capstyle": "butt",
        "clip_on": False,
        "gid": "scale-bar",
    }
    axes.plot([0, length / width], [-0.03, -0.03], transform=axes.transAxes, **line)
    place: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "va": "center",
        "fontsize": 7,
    }
    axes.annotate(text, (length / width, -0.03), (3, 0), **place)


def _draw_colour_bar(axes: Axes, colours: ScalarMappable, layer: Layer, height: float) -> None:
    """A pointed end says that some values lie beyond it."""
    low, high = colours.get_clim()
    ends = ("neither", "min", "max", "both")[
        int((layer.values < low).any()) + 2 * int((layer.values > high).any())
    ]
    slot = axes.inset_axes((0.1, -0.03 - 0.2 / height, 0.8, 0.07 / height))
    bar = axes.figure.colorbar(
        colours,
        cax=slot,
        orientation="horizontal",
        ticks=MaxNLocator(5, steps=[1, 2, 5]),
        extend=ends,
        extendfrac=0.025,
    )
    bar.set_label(shortened(layer.label, 44), fontsize=7, labelpad=2)
    slot.spines["outline"].set_linewidth(0.4)


def _draw_channels(axes: Axes, layer: Layer, height: float) -> None:
    """Where another map has its colour bar."""
    key = [
        Patch(facecolor=c, edgecolor=MISSING, linewidth=0.4, label=f" {shortened(name)}")
        for name, c in layer.key.items()
    ]
    place = (0.5, -0.03 - 0.08 / height)
    axes.legend(
        handles=key,
        loc="upper center",
        bbox_to_anchor=place,
        ncols=3,
        handlelength=1,
        columnspacing=1,
        handletextpad=0.2,
    )


def _key(layers: Sequence[Layer], shapes: Shapes, look: MapLook) -> list[Artist]:
    key: list[Artist] = [
        Line2D([], [], color=SHAPE_COLOURS[role], linestyle=dash, linewidth=1, label=label)
        for role, (label, dash) in SHAPE_LINES.items()
        if any(shape.role == role for shape in shapes)
    ]
    if any(layer.predicted is not None and layer.predicted.any() for layer in layers):
        key.append(Patch(facecolor="#555555", edgecolor=to_rgba("white"), hatch="\\" * 6, label="Predicted"))
    if any(np.isnan(layer.values).any() for layer in layers):
        key.append(Patch(color=MISSING, label="No value"))
    for layer in layers:
        entries = list(zip(layer.categories, layer.palette(look.colour_map), strict=False))
        # Matplotlib leaves out an entry whose label starts with an underscore.
        key += [Patch(color=c, label=f" {shortened(name, 32)}") for name, c in entries[:MOST_LEGEND_ENTRIES]]
        if len(entries) > MOST_LEGEND_ENTRIES:
            key.append(Patch(color="none", label=f"and {len(entries) - MOST_LEGEND_ENTRIES:,} more"))
    return key
