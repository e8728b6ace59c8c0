import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

import bmw_explorer
from bmw_engine import BMWError
from bmw_explorer.analysis import clusters
from bmw_explorer.analysis.derived_labels import CLUSTERS, with_named
from bmw_explorer.analysis.named_clusters import NamedClusters, named_clusters_from, read_named_clusters
from bmw_explorer.cli import main
from bmw_explorer.exports.repeat import command, input_files
from bmw_explorer.readers import read_section, section_from_anndata
from bmw_explorer.results.result import Result, read_result
from bmw_explorer.settings import Settings
from tests.browser.sections import written
from tests.factories import counts_section


def named(codes, *names):
    return NamedClusters(np.array(codes), names, "", "")


def by_thirds(section, *names):
    """Clusters that no clustering would give, so that it shows whether these were used."""
    codes = np.arange(len(section.cells)) % 3
    return replace(NamedClusters.unnamed(codes, clusters.blindness((), Settings()), section), names=names)


def test_a_shared_name_merges_and_no_name_parts():
    three = named([0, 1, 2, -1], "", "", "")
    merged = three.renamed("Cluster 1", " T  cells ").renamed("Cluster 3", "T cells")
    assert list(merged.labels.categories) == ["T cells", "Cluster 2"]
    assert list(merged.labels.codes) == [0, 1, 0, -1]
    assert merged.renamed("T cells", "Lymphocytes").shown_names == ["Lymphocytes", "Cluster 2", "Lymphocytes"]
    assert merged.renamed("T cells", "").names == three.names


@pytest.mark.parametrize(
    ("earlier", "codes", "names"),
    [
        (named([0, 0, 1, 1, 2, 2], "A", "B", ""), [1, 1, 2, 2, 0, 0], ["Cluster 1", "A", "B"]),
        (named([0, 0, 1, 1, 2, 2], "A", "B", "A"), [1, 1, 2, 2, 0, 0], ["A", "A", "B"]),
        (named([0, 0, 0, 1, 1, 1], "A", "B"), [0, 0, 1, 2, 2, 2], ["A", "A (2)", "B"]),
        (named([0, 0, 1, 1, 2, 2], "A", "B", "C"), [0, 1, 0, 1, 2, 2], ["Cluster 1", "Cluster 2", "C"]),
        (
            named([0, 0, 1, 1, 2, 2], "", "Cluster 1", ""),
            [1, 1, 2, 2, 0, 0],
            ["Cluster 1", *["Former Cluster 1"] * 2],
        ),
    ],
    ids=["renumbered", "merged", "split", "mixed", "merged under a number"],
)
def test_new_clusters_take_the_names_but_only_the_users_merges(earlier, codes, names):
    assert named(codes, "", "", "").named_after(earlier).shown_names == names


def test_named_clusters_that_saw_a_held_out_gene_do_not_reach_the_fit():
    section = section_from_anndata(counts_section())
    given = by_thirds(section, "A", "B", "A").to_text()
    seen = with_named(section, (), Settings(named_clusters=given)).annotations[CLUSTERS]
    assert list(seen[:3]) == ["A", "B", "A"]
    settings = Settings(named_clusters=given, hold_out=("g0",), cell_types=CLUSTERS)
    blind = with_named(section, (), settings).annotations[CLUSTERS]
    np.testing.assert_array_equal(blind.cat.codes, clusters.clusters_of(section, (), settings).codes)


def test_the_exported_command_repeats_a_fit_without_clustering(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(clusters, "_cluster", None)
    path = written(counts_section(), tmp_path / "cells.h5ad")
    (tmp_path / "mine.json").write_text(by_thirds(read_section(path), "T, γδ", "", "T, γδ").to_text())
    options = {"cell_types": CLUSTERS, "edge_probabilities": False}
    first = Result(bmw_explorer.fit(path, named_clusters="mine.json", **options))
    for name, content in input_files(first).items():
        (tmp_path / name).write_bytes(content)
    assert main(shlex.split(command(first))[1:]) == 0
    again = read_result(tmp_path / "repeated.h5ad")
    assert list(again.adata.obs[CLUSTERS][:3]) == ["T, γδ", "Cluster 2", "T, γδ"]
    np.testing.assert_array_equal(again.links["in_cell"], first.links["in_cell"])


def test_other_cells_and_other_files_are_refused(tmp_path):
    adata = counts_section()
    text = by_thirds(section_from_anndata(adata), "A", "B", "C").to_text()
    with pytest.raises(BMWError, match="not those of"):
        with_named(section_from_anndata(adata[::-1].copy()), (), Settings(named_clusters=text))
    for spoiled in (text[:-9], "[]", "cell,cluster", json.dumps({**json.loads(text), "names": ["A"]})):
        with pytest.raises(BMWError, match="cannot be read"):
            named_clusters_from(spoiled)
    with pytest.raises(BMWError, match="newer"):
        named_clusters_from('{"format_version": 2}')
    with pytest.raises(BMWError, match=r"absent\.json"):
        read_named_clusters(tmp_path / "absent.json")
