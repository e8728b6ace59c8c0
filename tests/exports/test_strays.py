"""What is exported of strays, labels and the background, with gene sets and known pairs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from bmw_explorer.cli import main
from bmw_explorer.results.result import read_result
from tests.exports.test_export_command import Page
from tests.exports.test_figures import texts
from tests.results.linked import (
    EVERYWHERE,
    RARE,
    RARE_CELLS,
    SILENT,
    TYPES,
    spilled_fit,
    spilled_section,
    write_references,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def spilled(made_once):
    return read_result(spilled_fit(made_once))


@pytest.fixture(scope="module")
def folder(made_once, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spilled")
    sets, pairs = write_references(folder)
    words = [spilled_fit(made_once), "--out", folder, "--gene-sets", sets, "--known-pairs", pairs]
    assert main(["export", *map(str, words), "--format", "svg", "--dpi", "50", "--genes", "Glia0"]) == 0
    return folder


def test_the_doubted_cells_are_the_mislabelled_ones(folder, spilled):
    cells, doubted = (pd.read_csv(folder / f"{name}.csv") for name in ("cells", "doubted_labels"))
    np.testing.assert_allclose(cells["stray_share"], spilled.adata.obs["bmw_stray_share"], rtol=1e-5)
    assert set(doubted["cell"]) == set(cells.query("given_type != type")["cell"])
    glia = doubted.query("given_type == 'Neuron' and type == 'Glia'")["cell"]
    assert len(glia) > 10
    assert set(glia) <= {f"c{cell}" for cell in range(RARE_CELLS, RARE_CELLS + 20)}


def test_each_removed_link_names_a_type_and_leaks_run_between_all_types(folder):
    removed = pd.read_csv(folder / "removed_links.csv")
    alike = removed[removed["gene_a"].str[:-1] == removed["gene_b"].str[:-1]]
    assert len(alike) >= 6
    assert list(alike["explained_by"]) == list(alike["gene_a"].str[:-1])
    leaks = pd.read_csv(folder / "strays.csv")
    assert (len(leaks), set(leaks["source"])) == (6, set(TYPES))
    assert set(TYPES) <= set(texts((folder / "figures" / "leaks.svg").read_bytes()))


def test_a_markers_own_counts_and_its_level_are_drawn(folder, spilled):
    table = pd.read_csv(folder / "figures" / "own_Glia0.csv")
    measured, own = (table[f"Glia0: {part} count"] for part in ("measured", "own"))
    np.testing.assert_array_equal(measured, spilled_section()[:, "Glia0"].X.ravel())
    glia = (spilled.adata.obs["bmw_type"] == "Glia").to_numpy()
    assert own[~glia].sum() / measured[~glia].sum() < 0.4 < 0.9 < own[glia].sum() / measured[glia].sum()
    assert "Glia0: level" in texts((folder / "figures" / "maps_Glia0.svg").read_bytes())
    level = pd.read_csv(folder / "figures" / "maps_Glia0.csv")["level"]
    np.testing.assert_allclose(level, spilled.adata[:, "Glia0"].layers["bmw_level"].ravel(), rtol=1e-5)


def test_the_background_is_drawn_with_the_genes_true_means(folder):
    table, counts = pd.read_csv(folder / "figures" / "background.csv"), spilled_section().to_df()
    np.testing.assert_allclose(table["mean_count"], counts[table["gene"]].mean(), rtol=1e-4)
    np.testing.assert_allclose(table["controls_mean"], counts.filter(like="NegControl").mean(axis=None), 1e-4)
    assert list(table["gene"][~table["above_background"]]) == [SILENT]
    assert {"No higher (1)", "10"} <= set(texts((folder / "figures" / "background.svg").read_bytes()))


def test_the_unlabelled_type_is_a_module_that_its_gene_set_names(folder):
    module = pd.read_csv(folder / "modules.csv").set_index("gene")["module"][RARE[0]]
    assert list(pd.read_csv(folder / "missing_types.csv")["module"]) == [module]
    rich = pd.read_csv(folder / "module_enrichment.csv").query("q_value < 0.05")
    assert rich[["module", "gene_set", "overlap"]].to_numpy().tolist() == [[module, "R-2", 3]]


def test_every_table_of_links_has_the_verdict_and_marks_the_known_pair(folder):
    graph = nx.to_pandas_edgelist(nx.read_graphml(folder / "graph.graphml"))
    files = [pd.read_csv(folder / name) for name in ("links.csv", "edges.csv", "figures/network.csv")]
    for table in (graph, *files):
        ends = table.filter(regex="^(source|target|gene_[ab]|parent|child)$").apply(set, axis=1)
        assert list(table["known"]) == [pair in (set(EVERYWHERE), {"Flat0", "Flat1"}) for pair in ends]
        assert list(table["verdict"][ends == set(EVERYWHERE)]) == ["firm"]


def test_the_report_and_the_methods_tell_of_it_all(folder):
    page, methods = Page(folder / "report.html"), (folder / "methods.txt").read_text(encoding="utf-8")
    expected = (
        *("judged to be strays", "commonest changes of label", "Links that the correction removed"),
        *(f"No higher than that is {SILENT}", "that the labels lack", "Rich in Stores fat"),
        *("matched across letter case", "is known", *methods.strip().split("\n\n")),
    )
    assert [words for words in expected if words not in page.text] == []
    assert [words for words in ("sets.gmt", "pairs.tsv", "hypergeometric") if words not in methods] == []
    drawn = {attrs["alt"] for tag, attrs in page.tags if tag == "img"}
    assert {"Which type leaks into which", "Own counts of Glia0", "Genes against the negative probes"} < drawn


@pytest.mark.parametrize("flag", ["--gene-sets", "--known-pairs"])
def test_a_bad_reference_is_named_and_nothing_is_written(made_once, tmp_path, capsys, flag):
    (tmp_path / "genes.txt").write_text("AllA\nAllB\n")
    words = [spilled_fit(made_once), "--out", tmp_path / "out", flag, tmp_path / "genes.txt"]
    assert main(["export", *map(str, words)]) == 2
    assert "genes.txt" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
