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
from typing import Generic, TypeVar

import joblib
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks for libraries.
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
_inside = threading.local()
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
# Accelerate's BLAS_THREADING_SINGLE_THREADED.
_ONE_THREAD = 1


@cache
def thread_count() -> int:
    """`BMW_THREADS` if it is set, else the cores that this process may use, within any container's quota."""
    asked = os.environ.get("BMW_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return joblib.cpu_count()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The helpers. One pool for each process id, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(thread_count() - 1, "bmw-kernel", partial(_set_accelerate, _ONE_THREAD))


class _Shared(Generic[T, R]):
    """Pieces that the caller and its helpers take in turn. At most `ahead` are begun and not yet handed on.

    The caller works too, and helpers go from piece to piece by themselves, because waking a thread for each
    piece can cost more than the piece, above all on a virtual machine.
    """

    def __init__(self, work: Callable[[T], R], pieces: list[T], ahead: int) -> None:
        self.work, self.pieces, self.ahead = work, pieces, ahead
        self.changed = threading.Condition()
        self.outcomes: dict[int, Future[R]] = {}
        self.begun, self.handed, self.end = 0, 0, len(pieces)

    def is_open(self) -> bool:
        return self.begun < min(self.handed + self.ahead, self.end)

    def _work_until(self, done: Callable[[], bool]) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: done() or self.is_open())
                if done():
                    return
                index, self.begun = self.begun, self.begun + 1
            outcome: Future[R] = Future()
            _inside.piece = True
            try:
                outcome.set_result(self.work(self.pieces[index]))
            except Exception as error:
                outcome.set_exception(error)
                self.stop()
            finally:
                _inside.piece = False
            with self.changed:
                self.outcomes[index] = outcome
                self.changed.notify_all()
            del outcome

    def help(self) -> None:
        """A helper never waits, since the caller may never ask for the rest."""
        self._work_until(lambda: not self.is_open())

    def next(self) -> R:
        self._work_until(lambda: self.handed in self.outcomes)
        with self.changed:
            self.handed += 1
            return self.outcomes.pop(self.handed - 1).result()

    def stop(self) -> None:
        with self.changed:
            self.end = self.begun


def in_parallel(work: Callable[[T], R], pieces: Iterable[T], *, small: bool = False) -> Iterator[R]:
    """`map` on all cores. Inside a piece of work it is a plain `map`.

    Unless the results are `small`, few of them wait in memory.
    """
    pieces = list(pieces)
    if len(pieces) < 2 or thread_count() == 1 or getattr(_inside, "piece", False):
        yield from map(work, pieces)
        return
    shared = _Shared(work, pieces, len(pieces) if small else 2 * thread_count())
    helpers: list[Future[None]] = []
    try:
        for _ in pieces:
            helpers = [helper for helper in helpers if not helper.done()]
            if shared.is_open():
                idle = min(thread_count(), len(pieces)) - 1 - len(helpers)
                helpers += [_pool(os.getpid()).submit(shared.help) for _ in range(idle)]
            yield shared.next()
    finally:
        shared.stop()
        wait([helper for helper in helpers if not helper.cancel()])


def run_all(work: Callable[[T], object], pieces: Iterable[T]) -> None:
    deque(in_parallel(work, pieces, small=True), maxlen=0)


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
