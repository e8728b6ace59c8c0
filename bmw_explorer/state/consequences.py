"""What follows from the shapes and settings before any fit, worked out in the background."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from bmw_engine import Monitor
from bmw_explorer.analysis.estimate import Estimate, estimate
from bmw_explorer.analysis.neighbourhood import Neighbourhood, neighbourhood
from bmw_explorer.analysis.preparation import check_request
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.store import Store


class Consequences:
    """Keeps the store's `neighbourhood`, `islands`, `estimate` and `obstacle` up to date.

    They are worked out in that order, so that a new barrier's cut edges do not wait for the rest.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._cutting, self._checking = threading.Lock(), threading.Lock()
        store.param.watch(self._start, ["section", "shapes", "settings"])

    def _start(self, *events: Any) -> None:
        store = self.store
        section, shapes, settings = store.section, store.shapes, in_effect(store.shapes, store.settings)
        if any(event.name == "section" for event in events):
            store.param.update(neighbourhood=None, islands=None, estimate=None, obstacle="")
        if section is None:
            return

        def vet() -> Estimate:
            check_request(section, shapes, settings)
            cost = estimate(section, shapes, settings)
            cost.refuse_if_too_large()
            return cost

        def show_cuts(found: Neighbourhood) -> None:
            self._then(self._checking, lambda: found.islands, show_islands)
            store.neighbourhood = found

        def show_islands(count: int) -> None:
            self._then(self._checking, vet, lambda cost: store.param.update(estimate=cost, obstacle=""))
            store.islands = count

        self._then(self._cutting, lambda: neighbourhood(section, shapes, settings), show_cuts)

    def _then(
        self, turn: AbstractContextManager, step: Callable[[], Any], on_done: Callable[[Any], object]
    ) -> None:
        def work(monitor: Monitor) -> Any:
            # One at a time: steps that were overtaken while they waited end here, without doing their work.
            with turn:
                monitor.check()
                return step()

        self.store.run("consequences", work, on_done, on_error=self._failed)

    def _failed(self, error: Exception) -> None:
        self.store.param.update(estimate=None, obstacle=explain(error))
