"""Types, regions and clusters, on one shared page. The tests follow each other as a user's steps would."""

import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.presentation.colours import MUTED
from bmw_explorer.results.result import read_result
from tests.browser.plots import check_look, plot
from tests.browser.sections import simulated, written

TYPES = [f"Type {number:02}" for number in range(24)]


@pytest.fixture(scope="module")
def adata():
    adata = simulated(600, genes=("Alpha", "Beta", "Gamma", "Delta", "Epsilon", "Zeta"))
    adata.obs["cell_type"] = pd.Categorical(np.resize(TYPES, len(adata)))
    return adata


@pytest.fixture(scope="module")
def page(serve, visit_once, adata, tmp_path_factory):
    page = visit_once(serve(written(adata, tmp_path_factory.mktemp("section") / "cells.h5ad")).url)
    page.maps(title="Alpha")
    return page


def until_shown(page, types):
    def shown(first):
        return [name for name, colour in zip(TYPES, first["palette"], strict=False) if colour != MUTED]

    page.maps(title="cell_type", where=lambda first: shown(first) == types)


def labels(page):
    return pd.read_csv(page.download("Cells' regions and clusters"), index_col="cell")


def test_the_legend_lists_every_label_and_a_click_singles_out_or_hides(page):
    page.choose("Colour by", "cell_type")
    until_shown(page, TYPES)
    expect(page.button(TYPES[-1])).to_be_in_viewport(ratio=1)
    page.press("Type 03")
    until_shown(page, ["Type 03"])
    page.page.get_by_label("Show Type 20").click()
    until_shown(page, ["Type 03", "Type 20"])
    page.reload()
    until_shown(page, ["Type 03", "Type 20"])
    page.press("Show all")
    until_shown(page, TYPES)
    page.page.get_by_label("Show Type 00").click()
    until_shown(page, TYPES[1:])


def test_regions_come_from_labels_a_lasso_or_corners_and_go_out_as_an_annotation(page, adata):
    page.choose("Colour by", "side")
    page.press("Regions from an annotation")
    page.page.get_by_role("dialog").get_by_label("west").click()
    page.press("Add regions")
    west = adata.obs["side"] == "west"
    page.see(f"Only the region's {west.sum()} cells")
    expect(page.page.locator(".MuiDialog-root")).to_have_count(0)
    page.see("Fit only the regions' cells").click()
    expect(page.page.get_by_text("Only the region's")).to_have_count(0)

    page.take("Region lasso")
    page.drag((0.6, 0.2), (0.95, 0.2), (0.95, 0.48), (0.6, 0.48))
    page.see("Region 1").click()
    page.type("Name of the shape", "North")
    page.take("Region lasso")
    page.click((0.6, 0.52), (0.95, 0.52), (0.95, 0.85), (0.6, 0.85))
    page.press("Finish")
    page.maps(where=lambda first: first["shapes"] == 3)
    page.reload()
    page.choose("Colour by", "drawn_regions")
    page.maps(title="drawn_regions")
    check_look(page, "regions")
    regions = labels(page)["drawn_regions"]
    assert list(regions == "west") == list(west)
    assert set(regions.dropna()) == {"west", "North", "Region 1"}
    features = json.loads(page.download("Export").read_text())["features"]
    assert {feature["properties"]["role"] for feature in features} == {"named_region"}


def test_a_genes_distribution_in_each_type_and_region(page, adata):
    page.enter_gene("Gamma")
    page.tab("Genes")
    drawn = plot(page, "distribution", lambda drawn: drawn["groups"]["group"])["groups"]
    totals = adata.X.sum(axis=1)
    values = pd.Series(np.log1p(adata.X[:, 2] * np.median(totals) / totals))
    means = values.groupby(adata.obs["cell_type"].to_numpy()).mean().sort_values(ascending=False)
    assert drawn["group"] == list(means.index)
    np.testing.assert_allclose(drawn["mean"], means, rtol=1e-4)
    page.choose("In each group of", "drawn_regions")
    plot(page, "distribution", lambda drawn: "Elsewhere" in drawn["groups"]["group"])
    page.reload()
    plot(page, "distribution", lambda drawn: "North" in drawn["groups"]["group"])
    assert pd.read_csv(page.download("Table"))["cells"].sum() == len(adata)


def test_the_suggested_annotation_is_adjusted_for_and_the_test_is_then_not_blind(page):
    page.tab("Tissue")
    page.take("Hold-out box")
    page.drag((0.2, 0.3), (0.35, 0.7))
    page.until(lambda: page.count("held-out cell"))
    page.see("Suggested: cell_type").click()
    page.set_sweeps(20)
    page.press("Fit")
    page.see("Counts model, given cell_type")
    page.tab("Co-kriging")
    page.see("This test is not blind: labels such as cell_type")
    page.maps(3)
    check_look(page, "adjusted")


def test_one_click_clusters_and_the_clusters_are_saved_and_adjusted_for(page):
    page.tab("Tissue")
    page.press("Cluster the cells")
    page.maps(title="computed_clusters")
    page.see("Computed from expression, without held-out values")
    page.reload()
    page.maps(title="computed_clusters")
    shown = labels(page)
    page.page.locator(".MuiChip-deleteIcon").click()
    page.see("Suggested: cell_type")
    page.page.get_by_role("combobox", name="Adjust for").click()
    page.page.locator("li.MuiMenuItem-root").filter(has_text="computed_clusters", visible=True).click()
    page.see("Clusters can add false links")
    # The chosen item leaves the open list and takes the keyboard's focus with it, so Escape may go unheard.
    page.page.mouse.click(700, 20)
    page.until_menus_close()
    page.press("Fit")
    page.see("Fit 2: finished")
    page.tab("Co-kriging")
    page.maps(3)
    expect(page.page.get_by_text("not blind")).to_have_count(0)
    page.tab("Export")
    result = read_result(page.download("Result (.h5ad)"))
    assert (result.adjusted_for, len(result.xy)) == (["computed_clusters"], len(shown))
    for name in ("computed_clusters", "drawn_regions"):
        assert list(result.adata.obs[name].astype(object).fillna("")) == list(shown[name].fillna(""))
