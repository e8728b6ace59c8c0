"""The vendors' cell outlines."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely

from bmw_engine import BMWError
from bmw_explorer.readers.outlines import read_outlines
from tests.readers.made import SQUARE, merscope, positions, read, xenium


def rings(section):
    """Each cell's vertices, from its position."""
    found = read_outlines(section)
    return [
        ring - xy for ring, xy in zip(np.split(found.vertices, found.starts[1:-1]), section.xy, strict=True)
    ]


@pytest.mark.parametrize("zipped", [False, True])
def test_xenium_outlines_go_with_their_cells_and_are_not_read_at_first(tmp_path, zipped):
    path = xenium(tmp_path / "run" / "outs")
    path = shutil.make_archive(tmp_path / "run", "zip", tmp_path / "run") if zipped else path
    section = read(path)
    assert not any("boundaries" in file.name for file in section.files)
    first, *rest = rings(section)
    assert not first.size
    np.testing.assert_allclose(rest, [SQUARE] * 19, atol=1e-3)
    cropped = read(path, crop="0,0,400,1000")
    np.testing.assert_allclose(rings(cropped), [SQUARE] * len(cropped.cells), atol=1e-3)


def test_outlines_follow_positions_that_are_in_another_unit_and_mirrored(tmp_path):
    folder = xenium(tmp_path / "run")
    moved = pd.DataFrame(positions(20) * [2, -2] + 50, read(folder).cells, ["x", "y"])
    moved.rename_axis("cell").to_csv(tmp_path / "pixels.csv")
    found = rings(read(folder, coordinates_file=tmp_path / "pixels.csv"))
    np.testing.assert_allclose(found[1:], [SQUARE * [2, -2]] * 19, atol=1e-2)


def test_of_merscopes_planes_and_parts_the_middle_and_the_largest_are_taken(tmp_path):
    ids = [10**18 + number for number in range(12)]
    rows = [
        (
            cell,
            plane,
            shapely.multipolygons([shapely.box(0, 0, 1, 1), shapely.polygons(xy + SQUARE * size)]).wkb,
        )
        for cell, xy in zip(ids, positions(12), strict=True)
        for plane, size in enumerate((0.5, 1, 0.5))
    ]
    folder = merscope(tmp_path, ids)
    pd.DataFrame(rows, columns=["EntityID", "ZIndex", "Geometry"]).to_parquet(
        folder / "cell_boundaries.parquet"
    )
    np.testing.assert_allclose(rings(read(folder)), [[*SQUARE, SQUARE[0]]] * 12, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "is empty"),
        (b"\x1f\x8b\x08 cut short", "Could not read cell_boundaries"),
        (b"cell_id,area\na,1\n", "lacks the columns"),
        (b"cell_id,vertex_x,vertex_y\n" + b"other,1,2\n" * 3, "none of the cells"),
        (b"cell_id,vertex_x,vertex_y\naaa1-1,1,2\naaa1-1,2,2\naaa1-1,1,3\n", "do not lie on the cells"),
    ],
)
def test_a_bad_file_costs_only_the_outlines(tmp_path, content, complaint):
    (xenium(tmp_path) / "cell_boundaries.csv.gz").write_bytes(content)
    section = read(tmp_path)
    assert len(section.cells) == 20
    with pytest.raises(BMWError, match=complaint):
        read_outlines(section)
