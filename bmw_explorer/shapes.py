"""What the user drew, in the section's coordinates."""

from dataclasses import dataclass, field
from typing import Literal

import shapely
from shapely.geometry.base import BaseGeometry

Role = Literal["barrier", "hold_out", "region", "marker"]


@dataclass(frozen=True)
class Shape:
    """A barrier (a line, or a polygon's outline), a hold-out polygon, or a region that limits the fit.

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


def valid_area(polygon: BaseGeometry) -> BaseGeometry:
    """The polygon itself, or all that it encloses if its outline crosses itself. That may be empty."""
    return (
        polygon if polygon.is_valid else shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    )
