"""Types and regions, on one shared page. The tests follow each other as a user's steps would."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.presentation.colours import MUTED
from tests.browser.plots import check_look, from_menu, plot, table_rows
from tests.browser.sections import simulated, written

TYPES = [f"Type {number:02}" for number in range(24)]


@pytest.fixture(scope="module")
def adata():
    adata = simulated(600, genes=("Alpha", "Beta", "Gamma", *(f"Other{number}" for number in range(9))))
    # Alpha and Beta rise and fall together in the west alone.
    random = np.random.default_rng(1)
    rates = random.lognormal(2, 0.6, (len(adata), 2))
    west = (adata.obs["side"] == "west").to_numpy()
    rates[west, 1] = rates[west, 0]
    adata.X[:, :2] = random.poisson(rates * adata.X[:, 2:].mean(axis=1, keepdims=True) / 5)
    adata.X[:, 2] += 5 * west
    adata.obs["cell_type"] = pd.Categorical(np.resize(TYPES, len(adata)))
    return adata


@pytest.fixture(scope="module")
def page(serve, visit_once, adata, tmp_path_factory):
    page = visit_once(serve(written(adata, tmp_path_factory.mktemp("section") / "cells.h5ad")).url)
    page.maps()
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


def test_regions_come_from_labels_a_lasso_or_corners_and_go_out_as_an_annotation(page, adata):
    page.choose("Colour by", "side")
    page.press("Regions from an annotation")
    page.page.get_by_role("dialog").get_by_label("west").click()
    page.press("Add regions")
    west = adata.obs["side"] == "west"
    expect(page.page.locator(".MuiDialog-root")).to_have_count(0)
    page.see("Fit only the regions' cells").click()
    page.see(f"Only the region's {west.sum()} cells")
    page.see("west (limits the fit)")
    page.see("Fit only the regions' cells").click()
    expect(page.page.get_by_text("Only the region's")).to_have_count(0)

    page.take("Region lasso")
    page.drag((0.6, 0.2), (0.95, 0.2), (0.95, 0.48), (0.6, 0.48))
    expect(page.field("Name of the shape")).to_have_value("Region 1")
    page.type("Name of the shape", "North")
    page.click((0.6, 0.52), (0.95, 0.52), (0.95, 0.85), (0.6, 0.85))
    page.press("Finish")
    page.maps(where=lambda first: first["shapes"] == 3)
    page.choose("Colour by", "drawn_regions")
    page.maps(title="drawn_regions")
    assert plot(page, "map")["region names"]["text"] == ["west", "North", "Region 1"]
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
    assert pd.read_csv(page.download("Table"))["cells"].sum() == len(adata)


def test_two_places_are_compared_by_their_genes(page, adata):
    page.tab("Tissue")
    page.press("Compare two places")
    page.see("Cells of one section are no replicates")
    page.see("Press Fit to compare the links too")
    page.choose("Among", "side")
    page.choose("Place A", "west")
    page.choose("Place B", "All other cells")
    west, totals = (adata.obs["side"] == "west").to_numpy(), adata.X.sum(axis=1, keepdims=True)
    page.see(f"A: {west.sum()} cells. B: {(~west).sum()} cells.")
    page.see("As measured, ")
    genes = pd.read_csv(io.BytesIO(from_menu(page, "Genes")), index_col="gene")
    means = (adata.X * np.median(totals) / totals)[west].mean(axis=0)
    np.testing.assert_allclose(genes.loc[adata.var_names, "mean_a"], means, rtol=1e-4)
    expect(table_rows(page)).to_have_count(int(genes["differs"].sum()))
    table_rows(page).first.click()
    page.maps(title=genes.index[0])


def test_every_choice_is_there_after_a_reload(page):
    page.reload()
    expect(page.page.get_by_role("combobox", name="Place B")).to_have_text("All other cells")
    page.maps(where=lambda first: first["shapes"] == 3)
    page.choose("Colour by", "cell_type")
    until_shown(page, ["Type 03", "Type 20"])
    page.press("Show all")
    until_shown(page, TYPES)
    page.page.get_by_label("Show Type 00").click()
    until_shown(page, TYPES[1:])
    page.tab("Genes")
    plot(page, "distribution", lambda drawn: "North" in drawn["groups"]["group"])


def test_a_fit_with_the_suggested_types_compares_links_too_and_its_test_is_not_blind(page):
    page.tab("Tissue")
    page.choose("Colour by", "side")
    page.take("Hold-out box")
    page.drag((0.2, 0.4), (0.35, 0.6))
    page.until(lambda: page.count("held-out cell"))
    page.press("Suggested: cell_type")
    page.press("Fit")
    page.see("Fit 1: finished")
    page.see("Counts model, given cell_type")
    page.tab("Co-kriging")
    page.see("This test is not blind: labels such as cell_type")
    page.tab("Tissue")
    page.see("at a 5% false discovery rate")
    check_look(page, "places")
    links = pd.read_csv(io.BytesIO(from_menu(page, "Links")))
    assert sorted(links.loc[links["differs"], ["gene_a", "gene_b"]].to_numpy().ravel()) == ["Alpha", "Beta"]
    for _ in range(2):
        page.tab("Tissue")
        page.see("Cells of one section are no replicates")
        table_rows(page).last.click()
        page.see("It differs by side")
