"""The colours of maps and shapes, shared by the page and the exported figures."""

from functools import cache
from itertools import cycle, islice

import numpy as np
from matplotlib import colormaps

# Matplotlib's names. Each rises steadily in lightness, so it reads the same with any colour blindness.
COLOUR_MAPS = {
    "Viridis": "viridis",
    "Magma": "magma",
    "Cividis": "cividis",
    "Blues": "Blues",
    "Greys": "Greys",
}
DIVERGING = "RdBu_r"
UNCERTAINTY = "plasma"
MISSING = "#9aa0a6"
MUTED = "#8888882e"
SHAPE_COLOURS = {
    "barrier": "#e8175d",
    "hold_out": "#ff9f1c",
    "region": "#00b4d8",
    "named_region": "#00b4d8",
    "marker": MISSING,
}
# Okabe and Ito's set, with grey in place of black so that it also shows on a dark page.
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#666666")

Limits = tuple[float, float]


@cache
def palette(name: str) -> tuple[str, ...]:
    """A Matplotlib colour map as 256 hex colours."""
    colours = np.rint(255 * colormaps[name](np.linspace(0, 1, 256))[:, :3]).astype(np.uint8)
    return tuple(f"#{colour.tobytes().hex()}" for colour in colours)


def many_colours() -> list[str]:
    """Glasbey's set. Its library builds hundreds of colour maps on import, which most pages never need."""
    from colorcet import b_glasbey_category10

    return b_glasbey_category10


def category_colours(count: int) -> list[str]:
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    return list(islice(cycle(many_colours()), count))


def robust_limits(*layers: np.ndarray, symmetric: bool = False) -> Limits:
    """The 1st and 99th percentiles over all layers, so that a few extreme cells do not wash out the rest."""
    values = np.concatenate([layer[np.isfinite(layer)].astype(float) for layer in layers])
    if not values.size:
        return (-1.0, 1.0) if symmetric else (0.0, 1.0)
    if symmetric:
        values = np.abs(values)
    low, high = np.quantile(values[:: max(1, values.size // 200_000)], [0.01, 0.99])
    if low == high:
        low, high = values.min(), values.max()
    if symmetric:
        return -float(high or 1), float(high or 1)
    return float(low), float(high if high > low else low + 1)


def with_chosen_ends(limits: Limits, chosen: tuple[float | None, float | None]) -> Limits:
    """`limits` with the ends that the user typed. An automatic end gives way to keep low below high."""
    low, high = (own if typed is None else typed for own, typed in zip(limits, chosen, strict=True))
    if low < high:
        return low, high
    width = limits[1] - limits[0]
    return (high - width, high) if chosen[0] is None else (low, low + width)
