import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.results.result import read_result
from tests.browser import plots
from tests.exports.fitted import MISSING, awkward_fit


@pytest.fixture(scope="module")
def page(serve, visit_once):
    page = visit_once(serve().url)
    page.maps()
    return page


@pytest.fixture(scope="module")
def result(page, tmp_path_factory):
    path = awkward_fit(tmp_path_factory.mktemp("awkward"), hold_out=("simBankC",))
    page.open_path(path)
    page.maps(4, "simBankC")
    page.tab("Export")
    return read_result(path)


def previews(page, title):
    expect(page.page.get_by_role("img", name=title)).to_be_visible()


def test_before_a_fit_the_tissue_map_is_offered_and_the_rest_says_to_fit(page):
    page.show_gene("simLayerA")
    page.maps(1, "simLayerA")
    for tab in ("Co-kriging", "Network"):
        page.tab(tab)
        page.see("No fit yet")
    page.tab("Export")
    page.see("Press Fit, and the result")
    expect(page.button("Result (.h5ad)")).to_be_disabled()
    page.choose("Figure", "Maps as in the Tissue tab: simLayerA")
    previews(page, "simulated_lobes")
    svg = page.download("SVG").read_text(encoding="utf-8")
    assert "simLayerA" in svg
    assert "simulated data" in svg
    page.enter_gene("simWaveA")
    previews(page, "Observed values of simWaveA")
    assert len(pd.read_csv(page.download("CSV"))["simWaveA"]) > 3000


def test_a_figure_follows_the_gene_and_comes_in_every_format(page, result):
    page.choose("Figure", "Posterior maps of simBankC")
    previews(page, "Posterior maps of simBankC")
    plots.check_look(page, "export")
    page.choose("Figure", "Spectrum of simBankC")
    page.choose("Resolution", "600 dpi")
    page.show_gene("simWaveC")
    previews(page, "Spectrum of simWaveC")
    page.reload()
    previews(page, "Spectrum of simWaveC")
    png = page.download("PNG")
    assert png.name == "spectrum_simWaveC.png"
    assert Image.open(png).info["dpi"][0] == pytest.approx(600, abs=1)
    assert page.download("PDF").read_bytes().startswith(b"%PDF")
    assert "Spectrum of simWaveC" in page.download("SVG").read_text(encoding="utf-8")
    np.testing.assert_allclose(pd.read_csv(page.download("CSV"))["wavelength"], result.info["wavelengths"])
    expect(page.button("CSV")).to_be_enabled()


def test_the_result_and_its_tables(page, result):
    again = read_result(page.download("Result (.h5ad)"))
    np.testing.assert_array_equal(again.adata.layers["bmw_mean"], result.adata.layers["bmw_mean"])
    rows = {"Links": len(result.edges), "Genes": len(result.genes), "Scores": 4, "Filled values": MISSING}
    assert {name: len(pd.read_csv(page.download(f"{name} (CSV)"))) for name in rows} == rows
    assert nx.read_graphml(page.download("Network (GraphML)")).number_of_edges() == len(result.edges)
    assert read_shapes(page.download("Shapes (GeoJSON)")) == result.shapes
    page.see("--hold-out simBankC")
    page.see("Dey, Manna and Geoga")


def test_the_report_and_everything(page, result):
    page.show_gene("simBankC")
    page.choose("Resolution", "150 dpi")
    assert "Repeat this fit" in page.download("Report (HTML)").read_text(encoding="utf-8")
    names = set(zipfile.ZipFile(page.download("Everything (.zip)")).namelist())
    assert {"result.h5ad", "report.html", "shapes.geojson", "figures/maps_simBankC.png"} <= names
