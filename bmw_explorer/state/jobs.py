"""Background work. A worker writes plain fields on its job and touches nothing else; the page polls them."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from bmw_engine import BMWError, Cancelled, Monitor, Progress

log = logging.getLogger(__name__)
# A fit uses every core and much memory, so the whole process runs one at a time.
_fitting = threading.Lock()


def explain(error: Exception) -> str:
    """What to tell the user. An error that is not their doing is also logged, with its traceback."""
    if isinstance(error, BMWError):
        return str(error)
    if isinstance(error, MemoryError):
        return "This computer ran out of memory. Model fewer genes, or draw a region and fit only that."
    log.error("Unexpected error", exc_info=error)
    return f"Something went wrong ({type(error).__name__}: {error}). The terminal has the details."


class Job:
    """Runs `work(monitor)` on its own thread. Heavy jobs wait their turn behind each other.

    Once `finished` is set, exactly one holds: `cancelled`, `error` is an exception, or `value` is the answer.
    """

    def __init__(self, work: Callable[[Monitor], Any], *, heavy: bool = False) -> None:
        self.progress = Progress("Waiting for the engine to be free" if heavy else "Starting", 0.0)
        self.reports: list[Progress] = []
        self.value: Any = None
        self.error: Exception | None = None
        self.started = time.monotonic()
        self.finished = threading.Event()
        self._monitor = Monitor(self._record)
        threading.Thread(target=self._run, args=(work, heavy), daemon=True).start()

    @property
    def cancelled(self) -> bool:
        return self._monitor.cancel.is_set()

    def cancel(self) -> None:
        self._monitor.cancel.set()

    def _record(self, progress: Progress) -> None:
        self.progress = progress
        if progress.objective is not None:
            self.reports.append(progress)

    def _run(self, work: Callable[[Monitor], Any], heavy: bool) -> None:
        try:
            with _fitting if heavy else nullcontext():
                self.started = time.monotonic()
                self.value = work(self._monitor.part(0.0, 1.0, "Starting"))
        except Cancelled:
            self.cancel()
        except Exception as error:
            self.error = error
        finally:
            self.finished.set()
