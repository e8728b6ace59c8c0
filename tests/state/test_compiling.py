import threading

import panel as pn

from bmw_explorer.views import warm_up
from bmw_explorer.views.sidebar import fit


def test_the_page_says_why_a_first_fit_waits(store, until, engine, monkeypatch):
    compiled = threading.Event()

    def load_kernels(monitor, on_compiling):
        on_compiling()
        compiled.wait(300)

    def says(text):
        return any(text in pane.object for pane in column.select(pn.pane.HTML))

    monkeypatch.setattr(warm_up, "load_kernels", load_kernels)
    column = fit.FitStep(store).__panel__()
    try:
        warm_up.warm_up.__wrapped__()
        until(store, warm_up.is_compiling)
        store.fitting.start()
        assert says(fit.COMPILING)
    finally:
        compiled.set()
    until(store, lambda: says("Fit 1: finished"))
    assert not warm_up.is_compiling()
