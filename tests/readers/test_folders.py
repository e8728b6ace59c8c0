"""Folders and names that no vendor laid out."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from bmw_explorer.readers import ChoiceNeeded, section_from_anndata
from bmw_explorer.section import ReadOptions
from tests.readers.made import GENES, advised, assert_is, csv, notes, panel, places, positions, read, tissue

COUNTS = panel()
PLACES = places(COUNTS.index)


@pytest.mark.parametrize(
    ("matrix", "genes", "cells"),
    [
        ("E-1.mtx", "E-1.mtx_rows", "E-1.mtx_cols"),
        ("counts.mm", "a.txt", "b.txt"),
        ("expr.mtx", "targets.tsv", "spots.tsv"),
        ("inner/matrix.mtx", "inner/features.tsv", "inner/barcodes.tsv"),
    ],
)
def test_matrix_market_with_lists_known_only_by_their_length(matrix, genes, cells, tmp_path):
    for name, names in ((genes, COUNTS.columns), (cells, COUNTS.index)):
        csv(pd.Series(names), tmp_path / name, index=False, header=False)
    with (tmp_path / matrix).open("wb") as file:
        io.mmwrite(file, sparse.coo_array(COUNTS.T))
    csv(PLACES[::-1], tmp_path / "where.csv")
    assert_is(read(tmp_path), COUNTS)


def test_an_analysis_beside_the_matrix_is_no_second_data_set(tmp_path):
    csv(COUNTS, tmp_path / "counts.csv")
    csv(PLACES, tmp_path / "spatial.csv")
    csv(PLACES / 100, tmp_path / "view.csv")
    csv(COUNTS.iloc[:, :3].set_axis(["Astro", "Oligo", "Endo"], axis=1) / 9, tmp_path / "proportions.csv")
    assert_is(read(tmp_path), COUNTS)


@pytest.mark.parametrize("pattern", ["{}x{}", "{} × {}", "x{}_y{}", "X{}Y{}"])
def test_spot_names_need_no_table_that_lacks_them(pattern, tmp_path):
    xy = np.column_stack(np.divmod(np.arange(len(COUNTS)), 12))
    csv(COUNTS.set_axis([pattern.format(*pair) for pair in xy]), tmp_path / "counts.tsv", sep="\t")
    np.savetxt(tmp_path / "positions.csv", xy, delimiter=",")
    assert_is(read(tmp_path), COUNTS, xy)


@pytest.mark.parametrize(("pitch", "doubted"), [(1000, False), (5000, True)])
def test_fields_that_lie_far_apart_may_be_specimens(pitch, doubted):
    field = np.arange(400) // 100
    adata = tissue(400, fov=field)
    adata.obsm["spatial"] = positions(400) + np.outer(field, [pitch, 0])
    said = notes(section_from_anndata(adata))
    assert ("lie far apart" in said) == doubted
    if doubted:
        options = ReadOptions(section="2", **advised(said, "--section-column"))
        assert len(section_from_anndata(adata, options).cells) == 100


@pytest.mark.parametrize("index", ["gene_{}", "YAL00{}C", "AMEX60DD00000{}", "LOC10000{}", "Yb17{}"])
def test_symbols_replace_any_serial_names(index):
    adata = tissue()
    adata.var = pd.DataFrame({"name": GENES}, [index.format(number) for number in range(4)])
    section = section_from_anndata(adata)
    assert (list(section.genes), list(section.gene_ids)) == (GENES, list(adata.var_names))


def test_a_choice_with_a_space_can_be_typed_as_it_is_offered(tmp_path):
    path = csv(PLACES.assign(sample=np.repeat(["left eye", "right"], 60)).join(COUNTS), tmp_path / "t.csv")
    with pytest.raises(ChoiceNeeded) as asked:
        read(path)
    offered = shlex.split(str(asked.value).split("one of: ")[1])[0].rstrip(",")
    assert_is(read(path, section=offered), COUNTS[:60], PLACES[:60])
