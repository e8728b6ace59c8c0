"""The ways in, and overruling what was read, on one shared page that starts on a section with histology."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.results.result import read_result
from tests.browser.driver import GENE_BOX
from tests.browser.sections import simulated, written
from tests.readers.made import csv, panel, places, saved, tissue, xenium

N = 300
SCRIPT = '<img src=x onerror="window.ran=1">'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sections")
    stained = simulated()
    image = np.full((120, 160, 3), (230, 170, 200), dtype=np.uint8)
    stained.uns["spatial"] = {
        "slide": {"images": {"hires": image}, "scalefactors": {"tissue_hires_scalef": 0.6}}
    }
    stained.layers["doubled"] = np.log1p(2 * stained.X) + 10
    written(stained, folder / "stained.h5ad")
    two = ad.concat(
        {"front": simulated(300), "back": simulated(200, seed=1)}, label="section", index_unique="-"
    )
    written(two, folder / "two.h5ad")
    (folder / "cut.h5ad").write_bytes((folder / "two.h5ad").read_bytes()[:3000])
    return folder


@pytest.fixture(scope="module")
def dashboard(serve, visit_once, folder):
    return visit_once(serve(folder / "stained.h5ad").url)


def test_histology_lies_under_the_cells(dashboard):
    assert dashboard.maps(title="Alpha", where=lambda first: first["histology"])[0]["opacity"] < 1
    dashboard.press("Colours")
    dashboard.page.get_by_role("slider").press("Home")
    dashboard.maps(where=lambda first: first["opacity"] == 0)
    dashboard.page.get_by_label("Histology under the cells").click()
    dashboard.maps(where=lambda first: not first["histology"] and first["opacity"] == 1)
    dashboard.page.mouse.click(700, 20)


def test_a_guess_is_overridden_and_the_shapes_stay(dashboard):
    dashboard.take("Hold-out box")
    dashboard.drag((0.4, 0.3), (0.6, 0.6))
    expect(dashboard.button("Alpha")).to_be_visible()
    dashboard.see("How it was read").click()
    dashboard.choose("Layer", "doubled")
    dashboard.maps(where=lambda first: first["low"] >= 10 and first["shapes"] == 1)
    dashboard.screenshot("reading")
    dashboard.press("All reading options")
    dashboard.type("Crop", "0,0,120,90")
    dashboard.press("Read again")
    expect(dashboard.see(" cells · 4 genes")).not_to_contain_text("400")
    dashboard.close_dialog()


@pytest.mark.parametrize("name", ["cut.h5ad", "absent.h5ad"])
def test_a_failed_open_keeps_what_was_open(dashboard, folder, name):
    dashboard.open_path(folder / name)
    expect(dashboard.page.locator("p.error")).to_contain_text(name)
    dashboard.see("stained is still open")
    dashboard.close_dialog()
    assert dashboard.maps(title="Alpha")[0]["shapes"] == 1


def test_it_asks_which_section(dashboard, folder):
    dashboard.open_path(f'"{folder / "two.h5ad"}"')
    dashboard.choose("Section", "back")
    dashboard.screenshot("question")
    dashboard.press("Continue")
    dashboard.see("200 cells · 4 genes")
    dashboard.maps(where=lambda first: first["shapes"] == 0)


def test_an_uploaded_matrix_asks_for_its_positions(dashboard, tmp_path):
    adata = simulated(150, genes=("Mog", "Mal", "Gfap"))
    adata.to_df().astype(int).rename_axis("cell").to_csv(tmp_path / "matrix.csv")
    positions = pd.DataFrame(adata.obsm["spatial"], index=adata.obs_names, columns=["x", "y"])
    positions.rename_axis("cell").to_csv(tmp_path / "positions.csv")
    (tmp_path / "empty.csv").touch()
    dashboard.press("Open…")
    dashboard.upload("Upload a file", tmp_path / "empty.csv")
    dashboard.see("That file is empty")
    dashboard.upload("Upload a file", tmp_path / "matrix.csv")
    dashboard.upload("Upload the table", tmp_path / "positions.csv")
    dashboard.see("150 cells · 3 genes")
    dashboard.maps(title="Mog")


def test_recent_work_and_the_sample_are_on_offer(dashboard):
    dashboard.press("Open…")
    dashboard.screenshot("open")
    dashboard.press("Open the simulated sample")
    dashboard.maps(title="simBankA")
    dashboard.press("Open…")
    dashboard.see("1 shape, 0 fits").click()
    dashboard.maps(title="Alpha", where=lambda first: first["shapes"] == 1)


def overrule(dashboard, label, option):
    """Reading again replaces the dialog's controls, and a choice made in an old one would be lost."""
    last = dashboard.page.get_by_role("combobox", name="Kind of values").element_handle()
    dashboard.choose(label, option)
    last.wait_for_element_state("hidden")


def test_a_wrong_guess_is_seen_at_once_and_stays_overruled_after_a_reload(dashboard, tmp_path):
    counts, labels = panel(N), np.random.default_rng(5).integers(0, 6, N)
    table = places(counts.index).assign(z=labels * 1.5, area=labels + 40.5, grp=labels).join(counts)
    dashboard.open_path(csv(table.assign(K6=labels % 2), tmp_path / "cells.csv"))
    dashboard.see("300 cells · 9 genes: Gad1, Mbp")
    dashboard.see("Positions: x and y")
    dashboard.see("Annotations: z, area, grp")
    dashboard.maps(title="Gad1")
    dashboard.screenshot("reading-sidebar")
    dashboard.press("Check 2 columns")
    dashboard.see("Doubtful: a few evenly used numbers")
    dashboard.screenshot("reading-columns")
    overrule(dashboard, "K6", "An annotation")
    dashboard.see("Annotations: z, area, K6, grp")
    overrule(dashboard, "Make a gene an annotation", "Mbp")
    dashboard.see("7 genes: Gad1, Aqp4")
    overrule(dashboard, "Make an annotation a gene", "area")
    dashboard.see("8 genes: area, Gad1, Aqp4")
    overrule(dashboard, "Coordinates", "three dimensions")
    dashboard.see("Positions: x, y and z, in three dimensions")
    dashboard.close_dialog()
    dashboard.reload()
    dashboard.see("8 genes: area, Gad1, Aqp4")
    dashboard.see("Positions: x, y and z, in three dimensions")
    dashboard.press("Check 1 column")
    overrule(dashboard, "grp", "A gene")
    dashboard.see("9 genes: area, grp, Gad1")
    dashboard.close_dialog()


def test_a_markers_measurement_and_a_bins_size_are_chosen_in_the_page(dashboard, tmp_path):
    headings = [f"{marker}: {part}: Mean" for marker in ("CD3", "<b>CD8") for part in ("Cell", "Nucleus")]
    markers = panel(N, headings) + np.array([0.5, 1000.5, 0.5, 1000.5])
    dashboard.open_path(csv(places(markers.index).join(markers), tmp_path / "qupath.csv"))
    dashboard.see("2 genes: CD3, <b>CD8")
    dashboard.see("How it was read").click()
    overrule(dashboard, "Measurement", "nucleus mean")
    dashboard.maps(title="CD3", where=lambda first: first["low"] > 1000)
    dashboard.close_dialog()

    x, y = np.divmod(np.arange(1600), 40)
    balls = pd.DataFrame({"geneID": np.where(x % 3, "Mbp", "Mog"), "x": x * 10, "y": y * 10, "MIDCount": 1})
    dashboard.open_path(csv(balls, tmp_path / "chip.gem", sep="\t", index=False))
    dashboard.see("64 cells · 2 genes")
    dashboard.see("How it was read").click()
    overrule(dashboard, "Bin size", "20 × 20")
    expect(dashboard.see(" cells · 2 genes")).to_contain_text("400")
    dashboard.close_dialog()


def test_genes_go_by_identifier_or_protein_and_enter_adds_nothing_to_a_paste(dashboard, tmp_path):
    adata = tissue(N)
    names = {"real_gene_name": ["Gad1", "Mbp", "Aqp4", "Ms4a1"]}
    adata.var = pd.DataFrame(names, [f"ENSMUSG{number:011}" for number in range(4)])
    dashboard.open_path(saved(adata, tmp_path / "ensembl.h5ad"))
    dashboard.see("4 genes: Gad1, Mbp")
    dashboard.field(GENE_BOX).fill("cd20")
    dashboard.page.get_by_role("option", name="CD20 → Ms4a1").click()
    dashboard.maps(title="Ms4a1")
    dashboard.enter_gene("ENSMUSG00000000002")
    dashboard.maps(title="Aqp4")
    dashboard.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    field = dashboard.field("Hold out genes")
    field.click()
    expect(field).to_have_attribute("aria-expanded", "true")
    dashboard.page.evaluate("navigator.clipboard.writeText('ensmusg00000000001.4, CD20')")
    field.press("Control+V")
    dashboard.see("as Mbp, CD20 as Ms4a1")
    expect(field).to_have_attribute("aria-expanded", "false")
    field.press("Enter")
    dashboard.type("Hold out genes", "Gad1")
    expect(dashboard.button("Gad1")).to_be_visible()
    expect(dashboard.button("Aqp4")).to_have_count(0)


def test_a_vendors_folder_is_found_by_browsing_and_shows_its_cells_outlines(dashboard, tmp_path):
    def pick(label):
        dashboard.page.get_by_role("dialog").get_by_text(label, exact=True).click()

    xenium(tmp_path / "runs" / "good" / "outs", 200)
    (xenium(tmp_path / "runs" / "bad", 200) / "cell_boundaries.csv.gz").write_text("cell_id,area\na,1\n")
    dashboard.open_path(tmp_path / "runs" / "bad")
    dashboard.see("The cells are drawn without their outlines")
    patches = dashboard.maps(title="Gad1")[0]["filled"]
    dashboard.press("Open…")
    for label in ("good/", "Up one folder", "good/", "outs/"):
        pick(label)
    expect(dashboard.field("Path")).to_have_value(str(tmp_path / "runs" / "good" / "outs"))
    dashboard.screenshot("browsing")
    pick("Open this folder")
    # The outlines cover a fiftieth of the ground that the patches fill.
    dashboard.maps(where=lambda first: first["filled"] < patches / 20)


def test_a_third_coordinate_reaches_the_fit_and_names_from_a_file_stay_text(dashboard, tmp_path):
    adata = simulated(genes=(SCRIPT, "$$b$$", "Gamma"))
    depth = np.random.default_rng(0).uniform(0, 30, len(adata))
    adata.obsm["spatial"] = np.column_stack([adata.obsm["spatial"], depth])
    adata.obs[f"{SCRIPT}column"] = pd.Categorical(
        np.where(adata.obs["side"] == "west", f"{SCRIPT}label", "plain")
    )
    dashboard.open_path(written(adata, tmp_path / "<img src=x onerror=ran=1>.h5ad"))
    dashboard.maps(title=SCRIPT)
    dashboard.see("<img src=x onerror=ran=1>")
    dashboard.take("Hold-out box")
    dashboard.drag((0.4, 0.3), (0.6, 0.6))
    held_out = dashboard.until(lambda: dashboard.count("held-out cell"))
    dashboard.see("Hold-out 1").click()
    dashboard.type("Name of the shape", f"{SCRIPT}shape")
    dashboard.see(f"{SCRIPT}shape")
    dashboard.choose("Colour by", "column")
    dashboard.see(f"{SCRIPT}label")
    dashboard.take("Move")
    dashboard.click((0.3, 0.5))
    dashboard.see(f"column: {SCRIPT}label")
    dashboard.see("How it was read").click()
    dashboard.choose("Coordinates", "three dimensions")
    dashboard.see("seen from above")
    dashboard.close_dialog()
    dashboard.press("Fit")
    dashboard.see("Fit 1: finished")
    dashboard.maps(4, SCRIPT)
    for tab, count in (("Genes", 1), ("Fits", 1)):
        dashboard.tab(tab)
        dashboard.maps(count, SCRIPT)
    dashboard.tab("Export")
    result = read_result(dashboard.download("Result (.h5ad)"))
    np.testing.assert_allclose(result.z, depth)
    assert result.layer("held_out", SCRIPT).sum() == held_out
    dashboard.press("Open…")
    dashboard.see("<img src=x onerror=ran=1>.h5ad")
    dashboard.close_dialog()
    assert dashboard.page.evaluate("window.ran") is None
    expect(dashboard.page.locator('img[src="x"]')).to_have_count(0)
