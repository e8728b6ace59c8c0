"""The steps of docs/walkthrough.md, in order. docs/make_pictures.py takes a picture after each."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.bundled import SPILL_SAMPLE
from bmw_explorer.results.result import read_result
from sample_data.make_sample import SPILL_TYPES
from tests.browser.networks import listed, saved_table
from tests.browser.plots import check_look, from_menu, links_of, plot, table_rows

STRESS, PAIR = [f"simStress{letter}" for letter in "ABCD"], ["simPairA", "simPairB"]
MARKERS = {name: {f"sim{name}{letter}" for letter in "ABCD"} for name in SPILL_TYPES}
NAME = "Name of the cluster"


@pytest.fixture(scope="module")
def page(serve, visit_once):
    return visit_once(serve().url)


def markers_of(page, label):
    """The genes of the dot plot, once its band lies on this label's row."""

    def picked(drawn):
        rows = dict(zip(drawn["dots"]["y"], drawn["dots"]["group"], strict=True))
        return [rows.get(low + 0.5) for low in drawn["band"]["low"]] == [label]

    return set(plot(page, "markers", picked)["dots"]["gene"])


def test_open_and_cluster(page):
    page.press("Open…")
    page.press("Sample with strays")
    page.see("3,235 cells · 31 genes")
    page.press("Cluster the cells")
    page.maps(title="computed_clusters")
    page.press("Cluster 1")
    markers_of(page, "Cluster 1")
    page.press("Next")
    genes = markers_of(page, "Cluster 2")
    assert sorted(len(genes & markers) for markers in MARKERS.values()) == [0, 0, 0, 4]
    check_look(page, "markers")


def test_name_the_cells(page):
    markers = pd.read_csv(page.download("Markers"))
    markers = markers[markers["gene"] != "simSilent"].drop_duplicates("group")
    *others, (last, its_type) = zip(markers["group"], markers["gene"].str[3:-1], strict=True)
    for cluster, name in others:
        page.press(cluster)
        expect(page.page.locator("p.heading", has_text=cluster)).to_be_visible()
        page.type(NAME, name)
        expect(page.button(cluster)).to_have_count(0)
    page.press(last)
    expect(page.page.locator("p.heading", has_text=last)).to_be_visible()
    page.choose("Merge with", its_type)
    expect(page.button(last)).to_have_count(0)
    page.press("Undo")
    page.button(last).wait_for()
    page.press("Redo")
    expect(page.button(last)).to_have_count(0)
    page.reload()
    assert markers_of(page, its_type) >= MARKERS[its_type]
    expect(page.field(NAME)).to_have_value(its_type)
    assert sorted(page.maps(title="computed_clusters")[0]["key"]) == sorted(SPILL_TYPES)


def test_fit_with_the_types(page):
    page.press("Use the named clusters")
    page.press("Fit")
    page.see(re.compile("Fit 1: finished.* given computed_clusters"))
    assert [each["title"] for each in page.maps(4)][1:3] == ["simNeuronA: level", "Uncertainty"]


def test_check_the_strays(page):
    page.press("Strays")
    # A fifth strays in, and a quarter of that comes from the cell's own type, where it cannot be seen.
    assert 8 < page.maps(1, "Stray share")[0]["mean"] < 20
    expect(page.page.get_by_title("in Glia came from Neuron")).to_be_visible()
    check_look(page, "strays")


def test_read_a_firm_link(page):
    page.tab("Network")
    page.press("Removed")
    removed = listed(page, ["simGliaA", "simGliaB"])
    expect(removed.locator('[tabulator-field="Explained by"]')).to_have_text("Glia")
    removed.click()
    page.see("Strays or wrong labels of Glia explain it")
    page.maps(2, "Both genes")
    page.press("Network")
    page.press("Links")
    true = {frozenset(PAIR), *(frozenset((one, other)) for one in STRESS for other in STRESS if one < other)}
    assert {frozenset(link.split(" – ")) for link in links_of(plot(page, "network", links_of))} == true
    expect(table_rows(page)).to_have_count(len(true))
    expect(listed(page, PAIR)).to_contain_text("1.00firm")


def test_see_where_it_holds(page):
    listed(page, PAIR).click()
    page.see(f"{' – '.join(PAIR)}: positive in a cell")
    page.see("Firm. ")
    page.maps(2, "Both genes")
    page.see("No clear difference by computed_clusters")
    cells = saved_table(page, "CSV")
    link, across = cells["Where the link holds"], cells["x"].rank(pct=True)
    assert link[across < 0.25].mean() > 0.4 > 0.1 > abs(link[across > 0.8].mean())


def test_name_its_module(page):
    page.press("Modules")
    page.upload("Gene sets", SPILL_SAMPLE.with_name("simulated_sets.gmt"))
    listed(page, ["Stress response"]).click()
    page.see("Rich in Stress response (4 of 4 modelled genes")
    page.maps(2, "Module")
    check_look(page, "named_module")


def test_save_the_figure(page):
    assert b"simStress" in from_menu(page, "SVG")
    page.tab("Export")
    page.see("simulated_sets.gmt that holds at least two modelled genes")
    page.see("--cell-types")
    result = read_result(page.download("Result (.h5ad)"))
    assert set(result.adata.obs["computed_clusters"]) == set(SPILL_TYPES)
