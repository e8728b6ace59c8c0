"""Asking about one's own genes, on one shared page. The tests follow each other as a user's steps would."""

import re
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.results.result import read_result
from bmw_explorer.settings import Settings
from bmw_explorer.views.dialogs import gene_choices, settings
from tests.browser.driver import GENE_BOX
from tests.browser.plots import check_look, table_rows
from tests.browser.sections import simulated, written

GENES = ("Sox2", "Sox10", "Gfap", "Mbp", "Sept7", "Olig2", "Vip", "Rare")


@pytest.fixture(scope="module")
def adata():
    adata = simulated(genes=GENES)
    adata.X[:, -1] = np.arange(len(adata)) < 3
    return adata


@pytest.fixture(scope="module")
def page(serve, visit_once, adata, tmp_path_factory):
    page = visit_once(serve(written(adata, tmp_path_factory.mktemp("section") / "mine.h5ad")).url)
    page.maps(title="Sox2")
    return page


def test_every_setting_has_a_control():
    in_dialog = {*gene_choices.FIELDS, "add_genes", "edges"}.union(*settings.PAGES.values())
    assert in_dialog | {*settings.SET_ELSEWHERE} == {spec.name for spec in fields(Settings)}


def test_a_mistyped_gene_is_named_and_no_other_is_shown(page):
    page.enter_gene("Sox1")
    page.see("Not in this section: Sox1 (did you mean Sox10")
    expect(page.field(GENE_BOX)).to_have_value("Sox2")
    page.maps(title="Sox2")
    page.enter_gene("GFAP")
    page.maps(title="Gfap")


def test_a_paste_keeps_what_matches_and_lists_the_rest(page):
    page.paste("Hold out genes", "gene\tlogFC\nSOX2\t1.5\n7-Sep\t0.3\nOlgi2\t2.0\n")
    page.see("2 genes found. Not in this section: Olgi2 (did you mean Olig2")
    page.see("Read 7-Sep as Sept7")
    page.press("Add Olig2")
    page.press("Dismiss")
    page.reload()
    for gene in ("Sox2", "Sept7", "Olig2"):
        page.press(gene)
        expect(page.button(gene)).to_be_hidden()


def test_two_or_three_genes_share_a_map_and_more_give_a_score(page, tmp_path):
    page.paste(GENE_BOX, 'c("sox2", "Vip")')
    (two,) = page.maps(1, "Set 1: as measured")
    assert (two["blended"], two["key"]) == (True, ["Sox2", "Vip", "Both"])
    page.type("Name of the set", "Mine")
    page.type("Type or paste genes", "mbp")
    page.maps(1, "Mine", lambda first: len(first["key"]) == 4)
    page.press("With each gene")
    three = page.maps(4, "Mine")
    assert three[0]["key"] == ["Sox2", "Vip", "Mbp", "All three"]
    assert [each["title"] for each in three[1:]] == ["Sox2", "Vip", "Mbp"]
    check_look(page, "my_genes")

    page.press("New set")
    page.see("Which genes did you come for?")
    (tmp_path / "glia.csv").write_text("symbol,p\nGfap,0.01\nMbp,0.02\nOlig2,0.1\nSox10,0.2\n")
    page.give_file("Type or paste genes", tmp_path / "glia.csv")
    page.see("The mean of 4 genes")
    (score,) = page.maps(1, "Set 1")
    assert (score["blended"], score["key"], score["low"] < 0 < score["high"]) == (False, [], True)
    page.type("Name of the set", "Mine")
    page.see("There is already a set named Mine")
    page.reload()
    assert page.maps(1, "Set 1")[0]["high"] == score["high"]
    page.press("Delete set")
    page.maps(4, "Mine")


def test_a_column_shows_children_that_came_while_it_was_being_built(page):
    shown = page.page.evaluate("""async () => {
        const {Column} = Bokeh.require("models/layouts/column")
        const {Spacer} = Bokeh.require("models/layouts/spacer")
        const column = new Column({children: [new Spacer()]})
        const view = new column.default_view({model: column, parent: null})
        view.initialize()
        await view.lazy_initialize()
        column.children = [...column.children, new Spacer()]
        view.connect_signals()
        view.build(document.body)
        const update = view.update_children.bind(view)
        await new Promise(resolve => {
            view.update_children = () => update().then(resolve)
            setTimeout(resolve, 20000)
        })
        const count = view.child_views.length
        view.remove()
        return count
    }""")
    assert shown == 2


def test_a_number_and_names_together_and_the_other_new_settings(page):
    page.press("Settings")
    page.type("Genes to model", "3, olig2")
    expect(page.field("Genes to model")).to_have_value("3")
    page.press("Olig2")
    page.type("Genes to model", "Sox2, Sox10, Gfap")
    page.type("Also model", "mbp")
    page.paste("Genes to map", "SEPT7\nOlig2\n")
    expect(page.field("Genes to map")).to_have_value("Sept7, Olig2")
    page.press("Model")
    page.choose(re.compile("^Model"), "Counts")
    page.press("Gene links")
    page.choose("Compare links by", "side")
    page.choose("Refit", "Yes")
    page.type("Most genes for the exact sampler", 50)
    page.type("Sweeps of the sampler", 20)
    page.close_dialog("Done")
    page.reload()
    page.press("Fit")
    page.see("Fit 1: finished")
    page.tab("Export")
    result = read_result(page.download("Result (.h5ad)"))
    assert list(result.modelled_genes) == ["Sox2", "Sox10", "Gfap", "Mbp"]
    assert list(result.mapped_genes) == ["Sept7", "Olig2"]
    asked = result.settings
    assert (asked.model, asked.compare_by, asked.refit, asked.exact_limit) == ("counts", "side", True, 50)


def test_the_table_leads_with_what_a_biologist_asks(page, adata):
    page.tab("Genes")
    expect(table_rows(page)).to_have_count(len(GENES))
    titles = page.page.locator(".tabulator-col-title").filter(visible=True, has_text=re.compile(r"\S"))
    expect(titles).to_have_text(["Gene", "Mean", "Cells", "Spatial", "Range", "Module", "Strongest partners"])
    table = pd.read_csv(page.download("CSV"), index_col="gene").loc[list(GENES)]
    np.testing.assert_allclose(table["mean"], adata.X.mean(axis=0), rtol=1e-4)
    np.testing.assert_allclose(table["detected"], (adata.X > 0).mean(axis=0), rtol=1e-4)
    assert (table["partners"] == "not modelled").tolist() == 4 * [False] + 4 * [True]
    assert table["range"].notna().tolist() == 4 * [True] + 4 * [False]
    check_look(page, "genes")
    page.press("Parameters")
    expect(table_rows(page)).to_have_count(4)
    page.reload()
    expect(titles).to_contain_text(["κ"])


def test_an_unmodelled_gene_is_mapped_labelled_and_added(page):
    page.tab("Maps")
    page.enter_gene("rare")
    page.see("seen in too few cells for its map to mean much")
    page.enter_gene("vip")
    page.see("Vip is not in this fit: it is mapped from it. Closest modelled genes:")
    _, mean, sd, _ = page.maps(4, "Vip")
    assert ("mapped" in mean["title"], sd["low"] > 0) == (True, True)
    page.tab("Fits")
    page.see("Fit 1 did not model Vip")
    page.maps(1, "Vip: as measured")
    page.tab("My genes")
    page.press("From the fit")
    page.see("Mapped from the fit: Vip")
    assert page.maps(4, "Mine: levels")[2]["title"] == "Vip: mapped from the fit"
    page.press("Add them to the model")
    page.see("Press Fit to model them")
    page.press("Fit")
    page.see("Fit 2: finished")
    page.until(lambda: page.maps(4, "Mine")[2]["title"] == "Vip: level")
    page.tab("Maps")
    page.enter_gene("Olig2")
    page.press("Add to the model")
    page.see("Press Fit to model it")
