"""Cells to pixels, so that a section looks like tissue at every zoom."""

import hashlib
import threading
import weakref
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import cKDTree

from bmw_explorer.numba_cache import provide_numba_cache
from bmw_explorer.section import Outlines

Span = tuple[float, float]
# In cell spacings: gaps narrower than twice REACH are filled; the outline is RIM past the outer cells.
REACH = 1.7
RIM = 0.65
# A cell's outline may reach this many spacings from its position, and is drawn from this zoom on.
OUTLINE_REACH, PIXELS_ACROSS_A_CELL = 6, 10
_DIAMOND = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])

_rasters: "weakref.WeakValueDictionary[bytes, CellRaster]" = weakref.WeakValueDictionary()
averaging_ready = threading.Event()


class CellRaster:
    """A search tree over (n, 2) coordinates. `raster_of` shares one among all maps of the same cells."""

    def __init__(self, xy: np.ndarray) -> None:
        self.xy = np.ascontiguousarray(xy, dtype=float)
        self.tree = cKDTree(self.xy, balanced_tree=False, compact_nodes=False)

    @cached_property
    def spacing(self) -> float:
        """The side of the square that a typical cell has to itself."""
        count = min(6, len(self.xy) - 1)
        if count < 1:
            return 1.0
        distance = self.tree.query(self.xy[:: max(1, len(self.xy) // 5000)], k=[count + 1])[0]
        apart = distance[distance > 0]
        return float(np.quantile(apart, 0.6) * np.sqrt(np.pi / count)) if apart.size else 1.0

    @cached_property
    def bounds(self) -> tuple[Span, Span]:
        """The x and y spans that hold every cell whole."""
        low, high = self.tree.mins - REACH * self.spacing, self.tree.maxes + REACH * self.spacing
        return (float(low[0]), float(high[0])), (float(low[1]), float(high[1]))

    def nearest(self, x: float, y: float) -> int | None:
        """The cell drawn at a point, or None off the tissue."""
        distance, cell = self.tree.query([x, y])
        return int(cell) if distance <= REACH * self.spacing else None

    def resolves_cells(self, step: float) -> bool:
        """Whether pixels of this width are fine enough to show a cell's shape."""
        return self.spacing >= PIXELS_ACROSS_A_CELL * step

    def pixels(
        self, x_range: Span, y_range: Span, width: int, height: int, outlines: Outlines | None = None
    ) -> "Pixels":
        """The cell at each pixel's centre: by the `outlines` if these cells have any, or else the nearest.

        Ranges increase, and row 0 has the least y.
        """
        step = (x_range[1] - x_range[0]) / width
        if (
            outlines is not None
            and (index := self._outlined(outlines, x_range, y_range, width, height)) is not None
        ):
            return Pixels(self, x_range, y_range, index)
        x, y = np.meshgrid(centres(x_range, width), centres(y_range, height))
        rim = max(RIM * self.spacing, 0.6 * step)
        reach = max(REACH * self.spacing, rim)
        found = self.tree.query(
            np.column_stack([x.ravel(), y.ravel()]), distance_upper_bound=reach, workers=2
        )
        distance, index = (part.reshape(height, width) for part in found)
        filled = index < len(self.xy)
        if not filled.all():
            # Shrinking the fill back leaves pinholes closed, and the outline no fatter than the tissue.
            inward = ndimage.distance_transform_edt(filled) * step
            index[(inward <= reach - rim) & (distance > rim)] = len(self.xy)
        return Pixels(self, x_range, y_range, index)

    def _outlined(
        self, outlines: Outlines, x_range: Span, y_range: Span, width: int, height: int
    ) -> np.ndarray | None:
        """A map may show a part of the section, so its cells are known by their positions."""
        from PIL import Image, ImageDraw

        low, high = np.transpose([x_range, y_range])
        margin = OUTLINE_REACH * self.spacing
        rows = np.flatnonzero(((outlines.xy > low - margin) & (outlines.xy < high + margin)).all(axis=1))
        distances, cells = self.tree.query(outlines.xy[rows])
        shown = distances <= 1e-3 * self.spacing
        if not shown.any():
            return None
        image = Image.new("I", (width, height), len(self.xy))
        pen, scale = ImageDraw.Draw(image), np.array([width, height]) / (high - low)
        for row, cell in zip(rows[shown].tolist(), cells[shown].tolist(), strict=True):
            ring = outlines.vertices[outlines.starts[row] : outlines.starts[row + 1]]
            # A cell without an outline is a small diamond, so that it is neither lost nor given a shape.
            ring = ring if len(ring) >= 3 else outlines.xy[row] + 0.2 * self.spacing * _DIAMOND
            pen.polygon(((ring - low) * scale).ravel().tolist(), fill=cell)
        index = np.array(image, dtype=np.intp)
        # A line of background between cells that touch shows each one's shape, whatever their colours.
        seam = np.zeros(index.shape, dtype=bool)
        seam[:, :-1] = index[:, :-1] != index[:, 1:]
        seam[:-1] |= index[:-1] != index[1:]
        index[seam] = len(self.xy)
        return index


@dataclass(frozen=True, eq=False)
class Pixels:
    """One view of a raster. `index` is (height, width), with n where there is no tissue."""

    raster: CellRaster
    x_range: Span
    y_range: Span
    index: np.ndarray

    @property
    def tissue(self) -> np.ndarray:
        return self.index < len(self.raster.xy)

    @property
    def crowded(self) -> bool:
        """Whether a pixel typically holds more than one cell."""
        return (self.x_range[1] - self.x_range[0]) / self.index.shape[1] > self.raster.spacing

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """A float32 image of each pixel's nearest cell's value, NaN off the tissue."""
        return np.append(np.asarray(values, dtype=np.float32), np.float32("nan"))[self.index]

    def image(self, values: np.ndarray) -> np.ndarray:
        """As `nearest`, but a crowded view shows the mean of each pixel's cells."""
        image = self.nearest(values)
        if not self.crowded:
            return image
        mean = _pixel_means(self.raster.xy, values, self.x_range, self.y_range, self.index.shape)
        return np.where(np.isnan(mean), image, mean).astype(np.float32)


def centres(span: Span, count: int) -> np.ndarray:
    return span[0] + (np.arange(count) + 0.5) * (span[1] - span[0]) / count


def raster_of(xy: np.ndarray) -> CellRaster:
    """The raster of these coordinates, built once for as long as anything holds it."""
    key = hashlib.sha1(np.ascontiguousarray(xy, dtype=float).data, usedforsecurity=False).digest()
    raster = _rasters.get(key)
    if raster is None:
        raster = _rasters[key] = CellRaster(xy)
    return raster


def prepare_averaging() -> None:
    """Import and compile Datashader's mean, which takes seconds the first time."""
    _pixel_means(np.zeros((1, 2)), np.zeros(1), (-1.0, 1.0), (-1.0, 1.0), (2, 2))


def _pixel_means(
    xy: np.ndarray, values: np.ndarray, x_range: Span, y_range: Span, shape: tuple[int, ...]
) -> np.ndarray:
    provide_numba_cache()
    import datashader

    cells = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "value": np.asarray(values, dtype=np.float32)})
    canvas = datashader.Canvas(shape[1], shape[0], x_range=x_range, y_range=y_range)
    mean = canvas.points(cells, "x", "y", datashader.mean("value")).to_numpy()
    averaging_ready.set()
    return mean
