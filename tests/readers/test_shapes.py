"""Shapes in and out."""

import json

import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from bmw_engine.errors import BMWError
from bmw_explorer.readers.shapes import geojson
from bmw_explorer.readers.shapes.files import read_shapes, shapes_from_geojson, shapes_to_geojson
from bmw_explorer.shapes import Shape, valid_area

RING = [[0, 0], [9, 0], [9, 9], [0, 9], [0, 0]]
HOLE = [[2, 2], [2, 4], [4, 4], [2, 2]]
POLYGON = {"type": "Polygon", "coordinates": [RING, HOLE]}
LINE = {"type": "LineString", "coordinates": [[0, 0], [3, 4]]}
POINTS = st.lists(
    st.tuples(*[st.floats(-1e6, 1e6).map(lambda x: round(x, 3) / 7)] * 2), min_size=3, max_size=7
)


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties or None}


def from_file(tmp_path, content, encoding="utf-8", **options):
    path = tmp_path / "shapes.geojson"
    path.write_text(
        content if isinstance(content, str) else json.dumps(content, ensure_ascii=False), encoding
    )
    return read_shapes(path, **options)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(POINTS, st.text(max_size=8))
def test_shapes_of_every_role_come_back_equal(points, name):
    shapes = [Shape(shapely.LineString(points), "barrier", name), Shape(shapely.Point(points[0]), "marker")]
    if not (area := valid_area(shapely.Polygon(points))).is_empty:
        shapes += [Shape(area, role, name) for role in ("barrier", "hold_out", "region")]
    assert shapes_from_geojson(shapes_to_geojson(tuple(shapes))) == tuple(shapes)


def test_a_collections_own_members_come_back_beside_shapes_drawn_later(tmp_path):
    members = {"name": "slide 4", "crs": {"type": "name", "properties": {"name": "pixels"}}}
    read = from_file(tmp_path, {"type": "FeatureCollection", **members, "features": [feature(LINE)]})
    shapes = (Shape(shapely.box(0, 0, 1, 1), "region"), *read)
    again = shapes_from_geojson(shapes_to_geojson(shapes))
    assert again == shapes
    assert members.items() <= json.loads(shapes_to_geojson(again)).items()


def test_no_shapes():
    assert shapes_from_geojson(shapes_to_geojson(())) == ()


@pytest.mark.parametrize(
    "content",
    [
        {"type": "FeatureCollection", "features": [feature(POLYGON), feature(None), feature(LINE)]},
        [feature(POLYGON), feature(LINE)],
        [POLYGON, LINE],
        {"type": "GeometryCollection", "geometries": [POLYGON, LINE]},
        feature({"type": "GeometryCollection", "geometries": [POLYGON, LINE]}),
        {"Type": "featurecollection", "Features": [{"Geometry": POLYGON}, {"GEOMETRY": LINE}]},
        f"{json.dumps(feature(POLYGON))}\n{json.dumps(feature(LINE))}\n",
    ],
)
def test_every_wrapping_keeps_holes_and_gives_the_default_roles(content, tmp_path):
    area, line = from_file(tmp_path, content)
    assert (area.role, area.geometry.area, line.role, line.geometry.length) == ("hold_out", 79, "barrier", 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_spellings_of_roles(encoding, tmp_path):
    content = [feature(POLYGON, Role=" Barrier", name="fissuré"), feature(POLYGON, role="Hold-out")]
    shapes = from_file(tmp_path, content, encoding, role="region")
    assert [(shape.role, shape.name) for shape in shapes] == [("barrier", "fissuré"), ("hold_out", "")]


def test_qupath_classes_name_shapes_and_nothing_else_is_lost(tmp_path):
    multiple = {"type": "MultiPolygon", "coordinates": [[HOLE], [[[20, 0], [21, 0], [21, 1], [20, 0]]]]}
    original = feature(multiple, classification={"name": "Tumor", "color": [200, 0, 0]}, isLocked=True) | {
        "id": "7f"
    }
    shapes = from_file(tmp_path, [original], role="barrier")
    original["properties"] |= {"role": "barrier", "name": "Tumor"}
    assert json.loads(shapes_to_geojson(shapes))["features"] == [original]


def test_an_outline_that_crosses_itself_is_repaired_and_named(tmp_path):
    notes = []
    bow = {"type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]]}
    (shape,) = from_file(tmp_path, feature(bow, name="bow"), notes=notes)
    assert (shape.geometry.is_valid, shape.geometry.area) == (True, 2)
    assert "'bow'" in notes[0]


def test_flip_then_scale_then_offset(tmp_path):
    (shape,) = from_file(tmp_path, LINE, scale=2, offset=(-1, 100), flip_y=True)
    assert list(shape.geometry.coords) == [(-1, 100), (5, 92)]


@pytest.mark.parametrize("change", [str, lambda text: text.replace(",", ";").replace(".", ",").lower()])
def test_xenium_explorer_selections(change, tmp_path):
    one = "#Selection name: left\n#Area (µm^2): 2.25\nX,Y\n0,0\n1.5,0\n1.5,3\n0,0\n"
    two = "#Selection names: a, b\n#Areas (µm^2): 1, 2\n"
    two += "Selection,X,Y\na,0,0\na,2,0\na,2,1\nb,5,0\nb,5.5,0\nb,5,8\n"
    for text, expected in ((one, [("left", 2.25)]), (two, [("a", 1), ("b", 2)])):
        assert [(shape.name, shape.geometry.area) for shape in from_file(tmp_path, change(text))] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(POLYGON)[:-9], "not valid JSON.*truncated"),
        ({"cells": 3}, "not GeoJSON"),
        (feature(LINE, role="wall"), "role 'wall'"),
        (feature(LINE, role="hold_out", name="band"), "'band'.* must be a polygon"),
        ({"type": "LineString", "coordinates": [[0, 0], [float("nan"), 1]]}, "not a finite number"),
        ({"type": "LineString", "coordinates": [[0, 0]]}, "not a geometry"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [2, 2], [0, 0]]]}, "no area"),
        ("Cell ID,X,Y\na,1,2\n", "not its cells"),
        ("", "empty"),
    ],
)
def test_faulty_shapes_are_named(content, message, tmp_path):
    with pytest.raises(BMWError, match=message):
        from_file(tmp_path, content)


def test_vertex_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(geojson, "MAX_VERTICES", 10)
    assert len(from_file(tmp_path, [POLYGON])) == 1
    with pytest.raises(BMWError, match="limit of 10 vertices"):
        from_file(tmp_path, [POLYGON, LINE])
