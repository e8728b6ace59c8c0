import io
import itertools
import runpy
import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from anndata import read_h5ad
from matplotlib.figure import Figure

from bmw_explorer.analysis.scores import verdict
from bmw_explorer.cli import main
from bmw_explorer.exports import repeat
from bmw_explorer.exports.graphml import result_graphml
from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.results.result import Result, read_result
from tests.exports.fitted import FORMULA, INCOMPLETE, MARKUP, MATHS, MISSING, awkward_fit


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_tables_hold_the_results_numbers(exported, result):
    edges, genes, scores = (pd.read_csv(exported / f"{name}.csv") for name in ("edges", "genes", "scores"))
    np.testing.assert_allclose(edges[["b", "c", "probability"]], result.edges[["b", "c", "probability"]])
    assert list(edges["association"] == "negative") == list(result.edges["strength"] < 0)
    assert list(genes["gene"]) == [f"'{gene}" if gene == FORMULA else gene for gene in result.genes]
    np.testing.assert_allclose(genes["bmw_kappa"], result.adata.var["bmw_kappa"], rtol=1e-6)
    np.testing.assert_allclose(scores["mse"], result.scores["mse"], rtol=1e-6)
    assert read_shapes(exported / "shapes.geojson") == result.shapes


def test_missing_values_are_listed_as_predictions(exported, result):
    filled = pd.read_csv(exported / "predicted_missing_values.csv")
    assert list(filled["gene"]) == [INCOMPLETE] * MISSING
    assert list(filled["cell"]) == list(result.adata.obs_names[:MISSING])
    np.testing.assert_allclose(
        filled["predicted_mean"], result.layer("mean", INCOMPLETE)[:MISSING], rtol=1e-6
    )


def test_every_figure_has_its_table_and_stays_in_its_folder(exported):
    figures = sorted((exported / "figures").glob("*.svg"))
    names = {figure.stem.split("_")[0] for figure in figures}
    assert {"network", "link", "groups", "modules", "maps", "spectrum", "cokriging", "calibration"} <= names
    assert all(len(pd.read_csv(figure.with_suffix(".csv"))) for figure in figures)
    assert [path.name for path in exported.rglob("*") if path.is_dir()] == ["figures"]


def test_graphml_has_every_gene_link_and_attribute(exported, result):
    graph = nx.read_graphml(exported / "graph.graphml")
    assert not graph.is_directed()
    assert list(graph) == list(result.genes)
    assert graph.number_of_edges() == len(result.edges)
    for edge in result.edges.rename(columns={"probability": "edge_probability"}).to_dict("records"):
        assert edge.items() <= graph.edges[edge["parent"], edge["child"]].items()
    for link in result.links.to_dict("records"):
        assert (
            graph.edges[link["gene_a"], link["gene_b"]].items()
            >= pd.Series(link)[["in_cell", "probability", "verdict", "reason"]].to_dict().items()
        )
    assert {"name", "module", "module_name", "x", "y", "bmw_range"} <= set(graph.nodes[MARKUP])
    tags = [part.tag.split("}")[1] for part in ElementTree.parse(exported / "graph.graphml").find("{*}graph")]
    assert [tag for tag, _ in itertools.groupby(tags)] == ["data", "node", "edge"]


def test_graphml_declares_each_attribute_once_and_survives_control_characters(result):
    adata = result.adata.copy()
    adata.uns["bmw"]["source"]["name"] = "bell\x07"
    content = result_graphml(Result(adata))
    assert nx.read_graphml(io.BytesIO(content)).graph["name"] == "bell\ufffd"
    # Cytoscape keeps one column for a name, and rejects a second type for it.
    keys = [line.split()[2:4] for line in content.splitlines() if b"<key " in line]
    assert len(keys) == len({tuple(key) for key in keys}) > 20


def test_the_report_is_self_contained_and_keeps_names_as_text(exported, result):
    page = Page(exported / "report.html")
    links = [attrs[name] for _, attrs in page.tags for name in ("src", "href") if name in attrs]
    assert all(link.startswith(("data:image/png;base64,", "#")) for link in links)
    assert [tag for tag, _ in page.tags].count("img") == len(list((exported / "figures").glob("*.svg")))
    assert page.text.index("Links between genes") < page.text.index("Co-kriging: predicting")
    assert not any(tag == "script" or "onerror" in attrs for tag, attrs in page.tags)
    expected = (
        MARKUP,
        MATHS,
        verdict(result),
        "Dey, Manna and Geoga",
        "is simulated",
        repeat.command(result),
    )
    assert [text for text in expected if text not in page.text] == []


def test_the_command_and_the_python_lines_repeat_the_fit(tmp_path, monkeypatch):
    pairs = ((FORMULA, MARKUP), ("simWaveC", MATHS))
    first = awkward_fit(tmp_path, edges=pairs, neighbours=9, stage="vi", edge_probabilities=False)
    result = read_result(first)
    for name, content in repeat.input_files(result).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "repeat.py").write_text(repeat.python_lines(result))
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(repeat.command(result))[1:]) == 0
    for again in (read_result("repeated.h5ad"), Result(runpy.run_path("repeat.py")["result"])):
        assert again.settings == result.settings
        np.testing.assert_array_equal(again.adata.layers["bmw_mean"], result.adata.layers["bmw_mean"])


def test_a_bare_fit_exports_too(tmp_path):
    bare = awkward_fit(tmp_path, shapes=None, hold_out=(), edges=(), stage="vi", model="paper")
    words = ["export", str(bare), "--out", str(tmp_path / "out"), "--genes", "simsoloa", "--format", "svg"]
    assert main(words) == 0
    assert pd.read_csv(tmp_path / "out" / "scores.csv").empty
    assert pd.read_csv(tmp_path / "out" / "edges.csv").empty
    text = Page(tmp_path / "out" / "report.html").text
    assert "prediction was not tested" in text
    assert "modelled as independent" in text
    assert "approximate fit" in (tmp_path / "out" / "figures" / "maps_simSoloA.svg").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["RESULT", "--genes", "simBankZ"], "Did you mean"),
        (["RESULT", "--dpi", "5"], "from 50 to 1200"),
        (["RESULT", "--out", "RESULT"], "is a file"),
        (["SECTION"], "holds no fit"),
        (["nowhere.h5ad"], "does not exist"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(result, result_file, tmp_path, capsys, words, message):
    paths = {"RESULT": str(result_file), "SECTION": result.info["source"]["path"]}
    assert main(["export", "--out", str(tmp_path / "out"), *(paths.get(word, word) for word in words)]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_scanpy_plots_the_result_file(result_file, result):
    import scanpy

    axes = Figure().add_subplot()
    adata = read_h5ad(result_file)
    scanpy.pl.embedding(
        adata,
        "spatial",
        color="simBankC",
        layer="bmw_mean",
        sort_order=False,
        colorbar_loc=None,
        ax=axes,
        show=False,
    )
    np.testing.assert_allclose(axes.collections[0].get_array(), result.layer("mean", "simBankC"))
    np.testing.assert_allclose(axes.collections[0].get_offsets(), result.xy)
