"""GeoJSON in all the wrappings that tools give it, QuPath's included."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import shapely
from shapely.geometry import shape as to_geometry
from shapely.geometry.base import BaseGeometry

from bmw_engine import BMWError
from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.limits import MAX_VERTICES
from bmw_explorer.readers.reading import cause_of
from bmw_explorer.shapes import Role, Shape, Shapes, valid_area

_ROLES: dict[str, Role] = {
    "barrier": "barrier",
    "holdout": "hold_out",
    "region": "region",
    "namedregion": "named_region",
    "marker": "marker",
}
_BY_DIMENSION: tuple[Role, ...] = ("marker", "barrier", "hold_out")
_MEMBERS = ("type", "features", "geometry", "geometries", "coordinates", "properties")


def parse_geojson(text: str, label: str, role: Role | None, log: Log) -> Shapes:
    """`role` is given to the shapes that state none and can take it."""
    shapes: list[Shape] = []
    vertices = 0
    documents = _documents(text, label)
    collection = _beside_features(documents[0])
    for number, feature in enumerate(_features(documents, label), start=1):
        for shape in _shapes(feature, number, label, role, log):
            vertices += int(shapely.get_num_coordinates(shape.geometry))
            check_vertices(vertices, label)
            shapes.append(replace(shape, collection=collection))
    if markers := sum(shape.role == "marker" for shape in shapes):
        log.note(f"The points in {label} ({markers:,}) are kept for export, and play no part in a fit.")
    return tuple(shapes)


def check_vertices(vertices: int, label: str) -> None:
    if vertices > MAX_VERTICES:
        raise BMWError(
            f"{label} has more than the limit of {MAX_VERTICES:,} vertices. Export the annotations without "
            "the cell outlines, or simplify them."
        )


def checked_shape(geometry: BaseGeometry, role: Role, title: str, log: Log) -> BaseGeometry:
    """The geometry in a state fit for its role."""
    if not np.isfinite(shapely.get_coordinates(geometry)).all():
        raise BMWError(f"{title} has a coordinate that is not a finite number. Draw or export it again.")
    if geometry.has_z:
        log.note("The third coordinate of the shapes is left out.")
        geometry = shapely.force_2d(geometry)
    dimension = shapely.get_dimensions(geometry)
    if role == "marker" or (role == "barrier" and dimension > 0):
        return geometry
    if geometry.geom_type == "LineString" and geometry.is_closed and len(geometry.coords) > 3:
        geometry, dimension = shapely.Polygon(geometry.coords), 2
    if dimension < 2:
        needs = "a line or a polygon" if role == "barrier" else "a polygon"
        raise BMWError(f"{title} is a {geometry.geom_type}, but a {role} must be {needs}. Change its role.")
    repaired = valid_area(geometry)
    if repaired.is_empty:
        raise BMWError(f"{title} encloses no area. Remove it, or draw it again.")
    if repaired is not geometry:
        log.note(f"{title} was not a valid polygon ({shapely.is_valid_reason(geometry)}), and was repaired.")
    return repaired


def _documents(text: str, label: str) -> list[Any]:
    """One JSON value, or several in a row as in newline-delimited GeoJSON."""
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s\x1a\x1e\ufeff]*")
    documents, place = [], 0
    try:
        while (place := cast(re.Match, gap.match(text, place)).end()) < len(text):
            document, place = decoder.raw_decode(text, place)
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise BMWError(
            f"{label} is not valid JSON: {cause_of(error)}. It may be truncated, or have a comment or a "
            "trailing comma. Export it again as GeoJSON."
        ) from error
    if not documents:
        raise BMWError(f"{label} is empty. Export the shapes again as GeoJSON.")
    return documents


def _beside_features(document: Any) -> str:
    """JSON text of a collection's own members. Its `bbox` would go stale as shapes are drawn."""
    members = _standard_keys(document, _MEMBERS) if isinstance(document, dict) else {}
    own = {key: value for key, value in members.items() if key not in ("type", "features", "bbox")}
    return json.dumps(own if "features" in members else {})


def _features(node: Any, label: str) -> Iterator[dict[str, Any]]:
    if isinstance(node, list):
        for item in node:
            yield from _features(item, label)
        return
    node = _standard_keys(node, _MEMBERS) if isinstance(node, dict) else {}
    if "features" in node or "geometries" in node:
        yield from _features(node.get("features") or node.get("geometries") or [], label)
    elif "geometry" in node:
        yield node
    elif "coordinates" in node:
        yield {"geometry": node}
    else:
        raise BMWError(
            f"{label} is JSON but not GeoJSON: a part of it has no features, geometry or coordinates. "
            "In QuPath, use File > Export objects as GeoJSON."
        )


def _standard_keys(node: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    def standard(key: str) -> str:
        plain = key.strip().lower()
        return plain if plain in known and plain not in node else key

    return {standard(key): value for key, value in node.items()}


def _shapes(
    feature: dict[str, Any], number: int, label: str, default: Role | None, log: Log
) -> Iterator[Shape]:
    properties = feature.get("properties")
    properties = _standard_keys(properties, ("role", "name")) if isinstance(properties, dict) else {}
    stated = properties.pop("role", None)
    name = properties.pop("name", None)
    name = _class_name(properties) if name is None else str(name)
    title = f"Shape {number} ('{name}') of {label}" if name else f"Shape {number} of {label}"
    extra = {
        key: value for key, value in feature.items() if key not in ("type", "geometry", "properties", "bbox")
    }
    text = json.dumps(extra | ({"properties": properties} if properties else {}), sort_keys=True)
    parts = _geometries(feature["geometry"], title)
    if not parts:
        log.note(f"{title} has no geometry, and was left out.")
    for geometry in parts:
        dimension = shapely.get_dimensions(geometry)
        role = _role(stated, title) or (default if dimension == 2 else None) or _BY_DIMENSION[dimension]
        yield Shape(checked_shape(geometry, role, title, log), role, name, text)


def _class_name(properties: dict[str, Any]) -> str:
    """QuPath's annotations often have a class and no name."""
    found = properties.get("classification")
    found = found.get("name") or found.get("names") if isinstance(found, dict) else found
    return ": ".join(map(str, found)) if isinstance(found, list) else str(found or "")


def _role(stated: Any, title: str) -> Role | None:
    plain = re.sub(r"[-_\s]", "", "" if stated is None else str(stated).lower())
    if plain and plain not in _ROLES:
        raise BMWError(f"{title} has the role '{stated}'. Use barrier, hold_out, region or named_region.")
    return _ROLES.get(plain)


def _geometries(node: Any, title: str) -> list[BaseGeometry]:
    if node is None:
        return []
    try:
        node = _standard_keys(node, _MEMBERS)
        if "geometries" in node:
            return [part for member in node["geometries"] for part in _geometries(member, title)]
        with np.errstate(invalid="ignore"):
            geometry = to_geometry({"type": node["type"].strip(), "coordinates": node["coordinates"]})
    except (
        shapely.errors.ShapelyError,
        AttributeError,
        IndexError,
        KeyError,
        TypeError,
        ValueError,
    ) as error:
        raise BMWError(f"{title} is not a geometry ({cause_of(error)}). Draw or export it again.") from error
    return [] if geometry.is_empty else [geometry]
