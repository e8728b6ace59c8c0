"""What the shapes do to a section: which edges they cut and which cells they enclose."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import shapely

from bmw_engine import BMWError, Domain
from bmw_explorer.analysis.barriers import crossing
from bmw_explorer.names import positions_of
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes, with_role


@dataclass
class _Search:
    """The neighbours under the settings `key`, and the edges that each of the latest barriers cuts."""

    key: tuple[int, float | None]
    graph: Domain
    cuts: dict[shapely.Geometry, np.ndarray]


# The latest search on each open section, so that a new barrier repeats neither it nor the earlier barriers.
_searches: WeakKeyDictionary[Section, _Search] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """`uncut` joins all n cells by m edges. `cut` is (m,); `held_out` and `in_region` are (n,).

    `idle` holds the shapes that touch no cell or edge.
    """

    uncut: Domain
    cut: np.ndarray
    held_out: np.ndarray
    in_region: np.ndarray
    idle: Shapes

    @property
    def pairs(self) -> np.ndarray:
        return self.uncut.pairs

    @cached_property
    def graph(self) -> Domain:
        """The graph that is fitted: on the region's cells, without the cut edges."""
        return self.uncut.without(self.cut).among(self.in_region)

    @property
    def islands(self) -> int:
        return self.graph.islands


def neighbourhood(section: Section, shapes: Shapes, settings: Settings) -> Neighbourhood:
    search, cuts = _search(section, settings), {}
    uncut = search.graph
    cut = _between_labels(section, uncut, settings)
    held_out, in_region = enclosed(section, shapes)
    idle = []
    for shape in shapes:
        if shape.role == "barrier":
            edges = search.cuts.get(shape.geometry)
            if edges is None:
                edges = np.flatnonzero(crossing(uncut, section.xy, [shape.geometry]))
            cuts[shape.geometry], cut[edges] = edges, True
            if not len(edges):
                idle.append(shape)
        elif shape.role != "marker" and not (_inside(section.xy, shape.geometry) & in_region).any():
            idle.append(shape)
    search.cuts = cuts
    return Neighbourhood(uncut, cut, held_out, in_region, tuple(idle))


def points_of(section: Section) -> np.ndarray:
    """(n, 2), or (n, 3) with a depth. Shapes reach through the depth."""
    return section.xy if section.z is None else np.column_stack([section.xy, section.z])


def enclosed(section: Section, shapes: Shapes) -> tuple[np.ndarray, np.ndarray]:
    """The cells held out and the cells in the region, each (n,). Without a region, all are in it."""
    held_out = np.zeros(len(section.xy), bool)
    in_region = np.full(len(section.xy), not with_role(shapes, "region"))
    for role, mask in (("hold_out", held_out), ("region", in_region)):
        for shape in shapes:
            if shape.role == role:
                mask |= _inside(section.xy, shape.geometry)
    return held_out & in_region, in_region


def _inside(xy: np.ndarray, geometry: shapely.Geometry) -> np.ndarray:
    return shapely.intersects_xy(geometry, xy[:, 0], xy[:, 1])


def _search(section: Section, settings: Settings) -> _Search:
    key = (settings.neighbours, settings.longest_edge)
    latest = _searches.get(section)
    if latest is None or latest.key != key:
        latest = _searches[section] = _Search(key, Domain.from_points(points_of(section), *key), {})
    return latest


def _between_labels(section: Section, graph: Domain, settings: Settings) -> np.ndarray:
    """(m,) true between two chosen labels; a single chosen label is cut off from all other cells."""
    if settings.barrier_column is None:
        if settings.barrier_labels:
            raise BMWError("Barrier labels were given without their annotation. Name the annotation too.")
        return np.zeros(len(graph.pairs), bool)
    columns = section.annotations.columns.astype(str)
    column = section.annotations.iloc[:, positions_of([settings.barrier_column], columns, "annotation")[0]]
    codes, labels = pd.factorize(column)
    chosen = positions_of(settings.barrier_labels, pd.Index(map(str, labels), dtype=object), "label")
    eligible = np.isin(codes, chosen) if len(chosen) else codes >= 0
    first, second = graph.pairs.T
    if len(chosen) == 1:
        return eligible[first] != eligible[second]
    return eligible[first] & eligible[second] & (codes[first] != codes[second])
