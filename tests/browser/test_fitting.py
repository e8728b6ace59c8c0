"""From settings to results, on one shared page. The tests follow each other as a user's steps would."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.bundled import ASSETS
from tests.browser import stalling
from tests.browser.driver import SHOTS
from tests.browser.sections import simulated, typed, written

CURVE = "() => Bokeh.documents[0].get_model_by_name('objective')?.renderers[0].data_source.get_length()"
MARKED = """() => [...Bokeh.documents[0].all_models]
    .find(each => each.name == "marked point" && each.data.x.length)?.data.x[0]"""
SPECTRUM = "() => Bokeh.documents[0].get_model_by_name('spectrum')?.renderers[0].data_source.data.observed[0]"


@pytest.fixture(scope="module")
def server(serve, tmp_path_factory):
    adata = typed()
    adata.X[adata.obsm["spatial"][:, 0] < 30, 1] = np.nan
    path = written(adata, tmp_path_factory.mktemp("section") / "waves.h5ad")
    return serve(path, command=stalling.COMMAND)


@pytest.fixture(scope="module")
def dashboard(server, visit_once):
    return visit_once(server.url)


def listed_genes(dashboard):
    return dashboard.page.locator('.tabulator-cell[tabulator-field="gene"]').all_inner_texts()


def test_genes_are_ranked_before_any_fit(dashboard):
    dashboard.see(re.compile("400 cells × 18 genes.*estimate"))
    dashboard.tab("Genes")
    genes = dashboard.until(lambda: listed_genes(dashboard))
    assert pd.read_csv(dashboard.download("CSV"))["gene"].tolist() == genes
    dashboard.page.locator(".tabulator-cell", has_text="Gamma").click()
    dashboard.maps(1, "Gamma")
    dashboard.tab("Tissue")


def test_bad_settings_are_named_and_not_taken(dashboard, tmp_path):
    problem = dashboard.page.locator("p.error")
    dashboard.press("Suggested: cell_type")
    dashboard.press("Settings")
    dashboard.press("Model")
    dashboard.type("Neighbours of each cell", "1")
    expect(problem).to_contain_text("Neighbours of each cell is 1. Give a whole number from 2 to 100")
    expect(dashboard.page.get_by_label("Neighbours of each cell")).to_have_value("15")
    dashboard.press("Genes")
    dashboard.type("Genes to model", "alpha beta Gama")
    dashboard.see("2 genes found. Not in this section: Gama (did you mean Gamma?)")
    dashboard.see("400 cells × 2 genes")
    dashboard.screenshot("settings")
    dashboard.press("Your own gene pairs")
    dashboard.page.get_by_label("one on each line").fill("Alpha, Beta\nBeta, Alpha")
    dashboard.press("Use these pairs")
    expect(problem).to_contain_text("Alpha → Beta → Alpha")
    (tmp_path / "pairs.csv").write_text("parent;child\nalpha;Beta\nBeta;Gamma\nBeta;Delt\n")
    dashboard.upload("Upload a table of pairs", tmp_path / "pairs.csv")
    dashboard.see("testing 2 pairs of your own")
    dashboard.see("Left out 1 pair. 3 genes found. Not in this section: Delt (did you mean Delta?)")
    dashboard.press("No links at all")
    dashboard.see("testing 0 pairs")
    dashboard.press("Screen automatically")
    dashboard.see("found automatically")
    dashboard.press("Back to the defaults")
    dashboard.see("400 cells × 18 genes")
    dashboard.press("Gene links")
    dashboard.type("Sweeps of the sampler", 20)
    dashboard.close_dialog("Done")
    assert dashboard.page.get_by_role("combobox", name="Cell types").inner_text() == "cell_type"


def test_a_fit_gives_four_linked_maps_with_missing_values_marked(dashboard):
    dashboard.press("Fit")
    dashboard.see(re.compile("Fit 1: finished.* given cell_type"))
    observed, mean, sd, residual = dashboard.maps(4, "Gamma")
    assert (observed["low"], observed["high"]) == (mean["low"], mean["high"])
    assert (mean["hatched"], sd["low"] > 0, residual["low"]) == (False, True, -residual["high"])
    assert dashboard.until(lambda: dashboard.page.evaluate(CURVE)) > 1
    dashboard.show_gene("Beta")
    observed, mean, *_ = dashboard.maps(4, "Beta")
    assert mean["hatched"]
    assert mean["filled"] > observed["filled"]
    dashboard.screenshot("maps")
    dashboard.page.mouse.move(*dashboard.spot(0.5, 0.5))
    dashboard.page.mouse.wheel(0, -300)

    def shown(first):
        """The width in view, over the whole's. That shifts a little as the note above the maps wraps."""
        return (first["x"][1] - first["x"][0]) / (observed["x"][1] - observed["x"][0])

    zoomed = dashboard.maps(4, where=lambda first: shown(first) < 0.8)
    assert len({(*each["x"], *each["y"], each["width"], each["height"]) for each in zoomed}) == 1
    dashboard.page.mouse.dblclick(*dashboard.spot(0.5, 0.5))
    whole = dashboard.maps(4, where=lambda first: 0.9 < shown(first) < 1.1)[0]
    assert sum(whole["x"]) == pytest.approx(sum(observed["x"]))


def test_one_map_takes_the_whole_window_with_its_legend(dashboard):
    small = dashboard.maps(4)[1]
    dashboard.page.get_by_role("button", name="Enlarge the map").filter(visible=True).nth(1).click()
    (large,) = dashboard.maps(1, small["title"], lambda first: first["filled"] > 3 * small["filled"])
    assert [large[part] for part in ("legend", "low", "high")] == [
        small[part] for part in ("legend", "low", "high")
    ]
    assert large["width"] > 1300
    dashboard.see(re.compile("^predicted$"))
    dashboard.screenshot("maps_enlarged")
    dashboard.press("Close the large map")
    dashboard.maps(4, "Beta: observed", lambda first: first["width"] == small["width"])


def test_back_and_forward_lead_through_the_tabs_and_help_opens_the_manual(dashboard):
    page, address = dashboard.page, dashboard.page.url
    page.go_back()
    dashboard.button("Barrier").wait_for()
    assert page.url == address
    assert "?work=" in address
    page.go_forward()
    dashboard.maps(4, "Beta")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Help").click()
    with opened.value as manual:
        manual.locator("nav a[href='#links']").click()
        expect(manual.locator("#links h1")).to_be_in_viewport()
        assert manual.evaluate("[...document.images].map(each => each.naturalWidth)")[0] > 500
        manual.screenshot(path=SHOTS / "manual.png")


def test_the_spread_from_a_clicked_cell_and_the_expected_counts(dashboard):
    dashboard.press("Spread from a cell")
    first = dashboard.maps(2)[1]
    dashboard.click((0.2, 0.5))
    dashboard.until(lambda: dashboard.maps(2)[1]["title"] != first["title"])
    assert 0 < dashboard.maps(2)[1]["mean"] < 1
    dashboard.press("Expected counts")
    count, expected = dashboard.maps(2, "Beta: count")
    assert (expected["title"], expected["hatched"]) == ("Beta: expected count", True)
    assert expected["mean"] == pytest.approx(count["mean"], rel=0.15)


def test_strays_own_counts_doubted_labels_and_the_background(dashboard):
    dashboard.show_gene("Mark0")
    dashboard.press("Own counts")
    measured, own = dashboard.maps(2, "Mark0: measured count")
    assert (own["title"], own["high"]) == ("Mark0: own count", measured["high"])
    assert own["mean"] < measured["mean"]
    dashboard.press("Strays")
    assert 1 < dashboard.maps(1, "Stray share")[0]["mean"] < 30
    expect(dashboard.page.get_by_title("in <b>glia</b> came from neuron")).to_be_visible()
    dashboard.screenshot("strays")
    dashboard.press("Doubted labels")
    key = dashboard.maps(1, "Doubted labels")[0]["key"]
    doubted = pd.read_csv(dashboard.download("CSV"))
    assert key[1] == f"Doubted ({len(doubted)})"
    assert doubted["cell"].isin([f"cell{number}" for number in range(0, 400, 20)]).mean() > 0.8
    dashboard.page.locator('.tabulator-cell[tabulator-field="cell"]').nth(1).click()
    assert dashboard.until(lambda: dashboard.page.evaluate(MARKED)) == pytest.approx(doubted["x"][1])
    dashboard.screenshot("doubted")
    dashboard.press("Background")
    dashboard.show_gene("Faint")
    dashboard.maps(2, "Faint")
    dashboard.see("Faint is no higher than the negative controls")
    dashboard.screenshot("background")
    dashboard.press("Posterior")
    dashboard.show_gene("Beta")


def test_the_parameters_sort_and_a_click_shows_the_spectrum(dashboard):
    dashboard.tab("Genes")
    dashboard.press("Parameters")
    dashboard.maps(1, "Beta: level")
    before = dashboard.until(lambda: dashboard.page.evaluate(SPECTRUM))
    table = pd.read_csv(dashboard.download("CSV"))
    dashboard.page.locator('.tabulator-col[tabulator-field="bmw_variance"]').click()
    by_variance = table.sort_values("bmw_variance")["gene"].tolist()
    dashboard.until(lambda: listed_genes(dashboard) == by_variance)
    dashboard.page.locator(".tabulator-cell", has_text="Delta").click()
    dashboard.maps(1, "Delta: level")
    dashboard.until(lambda: dashboard.page.evaluate(SPECTRUM) != before)


def test_new_shapes_make_it_stale_and_fits_can_be_compared(dashboard):
    dashboard.tab("Tissue")
    dashboard.take("Hold-out box")
    dashboard.drag((0.4, 0.3), (0.6, 0.7))
    dashboard.see("The result is stale")
    dashboard.type("Hold out genes", "Alpha")
    dashboard.press("Delta")
    dashboard.press("Each in turn")
    dashboard.see("Each of these genes is then predicted")
    dashboard.press("Fit")
    dashboard.see("Fit 2: finished")
    dashboard.tab("Fits")
    dashboard.see("hold-outs, held-out genes, in turn")
    assert dashboard.maps(3, "Fit 2")[2]["high"] > 0
    dashboard.choose("Fit on show", "Fit 1")
    dashboard.see("This result is stale")
    dashboard.press("Go back to its shapes and settings")
    dashboard.until(lambda: dashboard.count("held-out cell") == 0)
    dashboard.see("Fit 1: finished")


def test_a_running_fit_survives_a_double_click_and_a_reload_and_cancels(dashboard):
    dashboard.tab("Maps")
    dashboard.press("Own counts")
    dashboard.set_sweeps(stalling.ENDLESS)
    box = dashboard.button("Fit").bounding_box()
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    dashboard.page.mouse.dblclick(*middle)
    # However late a second click comes, it cancels nothing.
    dashboard.button("Cancel").wait_for()
    dashboard.page.mouse.click(*middle)
    dashboard.see("The probabilities of gene links are still to come")
    dashboard.reload()
    dashboard.see("The probabilities of gene links are still to come")
    expect(dashboard.page.get_by_role("combobox", name="Cell types")).to_have_text("cell_type")
    dashboard.show_gene("Gamma")
    dashboard.maps(2, "Gamma: measured count")
    dashboard.screenshot("running")
    dashboard.press("Cancel")
    dashboard.see("Fit 3 is kept, without the probabilities")
    dashboard.see("Its maps and scores are final")
    dashboard.press("Work out the probabilities")
    dashboard.see("They are being worked out")
    dashboard.maps(2, "Gamma")
    dashboard.press("Cancel")
    dashboard.see("Fit 3: stopped before the probabilities")


def test_back_returns_to_the_work_before(dashboard, tmp_path):
    address = dashboard.page.url
    dashboard.open_path(written(simulated(150), tmp_path / "other.h5ad"))
    dashboard.see("150 cells · ")
    dashboard.until(lambda: dashboard.page.url != address)
    dashboard.page.go_back()
    dashboard.see("Its maps and scores are final")
    dashboard.button("Work out the probabilities").wait_for()
    assert dashboard.page.url == address


def test_a_changed_library_costs_a_mend_and_no_more(chromium):
    page, heard = chromium.new_page(), []
    page.on("console", lambda message: heard.append(message.text))
    page.on("pageerror", lambda error: heard.append(f"error: {error}"))
    page.evaluate(
        "window.parts = {press_threshold: 300}; window.Bokeh = {require: () => ({UIGestures: parts})}"
    )
    page.add_script_tag(path=ASSETS / "private.mjs")
    assert page.evaluate("parts.press_threshold") > 300
    page.close()
    assert heard
    assert all("so the page goes on without" in text for text in heard)
