"""Which edges of the neighbourhood graph a barrier cuts."""

from collections.abc import Sequence

import numpy as np
import shapely

from bmw_engine import Domain


def crossing(graph: Domain, xy: np.ndarray, barriers: Sequence[shapely.Geometry]) -> np.ndarray:
    """(m,) true for each edge that meets a line, or the outline of a polygon, as seen from above."""
    cut = np.zeros(len(graph.pairs), bool)
    lines = [line for barrier in barriers for line in _outlines(barrier)]
    if not lines or not len(cut):
        return cut
    barrier = shapely.multilinestrings(lines)
    # An edge that meets the barrier has an end within half its length of it. The margin covers the
    # polygon that stands for the buffer's round ends, and its simplification.
    reach = max(graph.lengths.max(), graph.bandwidth)
    nearby = shapely.buffer(shapely.simplify(barrier, 0.02 * reach), 0.6 * reach, quad_segs=4)
    shapely.prepare([nearby, barrier])
    near = shapely.contains_xy(nearby, xy[:, 0], xy[:, 1])
    candidates = np.flatnonzero(near[graph.pairs[:, 0]] | near[graph.pairs[:, 1]])
    for edges in np.array_split(candidates, len(candidates) // 200_000 + 1):
        ends = xy[graph.pairs[edges]]
        # Two cells at one place, or one above the other, have no line between them that could cross.
        apart = (ends[:, 0] != ends[:, 1]).any(axis=1)
        cut[edges[apart]] = shapely.intersects(barrier, shapely.linestrings(ends[apart]))
    return cut


def _outlines(geometry: shapely.Geometry) -> list[shapely.LineString]:
    if geometry.is_empty or geometry.geom_type == "Point":
        return []
    if geometry.geom_type in ("LineString", "LinearRing"):
        return [shapely.LineString(shapely.get_coordinates(geometry))]
    parts = shapely.get_rings(geometry) if geometry.geom_type == "Polygon" else shapely.get_parts(geometry)
    return [line for part in parts for line in _outlines(part)]
