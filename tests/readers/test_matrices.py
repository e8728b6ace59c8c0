"""Which matrix is taken, what its columns measure, and what is kept beside it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bmw_explorer.readers import ChoiceNeeded, section_from_anndata
from bmw_explorer.section import ReadOptions
from tests.readers.made import csv, dense, notes, panel, places, positions, read, saved, tenx_h5, visium

COUNTS = panel(150, [f"Gene{number}" for number in range(12)]).astype(np.float32)
LOGGED = np.log1p(COUNTS.div(COUNTS.sum(axis=1), axis=0) * 100)
SCALED = ((LOGGED - LOGGED.mean()) / LOGGED.std()).clip(upper=3)
PART = pd.DataFrame(np.random.default_rng(1).binomial(COUNTS.astype(int), 0.7), COUNTS.index, COUNTS.columns)


def made(x, raw=None, obsm=(), **layers):
    adata = ad.AnnData(x.copy(), obsm={"spatial": positions(len(x)), **dict(obsm)})
    for name, layer in layers.items():
        adata.layers[name] = layer
    if raw is not None:
        adata.raw = ad.AnnData(raw)
    return adata


def opened(adata, **options):
    return section_from_anndata(adata, ReadOptions(**options))


KEPT = {
    "counts": made(LOGGED, spliced=PART, counts=sparse.csc_matrix(COUNTS), mask=COUNTS > 0),
    "before": made(LOGGED, ambient=PART, before=COUNTS),
    "original": made(SCALED, raw=LOGGED, original=COUNTS),
    "raw": made(SCALED.iloc[:, 7:1:-1], raw=COUNTS, counts=LOGGED.iloc[:, 7:1:-1]),
    "raw_counts": made(SCALED[::-1].set_axis(SCALED.index), raw_counts=COUNTS),
    "umis": made((np.expm1(LOGGED) * 100).round(), umis=COUNTS),
    "UMI": made((COUNTS > 3).astype(np.float32), UMI=COUNTS),
    "obsm/counts": made(LOGGED.iloc[:, :8], obsm={"counts": COUNTS}),
    "obsm/X_raw": made(LOGGED, obsm={"X_raw": sparse.csr_matrix(COUNTS)}),
}


@pytest.mark.parametrize("layer", KEPT)
def test_counts_are_found_wherever_they_are_kept(tmp_path, layer):
    for section in (opened(KEPT[layer]), read(saved(KEPT[layer].copy(), tmp_path / "a.h5ad"))):
        np.testing.assert_array_equal(dense(section), COUNTS)
        assert f"Took the counts in '{layer}'" in notes(section)
        assert (section.options.layer, section.amounts) == (layer, {})
    np.testing.assert_array_equal(dense(section_from_anndata(KEPT[layer], section.options)), COUNTS)


@pytest.mark.parametrize(
    "adata",
    [
        made(COUNTS, counts=PART),
        made(LOGGED, unspliced=PART, detected=(COUNTS > 0).astype(int), counts=LOGGED),
        made(LOGGED, raw=COUNTS[::-1].set_axis(COUNTS.index)),
        made(np.arcsinh((COUNTS * 90 + 400) / 150), raw=COUNTS * 90 + 400),
    ],
    ids=["corrected counts", "parts and masks", "unrelated", "intensities"],
)
def test_other_whole_numbers_do_not_replace_x(adata):
    np.testing.assert_array_equal(dense(section := opened(adata)), adata.X)
    assert section.options.layer is None


def test_an_explicit_choice_keeps_x():
    plain = ReadOptions()
    chosen = [ReadOptions(layer="X"), ReadOptions(kind="logged")]
    for options in [*chosen, plain.for_fit("none", "auto"), plain.for_fit("auto", "paper")]:
        np.testing.assert_array_equal(dense(section_from_anndata(KEPT["counts"], options)), LOGGED)
    assert plain.for_fit("auto", "counts") == plain
    assert ReadOptions(layer="raw").for_fit("none", "auto").layer == "raw"


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    ("code", "dtype"),
    [(-(2**31), "i4"), (-(2**63), "i8"), (2**32 - 1, "u4"), (9.96921e36, "f4"), (1e20, "f4"), (-1, "i2")],
)
def test_a_code_in_the_matrix_is_a_missing_value(layout, code, dtype):
    values = COUNTS.to_numpy().astype(dtype)
    values[3, :2] = code
    adata = ad.AnnData(layout(values), obsm={"spatial": positions(150)})
    expected = COUNTS.to_numpy(copy=True)
    expected[3, :2] = np.nan
    np.testing.assert_array_equal(dense(section := opened(adata)), expected)
    assert "2 values" in notes(section)
    assert "raw counts" in notes(section)
    assert adata.X[3, 0] == values[3, 0]


def test_a_code_in_a_tables_column_casts_no_doubt_on_its_gene(tmp_path):
    table = places(COUNTS.index).join(COUNTS.astype(int))
    table.loc[table.index[:3], "Gene2"] = -(2**31)
    section = read(csv(table, tmp_path / "cells.csv"))
    assert list(np.isnan(dense(section)).sum(axis=0)) == [0, 0, 3, *[0] * 9]
    assert "Doubtful" not in notes(section)


def test_a_code_in_an_annotation_is_missing_but_a_label_of_minus_one_is_not():
    adata = made(COUNTS)
    adata.obs["area"], adata.obs["depth"] = np.r_[-(2**31), 1:150].astype("i4"), np.r_[-9999, 1:150] * 1.0
    adata.obs["cluster"], adata.obs["slice"] = np.arange(150) % 3 - 1, np.r_[-(2**31), [1] * 149]
    section = opened(adata)
    assert section.annotations.isna().sum().to_dict() == {"area": 1, "depth": 1, "cluster": 0, "slice": 1}


def test_antibodies_and_controls_have_their_own_names(tmp_path):
    kinds = {"Gad1": "Gene Expression", "CD3": "Antibody Capture", "Mbp": "Gene Expression"}
    kinds |= {"NCP_1": "Negative Control Probe", "BLANK_2": "Unassigned Codeword"}
    kinds |= {"DeprecatedCodeword_3": "Deprecated Codeword"}
    values = COUNTS.to_numpy()[:10, :6]
    path = visium(tmp_path) / "filtered_feature_bc_matrix.h5"
    tenx_h5(path, values, [f"AAC{number}-1" for number in range(10)], list(kinds), list(kinds.values()))
    plain = read(tmp_path)
    assert (list(plain.genes), plain.feature_kinds) == (["Gad1", "Mbp"], None)
    assert "Left out 1 antibody" in notes(plain)
    assert "Left out 3 controls" in notes(plain)
    assert dict(zip(plain.controls.names, plain.controls.is_probe, strict=True)) == {"NCP_1": 1, "BLANK_2": 0}
    np.testing.assert_array_equal(plain.controls.counts.toarray(), values[:8, 3:5])
    np.testing.assert_array_equal(dense(plain), values[:8, [0, 2]])
    assert {path, tmp_path / "spatial" / "tissue_positions.csv"} <= set(plain.files)
    assert list(read(tmp_path, features="all").feature_kinds) == list(kinds.values())[:3]
    assert list(read(tmp_path, features="antibody capture").genes) == ["CD3"]
    whole = read(tmp_path, keep_controls=True)
    assert (list(whole.feature_kinds == "Antibody Capture"), whole.controls) == ([0, 1, 0, 0, 0, 0], None)
    with pytest.raises(ChoiceNeeded, match="no features of the kind 'Peaks'"):
        read(tmp_path, features="Peaks")


@pytest.mark.parametrize(
    ("var", "last", "antibodies"),
    [
        ({"feature_types": ["GEX"] * 11 + ["ADT"]}, "CD3", 1),
        ({"modality": ["rna"] * 11 + ["protein"]}, "CD3", 1),
        ({}, "CD3_TotalSeqB", 1),
        ({"feature_type": ["protein_coding"] * 11 + ["lncRNA"]}, "Xist", 0),
    ],
)
def test_kinds_of_feature_under_other_names(var, last, antibodies):
    adata = made(COUNTS)
    adata.var = pd.DataFrame(var, [*COUNTS.columns[:11], last])
    section = opened(adata)
    assert len(section.genes) == 12
    assert (
        0 if section.feature_kinds is None else sum(section.feature_kinds == "Antibody Capture")
    ) == antibodies


def test_tables_of_amounts_are_cut_with_the_cells(tmp_path):
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 150), COUNTS.index, ["B", "T", "Mono"])
    shares.iloc[100] = np.nan
    obsm = {"q05": shares.assign(best="B"), "array": shares.to_numpy(), "X_pca": SCALED.to_numpy()}
    adata = made(COUNTS, obsm=obsm | {"X_umap": positions(150, 5)})
    adata.obs["sample"] = ["one"] * 70 + ["two"] * 80
    for section in (opened(adata, section="two"), read(saved(adata, tmp_path / "a.h5ad"), section="two")):
        assert list(section.amounts) == ["array", "q05"]
        pd.testing.assert_frame_equal(
            section.amounts["q05"], shares[70:].astype("f4"), check_index_type=False
        )
        np.testing.assert_array_equal(section.amounts["array"], section.amounts["q05"])


@pytest.mark.parametrize("heading", ["{}_mean", "{}: Nucleus: Mean"])
def test_a_columns_own_name_finds_its_gene(tmp_path, heading):
    table = LOGGED.iloc[:, :3].set_axis([heading.format(name) for name in ("CD3", "CD8", "CD20")], axis=1)
    section = read(csv(places(table.index).join(table), tmp_path / "cells.csv"))
    assert list(section.genes) == ["CD3", "CD8", "CD20"]
    assert list(section.gene_positions([table.columns[1], "cd3", table.columns[2].upper()])) == [1, 0, 2]
