import threading
from dataclasses import replace

import numpy as np
import pytest
import shapely

from bmw_engine import BMWError, Cancelled
from bmw_explorer import bundled
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shape
from bmw_explorer.state.first_gene import first_gene
from bmw_explorer.state.fits import RECENT_FITS
from bmw_explorer.state.work import Work
from tests.browser.sections import simulated
from tests.factories import counts_section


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


@pytest.mark.parametrize("restarted", [False, True])
def test_a_fit_cancelled_in_the_sampler_is_kept_and_can_be_completed(store, until, monkeypatch, restarted):
    def stall(model, fitted, values, monitor, **_):
        monitor.cancel.wait()
        raise Cancelled

    barrier = Shape(shapely.LineString([(-1, 50), (70, 50)]), "barrier")
    store.show(Work(section_from_anndata(counts_section(300, 4)), (barrier,), Settings(sweeps=20)))
    with monkeypatch.context() as patch:
        patch.setattr("bmw_engine.fitted.sample", stall)
        store.fitting.start()
        until(store, lambda: store.fitting.running.job.progress.stage == "Edge probabilities")
        kept = store.fitting.cancel()
    assert (store.fitting.fits, kept.provisional, store.fitting.stale) == ((kept,), False, False)
    assert kept.result.links["probability"].isna().all()
    assert not kept.result.settings.edge_probabilities

    unbroken = fit_section(store.source.section, kept.shapes, kept.settings)
    store.plan.set_shapes(())
    store.fitting.complete(replace(kept, finish=None) if restarted else kept)
    until(store, lambda: store.fitting.running is None)
    (whole,) = store.fitting.fits
    assert (whole.number, whole.cut_short, whole.shapes) == (kept.number, False, kept.shapes)
    assert whole.result.settings == unbroken.settings
    assert whole.result.links.equals(unbroken.links)
    means = [each.result.adata.layers["bmw_mean"] for each in (whole, kept)]
    np.testing.assert_array_equal(*means)
    assert np.shares_memory(*means) != restarted


def test_a_regions_name_counts_only_for_a_fit_that_used_it(store, until, engine):
    drawn, region = store.plan.shapes, Shape(shapely.box(0, 0, 500, 500), "named_region", "Corner")
    fit(store, until)
    store.plan.set_shapes((*drawn, region))
    assert not store.fitting.stale
    store.plan.change_settings(compare_by="regions")
    fit(store, until)
    store.plan.set_shapes((*drawn, replace(region, name="Other")))
    assert store.fitting.stale


def test_an_unmodelled_gene_is_mapped_and_no_other_stands_in_for_it(store, until, engine):
    fit(store, until)
    result = store.fitting.result
    first, second = store.source.section.genes.difference(result.genes)[:2]
    store.view.show_gene(first)
    assert store.chosen.result is None
    store.view.show_gene(second)
    until(store, lambda: store.chosen.result)
    assert list(store.chosen.result.mapped_genes) == [second]
    assert store.fitting.result is result


def test_clusters_leave_the_labels_until_they_are_blind_to_a_new_hold_out(store, until):
    store.plan.change_settings(adjust_for=(CLUSTERS,))
    until(store, lambda: CLUSTERS in store.labels.table)
    before = store.labels.clusters
    store.plan.change_settings(hold_out=tuple(store.source.section.genes[-5:]))
    assert CLUSTERS not in store.labels.table
    until(store, lambda: CLUSTERS in store.labels.table)
    assert (store.labels.clusters.codes != before.codes).any()


def test_one_change_to_several_subjects_is_one_call(store):
    calls = []
    store.watch(lambda: calls.append((store.view.tab, store.plan.shapes)), "view.tab", "plan.shapes")
    with store.changing():
        store.plan.set_shapes(())
        store.view.tab = "maps"
    store.plan.param.update(shapes=store.plan.shapes)
    assert calls == [("maps", ())]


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
