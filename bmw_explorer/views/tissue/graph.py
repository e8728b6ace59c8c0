"""The neighbourhood graph over the map."""

import math
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource

from bmw_explorer.views.maps import LinkedMaps

# More edges than this are an even smear on screen, and slow to draw.
MOST_EDGES = 30_000
MOST_CUT_EDGES = 8_000
CUT_COLOUR = "#ff7ad9"


class GraphOverlay:
    def __init__(self, maps: LinkedMaps) -> None:
        self.maps = maps
        plot = maps.maps[0].plot
        self._all, self._cut = (ColumnDataSource({"x": [], "y": []}) for _ in range(2))
        self._all_drawn: tuple[Any, Any] = None, None
        plot.line(
            "x",
            "y",
            source=self._all,
            line_color="#dddddd",
            line_alpha=0.55,
            line_width=0.6,
            name="edges",
            level="underlay",
        )
        plot.line(
            "x",
            "y",
            source=self._cut,
            line_color=CUT_COLOUR,
            line_width=1,
            name="cut edges",
            level="underlay",
        )

    def draw(self, neighbourhood: Any, *, edges: bool, cuts: bool) -> int:
        """Draw the edges in view. Returns k, if only one edge in k could be drawn."""
        window, raster = self.maps.window, self.maps.raster
        if neighbourhood is None or window is None or raster is None:
            edges = cuts = False
        if not edges:
            self._all_drawn = None, None
            _clear(self._all)
        if not (edges or cuts) or window is None or raster is None:
            _clear(self._cut)
            return 1
        xy, pairs = raster.xy, neighbourhood.pairs
        in_view = (np.abs(xy[:, 0] - window.x) <= window.step * window.width / 2) & (
            np.abs(xy[:, 1] - window.y) <= window.step * window.height / 2
        )
        _fill(self._cut, xy, pairs[neighbourhood.cut], in_view, MOST_CUT_EDGES)
        if not edges:
            return 1
        # A new barrier changes which edges are cut, and not which there are.
        if self._all_drawn[0] is not pairs or self._all_drawn[1] != window:
            self._all_drawn = pairs, window
            self._thinning = _fill(self._all, xy, pairs, in_view, MOST_EDGES)
        return self._thinning


def _clear(source: ColumnDataSource) -> None:
    if len(source.data["x"]):
        source.data = {"x": [], "y": []}


def _fill(source: ColumnDataSource, xy: np.ndarray, pairs: np.ndarray, in_view: np.ndarray, most: int) -> int:
    """One line broken by NaN draws many times faster than as many segments."""
    shown = np.flatnonzero(in_view[pairs[:, 0]] | in_view[pairs[:, 1]])
    thinning = max(1, math.ceil(len(shown) / most))
    ends = xy[pairs[shown[::thinning]]]
    line = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    source.data = {"x": line[:, 0].copy(), "y": line[:, 1].copy()}
    return thinning
