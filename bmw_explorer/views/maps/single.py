"""One map: a Bokeh figure that is kept, while the image in it is replaced."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import panel as pn
from bokeh import models
from bokeh.plotting import figure

from bmw_explorer import bundled
from bmw_explorer.presentation.colours import MISSING, Limits
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.views.maps import legend
from bmw_explorer.views.maps.outlines import draw_outlines, outline_data
from bmw_explorer.views.parts import SHRINK

PLACE = {"x": "x", "y": "y", "dw": "dw", "dh": "dh"}
CLEAR = "#00000000"
# The codes of the overlay: nothing, a cell with no value, and the two tones of the hatching.
MARKS = (CLEAR, MISSING, "#ffffffb0", "#00000060")
ENLARGE, CLOSE = "Enlarge the map", "Close the large map"
CORNER = (bundled.ASSETS / "corner.css").read_text(encoding="utf-8")


def no_image() -> dict[str, list]:
    return {name: [] for name in ("image", *PLACE)}


@dataclass(frozen=True, eq=False)
class Shared:
    """The Bokeh models that linked maps have in common."""

    x_range: models.Range1d = field(default_factory=models.Range1d)
    y_range: models.Range1d = field(default_factory=models.Range1d)
    histology: models.ColumnDataSource = field(default_factory=lambda: models.ColumnDataSource(no_image()))
    shapes: models.ColumnDataSource = field(default_factory=lambda: models.ColumnDataSource(outline_data(())))
    point: models.ColumnDataSource = field(
        default_factory=lambda: models.ColumnDataSource({"x": [], "y": []}, name="marked point")
    )


class SingleMap:
    def __init__(self, shared: Shared, on_corner: Callable[[], None]) -> None:
        self.values = models.ColumnDataSource(no_image())
        self.blend = models.ColumnDataSource(no_image())
        self.marks = models.ColumnDataSource(no_image())
        self.mapper = models.LinearColorMapper(palette=[MISSING], low=0, high=1, nan_color=CLEAR)
        self.pan, zoom = models.PanTool(), models.WheelZoomTool(zoom_on_axis=False)
        self.plot = plot = figure(
            x_range=shared.x_range,
            y_range=shared.y_range,
            x_axis_type=None,
            y_axis_type=None,
            tools=[self.pan, zoom],
            active_scroll=zoom,
            toolbar_location=None,
            title=None,
            sizing_mode="stretch_both",
            min_border=2,
            lod_timeout=120,
            outline_line_color=None,
            # Bokeh never clears its canvas's outermost pixels, where a resize leaves specks.
            styles={**SHRINK, "--outline-width": "0", "clip-path": "inset(1.5px)"},
            name="map",
        )
        plot.image_rgba("image", source=shared.histology, name="histology", level="image", **PLACE)
        self.cells = plot.image(
            "image", source=self.values, color_mapper=self.mapper, name="cells", level="image", **PLACE
        )
        self.mixed = plot.image_rgba("image", source=self.blend, name="blend", level="image", **PLACE)
        marks = models.LinearColorMapper(palette=MARKS, low=-0.5, high=len(MARKS) - 0.5)
        plot.image("image", source=self.marks, color_mapper=marks, name="marks", level="image", **PLACE)
        self._outline, self._casing = draw_outlines(plot, shared.shapes)
        plot.scatter(
            "x", "y", source=shared.point, size=9, color="white", line_color="black", level="overlay"
        )
        self._add_scale_bar()
        self._add_hover()
        size = {"sizing_mode": "stretch_width", "height": legend.HEIGHT, "margin": 0}
        self._heading = pn.pane.HTML(stylesheets=[legend.STYLE], disable_math=True, styles=SHRINK, **size)
        self._corner = pn.widgets.Button(label=ENLARGE, stylesheets=[CORNER], margin=0)
        self._corner.on_click(lambda _: on_corner())
        self.layout = pn.Column(
            self._heading, plot, self._corner, sizing_mode="stretch_both", margin=0, styles=SHRINK
        )

    def set_enlarged(self, enlarged: bool) -> None:
        self._corner.param.update(label=CLOSE if enlarged else ENLARGE, css_classes=["close"] * enlarged)

    def _add_scale_bar(self) -> None:
        on_screen = {f"{side}_units": "screen" for side in ("left", "right", "top", "bottom")}
        self.rule = models.BoxAnnotation(
            left=6, right=6, bottom=4, top=7, fill_alpha=1, line_alpha=0, **on_screen
        )
        self.length = models.Label(
            x=6, y=9, x_units="screen", y_units="screen", text_font_size="11px", padding=1
        )
        self.length.update(background_fill_alpha=0.7, name="scale")
        self.plot.add_layout(self.rule)
        self.plot.add_layout(self.length)

    def _add_hover(self) -> None:
        self.names = models.CustomJSHover(
            args={"names": []},
            code="return names.length ? names[value] : String(Number(value.toPrecision(3)))",
        )
        on_tissue = models.CustomJS(code="export default (args, tool, {value}) => !Number.isNaN(value)")
        self.hover = models.HoverTool(
            renderers=[self.cells], formatters={"@image": self.names}, filters={"@image": on_tissue}
        )
        self.plot.add_tools(self.hover)

    def describe(self, layer: Layer, palette: list[str], limits: Limits) -> None:
        self._heading.object = legend.heading(layer, palette, limits)
        self.mapper.update(low=limits[0], high=limits[1])
        # Bokeh checks every colour, and looks through the whole page for models, even if nothing is new.
        if palette != self.mapper.palette:
            self.mapper.palette = palette
        if list(layer.categories) != self.names.args["names"]:
            self.names.args = {"names": list(layer.categories)}

    def paint_blend(self, rgba: np.ndarray | None, placement: dict[str, list]) -> None:
        """Show (h, w, 4) uint8 colours in place of the values, or with None the values again."""
        if rgba is not None:
            self.blend.data = {"image": [rgba.view(np.uint32)[..., 0]], **placement}
        elif self.blend.data["image"]:
            self.blend.data = no_image()

    def set_opacity(self, opacity: float) -> None:
        # Under a blend, the values are there only for the tooltip.
        self.cells.glyph.global_alpha = 0.0 if self.blend.data["image"] else opacity
        self.mixed.glyph.global_alpha = opacity

    def paint(self, image: np.ndarray, marks: np.ndarray, placement: dict[str, list], reading: str) -> None:
        """`reading` says, in the tooltip, what a pixel's value is."""
        self.values.data = {"image": [image], **placement}
        if marks.any() or self.marks.data["image"]:
            self.marks.data = {"image": [marks], **placement} if marks.any() else no_image()
        self.hover.tooltips = [(reading, "@image{custom}"), ("x", "$x{0,0.[00]}"), ("y", "$y{0,0.[00]}")]

    def set_line_width(self, width: float) -> None:
        self._outline.line_width, self._casing.line_width = width, 2 * width

    def set_scale(self, pixels: float, text: str, dark: bool) -> None:
        ink, paper = ("#e6e6e6", "#121212") if dark else ("#333333", "#ffffff")
        self.rule.update(right=6 + pixels, fill_color=ink)
        self.length.update(text=text, text_color=ink, background_fill_color=paper)
