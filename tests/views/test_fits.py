"""What the sidebar, the Maps, Co-kriging and Fits tabs make of fits that wait, fail or differ."""

import threading

import numpy as np
import pytest
import shapely

from bmw_explorer.shapes import Shape
from bmw_explorer.state.jobs import Job
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.views.banner import Banner
from bmw_explorer.views.sidebar.fit import FitStep
from bmw_explorer.views.sidebar.shapes import shapes_step
from tests.browser.sections import simulated
from tests.views.pages import control, fit, opened, tab, titles, until, words

WEST, EAST = (Shape(shapely.box(left, 10, left + 100, 150), "region") for left in (5, 135))


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path / "home"))
    return opened(simulated(), tmp_path)


def test_a_fit_waits_for_the_engine_with_grey_maps_and_a_second_click_leaves_it_be(store):
    step, banner, maps = FitStep(store), Banner(Keeper(store), offer_last_work=False), tab(store, "maps").maps
    busy, free = threading.Event(), threading.Event()
    Job(lambda _: (busy.set(), free.wait()), heavy=True)
    try:
        busy.wait()
        button = control(step, "Fit")
        button.clicks += 1
        running = store.fitting.running
        button.clicks += 1
        assert (store.fitting.running, running.job.cancelled) == (running, False)
        assert "Waiting for the engine" in words(step)
        assert "The grey maps fill in" in words(banner)
        assert [np.isfinite(layer.values).any() for layer in maps.layers] == [True, False, False, False]
    finally:
        free.set()
    until(store, lambda: store.fitting.running is None)
    assert "Fit 1: finished" in words(step)


def test_a_failed_fit_says_why_and_keeps_the_last_result(store):
    step, maps = FitStep(store), tab(store, "maps").maps
    fit(store)
    store.plan.set_shapes((Shape(shapely.box(110, 70, 140, 95), "region"),))
    until(store, lambda: "Draw a larger one" in words(step))
    fit(store)
    assert "The fit failed" in words(step)
    assert [np.isfinite(layer.values).all() for layer in maps.layers] == [True] * 4
    store.plan.undo()
    until(store, lambda: "Draw a larger one" not in words(step))


def test_fits_of_two_regions_fill_one_map(store):
    step = shapes_step(store)
    for region in (WEST, EAST):
        store.plan.set_shapes((region,))
        until(store, lambda: "Only the region's" in words(step))
        fit(store)
    view = tab(store, "fits")
    (both,) = view.maps.layers
    assert "no cell in common" in words(view)
    assert both.title == f"{store.view.gene}: Fit 2 and Fit 1"
    assert set(view.maps.shapes) == {WEST, EAST}
    assert len(both.values) == sum(len(each.result.xy) for each in store.fitting.fits)
    assert np.isfinite(both.values).all()


def test_each_in_turn_gives_every_gene_its_maps(store):
    store.plan.set_shapes((Shape(shapely.box(100, 40, 150, 120), "hold_out"),))
    fit(store, in_turn=True)
    view = tab(store, "cokriging")
    assert sorted(control(view, "Held-out gene").values) == sorted(store.source.section.genes)
    store.view.show_gene("Delta")
    assert titles(store) == ["Delta: truth", "BMW", "One-gene fit"]
    assert "plus a ridge regression" in words(view)
    fit(store, model="tissue")
    assert "is the process alone" in words(view)
