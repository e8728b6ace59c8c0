import io
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.presentation.link_wording import value_text
from bmw_explorer.presentation.wording import decimal
from bmw_explorer.results.network import LinkFilter, network_of
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.browser.plots import click, gene_spot, link_spot, links_of, plot, table_rows
from tests.exports.fitted import MARKUP, awkward_fit
from tests.results.linked import ACROSS, EVERYWHERE, LONER, MARKERS, ONE_SIDED, UNMODELLED, linked_section
from tests.results.test_result import RELEASED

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
    """The section of known links, fitted in the page without its cell types."""
    path = tmp_path_factory.mktemp("linked") / "linked.h5ad"
    linked_section().write_h5ad(path)
    page = visit_once(serve(path).url)
    page.maps()
    page.press("Fit")
    page.tab("Network")
    page.see("with probability ≥ 0.5")
    return page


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


def row_of(network, genes):
    return int(np.flatnonzero(np.isin(network.ends, network.genes.get_indexer(genes)).all(axis=1))[0])


def name(network, row):
    return " – ".join(network.edges.loc[row, ["gene_a", "gene_b"]])


def shows(page, network, choice):
    expected = sorted(name(network, row) for row in network.show(choice).drawn)
    return plot(page, "network", lambda drawn: sorted(links_of(drawn)) == expected)


def listed(page, genes):
    rows = table_rows(page)
    for gene in genes:
        rows = rows.filter(has_text=gene)
    return rows


def places(drawn):
    return dict(
        zip(drawn["genes"]["gene"], zip(drawn["genes"]["x"], drawn["genes"]["y"], strict=True), strict=True)
    )


def saved_table(page, item):
    return pd.read_csv(io.BytesIO(plots.from_menu(page, item)))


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
    by_side = cells.groupby(cells["x"] < 50)["Where the link holds"].mean()
    assert by_side[True] > 0.2 > 0.08 > abs(by_side[False])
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
    page.show_gene(LONER)
    page.see(f"{LONER} has no link")


def test_a_module_shows_its_genes_and_its_map(page, network):
    page.press("Modules")
    module = network.modules[network.genes.get_loc(MARKERS[0])]
    assert set(network.members(module)) == set(MARKERS)
    listed(page, [network.grouping.name(module)]).click()
    page.see(", ".join(network.members(module)))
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
            page.page.wait_for_timeout(1500)
            page.page.reload()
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
    assert plots.from_menu(page, "PDF").startswith(b"%PDF")
    page.page.mouse.move(*gene_spot(drawn, drawn["genes"]["gene"][0]))
    page.page.mouse.wheel(0, -350)
    zoomed = plot(page, "network", lambda zoomed: len(zoomed["labels"]["text"]) < len(graph))
    named = set(re.findall(r">(\w+)</text>", plots.from_menu(page, "SVG").decode())) & set(graph)
    assert drawn["genes"]["gene"][0] in named
    assert named <= set(zoomed["labels"]["text"])
    page.page.mouse.dblclick(drawn["frame"][0] + 3, drawn["frame"][1] + 3)
    plot(page, "network", lambda again: again["x"] == drawn["x"])


def test_two_fits_side_by_side_show_the_links_that_the_types_explain(page):
    page.see("Suggested: cell_type").click()
    page.press("Fit")
    page.see("Links are given all other genes, each cell's total count and cell_type")
    page.see("with probability ≥ 0.5")
    page.choose("Compare with", "Fit 1")
    page.see("Fit 2: given cell_type")
    page.page.wait_for_timeout(1500)
    page.page.reload()
    first, second = (plot(page, name, links_of) for name in ("network", "second network"))
    assert places(first) == places(second)
    assert len(links_of(first)) > len(links_of(second))
    page.press("Stay")
    expect(listed(page, EVERYWHERE)).to_contain_text("stays")
    expect(listed(page, MARKERS[:1])).to_have_count(0)
    page.press("Go")
    plots.check_look(page, "two_fits")
    changes = saved_table(page, "CSV")
    assert set(changes["change"][changes["gene_a"].isin(MARKERS)]) == {"goes"}
    assert b"Fit 2: given cell_type" in plots.from_menu(page, "SVG")
    listed(page, MARKERS[:2]).click()
    before, after = page.maps(2, "Fit 1")
    assert before["mean"] > 0.08 > abs(after["mean"])
    assert before["high"] == after["high"]
    assert plots.from_menu(page, "PNG").startswith(b"\x89PNG")
    page.show_gene(UNMODELLED)
    page.see(f"{UNMODELLED} was not modelled in both fits")
    page.choose("Compare with", "No other fit")
    page.see(re.compile(f"{UNMODELLED} was (not modelled|mapped from the fit), so it has no links"))
    expect(page.button("Add to the model")).to_be_visible()


def test_doubts_are_marked_and_names_stay_text(opened, tmp_path):
    result = read_result(awkward_fit(tmp_path))
    links = result.info["links"]
    links["runs_disagree"] = links["like_spill"] = (links[["gene_a", "gene_b"]] == MARKUP).any(axis=1)
    result.info["sampler"]["approximation"] = "a shortcut was taken."
    result.write(tmp_path / "doubted.h5ad")
    opened.open_path(tmp_path / "doubted.h5ad")
    opened.maps(4, MARKUP)
    opened.tab("Network")
    opened.see("Approximate probabilities")
    opened.see("The two runs disagree")
    drawn = plot(opened, "network", lambda drawn: MARKUP in drawn["genes"]["gene"])
    assert [dash == "dashed" for dash in drawn["links"]["dash"]] == [
        MARKUP in link for link in links_of(drawn)
    ]
    click(opened, gene_spot(drawn, MARKUP))
    opened.maps(1, MARKUP)
    table_rows(opened).first.click()
    opened.see("two runs disagree on it")
    opened.press("Across cells")
    opened.see("It looks like spill")
    opened.press("In a cell")
    opened.maps(2, "Both genes")
    opened.press("Modules")
    listed(opened, [MARKUP]).click()
    opened.maps(2, "Module")
    opened.tab("Export")
    opened.see(f"the values of {MARKUP}")
    assert opened.page.locator("img[src=x]").count() == 0


def test_a_result_without_links_opens_on_its_edges(opened):
    opened.open_path(RELEASED)
    opened.maps(4, "g")
    opened.tab("Network")
    opened.see("From an older result")
    network = network_of(read_result(RELEASED))
    shows(opened, network, network.opening)
    expect(opened.button("Across cells")).to_be_disabled()
    table_rows(opened).first.click()
    opened.maps(2, "Both genes")
    opened.see("approximate for this older result")
    opened.see("There are no two groups")


def test_a_fit_without_links_or_hold_out_says_what_to_do(opened, tmp_path):
    opened.open_path(awkward_fit(tmp_path, shapes=None, hold_out=(), edges=(), stage="vi"))
    opened.see("quick approximation")
    opened.tab("Network")
    opened.see("No candidate links")
    opened.tab("Co-kriging")
    opened.see("Nothing was held out")
