"""Progress out of a computation, and cancellation into it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace


class Cancelled(Exception):
    """Raised inside a computation once its cancel flag is set."""


class Relay(threading.Event):
    """A cancel flag that stands for its `source`, so that what outlives one job can heed the next."""

    def __init__(self, source: threading.Event) -> None:
        super().__init__()
        self.source = source

    def is_set(self) -> bool:
        return self.source.is_set()


@dataclass(frozen=True)
class Progress:
    """One report. `fraction` is of the whole job; `objective` is in nats per value, and higher is better."""

    stage: str
    fraction: float
    objective: float | None = None


@dataclass(frozen=True)
class Monitor:
    """Passed down through a computation, which calls `report` or `check` between short steps."""

    callback: Callable[[Progress], None] | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    stage: str = ""
    start: float = 0.0
    end: float = 1.0

    def check(self) -> None:
        if self.cancel.is_set():
            raise Cancelled

    def report(self, done: float, objective: float | None = None) -> None:
        """Say that the share `done` of this monitor's part is finished."""
        self.check()
        if self.callback is not None:
            self.callback(Progress(self.stage, self._position(done), objective))

    def part(self, start: float, end: float, stage: str | None = None) -> "Monitor":
        """A monitor for the stretch from `start` to `end` of this one, announced at once."""
        part = replace(self, stage=stage or self.stage, start=self._position(start), end=self._position(end))
        part.report(0.0)
        return part

    def quiet(self) -> "Monitor":
        """A monitor that can be cancelled but reports nothing."""
        return replace(self, callback=None)

    def _position(self, done: float) -> float:
        return self.start + min(max(done, 0.0), 1.0) * (self.end - self.start)
