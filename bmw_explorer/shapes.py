"""What the user drew, in the section's coordinates."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

Role = Literal["barrier", "hold_out", "region", "named_region", "marker"]
REGION_ROLES = ("region", "named_region")
# The annotation that the regions make.
REGIONS = "drawn_regions"


@dataclass(frozen=True)
class Shape:
    """A barrier (a line, or a polygon's outline), a hold-out polygon, or a region that limits the fit.

    A named region labels its cells as a region does, and leaves the fit whole.
    A marker is an imported point: the fit ignores it, and export keeps it.
    `extra` is JSON text with whatever else its GeoJSON feature held, and `collection` with whatever else
    stood beside the features, such as `crs`, so that export loses nothing.
    """

    geometry: BaseGeometry
    role: Role
    name: str = ""
    extra: str = "{}"
    collection: str = field(default="{}", compare=False)


Shapes = tuple[Shape, ...]


def with_role(shapes: Shapes, role: Role) -> Shapes:
    return tuple(shape for shape in shapes if shape.role == role)


def regions_of(shapes: Shapes) -> Shapes:
    return tuple(shape for shape in shapes if shape.role in REGION_ROLES)


def means_regions(name: str | None) -> bool:
    """Whether a name of groups stands for the drawn regions. Stored settings may call them just 'regions'."""
    return (name or "").strip().casefold() in (REGIONS, "regions")


def region_labels(shapes: Shapes, xy: np.ndarray) -> pd.Categorical:
    """The name of the region that each of the (n, 2) points lies in, or NaN. In two, the later one counts."""
    regions = regions_of(shapes)
    names = [shape.name or f"Region {number}" for number, shape in enumerate(regions, 1)]
    labels = {name: code for code, name in enumerate(dict.fromkeys(names))}
    codes = np.full(len(xy), -1)
    for name, shape in zip(names, regions, strict=True):
        codes[shapely.intersects_xy(shape.geometry, xy[:, 0], xy[:, 1])] = labels[name]
    return pd.Categorical.from_codes(codes, pd.Index(list(labels), dtype=object))


def valid_area(polygon: BaseGeometry) -> BaseGeometry:
    """The polygon itself, or all that it encloses if its outline crosses itself. That may be empty."""
    return (
        polygon if polygon.is_valid else shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    )
