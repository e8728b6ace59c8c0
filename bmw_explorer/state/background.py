"""One browser tab's jobs, and the polling by which their answers reach the page."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bmw_engine import Monitor
from bmw_explorer.state.jobs import Job
from bmw_explorer.state.notices import Notices

LONGEST_WAIT = 3.0  # seconds


@dataclass(frozen=True, eq=False)
class _Waiting:
    job: Job
    on_done: Callable[[Any], object]
    on_error: Callable[[Exception], None]


class Background:
    """The page calls `poll` many times a second, and that is the only way background work gets in.

    New jobs wait while `free` is cleared, since they would slow a page that is being built.
    """

    def __init__(self, notices: Notices) -> None:
        self.every_poll: list[Callable[[], None]] = []
        self.free = threading.Event()
        self.free.set()
        self._notices = notices
        self._waiting: dict[str, _Waiting] = {}

    def run(
        self,
        key: str,
        work: Callable[[Monitor], Any],
        on_done: Callable[[Any], object],
        *,
        on_error: Callable[[Exception], None] | None = None,
        heavy: bool = False,
    ) -> Job:
        """Do `work(monitor)` in the background, then call `on_done(value)` where widgets may be touched.

        It replaces and cancels an unfinished job with the same `key`; a cancelled job calls nothing back.
        Anything that fits a model is `heavy`. An error is shown in the page unless `on_error` takes it.
        """
        self.cancel(key)

        def when_free(monitor: Monitor) -> Any:
            self.free.wait(LONGEST_WAIT)
            return work(monitor)

        job = Job(when_free, heavy=heavy)
        self._waiting[key] = _Waiting(job, on_done, on_error or self._notices.report)
        return job

    def is_running(self, key: str) -> bool:
        return key in self._waiting

    def cancel(self, key: str) -> None:
        if key in self._waiting:
            self._waiting.pop(key).job.cancel()

    def succeeds_within(self, key: str, seconds: float) -> bool:
        job = self._waiting[key].job
        return job.finished.wait(seconds) and job.error is None

    def deliver(self, key: str) -> None:
        """Call back, if the job has finished."""
        if key in self._waiting and (job := self._waiting[key].job).finished.is_set():
            waiting = self._waiting.pop(key)
            if not job.cancelled:
                with self._notices.reporting():
                    waiting.on_error(job.error) if job.error else waiting.on_done(job.value)

    def poll(self) -> None:
        for key in list(self._waiting):
            self.deliver(key)
        for action in self.every_poll:
            action()

    def close(self) -> None:
        for key in list(self._waiting):
            self.cancel(key)
