"""AnnData from every converter and version, in every container."""

import gzip
import json
import shutil

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

from bmw_engine.errors import BMWError
from bmw_explorer.readers import ChoiceNeeded, matrices, section_from_anndata
from bmw_explorer.readers.kinds import detect_kind
from bmw_explorer.section import ReadOptions
from tests.readers.made import GENES, counts, dense, guess, notes, positions, read, saved, tissue

pytestmark = pytest.mark.filterwarnings("ignore:.*(zarr|Zarr|not unique)")
LAYOUTS = [np.asarray, sparse.csr_matrix, sparse.csc_matrix]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("container", ["a.h5ad", "a.zarr", "memory", "backed"])
def test_scattered_rows_and_columns_of_every_layout(layout, container, tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "BLOCK_VALUES", 40)
    monkeypatch.setattr(matrices, "_GAP_VALUES", 8)
    labels = np.random.default_rng(3).choice(["a", "b", "c"], 90)
    adata = tissue(90, section=labels)
    adata.var_names = ["Gad1", "Blank-7", "Aqp4", "Max"]
    adata.X = layout(counts(90) * (counts(90, seed=5) > 2))
    if container.startswith("a."):
        section = read(saved(adata, tmp_path / container), section="b")
    else:
        given = (
            adata if container == "memory" else ad.read_h5ad(saved(adata, tmp_path / "a.h5ad"), backed="r")
        )
        section = section_from_anndata(given, ReadOptions(section="b"))
    expected = (counts(90) * (counts(90, seed=5) > 2))[labels == "b"][:, [0, 2, 3]]
    np.testing.assert_array_equal(dense(section), expected)
    np.testing.assert_array_equal(section.xy, positions(90)[labels == "b"])
    assert list(section.cells) == list(adata.obs_names[labels == "b"])
    assert sparse.issparse(section.values) == (layout is not np.asarray)


@pytest.mark.parametrize("nested", [False, True])
def test_zipped_zarr(nested, tmp_path):
    store = saved(tissue(), tmp_path / "a.zarr")
    archive = shutil.make_archive(tmp_path / "b.zarr", "zip", *((tmp_path, "a.zarr") if nested else (store,)))
    np.testing.assert_array_equal(dense(read(archive)), counts(60))


def test_h5ad_gzipped_zipped_or_misnamed(tmp_path):
    path = saved(tissue(), tmp_path / "a.h5ad")
    (tmp_path / "b.h5ad.gz").write_bytes(gzip.compress(path.read_bytes()))
    shutil.copy(path, tmp_path / "c.csv")
    for other in ("b.h5ad.gz", "c.csv", shutil.make_archive(tmp_path / "d", "zip", tmp_path, "a.h5ad")):
        np.testing.assert_array_equal(dense(read(tmp_path / other)), counts(60))


def test_scaled_x_with_the_rest_in_raw_offers_each_with_size_and_kind(tmp_path):
    adata = tissue()
    adata.raw = ad.AnnData(np.log1p(adata.X), var=adata.var)
    adata = adata[:, :2].copy()
    adata.layers["counts"], adata.X = adata.X.copy(), adata.X - adata.X.mean(axis=0)
    path = saved(adata, tmp_path / "a.h5ad")
    assert guess(read(path), "layer").choices == {
        "X": "X: 2 genes, centred or scaled",
        "counts": "counts: 2 genes, raw counts",
        "raw": "raw: 4 genes, logged",
    }
    raw = read(path, layer="raw")
    assert list(raw.genes) == GENES
    np.testing.assert_array_equal(dense(raw), np.log1p(counts(60)))
    with pytest.raises(ChoiceNeeded, match="no layer 'spliced'") as asked:
        read(path, layer="spliced")
    assert list(asked.value.choices) == ["X", "counts", "raw"]


def test_without_x_the_only_layer_is_used(tmp_path):
    adata = tissue()
    adata.layers["counts"], adata.X = adata.X, None
    section = read(saved(adata, tmp_path / "a.h5ad"))
    np.testing.assert_array_equal(dense(section), counts(60))
    assert "come from counts" in notes(section)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("counts", lambda x: x),
        ("counts", lambda x: np.where(x == 1, np.nan, x)),
        ("logged", np.log1p),
        ("logged", lambda x: np.log2(1 + 1e6 * x / x.sum(axis=1, keepdims=True))),
        ("linear", lambda x: x * 10.37),
        ("linear", lambda x: x / x.sum(axis=1, keepdims=True)),
        ("scaled", lambda x: x - 2.5),
    ],
)
def test_kinds(kind, make, layout):
    assert detect_kind(layout(make(counts(50, 30)))) == kind


def test_kind_is_stated_only_by_the_user_or_by_a_result():
    adata = tissue()
    assert section_from_anndata(adata).kind is None
    assert section_from_anndata(adata, ReadOptions(kind="linear")).kind == "linear"
    adata.uns["bmw"] = {
        "format_version": 1,
        "transform": "log1p",
        "source": {"simulated": True, "units": "mm"},
    }
    result = section_from_anndata(adata)
    assert (result.kind, result.simulated, result.units) == ("logged", True, "mm")


def test_factors_as_bare_integers_are_categories_and_sections():
    adata = tissue(200, slice=np.repeat([0, 1], 100), kinds=np.arange(200) % 3, n_counts=np.arange(200) % 5)
    section = section_from_anndata(adata, ReadOptions(section=1))
    assert list(section.cells) == list(adata.obs_names[100:])
    assert list(section.annotations["kinds"].cat.categories) == ["0", "1", "2"]
    assert section.annotations["n_counts"].dtype.kind == "i"


def test_elements_that_cannot_be_decoded_are_named_and_only_stop_it_if_needed(tmp_path):
    path = saved(tissue(odd=range(60), kind=["a", "b"] * 30), tmp_path / "a.h5ad")
    future = {"encoding-type": "from-the-future", "encoding-version": "9.0.0"}
    with h5py.File(path, "r+") as file:
        file.require_group("uns/novel").attrs.update(future)
        file["obs/odd"].attrs.update(future)
    section = read(path)
    assert list(section.annotations) == ["kind"]
    assert "obs['odd']" in notes(section)
    with h5py.File(path, "r+") as file:
        del file["X"]
        file.create_group("X").attrs.update(future)
    with pytest.raises(BMWError, match=r"X in a\.h5ad.*from-the-future"):
        read(path)


def test_old_file_with_compound_tables_and_byte_strings(tmp_path):
    with h5py.File(tmp_path / "old.h5ad", "w") as file:
        file["X"] = counts(6)
        file["obs"] = np.array([(f"c{i}", *xy) for i, xy in enumerate(positions(6))], "S4,f8,f8").astype(
            [("index", "S4"), ("x", "f8"), ("y", "f8")]
        )
        file["var"] = np.array([(gene,) for gene in GENES], [("index", "S8")])
    section = read(tmp_path / "old.h5ad")
    assert (list(section.genes), section.cells[0]) == (GENES, "c0")
    np.testing.assert_array_equal(section.xy, positions(6))


def test_a_damaged_sparse_index_is_refused_before_scipy_follows_it(tmp_path):
    adata = tissue()
    adata.X = sparse.csr_matrix(adata.X)
    with h5py.File(saved(adata, tmp_path / "a.h5ad"), "r+") as file:
        file["X/indices"][3] = 10**8
    with pytest.raises(BMWError, match="Could not read X"):
        read(tmp_path / "a.h5ad")


def test_a_wide_matrix_of_mostly_zeros_stored_dense_comes_back_sparse(tmp_path):
    values = sparse.random(30, 2500, 0.02, random_state=0, dtype=np.float32).toarray()
    section = read(saved(ad.AnnData(values, obsm={"spatial": positions(30)}), tmp_path / "a.h5ad"))
    np.testing.assert_array_equal(section.values.toarray(), values)


def test_the_callers_object_is_shared_but_never_changed():
    adata = tissue(kind=["a", "b"] * 30)
    assert np.shares_memory(section_from_anndata(adata).values, adata.X)
    adata.X[0, :2] = np.inf, np.nan
    section = section_from_anndata(adata)
    assert np.isnan(dense(section)[0, :2]).all()
    assert "1 infinite value" in notes(section)
    assert adata.X[0, 0] == np.inf
    assert adata.obs["kind"].dtype != "category"


def test_symbols_replace_accessions_in_x_and_raw_and_can_be_switched_back():
    adata = tissue()
    adata.var_names = [f"ENSMUSG{number:011}" for number in range(4)]
    adata.raw = adata.copy()
    adata.var["feature_name"] = pd.Categorical(["Gad1", "Mbp", None, "Mbp"])
    for layer in ("X", "raw"):
        section = section_from_anndata(adata, ReadOptions(layer=layer))
        assert list(section.genes) == ["Gad1", "Mbp", "ENSMUSG00000000002", "Mbp-1"]
        assert "Mbp-1" in notes(section)
    assert list(section_from_anndata(adata, ReadOptions(gene_names="index")).genes) == list(adata.var_names)


def test_controls_are_left_out_but_genes_that_resemble_them_are_not():
    controls = ["Blank-12", "BLANK_0070", "NegPrb3", "Negative10", "SystemControl7", "NegControlCodeword_05"]
    controls += ["UnassignedCodeword_1", "DeprecatedCodeword_2", "antisense_PROKR2", "Intergenic_Region_9"]
    genes = ["Negr1", "Blnk", "BLK", "Sys1"]
    adata = ad.AnnData(
        counts(9, 14), var=pd.DataFrame(index=controls + genes), obsm={"spatial": positions(9)}
    )
    section = section_from_anndata(adata)
    assert list(section.genes) == genes
    assert "10 controls" in notes(section)
    assert len(section_from_anndata(adata, ReadOptions(keep_controls=True)).genes) == 14


def test_awkward_annotations_and_repeated_names_can_be_saved_again(tmp_path):
    adata = tissue(
        6, mixed=[1, "a", None, 2.5, "a", 1], when=pd.date_range("2020", periods=6), ok=[True, False] * 3
    )
    adata.obs["CD4/CD8"] = pd.array([1, None, 300, 4, 5, 6], dtype="Int64")
    adata.obs_names = ["a", "a", "b", "c", "d", "a-1"]
    section = section_from_anndata(adata)
    assert list(section.cells) == ["a", "a-2", "b", "c", "d", "a-1"]
    again = ad.read_h5ad(saved(ad.AnnData(obs=section.annotations), tmp_path / "a.h5ad")).obs
    assert list(again) == ["mixed", "when", "ok", "CD4_CD8"]
    assert list(again["ok"][:2]) == ["True", "False"]


def test_each_library_gets_its_own_histology(tmp_path):
    adata = tissue(library=np.repeat(["A", "B"], 30))
    adata.uns["spatial"] = {
        name: {
            "images": {"hires": np.full((50, 50, 4), shade)},
            "scalefactors": {"tissue_hires_scalef": 0.05},
        }
        for name, shade in (("A", 0.2), ("B", 1.0))
    }
    path = saved(adata, tmp_path / "a.h5ad")
    first, second = read(path, section="A"), read(path, section="B")
    assert (first.image.pixels[0, 0].tolist(), second.image.pixels[0, 0].tolist()) == ([51] * 3, [255] * 3)
    assert (first.image.scale, first.units, first.y_down) == (0.05, "px", True)
    np.testing.assert_array_equal(first.xy, positions(60)[:30])
    assert read(path, section="all").image is None


def spatialdata_store(path, **tables):
    root = zarr.open_group(path, mode="w", zarr_format=2)
    root.create_group("shapes")
    root.create_group("tables")
    for name, adata in tables.items():
        with ad.settings.override(allow_write_nullable_strings=True):
            ad.io.write_elem(root["tables"], name, adata)
    return path


def test_spatialdata_tables(tmp_path):
    store = spatialdata_store(tmp_path / "s.zarr", cells=tissue(), nuclei=tissue(spatial=False))
    with pytest.raises(ChoiceNeeded) as asked:
        read(store)
    assert (asked.value.option, list(asked.value.choices)) == ("table", ["cells", "nuclei"])
    np.testing.assert_array_equal(read(store, table="cells").xy, positions(60))
    with pytest.raises(ChoiceNeeded, match=r"no spatial coordinates.*get_centroids"):
        read(store, table="nuclei")
    with pytest.raises(BMWError, match="no AnnData or SpatialData table"):
        read(spatialdata_store(tmp_path / "bare.zarr"))


def test_a_store_that_asks_for_unpickling_is_refused(tmp_path):
    store = spatialdata_store(tmp_path / "s.zarr", cells=tissue())
    metadata = store / "tables/cells/var/_index/.zarray"
    metadata = metadata if metadata.exists() else store / "tables/cells/var/_index/values/.zarray"
    metadata.write_text(json.dumps({**json.loads(metadata.read_text()), "filters": [{"id": "pickle"}]}))
    with pytest.raises(BMWError, match="pickled"):
        read(store)
