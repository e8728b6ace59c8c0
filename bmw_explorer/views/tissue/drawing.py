"""Joins the map to the sketch. Bokeh's own drawing tools need long presses that nobody would guess."""

from typing import Any

import numpy as np
import shapely
from bokeh.models import ColumnDataSource, CustomJS

from bmw_explorer import bundled
from bmw_explorer.names import shortened
from bmw_explorer.presentation.colours import SHAPE_COLOURS
from bmw_explorer.shapes import regions_of
from bmw_explorer.state.sketch import GRAB, MOST_HANDLES, Sketch
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.maps.outlines import outline_data
from bmw_explorer.views.parts import not_maths

TOOL_ROLES = {"box": "hold_out", "lasso": "hold_out", "region": "region", "outline": "region"}
MOST_NAMED = 30


class Drawing:
    def __init__(self, sketch: Sketch, maps: LinkedMaps) -> None:
        self.sketch, self.maps = sketch, maps
        self._map = maps.maps[0]
        plot = self._map.plot
        self._state = ColumnDataSource({"tool": [sketch.tool]}, name="tool")
        self._corners, self._handles = (ColumnDataSource({"x": [], "y": []}) for _ in range(2))
        self._selection = ColumnDataSource(outline_data(()))
        trace = ColumnDataSource({"xs": [], "ys": []}, syncable=False)
        gesture = ColumnDataSource()
        gesture.on_change("data", self._receive)
        on_top = {"level": "overlay", "line_join": "round"}
        plot.multi_line("xs", "ys", source=self._selection, line_color="colour", line_width=4, **on_top)
        self._pens = [
            plot.multi_line("xs", "ys", source=trace, line_width=2.5, **on_top),
            plot.line("x", "y", source=self._corners, line_width=2.5, **on_top),
        ]
        for source in (self._corners, self._handles):
            plot.scatter(
                "x", "y", source=source, size=8, fill_color="white", line_color="#222222", level="overlay"
            )
        self._names = ColumnDataSource({"x": [], "y": [], "text": []})
        tag = {"background_fill_color": "white", "background_fill_alpha": 0.85, "padding": (3, 1)}
        font = {"text_font_size": "12px", "text_color": "#222222", "anchor": "center"}
        plot.text("x", "y", "text", source=self._names, level="overlay", name="region names", **tag, **font)
        sources = {"state": self._state, "corners": self._corners, "selection": self._selection}
        script = CustomJS.from_file(
            bundled.ASSETS / "drawing.mjs",
            plot=plot,
            handles=self._handles,
            trace=trace,
            gesture=gesture,
            grab=GRAB,
            **sources,
        )
        for name in ("tap", "doubletap", "panstart", "pan", "panend", "mousemove"):
            plot.js_on_event(name, script)
        # Compiling the script on its first event could put the first clicks out of order.
        self._state.js_on_change("data", script)
        self._corners.js_on_change(
            "data", CustomJS(args={"trace": trace}, code="trace.data = {xs: [], ys: []}")
        )
        sketch.param.watch(self._take_tool, "tool")
        sketch.param.watch(self._show_corners, "corners")
        sketch.param.watch(self._show_selection, "selected")
        sketch.store.watch(self._show_selection, "plan.shapes")

    def name_regions(self) -> None:
        regions = [shape for shape in regions_of(self.sketch.store.plan.shapes) if shape.geometry.area]
        regions = regions if len(regions) <= MOST_NAMED else []
        spots = [shape.geometry.representative_point() for shape in regions]
        names = {
            "x": [spot.x for spot in spots],
            "y": [spot.y for spot in spots],
            "text": [not_maths(shortened(shape.name)) for shape in regions],
        }
        if names != self._names.data:
            self._names.data = names

    def _receive(self, attr: str, old: Any, new: dict[str, list]) -> None:
        sketch, kind = self.sketch, new["kind"][0]
        points = np.asarray(new["points"][0], dtype=float).reshape(-1, 2)
        if self.maps.window is None or sketch.store.source.section is None or not np.isfinite(points).all():
            return
        pixel = self.maps.window.step
        actions = {
            "click": lambda: sketch.click(*points[0].tolist(), pixel),  # type: ignore[call-arg]
            "grab": lambda: sketch.grab(*points[0].tolist(), pixel),  # type: ignore[call-arg]
            "drag": lambda: sketch.drag(points, pixel),
            "cancel": lambda: sketch.param.update(corners=(), selected=None),
            "finish": sketch.finish,
            "delete": sketch.delete,
            "undo": sketch.undo,
            "redo": sketch.store.plan.redo,
        }
        with sketch.store.notices.reporting():
            actions[kind]()

    def _take_tool(self, *_: Any) -> None:
        tool = self.sketch.tool
        moving = tool == "move"
        self._state.data = {"tool": [tool]}
        self._map.plot.toolbar.active_drag = self._map.pan if moving else None
        self._map.hover.renderers = [self._map.cells] if moving else []
        self.maps.double_click_resets = moving
        for pen in self._pens:
            pen.glyph.line_color = SHAPE_COLOURS[TOOL_ROLES.get(tool, "barrier")]

    def _show_corners(self, *_: Any) -> None:
        corners = self.sketch.corners
        self._corners.data = {"x": [x for x, _ in corners], "y": [y for _, y in corners]}

    def _show_selection(self, *_: Any) -> None:
        shape = self.sketch.shape
        if shape is None and not self._selection.data["xs"]:
            return
        corners = shapely.get_coordinates(shape.geometry if shape else None)
        shown = corners if len(corners) <= MOST_HANDLES else corners[:0]
        self._selection.data = outline_data((shape,) if shape else ())
        self._handles.data = {"x": shown[:, 0].tolist(), "y": shown[:, 1].tolist()}
