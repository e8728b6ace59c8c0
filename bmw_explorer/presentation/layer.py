"""What one map shows: its values and their colours, its outlines and its scale bar."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bmw_explorer.presentation import blend, colours
from bmw_explorer.presentation.colours import Limits


@dataclass(frozen=True, eq=False)
class Layer:
    """`values` is (n,), and cells with NaN are grey. `label` names the values, on the colour bar.

    An expression takes the user's colour map and range; a difference is centred on zero. Layers with the
    same `group` share their limits. Cells in the (n,) mask `predicted` are hatched. With `categories`, the
    values are positions in it, and those in `muted` are drawn faintly. With `channels`, see `blended`.
    """

    title: str
    values: np.ndarray
    label: str = ""
    kind: Literal["expression", "quantity", "uncertainty", "difference"] = "expression"
    group: str | None = None
    limits: Limits | None = None
    predicted: np.ndarray | None = None
    categories: tuple[str, ...] = ()
    muted: frozenset[int] = frozenset()
    channels: tuple["Layer", ...] = ()

    @property
    def key(self) -> dict[str, str]:
        """A blended layer's colours by their meaning."""
        return blend.key([channel.title for channel in self.channels]) if self.channels else {}

    def rgb(self, image_of: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        """A blended layer's uint8 colours: (n, 3), or (h, w, 3) if `image_of` makes images of (n,) values."""
        shares = []
        for channel in self.channels:
            low, high = channel.limits or colours.robust_limits(channel.values)
            shares.append(np.nan_to_num((image_of(channel.values) - low) / (high - low)).clip(0, 1))
        return blend.mix(np.stack(shares, axis=-1))

    def palette(self, colour_map: str) -> list[str]:
        if self.categories:
            own = colours.category_colours(len(self.categories))
            return [colours.MUTED if place in self.muted else colour for place, colour in enumerate(own)]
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


def blended(title: str, channels: Sequence[Layer]) -> Layer:
    """Two or three layers in one map, each on a scale of its own and named in the key by its title.

    Its `values` are the first layer's, and NaN where any layer has none.
    """
    missing = np.isnan([channel.values for channel in channels]).any(axis=0)
    masks = [
        channel.predicted for channel in channels if channel.predicted is not None and channel.predicted.any()
    ]
    return Layer(
        title,
        np.where(missing, np.nan, channels[0].values),
        "Brighter is higher",
        kind="quantity",
        predicted=np.any(masks, axis=0) if masks else None,
        channels=tuple(channels),
    )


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
