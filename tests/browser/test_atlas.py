import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.batch.folder import read_batch
from bmw_explorer.batch.manifest import Entry, Manifest
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports.atlas import Atlas
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.browser.plots import click, links_of, on_screen, plot

SECTIONS = ["front", "middle", "back"]


def write_manifest(folder, genes, finished):
    entries = {
        name: Entry("in.h5ad", name, "finished" if name in finished else "pending") for name in SECTIONS
    }
    entries["torn"] = Entry("in.h5ad", "torn", "failed", "It has <b>too few</b> cells.")
    Manifest(entries, genes=genes, simulated=True).write(folder)


@pytest.fixture(scope="module")
def batch(tmp_path_factory, sample_result_file):
    """The sample's fit three times over: one copy lacks some candidates, and one retains fewer."""
    folder = tmp_path_factory.mktemp("batch")
    for name in SECTIONS:
        result = read_result(sample_result_file)
        result.info["source"]["name"] = f"section {name}"
        for key in {"edges", "links"} & result.info.keys():
            table = result.info[key]
            if name == "middle":
                result.info[key] = table[np.arange(len(table)) % 3 > 0]
            if name == "back":
                table.loc[::4, "probability"] = 0.1
        result.write(folder / f"{name}.h5ad")
    write_manifest(folder, list(result.genes), SECTIONS)
    return read_batch(folder)


@pytest.fixture(scope="module")
def page(serve, visit_once, batch):
    return visit_once(serve(batch.path).url)


def heat_map(page, where=lambda cells: True):
    return plot(page, "heat map", lambda drawn: drawn["cells"]["x"] and where(drawn["cells"]))


def test_the_tab_opens_on_the_pooled_links_and_draws_the_picked_ones_forest(page, batch):
    page.see("Pooled over 3 sections")
    link = Atlas(batch).followed.iloc[2]
    plots.table_rows(page).nth(2).click()
    page.see(f"{link['gene_a']} – {link['gene_b']}: ")
    drawn = plot(
        page, "forest", lambda drawn: np.allclose(drawn["pooled"]["in_cell"], link["pooled_in_cell"])
    )
    assert (drawn["samples"]["label"], len(drawn["pooled"]["y"])) == (SECTIONS, 1)
    table = pd.read_csv(io.BytesIO(plots.from_menu(page, "This link as CSV")))
    np.testing.assert_allclose(table["in_cell"][:3], drawn["samples"]["in_cell"])
    assert plots.from_menu(page, "All links as CSV") == csv_bytes(batch.link_consensus)
    plots.check_look(page, "pooled")


def test_the_heat_map_shows_each_sections_strengths(page, batch):
    page.press("Consensus")
    page.see("3 sections fitted, 1 failed").click()
    page.see("torn failed: It has <b>too few</b> cells.")
    page.see("3 sections fitted, 1 failed").click()
    drawn = heat_map(page)
    edges = batch.links.set_index([batch.links["gene_a"] + " – " + batch.links["gene_b"], "section"])
    expected = edges.reindex(list(zip(drawn["cells"]["link"], drawn["cells"]["section"], strict=True)))
    np.testing.assert_allclose(drawn["cells"]["strength"], expected["in_cell"])
    assert expected["in_cell"].isna().any()
    assert len(drawn["retained"]["x"]) == expected["retained"].sum() < expected["in_cell"].count()
    plots.check_look(page, "atlas")
    page.press("Weaker")
    heat_map(page, lambda cells: not set(cells["link"]) & set(drawn["cells"]["link"]))
    page.press("Stronger")
    heat_map(page, lambda cells: cells["link"] == drawn["cells"]["link"])


def test_links_across_cells_are_one_click_away_and_stay_after_a_reload(page, batch):
    def shows(measure):
        known = np.round(batch.links[measure], 9)
        heat_map(
            page, lambda cells: pd.Series(cells["strength"], dtype=float).dropna().round(9).isin(known).all()
        )

    page.press("Across cells")
    shows("across_cells")
    page.page.reload()
    shows("across_cells")
    assert b"sections: across cells" in plots.from_menu(page, "Network as SVG")
    page.press("In a cell")
    shows("in_cell")
    page.press("Pooled")
    link = Atlas(batch).followed.iloc[2]
    page.see(f"{link['gene_a']} – {link['gene_b']}: ")
    page.press("Consensus")


def test_the_consensus_filters_by_retention_and_downloads(page, batch):
    plots.slide(page, "Least strength", 0)
    verdicts = batch.link_consensus["pooled_verdict"]
    plot(page, "network", lambda drawn: len(links_of(drawn)) == (verdicts == "firm").sum())
    page.choose("Show", "All candidates")
    plot(page, "network", lambda drawn: len(links_of(drawn)) == len(verdicts))
    plots.slide(page, "Least retention", 1)
    everywhere = (batch.link_consensus["sections_retained"] == 3).sum()
    plot(page, "network", lambda drawn: len(links_of(drawn)) == everywhere)
    assert len(pd.read_csv(io.BytesIO(plots.from_menu(page, "Network as CSV")))) == everywhere
    assert len(pd.read_csv(io.BytesIO(plots.from_menu(page, "Heat map as CSV")))) == 3 * everywhere
    graph = nx.read_graphml(io.BytesIO(plots.from_menu(page, "Network as GraphML")))
    assert [count for *_, count in graph.edges(data="sections_retained")] == [3] * everywhere
    assert not nx.get_edge_attributes(graph, "probability")
    assert b"Consensus of 3 sections" in plots.from_menu(page, "Network as SVG")
    assert b">middle<" in plots.from_menu(page, "Heat map as SVG")


def test_a_cell_picks_its_link_and_section_and_any_section_opens(page):
    click(page, on_screen(heat_map(page), 2, 1))
    plot(page, "network", lambda drawn: len(drawn["rings"]["x"]) == 2)
    page.press("Open this section")
    page.see("section back")
    expect(page.page.get_by_role("tab", name="Network")).to_have_attribute("aria-selected", "true")
    expect(plots.table_rows(page).first).to_be_visible()
    page.tab("Atlas")
    page.choose("Section", "middle")
    page.press("Open this section")
    page.see("section middle")


def test_a_batch_that_is_still_running_can_be_read_again(page, batch):
    page.tab("Atlas")
    page.press("Consensus")
    write_manifest(batch.path, list(batch.genes), [])
    page.press("Read again")
    page.see("No section is finished yet")
    write_manifest(batch.path, list(batch.genes), ["front"])
    page.press("Read again")
    page.see("1 section fitted, 1 failed, 2 still to do")
    heat_map(page, lambda cells: set(cells["section"]) == {"front"})
