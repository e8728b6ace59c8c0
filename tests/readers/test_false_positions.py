"""Columns that are named like positions, and whose values say something else."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from bmw_explorer.readers import ChoiceNeeded, section_from_anndata
from bmw_explorer.section import ReadOptions
from tests.readers.made import assert_is, csv, notes, panel, places, positions, read, tissue


def opened(adata, **options):
    return section_from_anndata(adata, ReadOptions(**options))


@pytest.mark.parametrize(
    ("names", "mean"), [(("OR6Y1", "OR6X1"), 0.05), (("Or4x6", "Or4y6"), 6), (("H2-X", "H2-Y"), 1)]
)
def test_genes_that_are_named_like_axes_stay_genes(tmp_path, names, mean):
    table = panel()
    table[list(names)] = np.random.default_rng(3).poisson(mean, (len(table), 2))
    csv(table.rename_axis("barcode"), tmp_path / "two" / "counts.csv")
    csv(places(table.index), tmp_path / "two" / "positions.csv")
    assert_is(read(tmp_path / "two"), table)
    assert_is(read(csv(table.join(places(table.index)), tmp_path / "one.csv")), table)


@pytest.mark.parametrize(
    "columns",
    [
        {"grade_x": np.arange(200) % 3, "grade_y": np.arange(200) % 4},
        {"signal_x": positions(200)[:, 0], "signal_y": positions(200)[:, 0]},
        {"total_counts_x": positions(200)[:, 0], "total_counts_y": positions(200)[:, 1]},
    ],
)
def test_other_pairs_of_annotations_are_positions_only_if_asked(columns):
    adata = tissue(200, spatial=False, **columns)
    with pytest.raises(ChoiceNeeded, match="no spatial coordinates"):
        opened(adata)
    assert len(opened(adata, coordinates=",".join(columns)).cells) == 200


@pytest.mark.parametrize(
    ("code", "dtype", "axes"),
    [
        (-(2**31), "i4", [0, 1]),
        (-(2**31), "f8", [1]),
        (-(2**63), "i8", [0]),
        (65535, "u2", [0, 1]),
        (-9999, "f4", [0, 1]),
        (-999.99, "f8", [0, 1]),
        (1e7, "f4", [0, 1]),
        (-1, "i4", [0, 1]),
        (0, "f8", [0, 1]),
    ],
)
def test_a_code_is_no_position(code, dtype, axes):
    adata = tissue(100)
    adata.obsm["spatial"] = (positions(100) + 1).astype(dtype)
    adata.obsm["spatial"][:5, axes] = code
    section = opened(adata)
    assert list(section.cells) == list(adata.obs_names[5:])
    assert "Left out 5 cells whose position is missing. The file has the code" in notes(section)


def test_the_same_numbers_inside_the_tissue_are_positions():
    adata = tissue(100)
    adata.obsm["spatial"] = positions(100) * 30 - 15000
    adata.obsm["spatial"][:4] = [(0, 0), (-1, -1), (-999, 9999), (-9999, 5)]
    np.testing.assert_array_equal(opened(adata).xy, adata.obsm["spatial"])


@pytest.mark.parametrize("place", ["obs", "obsm", "obsm, turned"])
def test_the_indices_of_a_hexagonal_lattice_give_six_nearest_neighbours(place):
    row, column = np.divmod(np.arange(144), 12)
    column = 2 * column + row % 2
    adata = tissue(144, spatial=False, array_row=row, array_col=column)
    if place != "obs":
        adata.obsm["spatial"] = np.c_[column, row] if place == "obsm" else np.c_[row, column]
    section = opened(adata)
    distances = KDTree(section.xy).query(section.xy[5 * 12 + 5], 8)[0]
    np.testing.assert_allclose(distances, [0, *[2] * 6, 2 * np.sqrt(3)])
    assert "hexagonal lattice" in notes(section)


@pytest.mark.parametrize("step", [1, 2])
def test_a_square_lattice_is_left_alone(step):
    row, column = np.divmod(np.arange(144), 12)
    section = opened(tissue(144, spatial=False, array_row=step * row, array_col=step * column))
    np.testing.assert_array_equal(section.xy, step * np.c_[column, row])


@pytest.mark.parametrize(("cells", "width"), [(8, 1.0), (60, 0.1), (110, 0.3)])
def test_fields_of_unequal_size_are_judged_by_the_ground_that_they_share(cells, width):
    second = np.arange(120) < cells
    adata = tissue(120, fov=second + 1)
    adata.obsm["spatial"][second] *= width
    with pytest.raises(ChoiceNeeded, match="local to each field"):
        opened(adata)
    adata.obsm["spatial"][second, 0] += 1000
    assert len(opened(adata).cells) == 120


@pytest.mark.parametrize("told", ["Metadata_Tile", "tile_idx", "row and column", "names"])
def test_positions_local_to_a_tile_are_refused_however_the_tile_is_told(told):
    tile, xy = np.arange(200) % 4, positions(200)
    grid = {"tile_x": tile % 2, "tile_y": tile // 2}
    columns = {"row and column": grid, "names": {}}.get(told, {told: tile})
    adata = tissue(200, spatial=False, x=xy[:, 0], y=xy[:, 1], **columns)
    if told == "names":
        adata.obs_names = pd.Index([f"fov{number}_c{cell}" for cell, number in enumerate(tile)])
    with pytest.raises(ChoiceNeeded, match="local to each field"):
        opened(adata)
    adata.obs["x"] += 950 * grid["tile_x"]
    adata.obs["y"] += 950 * grid["tile_y"]
    np.testing.assert_array_equal(opened(adata).xy, adata.obs[["x", "y"]])
