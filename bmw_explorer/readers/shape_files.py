"""Shapes in and out."""

import json
from pathlib import Path

from shapely.geometry import mapping, shape

from bmw_explorer.shapes import Shape, Shapes


def read_shapes(
    path: str | Path, *, scale: float = 1.0, offset: tuple[float, float] = (0.0, 0.0), flip_y: bool = False
) -> Shapes:
    return shapes_from_geojson(Path(path).read_text(encoding="utf-8"))


def shapes_from_geojson(text: str) -> Shapes:
    shapes = []
    for feature in json.loads(text)["features"]:
        geometry, properties = shape(feature["geometry"]), feature.get("properties") or {}
        role = properties.get("role") or ("hold_out" if geometry.area else "barrier")
        shapes.append(Shape(geometry, role, properties.get("name", "")))  # type: ignore[arg-type]
    return tuple(shapes)


def shapes_to_geojson(shapes: Shapes) -> str:
    features = [
        {"type": "Feature", "geometry": mapping(s.geometry), "properties": {"role": s.role, "name": s.name}}
        for s in shapes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})
