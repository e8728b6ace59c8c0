import threading
from dataclasses import replace

import numpy as np
import pytest

from bmw_engine.errors import BMWError
from bmw_explorer import bundled
from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.first_gene import first_gene
from bmw_explorer.state.fits import RECENT_FITS
from tests.browser.sections import simulated


def fit(store, until):
    store.fitting.start()
    until(store, lambda: store.fitting.running is None)


def test_a_result_is_stale_only_while_its_inputs_differ(store, until, engine):
    fit(store, until)
    barrier, band = store.plan.shapes
    store.plan.set_shapes((replace(band, name="Renamed"), barrier))
    assert not store.fitting.stale
    store.plan.set_shapes((band,))
    assert store.fitting.stale
    store.plan.undo()
    assert not store.fitting.stale
    store.plan.change_settings(seed=1)
    assert store.fitting.stale


@pytest.mark.parametrize("error", [BMWError("Too few cells."), MemoryError(), None])
def test_a_failed_or_cancelled_fit_keeps_the_last_good_one(store, until, engine, error):
    fit(store, until)
    good = store.fitting.fit
    engine.go.clear()
    engine.error = error
    store.fitting.start()
    until(store, lambda: store.fitting.fit.provisional)
    engine.go.set() if error else store.fitting.cancel()
    until(store, lambda: store.fitting.running is None)
    assert (store.fitting.fit, store.fitting.fits, bool(store.fitting.failure)) == (
        good,
        (good,),
        bool(error),
    )


def test_only_the_recent_fits_are_held(store, until, engine):
    for _ in range(RECENT_FITS + 2):
        fit(store, until)
    assert [each.number for each in store.fitting.fits] == list(range(3, RECENT_FITS + 3))


def test_a_newer_job_silences_the_one_that_it_replaces(store, until):
    answers, go = [], threading.Event()
    slow = store.background.run("layout", lambda _: go.wait() and "old", answers.append)
    store.background.run("layout", lambda _: "new", answers.append)
    go.set()
    until(store, lambda: answers and slow.finished.is_set())
    store.background.poll()
    assert answers == ["new"]


def test_reading_again_keeps_shapes_and_a_failed_open_keeps_everything(store, until, tmp_path):
    store.plan.set_shapes(store.plan.shapes[:1])
    store.open(bundled.SAMPLE_SECTION, ReadOptions(kind="linear"))
    until(store, lambda: not store.source.opening)
    section = store.source.section
    store.open(tmp_path / "absent.h5ad")
    until(store, lambda: store.source.problem)
    assert (store.source.section, section.kind, len(store.plan.shapes)) == (section, "linear", 1)


def test_a_result_file_opens_fresh_and_is_not_transformed_again(store, until, small_result, tmp_path):
    small_result.write(tmp_path / "result.h5ad")
    store.open(tmp_path / "result.h5ad")
    until(store, lambda: store.fitting.result)
    shown, _ = shown_values(store.source.section, store.view.gene, store.plan.settings.transform)
    np.testing.assert_array_equal(shown, small_result.layer("observed", store.view.gene))
    assert (store.fitting.stale, store.view.tab, store.plan.shapes) == (False, "maps", small_result.shapes)


def test_a_large_panel_opens_on_a_gene_with_a_pattern():
    adata = simulated(genes=[f"G{number}" for number in range(60)])
    adata.X = np.random.default_rng(0).poisson(5, adata.shape).astype(np.float32)
    adata.X[:, 37] = np.where(adata.obs["side"] == "west", 12, 1)
    assert first_gene(section_from_anndata(adata)) == "G37"


def test_consequences_follow_the_shapes_and_name_an_obstacle(store, until):
    store.plan.set_shapes(())
    until(store, lambda: store.outlook.estimate)
    assert (store.outlook.neighbourhood.cut.sum(), store.outlook.islands, store.outlook.obstacle) == (
        0,
        1,
        "",
    )
    store.plan.change_settings(longest_edge=1e-6)
    until(store, lambda: store.outlook.obstacle)
    assert store.outlook.estimate is None
