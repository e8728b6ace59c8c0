"""Fitting several sections from the page. The tests follow one visitor through one study."""

import io
import json

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from bmw_explorer.batch.folder import read_batch
from bmw_explorer.batch.manifest import read_manifest
from tests.batch.studies import MARKUP, section, study
from tests.browser import plots
from tests.browser.plots import plot, table_rows
from tests.readers.made import saved


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    saved(study(), folder / "study.h5ad")
    saved(section(8, treated=False, cells=12), folder / "extra torn.h5ad")
    saved(section(9, treated=False), folder / "extra unwanted.h5ad")
    saved(section(10, treated=False), folder / "halves.h5ad")
    saved(section(11, treated=False), folder / "opened.h5ad")
    return folder


@pytest.fixture(scope="module")
def server(serve):
    return serve()


@pytest.fixture(scope="module")
def page(server, visit_once):
    return plots.open_tab(visit_once(server.url), "Atlas")


def tick(page, *sections):
    for name in sections:
        table_rows(page).filter(has_text=name).get_by_role("checkbox").check()


def workers_of(server):
    return [
        each
        for each in psutil.Process(server.process.pid).children(True)
        if "spawn_main" in str(each.cmdline())
    ]


def test_sections_are_added_removed_and_grouped(page, folder):
    page.see("Fit several sections together")
    page.type("File, folder or pattern", folder / "absent.h5ad")
    page.see("Not added: absent.h5ad")
    page.type("File, folder or pattern", folder / "study.h5ad")
    page.see("Fit 6 sections")
    page.type("File, folder or pattern", folder / "extra *.h5ad")
    page.see("Fit 8 sections")
    page.press("Remove the ticked")
    page.see("Tick some sections")
    tick(page, "extra unwanted")
    page.press("Remove the ticked")
    page.see("Fit 7 sections")
    tick(page, "s0", "s1")
    page.type("Group of the ticked", MARKUP)
    page.see(f"Too few sections to say whether any link differs: {MARKUP} (2 sections)")
    tick(page, "s0", "s1")
    page.type("Sample of the ticked", "mouse 1")
    page.see(f"{MARKUP} (1 sample)")
    rows = [f"s{number},{MARKUP if number < 3 else 'control'},m{number}" for number in range(6)]
    (folder / "groups.csv").write_text("\n".join(["section,group,animal", *rows, "extra torn,NA,"]))
    page.upload("From a table", folder / "groups.csv")
    page.see("left out of the comparison: extra torn")
    page.page.get_by_role("combobox", name="Adjust all for").click()
    page.page.locator("li.MuiMenuItem-root").filter(has_text="side").click()
    page.page.mouse.click(800, 20)
    page.until_menus_close()
    page.choose("Cell types of all", "side")
    plots.check_look(page, "samples")


def test_a_batch_is_a_work_of_its_own_and_outlives_a_reload_and_cancel_ends_its_workers(page, server):
    page.press("Fit 7 sections")
    page.see("Fitting the sections")

    def works_with_a_batch():
        records = [json.loads(path.read_text()) for path in server.home.glob("work/*/*/work.json")]
        return [(record["input"], record["name"][:8]) for record in records if record["batch"]]

    assert page.until(works_with_a_batch, "the saved work") == [(None, "samples-")]
    page.page.reload()
    page.see("Fitting the sections")
    workers = page.until(lambda: workers_of(server), "the workers")
    expect(page.button("Cancel the batch")).to_be_visible()
    expect(page.page.get_by_role("progressbar").filter(visible=True).last).to_be_visible()
    page.screenshot("samples_running")
    page.press("Cancel the batch")
    page.see("The batch was stopped")
    page.until(lambda: all(map(has_ended, workers)), "the workers to end")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_planted_link_differs_and_a_failed_section_stops_nothing(page, server):
    page.press("Sections")
    expect(table_rows(page).filter(has_text="s1")).to_contain_text(f"m1{MARKUP}")
    page.press("Fit 7 sections")
    page.see("Fitting the sections")
    page.tab("Tissue")
    page.see("The batch has ended")
    page.tab("Atlas")
    page.see("6 sections fitted, 1 failed").click()
    page.see("extra torn failed: Too few cells")
    page.see("6 sections fitted, 1 failed").click()
    page.see(f"differs between {MARKUP} (3 sections) and control (3 sections)")
    page.see("C – D: differs")
    (made,) = server.home.glob("uploads/*/samples-*")
    settings = read_manifest(made).settings
    assert (settings["adjust_for"], settings["cell_types"]) == (["side"], "side")
    values = read_batch(made).differences.values
    drawn = plot(page, "between samples", lambda drawn: drawn["sections"]["x"])
    np.testing.assert_allclose(drawn["sections"]["in_cell"], values.loc["C", "D"])
    expect(table_rows(page).first).to_contain_text("C – D")
    plots.check_look(page, "between_samples")

    table_rows(page).filter(has_text="A – B").click()
    page.see("A – B: no clear difference")
    dots = pd.read_csv(io.BytesIO(plots.from_menu(page, "This link as CSV")))
    np.testing.assert_allclose(dots["in_cell"], values.loc["A", "B"])
    assert b">control<" in plots.from_menu(page, "This link as SVG")
    assert plots.from_menu(page, "All links as CSV") == (made / "link_differences.csv").read_bytes()
    page.press("Pooled")
    plot(page, "forest", lambda drawn: drawn["samples"]["label"] == [f"m{number}" for number in range(6)])
    page.see(f"■ {MARKUP}")
    page.screenshot("samples_pooled")
    page.press("Read again")
    page.press("Between samples")
    page.see("A – B: no clear difference")
    expect(table_rows(page)).to_have_count(len(values))


def test_groups_that_have_changed_are_not_passed_off_as_fitted(page):
    page.press("Sections")
    expect(table_rows(page)).to_have_count(7)
    tick(page, "s5")
    page.page.get_by_label("Group of the ticked").fill("other")
    page.press("Set group")
    page.see("Too few sections")
    page.press("Between samples")
    page.see("The sections, their samples or their groups have changed since")


def test_the_open_file_and_an_upload_split_by_a_column_can_be_added(page, folder):
    page.open_path(folder / "opened.h5ad")
    page.tab("Atlas")
    page.press("Add the open file")
    page.see("Fit 8 sections")
    page.type("Section column", "side")
    page.upload("Upload a section", folder / "halves.h5ad")
    page.see("Fit 10 sections")
    for side in ("left", "right"):
        expect(table_rows(page).filter(has_text=side)).to_contain_text("halves.h5ad")
