"""What the fit on show has to say of the gene on show."""

import threading
from collections.abc import Callable, Sequence

import param

from bmw_engine import Monitor
from bmw_explorer.analysis.mapped_genes import map_genes
from bmw_explorer.results.result import Result
from bmw_explorer.state.background import Background
from bmw_explorer.state.fits import Fit, lacks_only_probabilities
from bmw_explorer.state.fitting import Fitting
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.source import Source
from bmw_explorer.state.view import View


def obstacle_to_mapping(fit: Fit) -> str:
    """Why no further gene can be mapped from this fit, if that is so."""
    if fit.outdated:
        return "The input has changed since that fit."
    if fit.provisional and not lacks_only_probabilities(fit):
        return "Other genes are mapped once the exact fit is there."
    return ""


class Chosen(param.Parameterized):
    """A gene that the fit lacks is mapped from it in the background. The fit itself stays as it is."""

    result = param.Parameter(doc="The fit's Result, or that with the gene mapped onto it, or None.")
    mapping = param.Boolean(doc="Whether the gene is being mapped.")
    problem = param.String(doc="Why the gene has no map from this fit.")

    def __init__(self, source: Source, fitting: Fitting, view: View, background: Background) -> None:
        super().__init__()
        self._source, self._fitting, self._view, self._background = source, fitting, view, background
        self._asked: tuple[Result | None, str] = None, ""
        self._turn = threading.Lock()

    def update(self) -> None:
        fit, gene = self._fitting.fit, self._view.gene
        asked = self._fitting.result, gene
        if asked == self._asked:
            return
        self._asked = asked
        self._background.cancel("mapping")
        if fit is None or gene in fit.result.genes:
            self._settle(self._fitting.result)
        elif obstacle := obstacle_to_mapping(fit):
            self._settle(None, obstacle)
        else:
            work = self.mapping_of(fit, [gene])
            self.param.update(result=None, mapping=True, problem="")
            self._background.run(
                "mapping", work, self._settle, on_error=lambda error: self._settle(None, explain(error))
            )

    def mapping_of(self, fit: Fit, genes: Sequence[str]) -> Callable[[Monitor], Result]:
        """Background work that gives the fit's result with these genes mapped onto it."""
        section = self._source.section

        def work(monitor: Monitor) -> Result:
            # One at a time, since each holds a copy of the result.
            with self._turn:
                monitor.check()
                return map_genes(section, fit.result, genes, monitor)

        return work

    def _settle(self, result: Result | None, problem: str = "") -> None:
        self.param.update(result=result, mapping=False, problem=problem)
