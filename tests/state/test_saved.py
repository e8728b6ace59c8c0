import errno
import json
import os
import shutil
import subprocess
import sys
import uuid
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

from bmw_explorer import bundled
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.state import saved, workspaces
from bmw_explorer.state.access import Site, Visitor

DIES_WHILE_SAVING = """
import os, signal, sys
from dataclasses import replace
from pathlib import Path
from bmw_explorer.state import access, saved
work = saved.load(Path(sys.argv[1]), access.Visitor()).work
def die(descriptor):
    if os.fstat(descriptor).st_size > 100_000:
        os.ftruncate(descriptor, 50_000)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = die
saved.save(Path(sys.argv[1]), replace(work, fits=(*work.fits, replace(work.fits[0], number=2))))
"""


def close(keeper, until):
    """Close the tab, and wait until its work has left memory."""
    keeper.close()
    until(
        keeper.store, lambda: workspaces.find(keeper.store.visitor.owner, keeper.store.saving.work_id) is None
    )
    return keeper.store.saving.work_id


def fitted(keeper, until):
    keeper.store.fitting.start()
    until(keeper.store, lambda: keeper.store.fitting.running is None)
    return keeper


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


def test_a_kill_during_a_save_leaves_the_work_before_it(new_tab, until, engine):
    keeper = fitted(new_tab(), until)
    work_id, folder = close(keeper, until), keeper.workspace.folder
    assert subprocess.run([sys.executable, "-c", DIES_WHILE_SAVING, folder], check=False).returncode == -9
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


def test_a_result_beyond_the_bound_is_reported(new_tab, until, engine, monkeypatch):
    monkeypatch.setattr(saved, "MOST_BYTES", 10_000)
    store = fitted(new_tab(), until).store
    until(store, lambda: "too large to keep" in store.saving.problem)
    assert store.fitting.result is not None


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


def archived(version):
    """The name of a copy, in the store, of the work that this version of the format wrote."""
    source = Path(__file__).with_name(f"work-v{version}")
    return shutil.copytree(source, saved.folder_of("local", uuid.uuid4().hex)).name


def test_work_of_format_1_opens_whole_and_is_saved_again(new_tab, until):
    keeper = new_tab(archived(1))
    keeper.store.view.dark = True
    for store in (keeper.store, new_tab(close(keeper, until)).store):
        assert (store.notices.newest, store.source.section.path) == (None, bundled.FIRST_SAMPLE)
        assert [shape.role for shape in store.plan.shapes] == ["barrier", "hold_out", "region"]
        assert (store.plan.settings.seed, store.plan.settings.model) == (3, "tissue")
        assert (store.view.tab, store.view.gene, store.view.colour_map) == ("network", "simWaveB", "magma")
        assert (store.fitting.result.adata.shape, store.fitting.stale) == ((146, 4), False)
    store.view.show_gene("simBankC")
    until(store, lambda: not store.chosen.mapping)
    assert np.isfinite(store.chosen.result.layer("mean", "simBankC")).all()


def test_work_of_format_2_opens_with_its_sets_clusters_and_lost_fit(new_tab):
    store = new_tab(archived(2)).store
    assert store.source.section.path == bundled.SAMPLE_SECTION
    assert store.plan.gene_sets == {"Pair": ("simPairA", "simPairB")}
    assert store.labels.table[CLUSTERS].nunique() > 1
    assert store.fitting.lost.settings.adjust_for == (CLUSTERS,)


def test_a_newer_format_is_refused(new_tab):
    record = saved.folder_of("local", archived(2)) / "work.json"
    record.write_text(json.dumps({"format_version": saved.FORMAT_VERSION + 1}))
    assert "newer BMW Explorer" in new_tab(record.parent.name).store.notices.newest.text
