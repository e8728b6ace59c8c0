"""What the page assumes of its libraries, and what importing it must leave alone."""

import inspect
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import panel as pn
import panel_material_ui as pmui
import pytest
from bokeh.document import Document
from panel.io import document, server

import bmw_explorer
from bmw_explorer.state.access import Site
from bmw_explorer.views import connection, private

IMPORTS_EVERYTHING = """
import builtins, gc, importlib, logging, os, pkgutil, signal, sys, threading, warnings
import anndata, holoviews.plotting.bokeh, matplotlib, numba, panel, panel_material_ui, threadpoolctl

def process():
    loggers = {name: logging.getLogger(name) for name in ("", "asyncio", "bokeh", "panel", "tornado")}
    return {
        "importer": (importlib._bootstrap._find_and_load, builtins.__import__, list(sys.path_hooks)),
        "switching": sys.getswitchinterval(),
        "collector": (gc.isenabled(), gc.get_freeze_count(), gc.get_threshold()),
        "environment": dict(os.environ),
        "threads": threading.active_count(),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "logging": [(each.level, list(each.filters), list(each.handlers)) for each in loggers.values()],
        "panel": (dict(vars(panel.reactive.Syncable._event_coroutine)), panel.config.exception_handler),
        "holoviews": holoviews.renderer("bokeh").webgl,
        "matplotlib": {name: value for name, value in dict.items(matplotlib.rcParams) if name != "backend"},
        "numba": (numba.config.CACHE_DIR, numba.config.THREADING_LAYER),
    }

before = process()
for package in map(importlib.import_module, ("bmw_engine", "bmw_explorer")):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
print([name for name, value in process().items() if value != before[name]])
"""
LOADS_LATER = """
import sys, bokeh.document, bokeh.model, panel, bmw_explorer.views.server

late = {"anndata", "datashader", "holoviews", "matplotlib.figure", "scipy.stats"}
print("too early:", sorted(late & set(sys.modules)))
# HoloViews defines this one for its images, and the page has it draw only a curve.
before = {*bokeh.model.Model.model_class_reverse_map, "holoviews.plotting.bokeh.raster.HoverModel"}
defined = bokeh.document.Document().to_json(deferred=False)["defs"]
sent = {each["name"].rstrip("0123456789") for each in defined}
import anndata, datashader, matplotlib.figure, scipy.stats
job = bmw_explorer.views.warm_up.load_views()
job.finished.wait()
assert job.error is None, job.error
print("late models:", sorted(set(bokeh.model.Model.model_class_reverse_map) - before))

def descendants(base):
    return [each for child in base.__subclasses__() for each in (child, *descendants(child))]

ours = {each.__name__ for each in descendants(panel.custom.ReactiveESM) if "bmw_explorer" in each.__module__}
print("unsent:", sorted(ours - sent))
print(*ours & {"Saver"})
"""


@pytest.mark.slow
def test_importing_changes_nothing_else_in_the_process():
    done = subprocess.run([sys.executable, "-c", IMPORTS_EVERYTHING], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stdout + done.stderr


@pytest.mark.slow
def test_what_loads_after_the_first_map_brings_no_model_that_the_page_was_not_sent():
    done = subprocess.check_output([sys.executable, "-c", LOADS_LATER], text=True)
    assert done.splitlines() == ["too early: []", "late models: []", "unsent: []", "Saver"]


def test_only_one_file_touches_private_parts_of_the_libraries():
    private_name = re.compile(r"(?<!self)(?<!cls)(?<!super\(\))\._[a-zA-Z]\w*|def _(handle|send)_msg")
    files = Path(bmw_explorer.__path__[0], "views").rglob("*.py")
    assert [path.name for path in files if private_name.search(path.read_text("utf-8"))] == ["private.py"]


def test_panel_still_locks_the_document_for_a_coroutine_with_the_flag():
    assert inspect.iscoroutinefunction(pn.reactive.Syncable._event_coroutine)
    assert "self._event_coroutine" in inspect.getsource(pn.reactive.Syncable._server_event)
    assert "func.func.lock" in inspect.getsource(server.async_execute)


def test_panel_still_queues_messages_where_we_look():
    assert version("panel").startswith("1.9."), "Check whether `send_stranded` is still needed."
    assert all(hasattr(document, name) for name in ("_WRITE_MSGS", "_WRITE_BLOCK"))
    assert list(inspect.signature(document.schedule_write_events).parameters)[:2] == ["doc", "connections"]


def test_a_mend_whose_part_has_gone_warns_once(monkeypatch, caplog):
    monkeypatch.delattr(document, "_WRITE_MSGS")
    mend = private._dispensable(private.send_stranded.__wrapped__)
    mend(Document())
    mend(Document())
    assert caplog.text.count("goes on without `send_stranded`") == 1


def test_a_page_can_still_be_freed_from_the_busy_flag():
    page = pmui.Page()
    private.ignore_busy(page)
    with pn.util.edit_readonly(pn.state):
        pn.state.busy = True
        followed = page.busy
        pn.state.busy = False
    assert not followed


def test_the_file_input_still_speaks_the_same_messages():
    source = inspect.getsource(inspect.getmodule(pmui.FileInput))
    assert all(word in source for word in ("def _handle_msg", "upload_event", "finished", "chunk"))
    assert callable(pn.custom.ReactiveESM._send_msg)


@pytest.mark.parametrize(("user", "owners"), [("guest", 2), ("ada", 1)])
def test_guests_are_told_apart_by_their_browsers(monkeypatch, user, owners):
    found = set()
    for token in ("a" * 32, "b" * 32):
        state = SimpleNamespace(user=user, headers={}, cookies={connection.COOKIE: token}, curdoc=Document())
        monkeypatch.setattr(connection, "pn", SimpleNamespace(state=state))
        found.add(connection.identify(Site()))
    assert len(found) == owners
    assert all(visitor.confined for visitor in found)
