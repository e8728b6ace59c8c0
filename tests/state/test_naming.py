import os

import numpy as np
import pytest
import shapely

from bmw_explorer.analysis.derived_labels import CLUSTERS, with_named
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.section import ReadOptions
from bmw_explorer.shapes import Shape
from bmw_explorer.state.access import Site, Visitor
from bmw_explorer.state.picks import Picks
from tests.browser.sections import written
from tests.factories import counts_section
from tests.state.works import close, fitted


@pytest.fixture
def keeper(new_tab, until, tmp_path):
    """Its clusters are on show, and the first is named."""
    keeper = new_tab(visitor=Visitor(Site(written(counts_section(), tmp_path / "cells.h5ad"))))
    keeper.store.labels.cluster()
    until(keeper.store, lambda: keeper.store.labels.named)
    keeper.store.view.annotation = CLUSTERS
    keeper.store.labels.rename("Cluster 1", "First")
    return keeper


def shown(store):
    return list(store.labels.table[CLUSTERS])


def test_the_pick_follows_renaming_merging_and_undo(keeper):
    store, picks = keeper.store, Picks(keeper.store)
    before, names = shown(store), list(picks.labels.categories)
    picks.hide([name for name in names if name != "Cluster 2"], names)
    assert picks.picked == "Cluster 2"
    store.labels.merge("First", "Cluster 2")
    assert (picks.picked, "merged into First" in store.notices.newest.text) == ("First", True)
    assert shown(store) == ["First" if name == "Cluster 2" else name for name in before]
    store.plan.set_shapes((Shape(shapely.box(0, 0, 9, 9), "named_region"),))
    store.plan.undo()
    store.plan.undo()
    assert (picks.picked, shown(store), store.plan.shapes) == ("Cluster 2", before, ())
    store.plan.undo()
    assert "First" not in shown(store)
    store.plan.redo()
    assert shown(store) == before
    picks.close()
    assert picks.hidden_among(names) == []


def test_names_make_only_a_fit_that_used_them_stale(keeper, until, engine):
    store = fitted(keeper, until).store
    store.labels.rename("First", "Other")
    assert not store.fitting.stale
    store.plan.change_settings(cell_types=CLUSTERS)
    fitted(keeper, until)
    store.labels.merge("Cluster 2", "Other")
    assert store.fitting.stale
    store.plan.undo()
    assert not store.fitting.stale


def test_names_pass_to_blind_clusters_and_come_back_whole(keeper, until):
    store, before = keeper.store, shown(keeper.store)
    store.plan.change_settings(hold_out=("g0", "g1"))
    store.plan.set_shapes((Shape(shapely.box(0, 0, 50, 50), "hold_out"),))
    assert CLUSTERS not in store.labels.table
    until(store, lambda: CLUSTERS in store.labels.table)
    assert shown(store) != before
    assert "First" in shown(store)
    np.testing.assert_array_equal(store.labels.named.codes, store.labels.clusters.codes)
    assert store.plan.settings.named_clusters == store.labels.named.to_text()
    for_a_fit = with_named(store.source.section, store.plan.shapes, store.plan.settings)
    assert list(for_a_fit.annotations[CLUSTERS]) == shown(store)
    store.plan.change_settings(hold_out=())
    assert shown(store) == before


def test_names_are_saved_and_outlast_a_change_of_the_values_but_not_of_the_cells(keeper, new_tab, until):
    before, path = shown(keeper.store), keeper.store.source.section.path
    keeper = new_tab(close(keeper, until))
    assert shown(keeper.store) == before
    os.utime(path, (1, 1))
    keeper = new_tab(close(keeper, until))
    assert "clustered anew" in keeper.store.notices.newest.text
    until(keeper.store, lambda: CLUSTERS in keeper.store.labels.table)
    assert shown(keeper.store) == before
    keeper.store.open(path, ReadOptions(kind="linear"))
    until(keeper.store, lambda: keeper.store.source.section.kind == "linear" and keeper.store.labels.named)
    assert "First" in shown(keeper.store)
    written(counts_section(300), path)
    store = new_tab(close(keeper, until)).store
    assert ("other cells" in store.notices.newest.text, store.plan.settings.named_clusters) == (True, None)


def test_the_result_of_a_region_opens_with_its_names(keeper, until, tmp_path):
    store, region = keeper.store, (Shape(shapely.box(0, 0, 100, 70), "region"),)
    store.plan.change_settings(adjust_for=(CLUSTERS,), edge_probabilities=False)
    inside = list(store.labels.table[CLUSTERS][store.source.section.xy[:, 1] <= 70])
    fit_section(store.source.section, region, store.plan.settings).write(tmp_path / "result.h5ad")
    store.open(tmp_path / "result.h5ad")
    until(store, lambda: store.fitting.result)
    assert (shown(store), store.fitting.stale) == (inside, False)
    store.labels.rename("First", "Other")
    assert ("Other" in shown(store), store.fitting.stale) == (True, True)
