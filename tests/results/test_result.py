from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest

from bmw_explorer.results.encodings import rebuilt
from bmw_explorer.results.result import Result, read_result

RELEASED = Path(__file__).parent / "result-v1.h5ad"
# All that anndata 0.10 and anndataR both read.
WIDELY_READ = {
    *("anndata", "dict", "dataframe", "array", "string-array", "categorical", "csr_matrix", "csc_matrix"),
    *("string", "numeric-scalar", "nullable-integer", "nullable-boolean"),
}


def encodings_in(path):
    found = set()
    with h5py.File(path) as file:
        file.visititems(lambda _, item: found.add(item.attrs.get("encoding-type", "array")))
    return found


@pytest.mark.parametrize("infer_string", [False, True])
def test_text_is_written_in_the_widely_read_encodings(tmp_path, infer_string):
    with pd.option_context("future.infer_string", infer_string):
        adata = ad.read_h5ad(RELEASED)
        labels = np.resize(["one", "two", None], adata.n_obs)
        adata.obs["gappy"] = pd.array(labels, dtype="string")
        adata.obs["type"] = pd.Categorical(pd.array(labels, dtype="string"), ordered=True)
        adata.obs_names = adata.obs_names.astype("string")
        adata.var["gene_id"] = pd.array([f"ID{gene}" for gene in range(adata.n_vars)], dtype="string")
        adata.uns["bmw"]["edges"] = adata.uns["bmw"]["edges"].astype({"parent": "string"})
        Result(adata).write(tmp_path / "result.h5ad")
        assert adata.var["gene_id"].dtype == "string"
    assert encodings_in(tmp_path / "result.h5ad") <= WIDELY_READ
    again = read_result(tmp_path / "result.h5ad")
    assert list(again.adata.obs_names) == list(adata.obs_names)
    assert list(again.gene_ids) == list(adata.var["gene_id"])
    assert list(again.edges["parent"]) == list(adata.uns["bmw"]["edges"]["parent"])
    assert again.adata.obs["type"].cat.ordered
    for name in ("gappy", "type"):
        assert [None if pd.isna(label) else label for label in again.adata.obs[name]] == list(labels)


def test_a_result_without_links_takes_them_from_its_edges():
    result = read_result(RELEASED)
    assert result.links_from_edges
    assert result.model == "tissue"
    assert result.adjusted_for == []
    assert list(result.modelled_genes) == list(result.genes)
    assert result.partners(result.genes[0]).empty
    assert len(result.links) == len(result.edges) > 0
    np.testing.assert_array_equal(result.links["in_cell_high"], result.edges["strength_high"])
    assert result.links["across_cells"].isna().all()


def test_depth_and_mapped_genes_are_told_apart_from_the_rest():
    old = read_result(RELEASED)
    depth, last = np.arange(len(old.xy)) % 3.0, old.genes[-1]
    result = Result(
        rebuilt(
            old.adata,
            obsm={"spatial": np.column_stack([old.xy, depth])},
            var=old.adata.var.assign(bmw_mapped=old.genes == last),
        )
    )
    np.testing.assert_array_equal(result.xy, old.xy)
    np.testing.assert_array_equal(result.z, depth)
    assert old.z is None
    assert (list(result.modelled_genes), list(result.mapped_genes)) == (list(old.genes[:-1]), [last])
