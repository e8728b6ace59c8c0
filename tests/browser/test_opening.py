"""The ways in, on one shared page that starts on a section with histology."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bmw_explorer.results.result import read_result
from tests.browser.sections import simulated, written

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


def test_a_third_coordinate_is_used_when_asked_for_and_seen_from_above(dashboard, tmp_path):
    adata = simulated(genes=("Mog", "Mal", "Gfap"))
    depth = np.random.default_rng(0).uniform(0, 30, len(adata))
    adata.obsm["spatial"] = np.column_stack([adata.obsm["spatial"], depth])
    dashboard.open_path(written(adata, tmp_path / "thick.h5ad"))
    dashboard.maps(title="Mog")
    dashboard.take("Hold-out box")
    dashboard.drag((0.4, 0.3), (0.6, 0.6))
    held_out = dashboard.until(lambda: dashboard.count("held-out cell"))
    dashboard.see("How it was read").click()
    dashboard.choose("Coordinates", "three dimensions")
    dashboard.see("seen from above")
    dashboard.close_dialog()
    dashboard.press("Fit")
    dashboard.see("Fit 1: finished")
    dashboard.maps(4, "Mog")
    dashboard.tab("Export")
    result = read_result(dashboard.download("Result (.h5ad)"))
    np.testing.assert_allclose(result.z, depth)
    assert result.layer("held_out", "Mog").sum() == held_out


def test_names_from_a_file_stay_text(dashboard, tmp_path):
    adata = simulated(genes=(SCRIPT, "$$b$$", "Gamma"))
    adata.obs[f"{SCRIPT}column"] = pd.Categorical(
        np.where(adata.obs["side"] == "west", f"{SCRIPT}label", "plain")
    )
    dashboard.open_path(written(adata, tmp_path / "<img src=x onerror=ran=1>.h5ad"))
    dashboard.maps(title=SCRIPT)
    dashboard.see("<img src=x onerror=ran=1>")
    dashboard.take("Hold-out box")
    dashboard.drag((0.4, 0.3), (0.6, 0.6))
    dashboard.see("Hold-out 1").click()
    dashboard.type("Name of the shape", f"{SCRIPT}shape")
    dashboard.see(f"{SCRIPT}shape")
    dashboard.choose("Colour by", "column")
    dashboard.see(f"{SCRIPT}label")
    dashboard.take("Move")
    dashboard.click((0.3, 0.5))
    dashboard.see(f"column: {SCRIPT}label")
    dashboard.press("Fit")
    dashboard.see("Fit 1: finished")
    dashboard.maps(4, SCRIPT)
    for tab, count in (("Genes", 1), ("Fits", 1)):
        dashboard.tab(tab)
        dashboard.maps(count, SCRIPT)
    assert dashboard.page.evaluate("window.ran") is None
    expect(dashboard.page.locator('img[src="x"]')).to_have_count(0)
