"""Using every core with serial kernels.

Work is split into pieces that do not depend on the number of threads, and results come back in order,
so the numbers do not depend on it either. Numba's own threading layers are avoided: one of them aborts
the process when two threads enter it.
"""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import TypeVar

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks for libraries.
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
_THREAD_NAME = "bmw-kernel"
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
# Accelerate's BLAS_THREADING_SINGLE_THREADED.
_ONE_THREAD = 1


@cache
def thread_count() -> int:
    """`BMW_THREADS` if it is set, else the cores that this process may use."""
    asked = os.environ.get("BMW_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(thread_count(), _THREAD_NAME, partial(_set_accelerate, _ONE_THREAD))


def in_parallel(work: Callable[[T], R], pieces: Iterable[T]) -> Iterator[R]:
    """`map` on the pool, with few results waiting in memory. Inside the pool it is a plain `map`."""
    pieces = list(pieces)
    if len(pieces) < 2 or thread_count() == 1 or threading.current_thread().name.startswith(_THREAD_NAME):
        yield from map(work, pieces)
        return
    running: deque[Future[R]] = deque()
    try:
        for piece in pieces:
            running.append(_pool(os.getpid()).submit(work, piece))
            if len(running) > thread_count():
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait([future for future in running if not future.cancel()])


def run_all(work: Callable[[T], object], pieces: Iterable[T]) -> None:
    deque(in_parallel(work, pieces), maxlen=0)


def blocks(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def _set_accelerate(threading_model: int) -> int:
    """Set how Apple's Accelerate runs the calling thread's BLAS, and return how it did.

    threadpoolctl does not know this library. The call exists from macOS 15; elsewhere nothing happens.
    """
    if sys.platform != "darwin":
        return threading_model
    try:
        library = ctypes.CDLL(_ACCELERATE)
        before = library.BLASGetThreading()
        library.BLASSetThreading(threading_model)
    except (OSError, AttributeError):
        return threading_model
    return before


class _SerialBlas:
    """BLAS's thread limit belongs to the process, so overlapping fits share one hold on it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.controller = ThreadpoolController()

    def acquire(self) -> None:
        with self.lock:
            if self.holders == 0:
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.holders += 1

    def release(self) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                self.limit.restore_original_limits()


_serial_blas = cache(_SerialBlas)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread a call, since the pool already fills the cores."""
    _serial_blas().acquire()
    before = _set_accelerate(_ONE_THREAD)
    try:
        yield
    finally:
        _set_accelerate(before)
        _serial_blas().release()
