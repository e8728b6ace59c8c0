"""Annotations that are not in the file: the drawn regions, and computed clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from bmw_engine import BMWError, Monitor
from bmw_explorer.analysis.clusters import blindness, clusters_of
from bmw_explorer.analysis.named_clusters import NamedClusters, fingerprint, named_clusters_from
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import REGIONS, Shapes, region_labels, regions_of

CLUSTERS = "computed_clusters"


def named_in(settings: Settings) -> set[str]:
    """Which of `CLUSTERS` and `REGIONS` the settings use."""
    return {*settings.adjust_for, settings.compare_by or "", settings.cell_types or ""} & {CLUSTERS, REGIONS}


def with_regions(annotations: pd.DataFrame, shapes: Shapes, xy: np.ndarray) -> pd.DataFrame:
    """The annotations of the cells at the (n, 2) `xy`, with a column for the regions if any are drawn."""
    return annotations.assign(**{REGIONS: region_labels(shapes, xy)}) if regions_of(shapes) else annotations


def with_named(
    section: Section, shapes: Shapes, settings: Settings, monitor: Monitor | None = None
) -> Section:
    """The section with those of the two that the settings name. If they name neither, the section itself.

    Clusters that the user has named are an annotation whether or not the fit uses them.
    """
    named, annotations = named_in(settings), section.annotations
    given = given_clusters(section, settings)
    if given is not None and given.blind_to == blindness(shapes, settings):
        named.add(CLUSTERS)
    if REGIONS in named:
        annotations = with_regions(annotations, shapes, section.xy)
        if REGIONS not in annotations:
            raise BMWError(f"The settings use {REGIONS}, but there are none. Draw some, or give --shapes.")
    if CLUSTERS in named:
        annotations = annotations.assign(
            **{CLUSTERS: clusters_for(section, shapes, settings, monitor).labels}
        )
    return replace(section, annotations=annotations) if named else section


def given_clusters(section: Section, settings: Settings) -> NamedClusters | None:
    if settings.named_clusters is None:
        return None
    given = named_clusters_from(settings.named_clusters)
    if given.cells != fingerprint(section) or len(given.codes) != len(section.cells):
        raise BMWError(
            f"The named clusters are of {len(given.codes):,} cells that are not those of {section.name}. "
            "Give the section that they were made from, read in the same way."
        )
    return given


def clusters_for(
    section: Section, shapes: Shapes, settings: Settings, monitor: Monitor | None = None
) -> NamedClusters:
    """The user's clusters if they are blind to the hold-out, and otherwise new ones that take their names."""
    given = given_clusters(section, settings)
    if given is not None and given.blind_to == blindness(shapes, settings):
        return given
    found = clusters_of(section, shapes, settings, monitor)
    fresh = NamedClusters.unnamed(found.codes, found.blind_to, section)
    return fresh if given is None else fresh.named_after(given)


def outlines_of(xy: np.ndarray, groups: dict[str, np.ndarray]) -> dict[str, shapely.Geometry]:
    """For each (n,) mask, the part of the section that is nearer to one of its cells than to any other."""
    points, owners = np.unique(xy, axis=0, return_inverse=True)
    hull = shapely.convex_hull(shapely.multipoints(points))
    if not hull.area:
        raise BMWError("The cells lie on one line, so their labels enclose no area.")
    frame = hull.buffer(np.sqrt(hull.area / len(points)) / 2, quad_segs=2)
    tiles = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(points), extend_to=frame, ordered=True)
    )
    return {
        name: shapely.intersection(shapely.union_all(tiles[np.unique(owners[mask])]), frame)
        for name, mask in groups.items()
    }
