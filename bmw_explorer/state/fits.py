"""A fit as the page knows it: the result, and the inputs that it answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from bmw_engine import Monitor
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes, with_role
from bmw_explorer.state.jobs import Job

RECENT_FITS = 5


@dataclass(frozen=True, eq=False)
class Fit:
    """`number` counts the fits of one section, and is 0 for the one that an opened result file came with.

    A provisional fit is an early answer of one that is still running. An outdated one was made before
    the input file last changed.
    """

    result: Result
    shapes: Shapes
    settings: Settings
    number: int = 1
    seconds: float | None = None
    provisional: bool = False
    outdated: bool = False
    finished_at: float = field(default_factory=time.time)

    @property
    def name(self) -> str:
        return f"Fit {self.number}" if self.number else "From the file"

    def answers(self, shapes: Shapes, settings: Settings) -> bool:
        """Whether these inputs would give this result. A shape's name decides nothing."""
        return not self.outdated and not self.changes_from(replace(self, shapes=shapes, settings=settings))

    def changes_from(self, other: "Fit") -> list[str]:
        """The inputs in which two fits differ, in words."""
        roles = {role for role, _ in _outlines(self.shapes) ^ _outlines(other.shapes)}
        ours, theirs = (vars(in_effect(fit.shapes, fit.settings)) for fit in (self, other))
        settings = [name for name, value in ours.items() if value != theirs[name]]
        words = {"hold_out": "held-out genes", "edges": "gene pairs"}
        shapes = [f"{role.replace('_', '-')}s" for role in sorted(roles)]
        return [*shapes, *(words.get(name, name.replace("_", " ")) for name in settings)]


class RunningFit:
    """A fit in the background. `preview` is its newest early answer, and `final` its last.

    The worker calls `on_end` once `final` is set, whether or not any tab is still open.
    """

    def __init__(self, section: Section, shapes: Shapes, settings: Settings, number: int) -> None:
        self.on_end: Callable[[], None] = lambda: None
        self.preview: Fit | None = None
        self.final: Fit | None = None

        def keep_preview(result: Result) -> None:
            self.preview = Fit(result, shapes, settings, number, provisional=True)

        def work(monitor: Monitor) -> None:
            started = time.monotonic()
            result = fit_section(section, shapes, settings, monitor=monitor, on_preview=keep_preview)
            monitor.check()
            self.final, self.preview = Fit(result, shapes, settings, number, time.monotonic() - started), None
            self.on_end()

        self.job = Job(work, heavy=True)


def in_effect(shapes: Shapes, settings: Settings) -> Settings:
    """The settings that a fit gets. Genes stay chosen while no hold-out is drawn, but none is hidden."""
    return settings if with_role(shapes, "hold_out") else replace(settings, hold_out=(), in_turn=False)


def with_fit(fits: tuple[Fit, ...], fit: Fit) -> tuple[Fit, ...]:
    return (*(each for each in fits if each is not fit), fit)[-RECENT_FITS:]


def _outlines(shapes: Shapes) -> set[tuple[str, bytes]]:
    return {(shape.role, shape.geometry.wkb) for shape in shapes if shape.role != "marker"}
