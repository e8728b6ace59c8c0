import errno
import os
import shutil
import time
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.readers import read_section
from bmw_explorer.section import ReadOptions
from bmw_explorer.state import records, saved, workspaces
from bmw_explorer.state.access import Site, Visitor
from bmw_explorer.state.references import Attachment
from bmw_explorer.state.stamps import stamp_of
from tests import forking
from tests.browser.sections import simulated, written
from tests.state.works import archived, close, fitted


def test_everything_comes_back_from_disk(new_tab, until, engine):
    keeper = fitted(new_tab(), until)
    before = keeper.store
    before.plan.set_shapes(before.plan.shapes[:1])
    before.plan.change_settings(seed=7)
    before.view.param.update(gene="simLayerA", colour_map="magma", colour_range=(None, 3.0), tab="genes")
    before.view.remember("genes.columns", "parameters")
    after = new_tab(close(keeper, until)).store
    for name in ("plan.shapes", "plan.settings", "fitting.stale"):
        assert attrgetter(name)(after) == attrgetter(name)(before)
    assert after.view.snapshot() == before.view.snapshot()
    np.testing.assert_array_equal(
        after.fitting.result.adata.layers["bmw_mean"], before.fitting.result.adata.layers["bmw_mean"]
    )


def test_a_fit_whose_tab_has_closed_is_still_saved(new_tab, until, engine):
    engine.go.clear()
    keeper = new_tab()
    keeper.store.fitting.start()
    keeper.close()
    engine.go.set()
    keeper.store.fitting.running.job.finished.wait()
    workspaces.flush(30)
    assert [summary.fits for summary in saved.recent("local")] == [1]


def test_two_tabs_on_one_work_do_not_overwrite_each_other(new_tab):
    earlier = new_tab().store
    later = new_tab(earlier.saving.work_id).store
    later.plan.change_settings(seed=1)
    earlier.plan.change_settings(seed=2)
    assert [new_tab(store.saving.work_id).store.plan.settings.seed for store in (later, earlier)] == [1, 2]


def test_a_kill_during_a_save_leaves_the_work_before_it(new_tab, until, engine, home):
    keeper = fitted(new_tab(), until)
    work_id, folder = close(keeper, until), keeper.workspace.folder
    assert forking.start(["tests.state.dying", folder], home / "log", dict(os.environ)).wait() == -9
    assert list(folder.glob(".*.partial"))
    assert [fit.number for fit in new_tab(work_id).store.fitting.fits] == [1]
    workspaces.flush(30)
    assert not list(folder.glob(".*.partial"))


def test_a_full_disk_is_reported_and_spoils_nothing(new_tab, until, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    keeper = new_tab()
    store, record = keeper.store, keeper.workspace.folder / "work.json"
    workspaces.flush(30)
    whole = record.read_text()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        store.plan.change_settings(seed=5)
        until(store, lambda: "No space left" in store.saving.problem)
        assert record.read_text() == whole
    store.plan.change_settings(seed=6)
    until(store, lambda: not store.saving.problem)
    assert new_tab(close(keeper, until)).store.plan.settings.seed == 6


def test_the_store_is_bounded_and_drops_mere_visits_first(new_tab, until, monkeypatch, home):
    monkeypatch.setattr(saved, "MOST_FOLDERS", 3)
    edited = new_tab()
    edited.store.plan.change_settings(seed=1)
    kept = close(edited, until)
    visits = [close(new_tab(), until) for _ in range(4)]
    assert {path.name for path in home.glob("work/*/*")} == {kept, *visits[2:]}
    monkeypatch.setattr(saved, "MOST_BYTES", 1)
    in_use = new_tab().store.saving.work_id
    workspaces.flush(30)
    assert [path.name for path in home.glob("work/*/*")] == [in_use]


def test_a_result_beyond_the_bound_is_reported_and_pushes_out_no_other(new_tab, until, engine, monkeypatch):
    keeper = new_tab(archived(1))
    monkeypatch.setattr(saved, "MOST_BYTES", 600_000)
    store = fitted(keeper, until).store
    until(store, lambda: "too large to keep" in store.saving.problem)
    assert store.fitting.fit.number == 2
    assert [path.name[:5] for path in keeper.workspace.folder.glob("fit-*")] == ["fit-1"]


@pytest.mark.parametrize(
    ("change", "warning"), [(Path.unlink, "its last result"), (Path.touch, "has changed")]
)
def test_a_lost_or_changed_input_is_named(new_tab, until, engine, tmp_path, change, warning):
    path = Path(shutil.copy(bundled.SAMPLE_SECTION, tmp_path / "mine.h5ad"))
    work_id = close(fitted(new_tab(visitor=Visitor(Site(path))), until), until)
    change(path)
    store = new_tab(work_id).store
    assert warning in store.notices.newest.text
    assert (store.fitting.result is not None, store.fitting.stale) == (True, path.exists())
    workspaces.flush(30)
    assert [summary.fits for summary in saved.recent("local") if summary.id == work_id] == [1]


@pytest.mark.parametrize("changed", ["counts.csv", "cells.zarr/X", "positions.csv"])
def test_a_change_to_any_file_that_was_read_outdates_the_fits(new_tab, until, engine, tmp_path, changed):
    adata = simulated(genes=engine.preview.genes)
    adata.to_df().to_csv(tmp_path / "counts.csv")
    pd.DataFrame(adata.obsm["spatial"], adata.obs_names, ["x", "y"]).to_csv(tmp_path / "positions.csv")
    site = Site(tmp_path / "counts.csv", ReadOptions(coordinates_file=tmp_path / "positions.csv"))
    if "zarr" in changed:
        with ad.settings.override(allow_write_nullable_strings=True):
            adata.write_zarr(tmp_path / "cells.zarr")
        site = Site(tmp_path / "cells.zarr")
    keeper = fitted(new_tab(visitor=Visitor(site)), until)
    (tmp_path / "notes.txt").write_text("No part of the input.")
    keeper = new_tab(close(keeper, until))
    assert not keeper.store.fitting.fit.outdated
    work_id = close(keeper, until)
    for path in (tmp_path / changed, *(tmp_path / changed).rglob("*")):
        os.utime(path, (1, 1))
    store = new_tab(work_id).store
    assert (store.fitting.fit.outdated, "has changed" in store.notices.newest.text) == (True, True)


def test_a_file_that_changes_while_it_is_read_matches_no_later_reading(tmp_path):
    section = read_section(written(simulated(), tmp_path / "cells.h5ad"))
    assert stamp_of(section, 0) != stamp_of(section, time.time_ns()) == stamp_of(section, time.time_ns())


@contextmanager
def out_of_reach(monkeypatch):
    """No fit can be read, as on a network disk that has dropped out for a moment."""

    def fail(path):
        raise BMWError("Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(records, "read_result", fail)
        yield


def test_a_fit_that_failed_to_load_stays_until_newer_ones_push_it_out(new_tab, until, engine, monkeypatch):
    work_id = close(fitted(new_tab(), until), until)
    with out_of_reach(monkeypatch):
        keeper = new_tab(work_id)
    assert (keeper.store.fitting.fits, "stays saved" in keeper.store.notices.newest.text) == ((), True)
    keeper = new_tab(close(fitted(keeper, until), until))
    assert [fit.number for fit in keeper.store.fitting.fits] == [1, 2]
    monkeypatch.setattr(saved, "RECENT_FITS", 2)
    close(keeper, until)
    with out_of_reach(monkeypatch):
        keeper = new_tab(work_id)
    close(fitted(keeper, until), until)
    assert sorted(path.name[:5] for path in keeper.workspace.folder.glob("fit-*")) == ["fit-2", "fit-3"]


def test_a_fit_that_failed_to_load_does_not_miss_a_change(new_tab, until, engine, monkeypatch, tmp_path):
    path = Path(shutil.copy(bundled.SAMPLE_SECTION, tmp_path / "mine.h5ad"))
    work_id = close(fitted(new_tab(visitor=Visitor(Site(path))), until), until)
    os.utime(path, (1, 1))
    with out_of_reach(monkeypatch):
        close(new_tab(work_id), until)
    assert new_tab(work_id).store.fitting.fit.outdated


def test_two_servers_on_one_work_keep_each_others_fits(new_tab, until, engine):
    keeper = fitted(new_tab(), until)
    work_id, work = close(keeper, until), keeper.store.snapshot()
    saved.save(keeper.workspace.folder, replace(work, fits=(replace(work.fits[0], finished_at=5.0),)))
    for _ in range(2):
        keeper = new_tab(work_id)
        assert sorted(fit.number for fit in keeper.store.fitting.fits) == [1, 2]
        close(keeper, until)
    assert len(list(keeper.workspace.folder.glob("fit-*"))) == 2


def test_references_are_saved_and_go_only_when_removed(new_tab, until):
    keeper, given = new_tab(), Attachment("sets.gmt", b"Pair\t\tsimPairA\tsimPairB\n")
    keeper.store.references.gene_sets = given
    work_id, (file,) = close(keeper, until), keeper.workspace.folder.glob("gene_sets-*")
    away = file.rename(file.with_name("away"))
    close(new_tab(work_id), until)
    away.rename(file)
    keeper = new_tab(work_id)
    assert (keeper.store.references.gene_sets, saved.recent("local")[0].id) == (given, work_id)
    keeper.store.references.gene_sets = None
    assert (new_tab(close(keeper, until)).store.references.gene_sets, file.exists()) == (None, False)
