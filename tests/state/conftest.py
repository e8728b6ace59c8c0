import threading
import time

import pytest

from bmw_explorer import bundled
from bmw_explorer.results.encodings import rebuilt
from bmw_explorer.results.result import Result
from bmw_explorer.state import workspaces
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.state.store import Store


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path / "home"))
    yield tmp_path / "home"
    workspaces.flush(30)


@pytest.fixture
def until():
    """Poll a store, as its page would, until `check()` holds."""

    def until(store, check):
        deadline = time.monotonic() + 300
        while not check():
            assert time.monotonic() < deadline
            time.sleep(0.005)
            store.background.poll()

    return until


@pytest.fixture
def new_tab(until):
    """The Keeper of a new browser tab, once it has opened the named work or else the site's input."""

    def new_tab(work_id=None, visitor=None):
        keeper = Keeper(Store(visitor))
        keeper.start(work_id)
        until(keeper.store, lambda: not keeper.store.source.opening)
        return keeper

    return new_tab


@pytest.fixture
def store(until):
    store = Store()
    store.open(bundled.SAMPLE_SECTION)
    until(store, lambda: store.source.section)
    return store


@pytest.fixture
def engine(monkeypatch, small_result):
    """Stands in for the engine: a fit gives `preview`, waits for `go`, and ends as `error` says."""

    class Engine:
        go = threading.Event()
        error = None
        preview = Result(rebuilt(small_result.adata, uns={"bmw": {**small_result.info, "stage": "vi"}}))

    def fit_section(section, shapes, settings, *, monitor, on_preview, on_maps):
        on_preview(Engine.preview)
        while not Engine.go.wait(0.005):
            monitor.report(0.5)
        if Engine.error:
            raise Engine.error
        return small_result

    monkeypatch.setattr("bmw_explorer.state.fits.fit_section", fit_section)
    Engine.go.set()
    yield Engine
    Engine.go.set()
