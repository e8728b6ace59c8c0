import io
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import expect

from bmw_explorer.presentation.link_wording import value_text
from bmw_explorer.presentation.network import LinkFilter, network_of
from bmw_explorer.presentation.wording import decimal
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.browser.networks import (
    fitted_in_the_page,
    listed,
    name,
    places,
    row_of,
    saved_table,
    shows,
)
from tests.browser.plots import click, gene_spot, link_spot, links_of, plot, table_rows
from tests.results.linked import ACROSS, MARKERS, ONE_SIDED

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
def opened(serve, visit_once, tmp_path_factory):
    return fitted_in_the_page(serve, visit_once, tmp_path_factory.mktemp("linked"))


@pytest.fixture(scope="module")
def network(opened):
    opened.tab("Export")
    result = read_result(opened.download("Result (.h5ad)"))
    opened.tab("Network")
    return network_of(result)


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
    page.see("They may still reflect cell types")
    expect(page.page.get_by_role("combobox", name=re.compile("^(Find a )?gene$", re.I))).to_have_count(1)
    page.hover(*gene_spot(drawn, MARKERS[0]), "Links shown")
    plots.check_look(page, "network")


def test_sliders_filter_while_the_layout_holds_still(page, network):
    plots.slide(page, "Least strength", 0.6)
    before = plot(page, "network", lambda drawn: 0 < len(links_of(drawn)) < 6)
    page.see(f"; {len(network.passing()) - len(links_of(before))} hidden")
    plots.slide(page, "Least strength", 0)
    after = shows(page, network, LinkFilter())
    assert places(before).items() < places(after).items()
    plots.slide(page, "Least probability", 0)
    everything = shows(page, network, LinkFilter(probability=0))
    assert everything["links"]["dash"].count("dotted") == network.doubtful.sum()
    plots.switch(page, "Moral graph")
    count = network.show(LinkFilter(probability=0, moral=True)).moral_count
    plot(page, "network", lambda drawn: len(drawn["moral"]["x0"]) == count > 0)
    page.reload()
    assert len(shows(page, network, LinkFilter(probability=0))["moral"]["x0"]) == count
    page.press("Reset")
    shows(page, network, network.opening)


def test_a_clicked_link_fills_the_screen_and_reads_the_same_everywhere(page, network):
    row, drawn = row_of(network, ONE_SIDED), plot(page, "network")
    link, place = network.edges.iloc[row], links_of(drawn).index(name(network, row))
    page.hover(*link_spot(drawn, place), value_text(link, "in_cell"))
    click(page, link_spot(drawn, place))
    page.see(f"{name(network, row)}: positive in a cell")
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
    assert {name(network, row) for row in network.partners(gene)} <= set(links_of(drawn))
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
    page.reload()
    page.maps(2, f"Module {module}")
    assert f"Module {module}" in saved_table(page, "CSV")


def test_links_across_cells_come_back_after_a_reload(page, network):
    page.press("Across cells")
    page.see(
        "links across cells" if len(replace(network, measure="across_cells").passing()) > 1 else "link across"
    )
    expect(table_rows(page).first).to_contain_text(ACROSS[1])
    table_rows(page).first.click()
    for _ in range(2):
        page.see(f"{name(network, row_of(network, ACROSS))}: positive across cells")
        page.maps(2, "Both genes")
        assert min(plot(page, "groups", lambda drawn: drawn["dots"]["x"])["dots"]["low"]) > 0
        if not _:
            page.reload()
    page.press("Network")
    assert saved_table(page, "CSV")["across_cells"][0] > 0.05


def test_the_table_sorts_and_the_checks_pick_a_link(page, network):
    edges, shown = network.edges, network.show(network.opening).links
    lowest = edges.loc[shown[network.strength[shown].argmin()]]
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
    page.press("Halves")
    page.see(re.compile(r"\d+ are found again in both halves"))
    page.reload()
    page.see(re.compile(r"\d+ are found again in both halves"))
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
