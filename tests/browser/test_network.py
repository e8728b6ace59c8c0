import io
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.presentation.link_wording import value_text
from bmw_explorer.presentation.network import LinkFilter, network_of
from bmw_explorer.presentation.wording import decimal
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.browser.networks import (
    listed,
    name,
    places,
    row_of,
    saved_table,
    shows,
)
from tests.browser.plots import click, gene_spot, link_spot, links_of, plot, table_rows
from tests.results.linked import ACROSS, EVERYWHERE, MARKERS, ONE_SIDED, linked_fit, write_references

EVERYTHING = LinkFilter(probability=0, verdict="no link")
# The centre and half the size of each label, as the browser measures its text.
LABEL_BOXES = """() => {
    const view = [...Bokeh.index.all_views()].find(view => view.model.name == "labels")
    const {text, x, y, right, down} = view.model.data_source.data, {x_scale, y_scale} = view.plot_view.frame
    const pen = document.createElement("canvas").getContext("2d")
    pen.font = `${view.model.glyph.text_font_size.value} ${view.model.glyph.text_font.value}`
    return [...text].map((name, i) => [
        x_scale.compute(x[i]) + right[i], y_scale.compute(y[i]) + down[i],
        pen.measureText(name).width / 2, 5.5,
    ])
}"""


@pytest.fixture(scope="module")
def result(made_once):
    return read_result(linked_fit(made_once))


@pytest.fixture(scope="module")
def network(result):
    return network_of(result)


@pytest.fixture(scope="module")
def opened(serve, visit_once, made_once):
    return plots.open_tab(visit_once(serve(linked_fit(made_once)).url), "Network")


@pytest.fixture
def page(opened, network):
    opened.press("In a cell")
    opened.press("Reset")
    shows(opened, network, network.opening)
    return opened


def test_it_opens_readable_and_says_what_the_links_are_given(page):
    drawn = plot(page, "network")
    assert sorted(drawn["labels"]["text"]) == sorted(drawn["genes"]["gene"])
    centres, halves = np.hsplit(np.array(page.page.evaluate(LABEL_BOXES)), 2)
    assert (np.abs(centres[:, None] - centres) < halves[:, None] + halves).all(axis=2).sum() == len(centres)
    assert set(drawn["links"]["tip1"]) == {"firm"}
    page.see("They may still reflect cell types")
    expect(page.page.get_by_role("combobox", name=re.compile("^(Find a )?gene$", re.I))).to_have_count(1)
    page.hover(*gene_spot(drawn, MARKERS[0]), "Links shown")
    plots.check_look(page, "network")


def test_the_filters_work_while_the_layout_holds_still(page, network):
    firm = network.opening
    plots.slide(page, "Least strength", 0.6)
    before = plot(page, "network", lambda drawn: 0 < len(links_of(drawn)) < 6)
    page.see(f"; {len(network.passing(firm)) - len(links_of(before))} hidden")
    plots.slide(page, "Least strength", 0)
    assert places(before).items() < places(shows(page, network, firm)).items()
    page.choose("Show", "All candidates")
    lines = pd.DataFrame(shows(page, network, EVERYTHING)["links"])
    assert (lines["dash"] == "dotted").sum() == network.doubtful.sum() > 0
    assert lines["alpha"][lines["tip1"] == "no link"].max() < lines["alpha"][lines["tip1"] == "firm"].min()
    plots.switch(page, "Moral graph")
    count = network.show(replace(EVERYTHING, moral=True)).moral_count
    plot(page, "network", lambda drawn: len(drawn["moral"]["x0"]) == count > 0)
    plots.slide(page, "Least probability", 1)
    shows(page, network, replace(EVERYTHING, probability=1))


def test_a_clicked_link_fills_the_screen_and_reads_the_same_everywhere(page, network):
    row, drawn = row_of(network, ONE_SIDED), plot(page, "network")
    link, place = network.edges.iloc[row], links_of(drawn).index(name(network, row))
    page.hover(*link_spot(drawn, place), value_text(link, "in_cell"))
    click(page, link_spot(drawn, place))
    page.see(f"{name(network, row)}: positive in a cell")
    page.see(f"Firm. {link['reason']}")
    page.see(f"In a cell {decimal(link['in_cell'])} (90% interval {decimal(link['in_cell_low'])}")
    expect(page.page.locator(".tabulator-selected").filter(visible=True)).to_contain_text(
        decimal(link["in_cell"])
    )
    both, where = page.maps(2, "Both genes")
    assert where["title"] == "Where the link holds"
    assert min(both["width"], both["height"]) > 280
    page.see("No clear difference by cell_type")
    page.choose("Groups", "side")
    page.see("It differs by side, at a 5% false discovery rate: highest in left")
    dots = plot(page, "groups", lambda drawn: drawn["dots"]["group"] == ["left", "right"])["dots"]
    plots.check_look(page, "link")
    np.testing.assert_allclose(saved_table(page, "Groups as CSV")["in_cell"], dots["x"], atol=1e-6)
    cells = saved_table(page, "CSV")
    # The map blurs the border by its own width.
    cells = cells[(cells["x"] - 50).abs() > 10]
    by_side = cells.groupby(cells["x"] < 50)["Where the link holds"].mean()
    assert by_side[True] > 0.4 > 0.08 > abs(by_side[False])
    assert name(network, row).encode() in plots.from_menu(page, "SVG")
    page.press("Network")
    plot(page, "network", lambda drawn: len(drawn["glow"]["x0"]) == 1)
    page.press("Groups")
    expect(table_rows(page)).to_have_count(1)
    expect(listed(page, ONE_SIDED)).to_contain_text("left")
    assert b"Links that differ by side" in plots.from_menu(page, "Groups as SVG")


def test_a_chosen_gene_has_its_partners_and_the_table_follows_it(page, network):
    plots.slide(page, "Least strength", 1)
    plot(page, "network", lambda drawn: len(links_of(drawn)) <= 1)
    gene = MARKERS[-1]
    page.show_gene(gene)
    page.maps(1, gene)
    drawn = plot(page, "network", lambda drawn: drawn["rings"]["x"])
    assert {name(network, row) for row in network.partners(gene, network.opening)} <= set(links_of(drawn))
    expect(listed(page, [gene])).to_have_count(len(network.touching(network.ranked, (gene,))))
    expect(table_rows(page)).to_have_count(listed(page, [gene]).count())
    plots.switch(page, "Neighbours only")
    page.see(f"Around {gene}")
    drawn = plot(page, "network")
    click(page, gene_spot(drawn, partner := drawn["genes"]["gene"][1]))
    page.see(f"Around {partner}")
    expect(page.page.get_by_role("combobox", name="Gene", exact=True)).to_have_value(partner)
    plots.switch(page, "Neighbours only")
    page.see("strongest of")
    click(page, np.add(plot(page, "network")["frame"][:2], 3))
    page.see("Click a link, here or in the picture")
    probable = network.ranked[~network.doubtful[network.ranked]]
    loner = next(gene for gene in network.genes[::-1] if not len(network.touching(probable, (gene,))))
    page.show_gene(loner)
    page.see(f"{loner} has no link")
    page.maps(1, loner)
    # The map was hidden while its gene changed. What is on screen must be what a fresh painting gives.
    assert page.page.evaluate(plots.OUTDATED_SHARE) < 0.02
    page.press("Reset")
    page.see("Click a link, here or in the picture")
    page.enter_gene(loner)
    page.see(f"{loner} has no link")


def test_a_module_shows_its_genes_and_its_map(page, network):
    page.press("Modules")
    module = network.modules[network.genes.get_loc(MARKERS[0])]
    assert set(network.members(module)) == set(MARKERS)
    listed(page, [network.grouping.name(module)]).click()
    page.see(", ".join(network.members(module)))
    page.maps(2, f"Module {module}")
    assert f"Module {module}" in saved_table(page, "CSV")


def test_known_pairs_are_marked_and_filtered_and_gene_sets_name_a_module(page, network, tmp_path):
    sets, pairs = write_references(tmp_path)
    page.upload("Known pairs", pairs)
    page.see("4 of 25 modelled genes are in pairs.tsv, 4 matched across letter case")
    expect(listed(page, EVERYWHERE)).to_contain_text("yes")
    plot(page, "network", lambda drawn: len(drawn["known"]["x"]) == 1)
    plots.check_look(page, "known")
    page.press("Known")
    plot(page, "network", lambda drawn: links_of(drawn) == [" – ".join(EVERYWHERE)])
    assert list(saved_table(page, "CSV")["known"]) == [True]
    page.press("New")
    expect(table_rows(page)).to_have_count(len(network.passing(network.opening)) - 1)
    page.press("Modules")
    (tmp_path / "empty.gmt").write_text("\n\n")
    page.upload("Gene sets", tmp_path / "empty.gmt")
    page.see("empty.gmt")
    page.upload("Gene sets", sets)
    listed(page, ["Marks the type"]).click()
    page.see("Rich in Marks the type (3 of 3 modelled genes")
    page.maps(2, "Module")
    plots.check_look(page, "module")
    page.reload()
    page.see("Rich in Marks the type (3 of 3 modelled genes")
    page.maps(2, "Module")
    page.press("Forget sets.gmt")
    expect(listed(page, ["Marks the type"])).to_have_count(0)
    page.press("Network")
    page.see("new firm links")
    page.press("Links")
    page.press("Forget pairs.tsv")
    shows(page, network, network.opening)


def test_a_link_across_cells_and_every_choice_come_back_after_a_reload(page, result):
    network = network_of(result, "across_cells")
    page.press("Across cells")
    page.see(re.compile("firm links? across cells"))
    expect(table_rows(page).first).to_contain_text(ACROSS[1])
    page.choose("Show", "All candidates")
    plots.switch(page, "Moral graph")
    shows(page, network, EVERYTHING)
    table_rows(page).first.click()
    page.press("Checks")
    page.press("Halves")
    for reloaded in (False, True):
        page.see(re.compile(r"\d+ are found again in both halves"))
        page.see(f"{name(network, row_of(network, ACROSS))}: positive across cells")
        page.maps(2, "Both genes")
        assert min(plot(page, "groups", lambda drawn: drawn["dots"]["x"])["dots"]["low"]) > 0
        if not reloaded:
            page.reload()
    page.press("Network")
    moral = shows(page, network, EVERYTHING)["moral"]
    assert len(moral["x0"]) == network.show(replace(EVERYTHING, moral=True)).moral_count
    assert saved_table(page, "CSV")["across_cells"][0] > 0.05


def test_the_table_sorts_and_the_checks_pick_a_link(page, network, result):
    edges, shown = result.edges, network.show(network.opening).links
    lowest = network.edges.loc[shown[network.strength[shown].argmin()]]
    page.page.locator(".tabulator-col-title", has_text="In cell").filter(visible=True).click()
    expect(table_rows(page).first).to_contain_text(lowest["gene_a"] + lowest["gene_b"])
    table_rows(page).first.click()
    page.see(f"{name(network, lowest.name)}: negative")
    page.press("Network")
    page.press("Checks")
    page.press("Prior")
    page.see(
        f"{((edges['probability'] >= 0.5) & (edges['probability_half_prior'] >= 0.5)).sum()} stay probable"
    )
    page.press("Screen")
    page.see(f"explains away {(edges['probability'] < 0.5).sum()}")
    row = int(edges["screen"].argmax())
    drawn = plot(page, "check", lambda drawn: drawn["x"][0] < 0)
    click(page, plots.on_screen(drawn, edges["screen"][row], edges["probability"][row]))
    page.see(f"{name(network, row)}:")


def test_downloads_hold_what_is_on_screen(page):
    plots.slide(page, "Least strength", 0.6)
    drawn = plot(page, "network", lambda drawn: len(links_of(drawn)) < 6)
    assert len(saved_table(page, "CSV")) == len(links_of(drawn))
    graph = nx.read_graphml(io.BytesIO(plots.from_menu(page, "GraphML")))
    assert (set(graph), graph.number_of_edges()) == (set(drawn["genes"]["gene"]), len(links_of(drawn)))
    assert all(identifier.startswith("ENSG") for _, identifier in graph.nodes(data="gene_id"))
    assert plots.from_menu(page, "PDF").startswith(b"%PDF")
    page.page.mouse.move(*gene_spot(drawn, drawn["genes"]["gene"][0]))
    page.page.mouse.wheel(0, -350)
    zoomed = plot(page, "network", lambda zoomed: len(zoomed["labels"]["text"]) < len(graph))
    named = set(re.findall(r">(\w+)</text>", plots.from_menu(page, "SVG").decode())) & set(graph)
    assert drawn["genes"]["gene"][0] in named
    assert named <= set(zoomed["labels"]["text"])
    page.page.mouse.dblclick(drawn["frame"][0] + 3, drawn["frame"][1] + 3)
    plot(page, "network", lambda again: again["x"] == drawn["x"])
