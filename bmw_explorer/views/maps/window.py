"""The part of the section that a map shows, always at true aspect."""

import math
from dataclasses import dataclass

import numpy as np

from bmw_explorer.presentation.raster import Span, centres
from bmw_explorer.section import Histology

MOST_PIXELS = 450_000


@dataclass(frozen=True)
class Window:
    """Centred on (x, y), `width` by `height` screen pixels, each `step` units of the section wide."""

    x: float
    y: float
    step: float
    width: int
    height: int

    @classmethod
    def around(cls, x_range: Span, y_range: Span, width: int, height: int, margin: float = 1.0) -> "Window":
        step = margin * max(abs(x_range[1] - x_range[0]) / width, abs(y_range[1] - y_range[0]) / height)
        return cls(sum(x_range) / 2, sum(y_range) / 2, step, width, height)

    @property
    def x_range(self) -> Span:
        return self.x - self.step * self.width / 2, self.x + self.step * self.width / 2

    @property
    def y_range(self) -> Span:
        return self.y - self.step * self.height / 2, self.y + self.step * self.height / 2

    def part_within(self, x_range: Span, y_range: Span) -> "Window":
        """The pixels to draw: those that the spans cover, made coarser if they are very many."""
        x = max(x_range[0], self.x_range[0]), min(x_range[1], self.x_range[1])
        y = max(y_range[0], self.y_range[0]), min(y_range[1], self.y_range[1])
        wide, high = max(x[1] - x[0], self.step), max(y[1] - y[0], self.step)
        step = max(self.step, math.sqrt(wide * high / MOST_PIXELS))
        return Window(sum(x) / 2, sum(y) / 2, step, math.ceil(wide / step), math.ceil(high / step))

    def placement(self) -> dict[str, list[float]]:
        """Where Bokeh puts an image of this window."""
        size = {"dw": [self.step * self.width], "dh": [self.step * self.height]}
        return {"x": [self.x_range[0]], "y": [self.y_range[0]], **size}

    def histology(self, image: Histology) -> np.ndarray:
        """The image under this window, as (height, width) packed RGBA, clear beyond its edges."""
        rows = np.floor(centres(self.y_range, self.height) * image.scale).astype(int)
        columns = np.floor(centres(self.x_range, self.width) * image.scale).astype(int)
        in_rows, in_columns = (
            (rows >= 0) & (rows < len(image.pixels)),
            (columns >= 0) & (columns < image.pixels.shape[1]),
        )
        rgba = np.zeros((self.height, self.width, 4), dtype=np.uint8)
        colour = image.pixels[np.ix_(rows[in_rows], columns[in_columns])]
        rgba[np.ix_(in_rows, in_columns)] = np.pad(colour, ((0, 0), (0, 0), (0, 1)), constant_values=255)
        return rgba.view(np.uint32)[..., 0]
