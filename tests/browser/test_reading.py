"""What the page says that it read, and overruling it."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.readers.made import GENES, csv, panel, places, saved, tissue

N = 300
LABELS = np.random.default_rng(5).integers(0, 6, N)


@pytest.fixture(scope="module")
def dashboard(serve, visit_once, tmp_path_factory):
    counts = panel(N)
    table = places(counts.index).assign(z=LABELS * 1.5, area=LABELS + 40.5, grp=LABELS).join(counts)
    return visit_once(
        serve(csv(table.assign(K6=LABELS % 2), tmp_path_factory.mktemp("tables") / "cells.csv")).url
    )


def overrule(dashboard, label, option):
    """Reading again replaces the dialog's controls, and a choice made in an old one would be lost."""
    last = dashboard.page.get_by_role("combobox", name="Kind of values").element_handle()
    dashboard.choose(label, option)
    last.wait_for_element_state("hidden")


def test_a_wrong_guess_is_seen_at_once_and_stays_overruled_after_a_reload(dashboard):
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


def test_a_gene_is_found_by_its_identifier(dashboard, tmp_path):
    adata = tissue(N)
    adata.var = pd.DataFrame({"real_gene_name": GENES}, [f"ENSMUSG{number:011}" for number in range(4)])
    dashboard.open_path(saved(adata, tmp_path / "ensembl.h5ad"))
    dashboard.see("4 genes: Gad1, Mbp")
    dashboard.enter_gene("ENSMUSG00000000002")
    dashboard.maps(title="Aqp4")
    dashboard.paste("Hold out genes", "ensmusg00000000001.4")
    dashboard.see("as Mbp")
