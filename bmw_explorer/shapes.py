"""What the user drew, in the section's coordinates."""

from dataclasses import dataclass
from typing import Literal

from shapely.geometry.base import BaseGeometry

Role = Literal["barrier", "hold_out", "region"]


@dataclass(frozen=True)
class Shape:
    """A barrier (a line, or a polygon's outline), a hold-out polygon, or a region that limits the fit.

    `extra` is JSON text with whatever else its GeoJSON feature held, so that export loses nothing.
    """

    geometry: BaseGeometry
    role: Role
    name: str = ""
    extra: str = "{}"


Shapes = tuple[Shape, ...]


def with_role(shapes: Shapes, role: Role) -> Shapes:
    return tuple(shape for shape in shapes if shape.role == role)
