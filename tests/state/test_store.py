import threading
from dataclasses import replace

import numpy as np
import pytest

from bmw_engine.errors import BMWError
from bmw_explorer import bundled
from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.consequences import Consequences
from bmw_explorer.state.first_gene import first_gene
from bmw_explorer.state.fits import RECENT_FITS
from tests.browser.sections import simulated


def fit(store, until):
    store.start_fit()
    until(store, lambda: store.running is None)


def test_a_result_is_stale_only_while_its_inputs_differ(store, until, engine):
    fit(store, until)
    barrier, band = store.shapes
    store.set_shapes((replace(band, name="Renamed"), barrier))
    assert not store.stale
    store.set_shapes((band,))
    assert store.stale
    store.undo()
    assert not store.stale
    store.change_settings(seed=1)
    assert store.stale


@pytest.mark.parametrize("error", [BMWError("Too few cells."), MemoryError(), None])
def test_a_failed_or_cancelled_fit_keeps_the_last_good_one(store, until, engine, error):
    fit(store, until)
    good = store.fit
    engine.go.clear()
    engine.error = error
    store.start_fit()
    until(store, lambda: store.fit.provisional)
    engine.go.set() if error else store.cancel_fit()
    until(store, lambda: store.running is None)
    assert (store.fit, store.fits, bool(store.failure)) == (good, (good,), bool(error))


def test_only_the_recent_fits_are_held(store, until, engine):
    for _ in range(RECENT_FITS + 2):
        fit(store, until)
    assert [each.number for each in store.fits] == list(range(3, RECENT_FITS + 3))


def test_a_newer_job_silences_the_one_that_it_replaces(store, until):
    answers, go = [], threading.Event()
    slow = store.run("layout", lambda _: go.wait() and "old", answers.append)
    store.run("layout", lambda _: "new", answers.append)
    go.set()
    until(store, lambda: answers and slow.finished.is_set())
    store.poll()
    assert answers == ["new"]


def test_reading_again_keeps_shapes_and_a_failed_open_keeps_everything(store, until, tmp_path):
    store.set_shapes(store.shapes[:1])
    store.open(bundled.SAMPLE_SECTION, ReadOptions(kind="linear"))
    until(store, lambda: not store.opening)
    section = store.section
    store.open(tmp_path / "absent.h5ad")
    until(store, lambda: store.open_problem)
    assert (store.section, section.kind, len(store.shapes)) == (section, "linear", 1)


def test_a_result_file_opens_fresh_and_is_not_transformed_again(store, until, small_result, tmp_path):
    small_result.write(tmp_path / "result.h5ad")
    store.open(tmp_path / "result.h5ad")
    until(store, lambda: store.result)
    shown, _ = shown_values(store.section, store.gene, store.settings.transform)
    np.testing.assert_array_equal(shown, small_result.layer("observed", store.gene))
    assert (store.stale, store.tab, store.shapes) == (False, "maps", small_result.shapes)


def test_a_large_panel_opens_on_a_gene_with_a_pattern():
    adata = simulated(genes=[f"G{number}" for number in range(60)])
    adata.X = np.random.default_rng(0).poisson(5, adata.shape).astype(np.float32)
    adata.X[:, 37] = np.where(adata.obs["side"] == "west", 12, 1)
    assert first_gene(section_from_anndata(adata)) == "G37"


def test_consequences_follow_the_shapes_and_name_an_obstacle(store, until):
    Consequences(store)
    store.set_shapes(())
    until(store, lambda: store.estimate)
    assert (store.neighbourhood.cut.sum(), store.islands, store.obstacle) == (0, 1, "")
    store.change_settings(longest_edge=1e-6)
    until(store, lambda: store.obstacle)
    assert store.estimate is None
