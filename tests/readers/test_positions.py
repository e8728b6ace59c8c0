"""Finding the positions, and telling sections apart."""

import pickle

import numpy as np
import pandas as pd
import pytest

from bmw_engine.errors import BMWError
from bmw_explorer.readers import ChoiceNeeded, section_from_anndata
from bmw_explorer.section import ReadOptions
from tests.readers.made import guess, notes, positions, tissue

XY = positions(60)
EMBEDDING = np.random.default_rng(2).normal(0, 4, (60, 2))


def opened(adata, **options):
    return section_from_anndata(adata, ReadOptions(**options))


def question(adata, **options):
    with pytest.raises(ChoiceNeeded) as asked:
        opened(adata, **options)
    return asked.value


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("x", "y"),
        ("X_centroid", "Y_centroid"),
        ("center_x", "center_y"),
        ("imagecol", "imagerow"),
        ("pxl_col_in_fullres", "pxl_row_in_fullres"),
        ("xcoord", "ycoord"),
        ("sdimx", "sdimy"),
        ("spatial_1", "spatial_2"),
        ("centroid-1", "centroid-0"),
        ("Centroid X µm", "Centroid Y µm"),
        ("Cell X Position", "Cell Y Position"),
        ("x_global_mm", "y_global_mm"),
    ],
)
def test_columns_by_name_in_any_order_beside_an_embedding(x, y):
    adata = tissue(
        spatial=False, **{"umap_x": EMBEDDING[:, 0], "umap_y": EMBEDDING[:, 1], y: XY[:, 1], x: XY[:, 0]}
    )
    np.testing.assert_array_equal(opened(adata).xy, XY)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("spatial", XY.astype(str)),
        ("spatial", np.column_stack([XY, np.zeros(60)])),
        ("spatial", np.column_stack([np.ones(60), XY])),
        ("spatial", pd.DataFrame({"imagerow": XY[:, 1], "imagecol": XY[:, 0]})),
        ("spatial", pd.DataFrame({"y": XY[:, 1], "x": XY[:, 0], "cell": "c", "n": 1})),
        ("X_spatial", XY),
        ("coords", XY),
        ("anything", XY),
    ],
)
def test_arrays_and_frames_in_obsm(key, value):
    adata = tissue(spatial=False)
    adata.obsm["X_umap"] = EMBEDDING
    adata.obsm[key] = value.set_axis(adata.obs_names) if isinstance(value, pd.DataFrame) else value
    np.testing.assert_array_equal(opened(adata).xy, XY)


def test_an_embedding_is_never_taken_unasked():
    adata = tissue(spatial=False)
    adata.obsm["X_umap"], adata.obsm["X_pca"] = EMBEDDING, np.ones((60, 10))
    asked = question(adata)
    assert asked.option == "coordinates_file"
    assert "X_umap, X_pca" in str(asked)
    assert "embedding" in notes(opened(adata, coordinates="X_umap"))
    for key in ("spatial", "layout"):
        disguised = adata.copy()
        disguised.obsm[key] = EMBEDDING
        assert question(disguised).choices == {key: f"obsm['{key}']"}
    adata.obsm["X_pca"] = np.hstack([-EMBEDDING, EMBEDDING])
    adata.obsm["spatial"] = -EMBEDDING
    assert "may be an embedding" in str(question(adata))


def test_real_positions_copied_to_umap_for_a_viewer_are_still_real():
    adata = tissue()
    adata.obsm["X_umap"] = XY
    np.testing.assert_array_equal(opened(adata).xy, XY)


@pytest.mark.parametrize("placeholder", [0, np.nan])
def test_a_placeholder_gives_way_to_real_columns(placeholder):
    adata = tissue(x=XY[:, 0], y=XY[:, 1])
    adata.obsm["spatial"] = np.full((60, 2), placeholder)
    np.testing.assert_array_equal(opened(adata).xy, XY)


def test_rival_positions_are_a_question_unless_they_differ_only_in_unit():
    other = positions(60, seed=9)
    adata = tissue(spatial=False, x_um=XY[:, 0], y_um=XY[:, 1], x_px=XY[:, 0] * 5 + 3, y_px=-XY[:, 1] * 5)
    assert opened(adata).units == "µm"
    adata.obs["warped_x"], adata.obs["warped_y"] = other.T
    assert list(question(adata).choices) == ["x_um,y_um", "x_px,y_px", "warped_x,warped_y"]
    np.testing.assert_array_equal(opened(adata, coordinates="warped_x,warped_y").xy, other)
    assert "'east,north' is not" in str(question(adata, coordinates="east,north"))


def fields_of_view():
    fov = np.repeat([1, 2, 3], 20)
    return tissue(fov=fov), XY + np.column_stack([1000 * fov, np.zeros(60)])


@pytest.mark.parametrize("key", ["spatial_fov", "global", "coords"])
def test_global_positions_beat_those_local_to_a_field(key):
    adata, true = fields_of_view()
    adata.obsm[key] = true
    section = opened(adata)
    np.testing.assert_array_equal(section.xy, true)
    assert "local to a field of view" in notes(section)


def test_values_overrule_a_global_name():
    adata, true = fields_of_view()
    adata.obsm["spatial_fov"], adata.obsm["spatial"] = XY, true
    np.testing.assert_array_equal(opened(adata).xy, true)


def test_local_positions_alone_open_only_one_field_at_a_time():
    adata, _ = fields_of_view()
    assert "local to each field" in str(question(adata))
    np.testing.assert_array_equal(opened(adata, section_column="fov", section="2").xy, XY[20:40])
    by_name = tissue(CenterX_local_px=XY[:, 0], CenterY_local_px=XY[:, 1])
    assert "local to each field" in str(question(by_name))


def test_repeated_positions_are_kept_and_missing_ones_dropped_with_a_count():
    adata = tissue()
    adata.obsm["spatial"][1:4] = XY[0]
    adata.obsm["spatial"][5, 1] = np.nan
    section = opened(adata)
    assert len(section.cells) == 59
    assert "c5" not in section.cells
    assert "Kept 3 cells at exactly" in notes(section)
    assert "1 cell whose position is missing" in notes(section)


def test_a_word_among_the_positions_is_named():
    adata = tissue(spatial=False, x=[*XY[:-1, 0].astype(str), "oops"], y=XY[:, 1])
    with pytest.raises(BMWError, match="'oops' in row 60"):
        opened(adata)


def test_a_volume_is_not_flattened_unasked():
    volume = np.column_stack([XY, positions(60, seed=4)[:, 0]])
    adata = tissue()
    adata.obsm["spatial"] = volume
    assert list(question(adata).choices) == ["spatial:0,1", "spatial:0,2", "spatial:1,2", "spatial:0,1,2"]
    np.testing.assert_array_equal(opened(adata, coordinates="spatial:1,2").xy, volume[:, 1:])


DEPTH = np.arange(60) % 3 * 400.0


@pytest.mark.parametrize(
    ("spatial", "columns", "offered"),
    [
        (None, {"x": XY[:, 0], "y": XY[:, 1], "z": DEPTH}, "x,y,z"),
        (np.column_stack([XY, DEPTH]), {}, "spatial:0,1,2"),
        (XY, {"z": DEPTH}, "spatial,z"),
    ],
)
def test_depth_is_used_only_when_asked_and_then_divides_no_sections(spatial, columns, offered):
    adata = tissue(spatial=False, slice=np.arange(60) % 3, **columns)
    if spatial is not None:
        adata.obsm["spatial"] = spatial
    flat = opened(adata, section="all")
    assert flat.z is None
    assert "three dimensions" in guess(flat, "coordinates").choices[offered]
    for key in (offered, "x,y,z"):
        section = opened(adata, coordinates=key)
        np.testing.assert_array_equal(section.xy, XY)
        np.testing.assert_array_equal(section.z, DEPTH)


def test_depth_follows_its_cells_and_two_specimens_are_still_a_question():
    depth = np.where(np.arange(60) == 4, np.nan, DEPTH)
    adata = tissue(animal=np.repeat([1, 2], 30), bregma=depth)
    assert list(question(adata, coordinates="spatial,bregma").choices) == ["1", "2", "all"]
    section = opened(adata, coordinates="spatial,bregma", section="1", crop="0,0,700,1000")
    kept = (np.arange(60) < 30) & (XY[:, 0] <= 700) & np.isfinite(depth)
    np.testing.assert_array_equal(section.z, depth[kept])
    assert "is not a set of positions" in str(question(adata, coordinates="x,y,height"))


def test_crop():
    section = opened(tissue(), crop="0,0,500,400")
    np.testing.assert_array_equal(section.xy, XY[(XY <= [500, 400]).all(axis=1)])
    with pytest.raises(BMWError, match="No cell lies in the crop"):
        opened(tissue(), crop="-5,-5,-1,-1")


@pytest.mark.parametrize(
    "column",
    ["library_id", "brain_section_label", "Sample", "orig.ident", "Bregma", "batch", "condition", "z"],
)
def test_overlapping_sections_are_a_question(column):
    labels = np.repeat([-0.29, 0.11], 100) if column in ("Bregma", "z") else np.repeat(["-0.29", "0.11"], 100)
    adata = tissue(200, **{column: labels})
    asked = question(adata)
    assert (asked.option, list(asked.choices)) == ("section", ["-0.29", "0.11", "all"])
    assert pickle.loads(pickle.dumps(asked)).choices == asked.choices
    section = opened(adata, section="0.11")
    assert list(section.cells) == list(adata.obs_names[100:])
    assert guess(section, "section_column").value == column
    assert len(opened(adata, section="all").cells) == len(opened(adata, section_column="none").cells) == 200


def test_sections_stacked_in_a_third_axis():
    adata = tissue(200)
    adata.obsm["spatial"] = np.column_stack([positions(200), np.arange(200) % 2 * 500])
    assert list(question(adata).choices) == ["0", "500", "all"]
    adata.obsm["spatial"][:, 2] = np.arange(200) % 7 * 1.5
    assert "third axis" in notes(opened(adata))


def test_an_unhelpful_name_is_caught_by_positions_that_coincide():
    adata = tissue(200, thing=np.repeat(["p", "q"], 100))
    assert "although 'thing'" in notes(opened(adata))
    adata.obsm["spatial"] = np.tile(positions(100), (2, 1))
    assert "'thing'" in str(question(adata))


def test_specimens_side_by_side_or_partly_overlapping_and_labels_that_say_section():
    for shift in (500, 5000):
        adata = tissue(200, animal=np.repeat([1, 2], 100))
        adata.obsm["spatial"][100:] += shift
        assert question(adata).option == "section"
    assert question(tissue(200, thing=np.repeat(["slice_A", "slice_B"], 100))).option == "section"


def test_cell_types_and_regions_are_not_sections():
    x = positions(200)[:, 0]
    adata = tissue(200, cell_type=np.repeat(["a", "b"], 100), region=x > 500, tissue=np.arange(200) % 3)
    assert len(opened(adata).cells) == 200


def test_two_columns_that_each_split_the_cells_are_combined():
    adata = tissue(200, Animal_ID=np.repeat([1, 2], 100), Bregma=np.tile(np.repeat([-0.1, 0.2], 50), 2))
    assert sorted(question(adata).choices) == ["-0.1_1", "-0.1_2", "0.2_1", "0.2_2", "all"]
    assert list(opened(adata, section="0.2_1").cells) == list(adata.obs_names[50:100])


def test_a_section_or_column_that_is_not_there():
    adata = tissue(section=["a", "b"] * 30)
    assert "none is called 'c'" in str(question(adata, section="c"))
    assert question(adata, section_column="slide").option == "section_column"
    assert question(tissue(), section="a").option == "section_column"
