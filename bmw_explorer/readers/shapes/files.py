"""Shapes in and out."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry import mapping

from bmw_engine import BMWError
from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.limits import MAX_SHAPE_FILE_BYTES
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.shapes.geojson import parse_geojson
from bmw_explorer.readers.shapes.selections import read_selections
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.text.encodings import encoding_of, open_text
from bmw_explorer.section import ReadOptions
from bmw_explorer.shapes import Role, Shape, Shapes


def read_shapes(
    path: str | Path,
    *,
    scale: float = 1.0,
    offset: tuple[float, float] = (0.0, 0.0),
    flip_y: bool = False,
    role: Role | None = None,
    notes: list[str] | None = None,
    encoding: str | None = None,
) -> Shapes:
    """GeoJSON or Xenium Explorer's selection CSV, placed as by `moved`.

    `role` is given to the polygons that state none. `notes` receives what was left out or repaired.
    """
    reading = Reading(ReadOptions(encoding=encoding))
    path = reading.admit(path)
    with failing(path.name):
        content = content_of(path)
        if content not in ("json", "text"):
            raise BMWError(f"{path.name} is {content.upper()}, not shapes. Give GeoJSON or a selection CSV.")
        with open_text(path, encoding_of(path, reading)) as file:
            text = file.read(MAX_SHAPE_FILE_BYTES + 1)
        if len(text) > MAX_SHAPE_FILE_BYTES:
            raise BMWError(
                f"{path.name} is over the limit of {MAX_SHAPE_FILE_BYTES >> 20} MB for shapes. Export the "
                "annotations without the cell outlines."
            )
        if content == "json" or '"coordinates"' in text or not text.strip():
            shapes = parse_geojson(text, path.name, role, reading.log)
        else:
            shapes = read_selections(path, role or "hold_out", reading)
    if notes is not None:
        notes += reading.log.notes
    return moved(shapes, scale=scale, offset=offset, flip_y=flip_y)


def moved(
    shapes: Shapes, *, scale: float = 1.0, offset: tuple[float, float] = (0.0, 0.0), flip_y: bool = False
) -> Shapes:
    """Each point (x, y) at scale · (x, ±y) + offset, with the minus for `flip_y`."""
    if not 0 < scale < math.inf or not all(map(math.isfinite, offset)):
        raise BMWError(
            f"The shapes' scale is {scale} and their offset {offset}. Give numbers, the scale above 0."
        )
    if scale == 1 and not any(offset) and not flip_y:
        return shapes
    factors = scale, -scale if flip_y else scale
    return tuple(
        replace(shape, geometry=shapely.transform(shape.geometry, lambda xy: xy * factors + offset))
        for shape in shapes
    )


def shapes_from_geojson(text: str) -> Shapes:
    return parse_geojson(text, "the GeoJSON", None, Log())


def shapes_to_geojson(shapes: Shapes) -> str:
    """A FeatureCollection that reads back as equal shapes."""
    members: dict[str, Any] = {"type": "FeatureCollection"}
    for collection in dict.fromkeys(shape.collection for shape in shapes):
        members |= json.loads(collection)
    return json.dumps({**members, "features": [_feature(shape) for shape in shapes]})


def _feature(shape: Shape) -> dict[str, Any]:
    extra = json.loads(shape.extra)
    properties = {"role": shape.role, **extra.pop("properties", {})}
    # An empty name is written only where a QuPath class would otherwise stand in for it.
    if shape.name or "classification" in properties:
        properties["name"] = shape.name
    return {"type": "Feature", **extra, "geometry": mapping(shape.geometry), "properties": properties}
