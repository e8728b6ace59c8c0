"""MuData, objects that are not in memory, and frames of every type, directly and through a copy."""

import datetime
import decimal
from types import SimpleNamespace

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers import ChoiceNeeded, read_section, section_from_anndata
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.access import Visitor
from bmw_explorer.state.snapshots import snapshot
from tests.readers.made import counts, dense, notes, positions, read, saved, tissue

NUMBERS = pd.Series(np.arange(60) % 5)
GAPS = NUMBERS.mask(NUMBERS == 4)
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(GAPS, "D")
NUMPY = ("i1", "u2", "u8", ">i4", "f2", "f4", "longdouble", "bool", "str", "S1", "object")
NULLABLE = ("Int8", "UInt64", "Float32", "Float64", "int64[pyarrow]", "double[pyarrow]", "Sparse[float]")
TEXT = ("string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category")
USABLE = [
    *(pd.Series(NUMBERS.to_numpy().astype(dtype)) for dtype in NUMPY),
    *(GAPS.astype(dtype) for dtype in NULLABLE),
    *(GAPS.map("type {:g}".format, na_action="ignore").astype(dtype) for dtype in TEXT),
    *((NUMBERS > 1).astype(dtype).mask(GAPS.isna()) for dtype in ("boolean", "bool[pyarrow]", "object")),
    *(NUMBERS.astype(dtype) for dtype in ("Sparse[int]", "Sparse[bool]", "category")),
    pd.cut(GAPS, 3),
    pd.cut(GAPS, 3).astype("interval"),
    pd.qcut(NUMBERS, 2, labels=["low", "high"]),
    DAYS,
    DAYS.dt.tz_localize("UTC"),
    DAYS.dt.to_period("D"),
    DAYS.dt.date,
    DAYS - DAYS[0],
    DAYS.astype("category"),
    pd.Series([1, "1", "two", None, 4.5, pd.NA] * 10),
    pd.Series([1, "1", "two"] * 20, dtype="category"),
    pd.Series([decimal.Decimal("1.5"), datetime.time(3), b"\xff", "a\0b", "\udc80", (1, 2)] * 10),
    pd.Series([None] * 60),
]
UNUSABLE = [NUMBERS + 1j, pd.Series([[1, 2]] * 60), pd.Series([{"a": 1}] * 60), pd.Series([object()] * 60)]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path / "home"))


def both_ways(data, **options):
    """The section that `fit` reads, once it is known to be the one that the page reads."""
    ours = section_from_anndata(data, ReadOptions(**options))
    copied = read_section(snapshot(data, Visitor()), ReadOptions(**options))
    np.testing.assert_array_equal(dense(ours), dense(copied))
    np.testing.assert_array_equal(ours.xy, copied.xy)
    pd.testing.assert_frame_equal(ours.annotations, copied.annotations)
    assert (list(ours.genes), list(ours.amounts)) == (list(copied.genes), list(copied.amounts))
    assert {note for note in ours.notes if "Left out" in note} <= set(copied.notes)
    return ours


def test_columns_of_every_type_are_taken_or_left_out_with_a_note():
    adata = tissue()
    columns = {f"v{number}": column for number, column in enumerate(USABLE)}
    columns |= {f"w{number}": column for number, column in enumerate(UNUSABLE)}
    adata.obs = pd.DataFrame(columns).set_axis(adata.obs_names)
    adata.var = pd.DataFrame(columns)[:4].set_axis(adata.var_names)
    before = adata.obs.dtypes.copy()
    section = both_ways(adata, gene_names="index")
    assert list(section.annotations) == list(columns)[: len(USABLE)]
    for (name, ours), given in zip(section.annotations.items(), USABLE, strict=True):
        assert list(ours.isna()) == list(given.isna()), name
        assert ours.nunique() == len({str(value) for value in given.dropna()}), name
    assert "columns of obs: 'w0' (complex numbers), 'w1' (lists or other objects), 'w2'" in notes(section)
    assert adata.obs.dtypes.equals(before)


def test_names_that_no_file_holds():
    adata = tissue()
    names = ["_index", "a/b", "", 7, ("rna", "n"), "twice", "twice", "cell"]
    index = pd.Index(adata.obs_names, dtype="string", name="cell")
    adata.obs = pd.DataFrame(counts(60, len(names)) + 0.5, index, names)
    adata.obsm["a/b"], adata.obsm["cube"] = counts(60, 5) - 3, np.zeros((60, 2, 2))
    expected = ["unnamed", "a_b", "unnamed-1", "7", "('rna', 'n')", "twice", "twice-1", "cell"]
    assert list(both_ways(adata).annotations) == expected


@pytest.mark.parametrize(
    "held",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.set_axis([0, 1], axis=1),
        lambda frame: frame.assign(day=pd.Timestamp("2020-01-01")),
        lambda frame: frame.to_numpy(object),
        lambda frame: sparse.csr_matrix(frame),
    ],
)
def test_positions_in_any_holder(held):
    adata = tissue()
    adata.obsm["spatial"] = held(pd.DataFrame(positions(60), adata.obs_names, ["x", "y"]))
    np.testing.assert_array_equal(both_ways(adata).xy, positions(60))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_objects_that_are_not_in_memory(tmp_path, layout):
    adata = tissue(cell_type=list("abc") * 20, area=positions(60)[:, 0])
    adata.layers["counts"], adata.X = layout(adata.X), layout(np.log1p(adata.X))
    adata.obsm["shares"] = pd.DataFrame(counts(60, 3), adata.obs_names, ["B", "T", "NK"])
    adata.uns["spatial_units"] = "mm"
    backed = ad.read_h5ad(saved(adata, tmp_path / "a.h5ad"), backed="r")
    for data in (backed, ad.experimental.read_lazy(saved(adata, tmp_path / "a.zarr"))):
        section = both_ways(data)
        np.testing.assert_array_equal(dense(section), counts(60))
        np.testing.assert_array_equal(section.xy, positions(60))
        assert (list(section.annotations), list(section.amounts)) == (["cell_type", "area"], ["shares"])
        assert (list(section.cells), section.units) == (list(adata.obs_names), "mm")
        part = both_ways(data[10:, 1:])
        np.testing.assert_array_equal(dense(part), counts(60)[10:, 1:])
        np.testing.assert_array_equal(part.amounts["shares"], counts(60, 3)[10:])
    np.testing.assert_allclose(dense(both_ways(backed[10:], layer="X")), np.log1p(counts(60))[10:])


def test_a_copy_that_fails_leaves_no_folder(tmp_path):
    with h5py.File(saved(tissue(), tmp_path / "a.h5ad")) as file:
        adata = ad.AnnData(file["X"], obsm={"spatial": positions(60)})
    for use in (section_from_anndata, lambda data: snapshot(data, Visitor())):
        with pytest.raises(BMWError, match="it must still be open"):
            use(adata)
    assert not list(Visitor().uploads.iterdir())


@pytest.mark.parametrize("holder", ["rna", "prot", "whole"])
def test_mudata_offers_its_tables_and_shares_what_is_known_of_the_cells(tmp_path, holder):
    whole = tissue(spatial=holder == "whole", cell_type=list("abc") * 20, **{"prot:total": 1.5})
    whole.obsm["rna"], whole.obsm["shares"] = np.ones((60, 1), bool), counts(60, 5)
    mod = {
        "rna": tissue(spatial=holder == "rna")[:9:-1].copy(),
        "prot": tissue(spatial=holder == "prot")[:, :2],
    }
    with h5py.File(tmp_path / "two.h5mu", "w", userblock_size=512) as file:
        for key, value in (("mod", mod), ("obs", whole.obs), ("var", whole.var), ("obsm", dict(whole.obsm))):
            ad.io.write_elem(file, key, value)
    with (tmp_path / "two.h5mu").open("r+b") as file:
        file.write(b"MuData (format-version=0.1.0)")
    with pytest.raises(ChoiceNeeded, match="one of: prot, rna"):
        read(tmp_path / "two.h5mu")
    held = SimpleNamespace(mod=mod, obs=whole.obs, obsm=whole.obsm, uns={})
    for section in (read(tmp_path / "two.h5mu", table="rna"), both_ways(held, table="rna")):
        np.testing.assert_array_equal(dense(section), counts(60)[:9:-1])
        np.testing.assert_array_equal(section.xy, positions(60)[:9:-1])
        np.testing.assert_array_equal(section.amounts["shares"], counts(60, 5)[:9:-1])
        assert section.annotations.to_dict("list") == {"cell_type": (list("abc") * 20)[:9:-1]}
