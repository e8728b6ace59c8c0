"""The public files of BMW_TEST_DATA against their recorded answers."""

import json
from collections import Counter

import pandas as pd
import pytest
from scipy import sparse

from bmw_explorer.cli import main
from bmw_explorer.readers import read_section
from bmw_explorer.readers.shapes.files import read_shapes, shapes_from_geojson, shapes_to_geojson
from tests.readers.made import read

VENDORS = [
    "cosmx/sfe",
    "merscope/sfe_cellbound",
    "merscope/tiny",
    "visium/v1_h5_scanpy",
    "visium/v2_mtx_header",
    "visium_hd/visiumio",
    "xenium/sfe",
]
PLACED = ["h5ad_old/scimap_obs_xy", "h5ad_old/squidpy_spatial"]
UNPLACED = ["anndata_zarr/v0.7.8", "h5ad_old/v0.5.0", "h5ad_old/v0.7.0"]
SHAPES = ["qupath_geojson/multipolygon", "qupath_geojson/pylmd"]


@pytest.fixture(scope="module")
def answers(real_data):
    return {
        item["dir"]: item["answer"] for item in json.loads((real_data / "formats/answers.json").read_text())
    }


def inspected(path, capsys):
    assert main(["inspect", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_set_is_covered(answers):
    assert set(answers) == {*VENDORS, *PLACED, *UNPLACED, *SHAPES}


@pytest.mark.parametrize("name", VENDORS)
def test_vendor_folder(name, real_data, answers, capsys):
    found, answer = inspected(real_data / "formats" / name, capsys), answers[name]
    assert (found["cells"], found["genes"]) == (answer["cells_matched"], answer["genes"])
    assert found["total"] == answer["total_matched_cells_genes_only"]
    assert found["first_cell"] == answer["first_cell"]
    assert found["first_xy"] == pytest.approx(answer["first_xy"], rel=1e-12)


@pytest.mark.parametrize("name", PLACED)
def test_anndata_with_positions(name, real_data, answers, capsys):
    found, answer = inspected(next((real_data / "formats" / name).iterdir()), capsys), answers[name]
    assert (found["cells"], found["genes"], found["first_xy"]) == (
        answer["cells"],
        answer["genes"],
        answer["first_xy"],
    )
    assert found["total"] == pytest.approx(answer["total"], rel=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", UNPLACED)
def test_anndata_without_positions_opens_once_it_is_given_some(name, real_data, answers, capsys, tmp_path):
    import anndata
    import zarr

    path, answer = next((real_data / "formats" / name).iterdir()), answers[name]
    assert main(["inspect", str(path)]) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in ("no spatial coordinates", "--coordinates-file", *answer["obsm"]))

    whole = (
        anndata.read_zarr(zarr.storage.ZipStore(path)) if path.suffix == ".zip" else anndata.read_h5ad(path)
    )
    steps = range(whole.n_obs)
    pd.DataFrame({"cell": whole.obs_names, "x": steps, "y": steps}).to_csv(tmp_path / "xy.csv", index=False)
    section = read(path, coordinates_file=tmp_path / "xy.csv", section="all")
    assert section.values.shape == (answer["cells"], answer["genes"])
    assert section.values.astype(float).sum() == pytest.approx(answer["total"], rel=1e-9)


@pytest.mark.parametrize("name", SHAPES)
def test_qupath_export_goes_in_and_out_without_loss(name, real_data, answers):
    ((file, answer),) = answers[name].items()
    path = real_data / "formats" / name / file
    shapes = read_shapes(path)
    assert Counter(shape.geometry.geom_type for shape in shapes) == answer["geometry"]
    assert shapes_from_geojson(shapes_to_geojson(shapes)) == shapes
    pairs = zip(
        json.loads(path.read_text())["features"],
        json.loads(shapes_to_geojson(shapes))["features"],
        strict=True,
    )
    for original, written in pairs:
        assert written["id"] == original["id"]
        assert written["geometry"]["coordinates"] == original["geometry"]["coordinates"]
        assert original["properties"].items() <= written["properties"].items()


def test_each_real_section_opens_unasked_and_stays_sparse(real_data):
    sections = {path.stem: read_section(path) for path in (real_data / "sections").glob("*.h5ad")}
    assert len(sections) == 7
    assert all(sparse.issparse(section.values) for section in sections.values())
    assert sections["slideseq_ovary_mantri"].values.shape == (13304, 19101)
    assert "Kept 527 cells at exactly the position of another." in sections["osmfish_cortex_codeluppi"].notes
