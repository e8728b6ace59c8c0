"""A fit as the page knows it: the result, and the inputs that it answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from bmw_engine.monitor import Monitor
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes
from bmw_explorer.state.jobs import Job

RECENT_FITS = 5


@dataclass(frozen=True, eq=False)
class Fit:
    """`number` counts the fits of one section. A provisional fit is an early answer of one still running."""

    result: Result
    shapes: Shapes
    settings: Settings
    number: int = 1
    seconds: float | None = None
    provisional: bool = False
    finished_at: float = field(default_factory=time.time)

    def answers(self, shapes: Shapes, settings: Settings) -> bool:
        """Whether these inputs would give this result. A shape's name decides nothing."""
        return settings == self.settings and _outlines(shapes) == _outlines(self.shapes)


class RunningFit:
    """A fit in the background. `preview` is its newest early answer, and `job.value` its final `Fit`."""

    def __init__(
        self, section: Section, shapes: Shapes, settings: Settings, number: int, on_end: Callable[[Fit], None]
    ) -> None:
        self.preview: Fit | None = None

        def keep_preview(result: Result) -> None:
            self.preview = Fit(result, shapes, settings, number, provisional=True)

        def work(monitor: Monitor) -> Fit:
            # Imported here, so that the first map does not wait for the engine.
            from bmw_explorer.analysis.fitting import fit_section

            started = time.monotonic()
            result = fit_section(section, shapes, settings, monitor=monitor, on_preview=keep_preview)
            monitor.check()
            fit = Fit(result, shapes, settings, number, time.monotonic() - started)
            on_end(fit)
            return fit

        self.job = Job(work, heavy=True)


def settings_for_analysed(settings: Settings) -> Settings:
    """The settings that repeat a fit on its result file, whose values are already chosen and transformed."""
    return replace(settings, transform="none", genes="all")


def _outlines(shapes: Shapes) -> set[tuple[str, bytes]]:
    return {(shape.role, shape.geometry.wkb) for shape in shapes}
