"""What follows from the shapes and settings before any fit, worked out in the background."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import param

from bmw_engine import Monitor
from bmw_explorer.analysis.derived_labels import named_in
from bmw_explorer.analysis.estimate import Estimate, estimate
from bmw_explorer.analysis.neighbourhood import Neighbourhood, neighbourhood
from bmw_explorer.analysis.preparation import check_request
from bmw_explorer.section import Section
from bmw_explorer.state.background import Background
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.plan import Plan
from bmw_explorer.state.source import Source


class Outlook(param.Parameterized):
    """The parameters are worked out in their order, so that a new barrier's cut edges come first."""

    neighbourhood = param.Parameter(doc="The Neighbourhood that the shapes give, once it is known.")
    islands = param.Parameter(doc="The number of unconnected pieces of that neighbourhood, once known.")
    estimate = param.Parameter(doc="The Estimate of a fit's time and memory, once known.")
    obstacle = param.String(doc="Why a fit could not start with these shapes and settings.")

    def __init__(self, source: Source, plan: Plan, background: Background) -> None:
        super().__init__()
        self._source, self._plan, self._background = source, plan, background
        self._section: Section | None = None
        self._cutting, self._checking = threading.Lock(), threading.Lock()

    def update(self) -> None:
        section, shapes = self._source.section, self._plan.shapes
        settings = in_effect(shapes, self._plan.settings)
        if section is not self._section:
            self._section = section
            self.param.update(neighbourhood=None, islands=None, estimate=None)
        self.obstacle = ""
        if section is None:
            return

        def vet() -> Estimate:
            # The clusters may not have been computed yet, and neither they nor regions change the cost much.
            derived = named_in(settings)
            plain = replace(
                settings,
                adjust_for=tuple(name for name in settings.adjust_for if name not in derived),
                compare_by=None if settings.compare_by in derived else settings.compare_by,
                named_clusters=None,
                cell_types=None if settings.cell_types in derived else settings.cell_types,
            )
            check_request(section, shapes, plain)
            cost = estimate(section, shapes, plain)
            cost.refuse_if_too_large()
            return cost

        def show_cuts(found: Neighbourhood) -> None:
            self._then(self._checking, lambda: found.islands, show_islands)
            self.neighbourhood = found

        def show_islands(count: int) -> None:
            self._then(self._checking, vet, lambda cost: self.param.update(estimate=cost, obstacle=""))
            self.islands = count

        self._then(self._cutting, lambda: neighbourhood(section, shapes, settings), show_cuts)

    def _then(
        self, turn: AbstractContextManager, step: Callable[[], Any], on_done: Callable[[Any], object]
    ) -> None:
        def work(monitor: Monitor) -> Any:
            # One at a time: steps that were overtaken while they waited end here, without doing their work.
            with turn:
                monitor.check()
                return step()

        self._background.run("outlook", work, on_done, on_error=self._failed)

    def _failed(self, error: Exception) -> None:
        self.param.update(estimate=None, obstacle=explain(error))
