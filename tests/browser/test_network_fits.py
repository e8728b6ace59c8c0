"""The Network tab on several fits. The tests follow each other as a user's steps would."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.presentation.network import network_of
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.browser.networks import listed, places, saved_table, shows
from tests.browser.plots import click, gene_spot, links_of, plot, table_rows
from tests.browser.sections import written
from tests.exports.fitted import MARKUP, awkward_fit
from tests.results.linked import EVERYWHERE, GENES, MARKERS, ONE_SIDED, linked_section
from tests.results.test_result import RELEASED


@pytest.fixture(scope="module")
def opened(serve, visit_once, tmp_path_factory):
    page = visit_once(serve(written(linked_section(), tmp_path_factory.mktemp("linked") / "linked.h5ad")).url)
    page.maps()
    page.press("Fit")
    page.see("Fit 1: finished")
    return page


def test_two_fits_side_by_side_show_the_links_that_the_types_explain(opened):
    page = opened
    page.press("Suggested: cell_type")
    page.press("Fit")
    page.see("Fit 2: finished")
    page.tab("Network")
    page.see("Links are given all other genes, each cell's total count and cell_type")
    page.choose("Compare with", "Fit 1")
    page.see("Fit 2: given cell_type")
    page.reload()
    first, second = (plot(page, name, links_of) for name in ("network", "second network"))
    assert places(first) == places(second)
    assert len(links_of(first)) > len(links_of(second))
    page.press("Stay")
    expect(listed(page, EVERYWHERE)).to_contain_text("stays")
    expect(listed(page, MARKERS[:1])).to_have_count(0)
    page.press("Go")
    expect(listed(page, MARKERS[:2])).to_contain_text("goes")
    plots.check_look(page, "two_fits")
    changes = saved_table(page, "CSV")
    assert set(changes["change"][changes["gene_a"].isin(MARKERS)]) == {"goes"}
    assert b"Fit 2: given cell_type" in plots.from_menu(page, "SVG")
    listed(page, MARKERS[:2]).click()
    before, after = page.maps(2, "Fit 1")
    assert before["mean"] > 0.08 > abs(after["mean"])
    assert before["high"] == after["high"]
    assert plots.from_menu(page, "PNG").startswith(b"\x89PNG")
    page.press("Reset")


def test_a_gene_outside_the_model_is_never_replaced_by_another(opened):
    page = opened
    page.press("Settings")
    page.type("Genes to model", ", ".join([*EVERYWHERE, *MARKERS, *ONE_SIDED]))
    page.close_dialog("Done")
    page.press("Fit")
    page.see("Fit 3: finished")
    page.tab("Export")
    modelled = read_result(page.download("Result (.h5ad)")).genes
    gene = next(gene for gene in GENES if gene not in modelled)
    page.enter_gene(modelled[0])
    page.choose("Figure", f"Spectrum of {modelled[0]}")
    page.enter_gene(gene)
    expect(
        page.page.get_by_role("img", name=f"Posterior maps of {gene}, mapped from the fit")
    ).to_be_visible()
    saved = page.download("CSV")
    assert (saved.name, set(pd.read_csv(saved)["gene"])) == (f"maps_{gene}.csv", {gene})
    page.tab("Network")
    page.see(f"{gene} was not modelled in both fits")
    page.choose("Compare with", "No other fit")
    page.see(f"{gene} was mapped from the fit, so it has no links")
    page.maps(1, f"{gene}: mapped from the fit")
    expect(table_rows(page).first).to_contain_text(gene)
    expect(page.button("Add to the model")).to_be_visible()
    assert page.page.evaluate(plots.CLIPPED) == []
    page.screenshot("mapped_gene")


def test_doubts_are_marked_and_names_stay_text(opened, tmp_path):
    result = read_result(awkward_fit(tmp_path))
    links = result.info["links"]
    doubted = (links[["gene_a", "gene_b"]] == MARKUP).any(axis=1)
    links["verdict"] = np.where(doubted, "likely artefact", "firm").astype(object)
    links["reason"] = np.where(doubted, f"It points to {MARKUP}.", "").astype(object)
    result.info["sampler"].update(approximation="a shortcut was taken.", links="sampled")
    result.write(tmp_path / "doubted.h5ad")
    opened.open_path(tmp_path / "doubted.h5ad")
    opened.maps(4, MARKUP)
    opened.tab("Network")
    opened.see("Approximate probabilities")
    opened.choose("Show", "Artefacts too")
    drawn = plot(opened, "network", lambda drawn: MARKUP in drawn["genes"]["gene"])
    assert [dash == "dashed" for dash in drawn["links"]["dash"]] == [
        MARKUP in link for link in links_of(drawn)
    ]
    click(opened, gene_spot(drawn, MARKUP))
    opened.maps(1, MARKUP)
    table_rows(opened).first.click()
    opened.see(f"Likely artefact. It points to {MARKUP}.")
    opened.see(re.compile("(tive|link) in a cell$"))
    opened.press("Modules")
    expect(listed(opened, [MARKUP])).to_have_count(1)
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
