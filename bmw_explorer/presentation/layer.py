"""What one map shows: its values and their colours, its outlines and its scale bar."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bmw_explorer.presentation import colours
from bmw_explorer.presentation.colours import Limits


@dataclass(frozen=True, eq=False)
class Layer:
    """`values` is (n,), and cells with NaN are grey. `label` names the values, on the colour bar.

    An expression takes the user's colour map and range; a difference is centred on zero. Layers with the
    same `group` share their limits. Cells in the (n,) mask `predicted` are hatched. With `categories`, the
    values are positions in it.
    """

    title: str
    values: np.ndarray
    label: str = ""
    kind: Literal["expression", "quantity", "uncertainty", "difference"] = "expression"
    group: str | None = None
    limits: Limits | None = None
    predicted: np.ndarray | None = None
    categories: tuple[str, ...] = ()

    def palette(self, colour_map: str) -> list[str]:
        if self.categories:
            return colours.category_colours(len(self.categories))
        fixed = {"uncertainty": colours.UNCERTAINTY, "difference": colours.DIVERGING}
        return list(colours.palette(fixed.get(self.kind, colour_map)))

    def limits_among(self, layers: Sequence["Layer"], chosen: tuple[float | None, float | None]) -> Limits:
        if self.categories:
            return -0.5, len(self.categories) - 0.5
        peers = [
            layer.values for layer in layers if layer is self or (self.group and layer.group == self.group)
        ]
        limits = self.limits or colours.robust_limits(*peers, symmetric=self.kind == "difference")
        return colours.with_chosen_ends(limits, chosen) if self.kind == "expression" else limits


def paths(geometry: BaseGeometry) -> Iterator[np.ndarray]:
    """The (k, 2) vertices of each line and ring, in the order of `shapely.get_coordinates`."""
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from paths(part)
    elif geometry.geom_type == "Polygon":
        yield from map(shapely.get_coordinates, shapely.get_rings(geometry))
    else:
        yield shapely.get_coordinates(geometry)


def scale_bar(longest: float, units: str) -> tuple[float, str]:
    """The greatest round length up to `longest`, and its label.

    >>> scale_bar(730.0, "µm")
    (500.0, '500 µm')
    """
    decade = 10.0 ** math.floor(math.log10(longest))
    length = max(factor * decade for factor in (1, 2, 5) if factor * decade <= longest * (1 + 1e-9))
    return length, f"{length:,.10g} {units or ('unit' if length == 1 else 'units')}"
