"""What was read reaches the fit: the kind of the values, and both names of each gene."""

import anndata as ad
import numpy as np
import pandas as pd

from bmw_explorer.__main__ import main
from tests.readers.made import panel, positions, saved


def test_fractional_counts_get_the_counts_model_and_genes_go_by_either_name(tmp_path, capsys):
    counts = panel()
    ids = [f"ENSMUSG{number:011}" for number in range(counts.shape[1])]
    shared = counts.to_numpy() * np.random.default_rng(0).uniform(0.6, 1, counts.shape)
    genes = pd.DataFrame({"symbol": counts.columns}, ids)
    source = saved(
        ad.AnnData(shared, var=genes, obsm={"spatial": positions(len(counts))}), tmp_path / "a.h5ad"
    )
    edges, out = tmp_path / "edges.csv", tmp_path / "fit.h5ad"
    edges.write_text(f"parent,child\n{ids[1]},aqp4\n")
    words = ["--genes", f"{ids[1]},Aqp4,Gad1", "--edges", str(edges), "--no-edge-probabilities"]
    assert main(["fit", str(source), *words, "--out", str(out)]) == 0
    assert "The counts model was used" in "".join(capsys.readouterr())
    assert ad.read_h5ad(out).var["gene_id"].to_dict() == {"Gad1": ids[0], "Mbp": ids[1], "Aqp4": ids[2]}
