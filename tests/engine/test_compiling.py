import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import bmw_engine
from bmw_engine import compiling, threads

CALLER = """
from bmw_engine.callee import inner
from bmw_engine.compiling import kernel

@kernel()
def outer():
    return inner()
"""
CALLEE = """
from bmw_engine.compiling import kernel

@kernel()
def inner():
    return {}
"""


@pytest.fixture
def package(tmp_path):
    """Enough of the engine to declare a kernel that calls one in another file."""
    folder = tmp_path / "bmw_engine"
    folder.mkdir()
    shutil.copy(compiling.__file__, folder)
    for name, text in (("__init__", ""), ("caller", CALLER), ("callee", CALLEE.format(1))):
        (folder / f"{name}.py").write_text(text)
    return folder


def call(package, **variables):
    """The kernel's answer, and how often it came from the cache."""
    code = "from bmw_engine.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    words = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(words, cwd=package.parent, env=environment, text=True).split()


def test_a_change_in_a_called_kernel_is_not_hidden_by_the_cache(package):
    assert [call(package), call(package)] == [["1", "0"], ["1", "1"]]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert call(package) == ["2", "0"]


def test_kernels_run_where_nothing_can_be_written(package):
    # A file in a folder's place stops even a user whom permissions would not.
    blocked = package / "__pycache__"
    blocked.touch()
    assert call(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["1", "0"]


def test_the_engine_imports_itself_only_in_the_way_that_the_cache_follows():
    for path in Path(bmw_engine.__file__).parent.rglob("*.py"):
        lines = path.read_text(encoding="utf-8").splitlines()
        assert not [line for line in lines if line.startswith(("import bmw_engine", "from ."))], path


def test_accelerate_is_held_to_one_thread_and_given_back(monkeypatch):
    with threads.serial_blas():
        pass  # Finds the real libraries before the platform is changed.
    library = mock.Mock(**{"BLASGetThreading.return_value": 0})
    monkeypatch.setattr(threads, "sys", mock.Mock(platform="darwin"))
    monkeypatch.setattr(threads, "ctypes", mock.Mock(**{"CDLL.return_value": library}))
    with threads.serial_blas():
        library.BLASSetThreading.assert_called_once_with(1)
    library.BLASSetThreading.assert_called_with(0)


def test_threads_keep_within_a_containers_quota_unless_a_number_is_asked_for(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    monkeypatch.delenv("BMW_THREADS", raising=False)
    assert threads.thread_count.__wrapped__() == 3
    monkeypatch.setenv("BMW_THREADS", "5")
    assert threads.thread_count.__wrapped__() == 5
