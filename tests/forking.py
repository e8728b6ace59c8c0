"""Runs `python -m MODULE` in a fork of a process that has the libraries and the kernels loaded already.

A new interpreter spends most of ten seconds on those. A fork has its own memory, environment and signals, so
tests stay apart. What concerns the start itself, such as the order of imports, needs a new interpreter.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
from functools import cache
from multiprocessing import forkserver


@cache
def prepare():
    """Start loading, without waiting for it."""
    if sys.platform == "linux":
        multiprocessing.set_forkserver_preload(["tests.preloaded"])
        forkserver.ensure_running()


def start(words, log, environment, *, fork=True):
    """The process of `python -m *words`, whose output goes to the file `log`."""
    words = list(map(str, words))
    with open(log, "w") as output:
        # Elsewhere, the system's own libraries do not survive a fork.
        if fork and sys.platform == "linux":
            return Forked(words, log, environment)
        return subprocess.Popen([sys.executable, "-m", *words], stdout=output, stderr=output, env=environment)


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, words, log, environment):
        prepare()
        context = multiprocessing.get_context("forkserver")
        self._process = context.Process(target=_run, args=(words, log, environment))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(str(self.pid), timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run(words, log, environment):
    with open(log, "a") as output:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(output.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    multiprocessing.set_start_method(None, force=True)
    sys.argv = words
    sys.orig_argv = [sys.executable, "-m", *words]
    runpy.run_module(words[0], run_name="__main__", alter_sys=True)
