"""A map's title and legend, as HTML. Bokeh's own would take room from the picture, and time to lay out."""

import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from bmw_explorer import bundled
from bmw_explorer.names import shortened
from bmw_explorer.presentation.colours import MISSING, SHAPE_COLOURS, Limits
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.shapes import Shapes

STYLE = (bundled.ASSETS / "map.css").read_text(encoding="utf-8")
HEIGHT = 34
MOST_NAMED = 8
ROLES = {"barrier": "barrier", "hold_out": "hold-out", "region": "region", "named_region": "region"}


def heading(layer: Layer, palette: Sequence[str], limits: Limits) -> str:
    """The title, and beside it what the colours mean."""
    if layer.channels:
        legend = _patches(layer.key.items())
    elif len(layer.categories) > MOST_NAMED:
        legend = f'<div class="label">{len(layer.categories):,} labels: point at a cell to read its own</div>'
    elif layer.categories:
        legend = _patches(zip(layer.categories, palette, strict=True))
    else:
        legend = colour_bar(layer.label, palette, limits)
    title = f'<div class="title" title="{escape(layer.title)}">{escape(layer.title)}</div>'
    return f'<div class="above"><div class="strip">{title}{legend}</div></div>'


def marks(layers: Sequence[Layer], shapes: Shapes) -> str:
    """What is drawn over the colours, on any of the maps."""
    signs = {
        ROLES[shape.role]: f"border-top: 2px {'solid' if shape.role == 'barrier' else 'dashed'} "
        f"{SHAPE_COLOURS[shape.role]}; height: 0"
        for shape in shapes
        if shape.role in ROLES
    }
    if any(layer.predicted is not None and layer.predicted.any() for layer in layers):
        signs["predicted"] = "background: repeating-linear-gradient(45deg, #555 0 1px, #fff 1px 4px)"
    if any(np.isnan(layer.values).any() for layer in layers):
        signs["no value"] = f"background: {MISSING}"
    listed = "".join(f'<span><i style="{style}"></i>{name}</span>' for name, style in signs.items())
    return f'<div class="marks">{listed}</div>' if listed else ""


def _patches(colours: Iterable[tuple[str, str]]) -> str:
    patches = "".join(
        f'<span><i style="background: {colour}"></i>{escape(shortened(name, 20))}</span>'
        for name, colour in colours
    )
    return f'<div class="patches">{patches}</div>'


def colour_bar(label: str, palette: Sequence[str], limits: Limits) -> str:
    stops = ", ".join(palette[place] for place in np.linspace(0, len(palette) - 1, 17).astype(int))
    low, high = ends(limits)
    return (
        f'<div class="scale"><div class="ends">{low}<b style="background: linear-gradient(90deg, {stops})">'
        f'</b>{high}</div><div class="label" title="{escape(label)}">{escape(label)}</div></div>'
    )


def ends(limits: Limits) -> list[str]:
    """With as many places as give the span two figures.

    >>> ends((-0.1234, 0.1234)), ends((0, 1530.2)), ends((5.0012, 5.0078))
    (['−0.12', '0.12'], ['0', '1,530'], ['5.0012', '5.0078'])
    """
    places = max(0, 1 - math.floor(math.log10(limits[1] - limits[0])))
    return [f"{end:z,.{places}f}".replace("-", "−") if end else "0" for end in limits]
