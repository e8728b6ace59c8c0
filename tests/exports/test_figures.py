import io
from dataclasses import replace
from functools import cache, partial
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.maps import MapLook, layer_table, map_figure
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.network import LinkFilter, network_of
from bmw_explorer.results.result import Result
from bmw_explorer.section import Histology
from tests.exports.fitted import INCOMPLETE, MARKUP, MATHS

GRID = 10.0 * np.indices((30, 20)).reshape(2, -1).T


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def grid_map(layer, **look):
    return map_figure(GRID, [layer], (), MapLook(**look), 60).axes[0]


@pytest.fixture
def catalogue(result):
    return Catalogue(result, MapLook.of(result.section))


@pytest.mark.parametrize("gene", [MARKUP, MATHS])
def test_svg_text_is_editable_and_names_are_literal(catalogue, gene):
    words = texts(catalogue.maps(gene).content("svg", 60))
    assert {f"{gene}: observed", "Predicted", "Barrier", "100 µm", "Posterior standard deviation"} <= set(
        words
    )
    assert any("simulated data" in word for word in words)


def test_pdf_embeds_its_font_as_text(catalogue):
    pdf = catalogue.network().content("pdf")
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_png_has_the_chosen_resolution_and_leaves_matplotlib_alone(catalogue):
    before = matplotlib.rcParams["svg.fonttype"]
    widths = [
        Image.open(io.BytesIO(catalogue.comparison(MARKUP).content("png", dpi))).width for dpi in (50, 100)
    ]
    assert widths == [360, 720]
    assert matplotlib.rcParams["svg.fonttype"] == before != "none"


def test_a_map_is_filled_like_tissue_with_a_true_scale_bar():
    axes = grid_map(Layer("x", GRID[:, 0]), units="mm")
    image = axes.images[0].get_array()
    assert (image[20:-20, 20:-20, 3] == 255).all()
    assert image[0, 0, 3] == 0
    assert image[100, 30, 1] < image[100, -30, 1]
    assert axes.get_aspect() == 1
    assert axes.texts[0].get_text() == "100 mm"
    assert np.ptp(axes.lines[0].get_xdata()) * np.ptp(axes.get_xlim()) == pytest.approx(100)


def test_only_predicted_cells_are_hatched():
    layer = Layer("x", GRID[:, 0])
    plain = grid_map(layer).images[0].get_array()
    hatched = grid_map(replace(layer, predicted=GRID[:, 0] < 100)).images[0].get_array()
    columns = np.flatnonzero((plain != hatched).any(axis=(0, 2))) / plain.shape[1]
    assert columns.min() < 0.05
    assert 0.3 < columns.max() < 0.36


def test_a_map_takes_the_pages_look():
    histology = Histology(np.zeros((20, 30, 3), np.uint8), 0.1)
    look = {
        "flip": True,
        "view": ((50, 150), (0, 100)),
        "image": histology,
        "opacity": 0.4,
        "colour_map": "Greys",
    }
    axes = grid_map(Layer("x", GRID[:, 0]), colour_range=(0, 1), **look)
    assert (axes.get_xlim(), axes.get_ylim()) == ((50, 150), (100, 0))
    assert list(axes.images[0].get_extent()) == [0, 300, 0, 200]
    assert np.unique(axes.images[1].get_array().reshape(-1, 4), axis=0).tolist() == [[0, 0, 0, 102]]


def test_an_annotation_has_a_legend_and_a_table_of_labels():
    layer = Layer("zone", np.where(GRID[:, 1] > 0, GRID[:, 0] > 100, np.nan), categories=("_left", "right"))
    legend = grid_map(layer).figure.legends[0]
    assert [text.get_text().strip() for text in legend.get_texts()] == ["No value", "_left", "right"]
    table = layer_table(pd.RangeIndex(len(GRID)), GRID, [layer])
    assert table["zone"].value_counts().to_dict() == {"right": 19 * 19, "_left": 11 * 19}


def test_tables_mark_predictions_and_give_the_scores_again(catalogue, result):
    table = catalogue.maps(INCOMPLETE).table()
    assert list(table["predicted"]) == list(table["observed"].isna())
    assert table["mean"].notna().all()
    cells = catalogue.truth(MARKUP).table()
    for score in result.scores[result.scores["gene"] == MARKUP].itertuples():
        assert ((cells["truth"] - cells[f"{score.method}_predicted"]) ** 2).mean() == pytest.approx(
            score.mse, 1e-4
        )


def test_the_network_figure_follows_the_filter_and_shows_verdicts(result):
    adata = result.adata.copy()
    adata.uns["bmw"]["links"] = result.links.assign(verdict="tentative", holds="in_cell")
    adata.uns["bmw"]["sampler"] |= {"approximation": "a shortcut was taken.", "links": "sampled"}
    doubted = Result(adata)
    network = network_of(doubted)
    assert network.opening.verdict == "tentative"
    strongest = network.edges.iloc[network.passing()[0]]
    plot = Catalogue(doubted).network(LinkFilter(0, abs(strongest["in_cell"])))
    words = texts(plot.content("svg"))
    assert set(words) & set(result.genes) == {strongest["parent"], strongest["child"]}
    assert {"Firm", "Tentative"} & set(words) == {"Tentative"}
    assert "Approximate probabilities" in " ".join(filter(None, words))
    assert list(plot.table()["verdict"]) == ["tentative"]


@pytest.mark.parametrize(("count", "aspect"), [(4, 1.25), (4, 0.5), (2, 1.3), (2, 4), (9, 1.3), (1, 1)])
def test_no_label_of_a_map_is_cut_off_or_runs_into_the_title(count, aspect):
    xy = np.random.default_rng(0).random((60, 2)) * [1, aspect]
    draw = cache(partial(map_figure, xy, [Layer("Gene", xy[:, 0], "log(1 + y)")] * count, (), MapLook()))
    picture = Image.open(io.BytesIO(Plot("maps", "Title", "", draw, pd.DataFrame).content("png", 100)))
    assert (np.asarray(picture)[-1] == 255).all()
    tops = [axes.title.get_window_extent().y1 for axes in draw(100).axes]
    assert max(tops) <= draw(100).texts[0].get_window_extent().y0
