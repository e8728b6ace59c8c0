"""Vendors' folders, and matrices whose positions are in another table."""

import gzip
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from bmw_engine.errors import BMWError
from bmw_explorer.readers import ChoiceNeeded, limits
from bmw_explorer.readers.meaning import joins
from tests.readers import made
from tests.readers.made import GENES, counts, dense, notes, positions, read, saved, tissue

LONG_IDS = [str(1128247002301012490 + number) for number in range(12)]


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("tissue_positions.csv", True),
        ("tissue_positions_list.csv", False),
        ("tissue_positions_list.csv", True),
        ("tissue_positions.csv", False),
        ("tissue_positions.parquet", True),
    ],
)
def test_visium_header_is_judged_by_content(name, header, tmp_path):
    section = read(made.visium(tmp_path / "brain" / "outs", name, header=header))
    np.testing.assert_array_equal(section.xy, positions(10).round()[:8])
    np.testing.assert_array_equal(dense(section), counts(10)[:8])
    assert (section.name, section.units, section.y_down) == ("brain", "px", True)
    assert (section.image.pixels.shape, section.image.scale) == ((60, 50, 3), 0.05)
    assert "2 spots off the tissue" in notes(section)


def test_visium_background_can_be_kept_and_a_damaged_image_does_not_block(tmp_path):
    folder = made.visium(tmp_path / "v")
    (folder / "spatial/tissue_hires_image.png").write_bytes(b"\x89PNG cut short")
    section = read(folder, keep_background=True)
    assert (len(section.cells), section.image) == (10, None)
    assert "histology" in notes(section)


def test_a_folder_opens_from_a_zip_its_parent_or_any_of_its_main_files(tmp_path):
    folder = made.visium(tmp_path / "run" / "outs")
    archive = shutil.make_archive(tmp_path / "upload", "zip", tmp_path, "run")
    for path in (
        archive,
        folder.parent,
        folder / "filtered_feature_bc_matrix.h5",
        folder / "spatial/tissue_positions.csv",
    ):
        section = read(path)
        np.testing.assert_array_equal(dense(section), counts(10)[:8])
        assert section.image is not None


def test_samples_in_one_flat_folder_keep_to_their_own_files(tmp_path):
    for seed, prefix in enumerate(["GSM1_", "GSM1_b_", "GSM2_"]):
        made.visium(tmp_path, "tissue_positions.csv.gz", prefix=prefix, seed=seed)
    with pytest.raises(ChoiceNeeded, match="3 data sets"):
        read(tmp_path)
    for seed, name in enumerate(["GSM1", "GSM1_b", "GSM2"]):
        section = read(tmp_path, table=name)
        assert section.xy[0, 0] == positions(10).round()[0, 0] + seed
        assert (section.name, section.image.pixels[0, 0, 2]) == (name, seed)
    (tmp_path / "GSM1_tissue_positions.csv.gz").unlink()
    with pytest.raises(ChoiceNeeded, match="no spatial coordinates"):
        read(tmp_path, table="GSM1")


def test_matrix_market_folder(tmp_path):
    folder = made.visium(tmp_path / "v")
    (folder / "filtered_feature_bc_matrix.h5").unlink()
    (inner := folder / "filtered_feature_bc_matrix").mkdir()
    scipy_io.mmwrite(matrix := io.BytesIO(), sparse.coo_array(counts(10).T))
    (inner / "matrix.mtx.gz").write_bytes(gzip.compress(matrix.getvalue()))
    (inner / "barcodes.tsv").write_text("".join(f"AAC{number}-1\r\n" for number in range(10)))
    (inner / "features.tsv").write_text("".join(f"ENSG0\t{gene}\tGene Expression\n" for gene in GENES))
    for path in (folder, inner):
        np.testing.assert_array_equal(read(path).columns(GENES), counts(10)[:8])


def test_visium_hd_takes_8_um_bins_and_refuses_too_many_before_reading_positions(tmp_path, monkeypatch):
    for seed, size in enumerate(["002", "008", "016"]):
        made.visium(tmp_path / f"binned_outputs/square_{size}um", "tissue_positions.parquet", seed=seed)
    np.testing.assert_array_equal(dense(read(tmp_path)), counts(10, seed=1)[:8])
    np.testing.assert_array_equal(dense(read(tmp_path, table="016")), counts(10, seed=2)[:8])
    monkeypatch.setattr(limits, "MAX_CELLS", 7)
    assert len(read(tmp_path, table="002", crop="0,0,600,600").cells) < 7
    (tmp_path / "binned_outputs/square_002um/spatial/tissue_positions.parquet").write_text("unread")
    with pytest.raises(BMWError, match=r"10 cells.*--crop.*coarser bins"):
        read(tmp_path, table="002")


def test_visium_hd_segmented_output_uses_centroids(tmp_path):
    made.tenx_h5(
        tmp_path / "filtered_feature_cell_matrix.h5", counts(2), ["cellid_000000007-1", "cellid_000000012-1"]
    )
    features = [
        {
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[n, 0], [n + 2, 0], [n + 2, 4], [n, 4], [n, 0]]],
            },
            "properties": {"cell_id": n},
        }
        for n in (12, 9, 7)
    ]
    (tmp_path / "cell_segmentations.geojson").write_text(json.dumps({"features": features}))
    assert read(tmp_path).xy.tolist() == [[8, 2], [13, 2]]


@pytest.mark.parametrize(
    ("table", "ids"),
    [
        ("cells.parquet", [b"aaaaficg-1", b"aaaaficj-1", b"aaabb-1"]),
        ("cells.parquet", [1, 2, 3]),
        ("cells.csv.gz", [1, 2, 3]),
    ],
)
def test_xenium_of_any_version_without_images(table, ids, tmp_path):
    names = [i.decode() if isinstance(i, bytes) else str(i) for i in ids]
    types = ["Gene Expression"] * 3 + ["Genomic Control"]
    made.tenx_h5(tmp_path / "cell_feature_matrix.h5", counts(3), names, types=types)
    cells = pd.DataFrame({"cell_id": ids, "x_centroid": [1.5, 2.5, 3.5], "y_centroid": [6.0, 5.0, 4.0]})[::-1]
    cells.to_parquet(tmp_path / table) if "parquet" in table else cells.to_csv(tmp_path / table, index=False)
    (tmp_path / "experiment.xenium").write_text('{"analysis_sw_version": "R&D"}')
    for path in (tmp_path, tmp_path / "experiment.xenium"):
        section = read(path)
        assert (list(section.cells), list(section.genes), section.units) == (names, GENES[:3], "µm")
        assert section.xy.tolist() == [[1.5, 6], [2.5, 5], [3.5, 4]]


@pytest.mark.parametrize("heading", ["EntityID", "", "X"])
def test_merscope_joins_19_digit_ids_as_text_whatever_the_order_and_extra_columns(heading, tmp_path):
    stains = {f"stain{number}_raw": 1.5 for number in range(20)}
    section = read(made.merscope(tmp_path, LONG_IDS, id_heading=heading, **stains))
    assert (list(section.cells), list(section.genes)) == (LONG_IDS, GENES)
    np.testing.assert_array_equal(section.xy, positions(12))
    np.testing.assert_array_equal(dense(section), counts(12))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ids: "7" + ids, f"matrix has {LONG_IDS[0]}.*table has 7{LONG_IDS[-1]}"),
        (lambda ids: "1.12825E+18", "has rounded them"),
        (lambda ids: LONG_IDS[0], "stands for more than one cell"),
    ],
)
def test_spoiled_identifiers_are_shown(spoil, message, tmp_path):
    path = made.merscope(tmp_path, LONG_IDS) / "run_cell_metadata_S1.csv"
    table = pd.read_csv(path, dtype=str)
    table.assign(EntityID=spoil(table["EntityID"])).to_csv(path, index=False)
    with pytest.raises(BMWError, match=message):
        read(tmp_path)


@pytest.mark.parametrize(
    ("x", "y"), [("CenterX_global_px", "CenterY_global_px"), ("x_global_mm", "y_global_mm")]
)
def test_cosmx_key_is_field_and_cell(x, y, tmp_path):
    (tmp_path / "r_exprMat_file.csv.gz").write_bytes(
        gzip.compress(
            b"fov,cell_ID,Gad1,Negative1,SystemControl3\n1,0,900,9,9\n1,1,5,1,1\n2,1,6,1,1\n1,11,7,1,1\n11,1,8,1,1\n"
        )
    )
    (tmp_path / "r_metadata_file.csv").write_text(
        f"cell_id,fov,cell_ID,CenterX_local_px,CenterY_local_px,{x},{y}\n"
        "c_1_11_1,11,1,1,1,40,4\nc_1_2_1,2,1,2,1,20,2\nc_1_1_11,1,11,3,2,30,3\nc_1_1_1,1,1,4,2,10,1\n"
    )
    section = read(tmp_path)
    assert list(section.cells) == ["1_1", "2_1", "1_11", "11_1"]
    assert (section.xy[:, 0].tolist(), dense(section).tolist()) == ([10, 20, 30, 40], [[5], [6], [7], [8]])
    assert "1 row of unassigned transcripts" in notes(section)


@pytest.fixture
def atlas(tmp_path):
    """A third of the rows have no position, two sections share z, and the labels have 39 digits."""
    adata = tissue(300, spatial=False)
    adata.obs_names = [str(10**38 + number) for number in range(300)]
    adata.var_names = [f"ENSMUSG{number:011}" for number in range(4)]
    table = pd.DataFrame(positions(300) / 100, adata.obs_names.rename("cell_label"), ["x", "y"]).assign(z=0.0)
    table.insert(0, "brain_section_label", np.tile(["A-1.079", "A-1.080", None], 100))
    table.dropna().sample(frac=1, random_state=0).to_csv(tmp_path / "cell_metadata.csv")
    pd.DataFrame({"gene_identifier": adata.var_names, "gene_symbol": GENES})[::-1].to_csv(
        tmp_path / "gene.csv", index=False
    )
    return saved(adata, tmp_path / "A-1-raw.h5ad"), tmp_path / "cell_metadata.csv"


def test_one_section_of_the_allen_atlas(atlas, monkeypatch):
    monkeypatch.setattr(joins, "_PILE", 40)
    matrix, table = atlas
    with pytest.raises(ChoiceNeeded, match=r"A-1\.079, A-1\.080"):
        read(matrix, coordinates_file=table)
    section = read(matrix, coordinates_file=table, section="A-1.080")
    assert section.cells[0] == str(10**38 + 1)
    np.testing.assert_array_equal(section.columns(GENES), counts(300)[1::3])
    np.testing.assert_array_equal(section.xy, positions(300)[1::3] / 100)
    assert (
        "Matched 200 cells to cell_metadata.csv. Left out 100 matrix rows with no position." in section.notes
    )
    assert (section.units, section.y_down) == ("mm", True)


def test_atlas_space_is_not_taken_for_the_plane_of_a_section(atlas):
    matrix, table = atlas
    volume = pd.read_csv(table, dtype={"cell_label": str}).assign(z=positions(200, seed=7)[:, 0] / 100)
    volume.drop(columns="brain_section_label").to_csv(table, index=False)
    with pytest.raises(ChoiceNeeded, match="three axes"):
        read(matrix, coordinates_file=table)


def test_row_numbers_are_not_identifiers(tmp_path):
    adata = tissue(5, spatial=False, cell_id=[4, 3, 2, 1, 0])
    adata.obs_names = list("01234")
    matrix, table = saved(adata, tmp_path / "a.h5ad"), tmp_path / "xy.csv"
    pd.DataFrame({"x": range(5), "y": range(5)}).to_csv(table)
    with pytest.raises(ChoiceNeeded, match="never paired by their order"):
        read(matrix, coordinates_file=table)
    pd.DataFrame({"x": range(5), "y": range(5), "cell_id": np.arange(5.0)}).to_csv(table)
    assert read(matrix, coordinates_file=table).xy[:, 0].tolist() == [4, 3, 2, 1, 0]


def test_numbering_from_0_is_not_joined_to_numbering_from_1(tmp_path):
    (tmp_path / "counts.csv").write_text(",Mbp\n0,5\n1,6\n2,7\n")
    (tmp_path / "xy.csv").write_text("cell,V1,V2\n1,1,3\n2,2,2\n3,3,1\n")
    with pytest.raises(BMWError, match="neighbour's position"):
        read(tmp_path)
    (tmp_path / "xy.csv").write_text("cell,V1,V2\n1,1,3\n2,2,2\n0,3,1\n")
    assert read(tmp_path).xy[:, 0].tolist() == [3, 1, 2]


def test_barcodes_that_repeat_between_samples_are_matched_within_each(tmp_path):
    adata = tissue(4, spatial=False, barcode=list("abab"), sample=list("ppqq"))
    (tmp_path / "xy.csv").write_text("barcode,sample,x,y\nb,q,4,1\na,q,3,2\nb,p,2,3\na,p,1,4\n")
    section = read(saved(adata, tmp_path / "a.h5ad"), coordinates_file=tmp_path / "xy.csv", section="q")
    assert section.xy[:, 0].tolist() == [3, 4]


@pytest.mark.parametrize("ids", [["AAC", "AAG", "AAT"], ["7", "8", "9"]])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_text_matrix_either_way_round(ids, transposed, tmp_path):
    matrix = pd.DataFrame(counts(3), pd.Index(ids, name="barcode"), pd.Index(GENES, name="GENE"))
    (matrix.T if transposed else matrix).to_csv(tmp_path / "dge.tsv", sep="\t")
    (tmp_path / "beads.csv").write_text(f"barcodes,xcoord,ycoord\n{ids[2]},3,1\n{ids[0]},1,2\n")
    section = read(tmp_path / "dge.tsv", coordinates_file=tmp_path / "beads.csv")
    np.testing.assert_array_equal(section.columns(GENES), counts(3)[[0, 2]])
    assert section.xy.tolist() == [[1, 2], [3, 1]]


@pytest.mark.parametrize("matrix", ["counts.h5ad", "counts.csv"])
def test_a_folder_of_one_matrix_and_one_table_of_positions(matrix, tmp_path):
    adata = tissue(3, spatial=False)
    saved(adata, tmp_path / matrix) if "h5ad" in matrix else adata.to_df().T.to_csv(tmp_path / matrix)
    (tmp_path / "coordinates.csv").write_text("cell,x,y\nc2,3,1\nc1,2,2\nc0,1,3\n")
    section = read(tmp_path)
    assert (section.xy[:, 0].tolist(), dense(section).tolist()) == ([1, 2, 3], counts(3).tolist())
    assert "coordinates.csv" in notes(section)


def test_identifiers_that_r_or_pandas_respelled_without_loss_still_match(tmp_path):
    (tmp_path / "counts.csv").write_text("cell,Mbp\n17,1\n100000,2\n1e5,3\n")
    (tmp_path / "xy.csv").write_text("cell,x,y\n1e+05,2,1\n17.0,1,2\n")
    section = read(tmp_path)
    assert (list(section.cells), section.xy[:, 0].tolist()) == (["17", "100000"], [1, 2])
