"""Several maps of the same cells, which pan and zoom together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from bokeh import events
from bokeh.core.property.descriptors import UnsetValueError

from bmw_explorer.presentation.layer import Layer, scale_bar
from bmw_explorer.presentation.raster import CellRaster, Pixels, averaging_ready, prepare_averaging, raster_of
from bmw_explorer.shapes import Shapes
from bmw_explorer.views.maps import legend
from bmw_explorer.views.maps.cell_outlines import outlines_for
from bmw_explorer.views.maps.outlines import outline_data
from bmw_explorer.views.maps.single import Shared, SingleMap, no_image
from bmw_explorer.views.maps.window import Window
from bmw_explorer.views.parts import SHRINK
from bmw_explorer.views.tab import Tab

LONGEST_SCALE_BAR = 90  # pixels
# A Column holds a hidden scroll button, which would take the first place in the grid.
GRID = """
:host { display: grid !important; gap: 2px 10px; grid-auto-rows: minmax(0, 1fr); }
:host { grid-template-columns: repeat(var(--columns, 1), minmax(0, 1fr)); }
.scroll-button { display: none; }
"""
WHOLE_WINDOW = """
:host(.enlarged) { position: fixed; inset: 0; z-index: 1300; margin: 0 !important; padding: 8px 16px; }
:host(.enlarged) { width: auto !important; height: auto !important; }
:host(.enlarged) { background: var(--mui-palette-background-default); }
"""
IN_THE_CORNER = {"position": "absolute", "right": "2px", "bottom": "2px", "pointer-events": "none"}


class LinkedMaps:
    """Call `show` as often as needed: zoom is kept for as long as the cells are the same.

    It follows the store's colours, flip, theme and histology by itself. A double click zooms out, and
    the button in a map's corner gives that map the whole window.
    `room` is roughly the width and height that it will have, from which it chooses rows and columns.
    `count` maps are made at once, which saves time when the first layers come.
    `layout` goes to the Panel container, which by default takes all the room that it is given.
    """

    def __init__(
        self, tab: Tab, *, room: tuple[int, int] = (1040, 540), count: int = 1, **layout: Any
    ) -> None:
        self._tab_key = tab.key
        self.store = tab.store
        self.maps: list[SingleMap] = []
        self.layers: Sequence[Layer] = ()
        self.raster: CellRaster | None = None
        self.window: Window | None = None
        self.on_view: Callable[[], None] = lambda: None
        self.on_click: Callable[[float, float], None] = lambda x, y: None
        self.double_click_resets = True
        self._room = room
        self._size: tuple[int, int] | None = None
        self._zoomed = False
        self._enlarged: int | None = None
        self.xy: np.ndarray | None = None
        self.shapes: Shapes = ()
        self._drawn: tuple[Window, Pixels] | None = None
        self._outline_file: object = None
        self._shared = Shared()
        for _ in range(count):
            self._add_map()
        layout = {"sizing_mode": "stretch_both", "margin": (0, 6), **layout}
        layout["styles"] = {**SHRINK, **layout.get("styles", {})}
        self._grid = pn.Column(
            *(single.layout for single in self.maps),
            stylesheets=[GRID],
            sizing_mode="stretch_both",
            margin=0,
            styles=SHRINK,
        )
        self._marks = pn.pane.HTML(stylesheets=[legend.STYLE], margin=0, styles=IN_THE_CORNER)
        self._whole = pn.Column(self._grid, self._marks, stylesheets=[WHOLE_WINDOW], **layout)
        tab.follow(self._colour, "view.colour_map", "view.colour_range")
        tab.follow(self._look, "view.flip", "view.dark", "view.histology")
        tab.follow(self._set_opacity, "view.opacity")

    def __panel__(self) -> pn.Column:
        return self._whole

    @property
    def _shown(self) -> Sequence[Layer]:
        return self.layers if self._enlarged is None else [self.layers[self._enlarged]]

    def show(self, xy: np.ndarray, layers: Sequence[Layer], shapes: Shapes = ()) -> None:
        """Draw one map for each layer of the cells at the (n, 2) `xy`, with `shapes` over each."""
        raster = self.raster if xy is self.xy else raster_of(xy)
        moved, rearranged = raster is not self.raster, len(layers) != len(self.layers)
        self.xy, self.raster, self.layers = xy, raster, layers
        # Cells at the same positions may come with other outlines.
        outline_file = self.store.source.section and self.store.source.section.outline_file
        if outline_file != self._outline_file:
            self._outline_file, self._drawn, moved = outline_file, None, True
        self.store.on_show.maps[self._tab_key] = self
        if rearranged and self._enlarged is not None:
            self._enlarge(None)
        elif moved or rearranged:
            self._arrange()
        # One message, so that no frame shows the new title over the old picture.
        with pn.io.hold():
            self.show_shapes(shapes)
            self._colour()
            self.reset() if moved else self._paint()

    def show_shapes(self, shapes: Shapes) -> None:
        if shapes != self.shapes:
            self.shapes = shapes
            # Outside a hold, this change could overtake an earlier one that Panel has queued.
            with pn.io.hold():
                self._shared.shapes.data = outline_data(shapes)
                self._marks.object = legend.marks(self._shown, shapes)

    def mark(self, point: np.ndarray | None) -> None:
        """Put a dot at one (x, y) on every map, or take it away."""
        x, y = ([], []) if point is None else ([float(point[0])], [float(point[1])])
        if (x, y) != (self._shared.point.data["x"], self._shared.point.data["y"]):
            self._shared.point.data = {"x": x, "y": y}

    def reset(self) -> None:
        """Show the whole section."""
        self._zoomed = False
        self._look()

    def _corner_pressed(self, place: int) -> None:
        if place < len(self.layers):
            with pn.io.hold():
                self._enlarge(place if self._enlarged is None else None)
                self._colour()
                self._paint()

    def _enlarge(self, place: int | None) -> None:
        """The first map shows the enlarged layer, since it is the one whose size is followed."""
        self._enlarged = place
        self._whole.css_classes = [] if place is None else ["enlarged"]
        self.maps[0].set_enlarged(place is not None)
        self._arrange()

    def _add_map(self) -> None:
        single = SingleMap(self._shared, partial(self._corner_pressed, len(self.maps)))
        if not self.maps:
            # The ranges are shared, so the first map speaks for all of them.
            single.plot.on_change("inner_width", self._resized)
            single.plot.on_change("inner_height", self._resized)
        single.plot.on_event(events.RangesUpdate, self._dragged)
        single.plot.on_event(events.Tap, lambda event: self.on_click(event.x, event.y))
        single.plot.on_event(events.DoubleTap, lambda _: self.reset() if self.double_click_resets else None)
        self.maps.append(single)

    def _arrange(self) -> None:
        count = len(self._shown)
        while len(self.maps) < count:
            self._add_map()
        if self.raster is None or not count:
            self._grid.objects = []
            return
        bounds = self.raster.bounds

        def step(columns: int) -> float:
            width, height = self._room[0] // columns, self._room[1] * columns // count - legend.HEIGHT
            return Window.around(*bounds, max(width, 1), max(height, 1)).step

        columns = min((n for n in range(1, count + 1) if count % n == 0), key=step)
        self._grid.styles = {**self._grid.styles, "--columns": str(columns)}
        if len(self._grid) != count:
            self._grid.objects = [single.layout for single in self.maps[:count]]

    def _resized(self, attr: str, old: Any, new: Any) -> None:
        try:
            size = self.maps[0].plot.inner_width, self.maps[0].plot.inner_height
        except UnsetValueError:
            return
        if min(size) > 10 and size != self._size:
            self._size = size
            # Width and height arrive one after the other; draw once, when both are in.
            self.maps[0].plot.document.add_next_tick_callback(self._look_if_resized)

    def _look_if_resized(self) -> None:
        if self.window is None or (self.window.width, self.window.height) != self._size:
            self._look()

    def _dragged(self, event: Any) -> None:
        if self.window is None or None in (event.x0, event.x1, event.y0, event.y1) or event.x0 == event.x1:
            return
        window = Window.around(
            (event.x0, event.x1), (event.y0, event.y1), self.window.width, self.window.height
        )
        if not np.allclose(
            window.x_range + window.y_range, self.window.x_range + self.window.y_range, 0, window.step
        ):
            self.window, self._zoomed = window, True
            with pn.io.hold():
                self._render()

    def _look(self) -> None:
        """Fit the ranges to the frame, and draw."""
        if self.raster is None or self._size is None:
            return
        if self._zoomed and self.window is not None:
            self.window = replace(self.window, width=self._size[0], height=self._size[1])
        else:
            self.window = Window.around(*self.raster.bounds, *self._size, margin=1.01)
        (left, right), (bottom, top) = (
            self.window.x_range,
            self.window.y_range[:: -1 if self.store.view.flip else 1],
        )
        with pn.io.hold():
            self._shared.x_range.update(start=left, end=right)
            self._shared.y_range.update(start=bottom, end=top)
            self._render()

    def _render(self) -> None:
        if self.raster is None or self.window is None:
            return
        part = self.window.part_within(*self.raster.bounds)
        if self._drawn is None or self._drawn[0] != part or self._drawn[1].raster is not self.raster:
            outlines = outlines_for(self.store, self.raster, part.step, self._redraw)
            self._drawn = (
                part,
                self.raster.pixels(part.x_range, part.y_range, part.width, part.height, outlines),
            )
        self._paint_histology(self.window)
        self._paint()
        self.on_view()

    def _redraw(self) -> None:
        self._drawn = None
        with pn.io.hold():
            self._render()

    def _paint_histology(self, window: Window) -> None:
        image = (
            self.store.source.section.image
            if self.store.source.section and self.store.view.histology
            else None
        )
        if image is not None:
            height, width = np.divide(image.pixels.shape[:2], image.scale)
            part = window.part_within((0, width), (0, height))
            self._shared.histology.data = {"image": [part.histology(image)], **part.placement()}
        elif self._shared.histology.data["image"]:
            self._shared.histology.data = no_image()

    def _set_opacity(self) -> None:
        for single in self.maps:
            single.set_opacity(self.store.view.opacity if self._shared.histology.data["image"] else 1.0)

    def _colour(self) -> None:
        for single, layer in zip(self.maps, self._shown, strict=False):
            limits = layer.limits_among(self.layers, self.store.view.colour_range)
            single.describe(layer, layer.palette(self.store.view.colour_map), limits)
        self._marks.object = legend.marks(self._shown, self.shapes)

    def _paint(self) -> None:
        if self._drawn is None or self.window is None or self._drawn[1].raster is not self.raster:
            return
        part, pixels = self._drawn
        averaged = pixels.crowded and averaging_ready.is_set()
        if pixels.crowded and not averaged:
            self.store.background.run(
                f"averaging {id(self)}", lambda _: prepare_averaging(), lambda _: self._paint()
            )
        units = self.store.source.section.units if self.store.source.section else ""
        length, scale = scale_bar(LONGEST_SCALE_BAR * self.window.step, units)
        for single, layer in zip(self.maps, self._shown, strict=False):
            mean = averaged and not layer.categories
            image_of = pixels.image if mean else pixels.nearest
            image = image_of(layer.values)
            reading = "Mean of the cells here" if mean else "Label" if layer.categories else "Value"
            rgba = None
            if layer.channels:
                rgba = _on_black(
                    layer.rgb(image_of), np.isnan(image), bool(self._shared.histology.data["image"])
                )
                reading = layer.channels[0].title
            single.paint_blend(rgba, part.placement())
            single.paint(image, _marks(pixels, image, layer.predicted), part.placement(), reading)
            # On a small map, a thick outline would hide the band inside it.
            single.set_line_width(2 if min(self.window.width, self.window.height) > 350 else 1.2)
            single.set_scale(length / self.window.step, scale, self.store.view.dark)
        self._set_opacity()


def _on_black(rgb: np.ndarray, empty: np.ndarray, see_through: bool) -> np.ndarray:
    """On a white page, the cells that have all the genes would look like holes. Histology stays in view."""
    rgba = np.dstack([rgb, np.full(empty.shape, 255, np.uint8)])
    rgba[empty] = 0, 0, 0, 0 if see_through else 255
    return rgba


def _marks(pixels: Pixels, image: np.ndarray, predicted: np.ndarray | None) -> np.ndarray:
    """The codes of `single.MARKS` for each pixel."""
    marks = (pixels.tissue & np.isnan(image)).astype(np.uint8)
    if predicted is not None and predicted.any():
        diagonal = np.add.outer(np.arange(len(image)), np.arange(image.shape[1])) % 8
        hatched = pixels.nearest(predicted) > 0
        marks[hatched & (diagonal == 0)] = 2
        marks[hatched & (diagonal == 1)] = 3
    return marks
