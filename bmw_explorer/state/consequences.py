"""What follows from the shapes and settings before any fit, worked out in the background."""

import threading
from collections.abc import Callable
from typing import Any

from bmw_engine.monitor import Monitor
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.store import Store


class Consequences:
    """Keeps the store's `neighbourhood`, `islands`, `estimate` and `obstacle` up to date.

    They are worked out in that order, so that a new barrier's cut edges do not wait for the rest.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._turn = threading.Lock()
        store.param.watch(self._start, ["section", "shapes", "settings"])

    def _start(self, *events: Any) -> None:
        store = self.store
        section, shapes, settings = store.section, store.shapes, in_effect(store.shapes, store.settings)
        if any(event.name == "section" for event in events):
            store.param.update(neighbourhood=None, islands=None, estimate=None, obstacle="")
        if section is None:
            return

        # The imports are here, so that the first map does not wait for the engine.
        def cut() -> Any:
            from bmw_explorer.analysis.neighbourhood import neighbourhood

            return neighbourhood(section, shapes, settings)

        def estimate() -> Any:
            from bmw_explorer.analysis.estimate import estimate

            return estimate(section, shapes, settings)

        def show_cuts(found: Any) -> None:
            self._then(lambda: found.islands, show_islands)
            store.neighbourhood = found

        def show_islands(count: int) -> None:
            self._then(estimate, lambda found: store.param.update(estimate=found, obstacle=""))
            store.islands = count

        self._then(cut, show_cuts)

    def _then(self, step: Callable[[], Any], on_done: Callable[[Any], object]) -> None:
        def work(monitor: Monitor) -> Any:
            # One at a time: steps that were overtaken while they waited end here, without doing their work.
            with self._turn:
                monitor.check()
                return step()

        self.store.run("consequences", work, on_done, on_error=self._failed)

    def _failed(self, error: Exception) -> None:
        self.store.param.update(estimate=None, obstacle=explain(error))
