import io
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.results.network import network_of
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.browser.plots import click, gene_spot, link_spot, links_of, plot, table_rows
from tests.exports.fitted import MARKUP, awkward_fit, sample_fit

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
def result_file(tmp_path_factory):
    return sample_fit(tmp_path_factory.getbasetemp())


@pytest.fixture(scope="module")
def network(result_file):
    return network_of(read_result(result_file))


@pytest.fixture(scope="module")
def opened(serve, visit_once, result_file):
    page = plots.open_tab(visit_once(serve(result_file).url), "Network")
    page.maps(2)
    return page


@pytest.fixture
def page(opened, network):
    opened.press("Reset")
    opened.press("Links")
    opened.see("The strongest link")
    shows(opened, network, network.opening)
    return opened


def name(network, row):
    return " – ".join(network.genes[network.ends[row]])


def shows(page, network, choice):
    expected = sorted(name(network, row) for row in network.show(choice).drawn)
    return plot(page, "network", lambda drawn: sorted(links_of(drawn)) == expected)


def places(drawn):
    return dict(
        zip(drawn["genes"]["gene"], zip(drawn["genes"]["x"], drawn["genes"]["y"], strict=True), strict=True)
    )


def lone_link(drawn):
    """The place of the link whose middle is furthest from every other link."""
    ends = np.array([drawn["links"][end] for end in ("x0", "y0", "x1", "y1")]).T.reshape(-1, 2, 2)
    along = np.linspace(0, 1, 60)[:, None, None]
    ink = ends[:, 0] * along + ends[:, 1] * (1 - along)
    gaps = np.linalg.norm(ends.mean(axis=1)[:, None, None] - ink, axis=3).min(axis=1)
    return int((gaps + np.diag(np.full(len(ends), np.inf))).min(axis=1).argmax())


def test_it_opens_readable_with_signs_modules_and_labels_apart(page, network):
    drawn = plot(page, "network")
    assert len(set(drawn["links"]["colour"])) == 2
    assert len(set(drawn["genes"]["colour"])) >= 5
    assert sorted(drawn["labels"]["text"]) == sorted(drawn["genes"]["gene"])
    centres, halves = np.hsplit(np.array(page.page.evaluate(LABEL_BOXES)), 2)
    assert (np.abs(centres[:, None] - centres) < halves[:, None] + halves).all(axis=2).sum() == len(centres)
    page.see("Unlike co-expression")
    page.press("Modules")
    page.see(", ".join(network.members(1)))


def test_sliders_filter_while_the_layout_holds_still(page, network):
    opening = plot(page, "network")
    plots.slide(page, "Least strength", 0.5)
    before = plot(page, "network", lambda drawn: 0 < len(links_of(drawn)) < len(links_of(opening)))
    plots.slide(page, "Least strength", 0)
    after = shows(page, network, replace(network.opening, strength=0))
    assert len(links_of(after)) > len(links_of(before))
    assert places(before).items() <= places(after).items()
    assert (after["x"], after["y"]) == (before["x"], before["y"])
    plots.slide(page, "Least probability", 0)
    plot(page, "network", lambda drawn: len(links_of(drawn)) == len(network.edges) > len(links_of(after)))
    page.see(f"{len(network.edges)} of {len(network.edges)} candidate links")


def test_hover_describes_genes_and_links(page):
    drawn = plot(page, "network")
    page.hover(*link_spot(drawn, lone_link(drawn)), drawn["links"]["tip1"][lone_link(drawn)])
    page.hover(*gene_spot(drawn, "simWaveB"), "Links shown")
    expect(page.page.get_by_text("With half the prior").filter(visible=True)).to_have_count(0)


def test_a_click_shows_a_genes_maps_or_both_genes_of_a_link(page):
    drawn = plot(page, "network")
    click(page, gene_spot(drawn, "simWaveB"))
    page.maps(2, "simWaveB: observed")
    one, other = links_of(drawn)[lone_link(drawn)].split(" – ")
    click(page, link_spot(drawn, lone_link(drawn)))
    page.see(f"{one} and {other}: ")
    left, right = page.maps(2, f"{one}: posterior mean")
    assert other in right["title"]
    assert left["top"] == pytest.approx(right["top"], abs=1)
    page.see("in its neighbourhood")
    expect(page.page.locator(".tabulator-selected").filter(visible=True)).to_contain_text(one + other)
    plots.check_look(page, "network")
    click(page, (drawn["frame"][0] + 3, drawn["frame"][1] + 3))
    page.see("The strongest link")


def test_search_and_focus(page, network):
    plots.find(page, "Find a gene", "simSoloA")
    page.maps(2, "simSoloA")
    assert plot(page, "network", lambda drawn: drawn["rings"]["x"])["genes"]["gene"][0] == "simSoloA"
    page.show_gene("simNestA")
    page.maps(2, "simNestA")
    plots.switch(page, "Neighbours only")
    page.see("Focused on simNestA")
    drawn = plot(page, "network")
    partners = {gene for link in links_of(drawn) if "simNestA" in link for gene in link.split(" – ")}
    assert {"simNestB", "simNestC"} <= partners == set(drawn["genes"]["gene"])
    plots.switch(page, "Neighbours only")
    shows(page, network, network.opening)


def test_the_moral_graph_is_a_toggle(page, network):
    plots.slide(page, "Least strength", 0)
    shows(page, network, replace(network.opening, strength=0))
    count = network.show(replace(network.opening, strength=0, moral=True)).moral_count
    plots.switch(page, "Moral graph")
    plot(page, "network", lambda drawn: len(drawn["moral"]["x0"]) == count > 0)
    page.see(f"The moral graph adds {count}")


def test_the_table_sorts_and_picks_a_link(page, network):
    rows = network.show(network.opening).links
    one, other = network.genes[network.ends[rows[network.strength[rows].argmin()]]]
    page.page.locator(".tabulator-col-title", has_text="Strength").filter(visible=True).click()
    page.page.locator(".tabulator-tableholder").filter(visible=True).hover()

    def weakest_first():
        # After a sort the table goes back to where an earlier pick had scrolled it.
        page.page.mouse.wheel(0, -2000)
        page.page.wait_for_timeout(1000)
        return one + other in table_rows(page).first.text_content()

    page.until(weakest_first, "the weakest link to come first")
    table_rows(page).filter(has_text=one + other).locator(".tabulator-cell", has_text=one).click()
    page.see(f"{one} and {other}: negative association")
    plot(page, "network", lambda drawn: len(drawn["glow"]["x0"]) == 1)


def test_the_checks_count_links_and_a_dot_picks_one(page, network):
    edges = network.edges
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
    page.see(f"{edges['parent'][row]} and {edges['child'][row]}:")


def test_downloads_hold_what_is_on_screen(page):
    plots.slide(page, "Least strength", 0.7)
    before = len(plot(page, "network", lambda drawn: len(drawn["genes"]["gene"]) < 20)["genes"]["gene"])
    drawn = plot(page, "network")
    assert len(pd.read_csv(io.BytesIO(plots.from_menu(page, "CSV")))) == len(links_of(drawn))
    graph = nx.read_graphml(io.BytesIO(plots.from_menu(page, "GraphML")))
    assert (set(graph), graph.number_of_edges()) == (set(drawn["genes"]["gene"]), len(links_of(drawn)))
    assert plots.from_menu(page, "PDF").startswith(b"%PDF")
    assert plots.from_menu(page, "PNG").startswith(b"\x89PNG")
    page.page.mouse.move(*gene_spot(drawn, drawn["genes"]["gene"][0]))
    page.page.mouse.wheel(0, -350)
    zoomed = plot(page, "network", lambda zoomed: len(zoomed["labels"]["text"]) < before)
    named = set(re.findall(r">(sim\w+)</text>", plots.from_menu(page, "SVG").decode()))
    assert drawn["genes"]["gene"][0] in named
    assert named <= set(zoomed["labels"]["text"])
    page.page.mouse.dblclick(drawn["frame"][0] + 3, drawn["frame"][1] + 3)
    plot(page, "network", lambda again: again["x"] == drawn["x"])


def test_doubts_are_marked_and_names_stay_text(opened, tmp_path):
    result = read_result(awkward_fit(tmp_path))
    result.edges["runs_disagree"] = (result.edges[["parent", "child"]] == MARKUP).any(axis=1)
    result.info["sampler"]["approximation"] = "a shortcut was taken."
    result.write(tmp_path / "doubted.h5ad")
    opened.open_path(tmp_path / "doubted.h5ad")
    opened.maps(4, MARKUP)
    opened.tab("Network")
    opened.see("Approximate probabilities: a shortcut was taken.")
    opened.see("The two runs disagree")
    drawn = plot(opened, "network", lambda drawn: MARKUP in drawn["genes"]["gene"])
    assert [dash == "dashed" for dash in drawn["links"]["dash"]] == [
        MARKUP in link for link in links_of(drawn)
    ]
    click(opened, gene_spot(drawn, MARKUP))
    opened.press("Modules")
    opened.maps(2, MARKUP)
    opened.tab("Co-kriging")
    opened.press("All genes")
    plot(opened, "reduction", lambda drawn: MARKUP in drawn["dots"]["gene"])
    opened.tab("Export")
    opened.see(f"the values of {MARKUP}")
    assert opened.page.locator("img[src=x]").count() == 0


def test_a_fit_without_links_or_hold_out_says_what_to_do(opened, tmp_path):
    opened.open_path(awkward_fit(tmp_path, shapes=None, hold_out=(), edges=(), stage="vi"))
    opened.see("quick approximation")
    opened.tab("Network")
    opened.see("No candidate links")
    opened.tab("Co-kriging")
    opened.see("Nothing was held out")
