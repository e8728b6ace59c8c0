"""What the fit on show has to say of the gene on show."""

import threading

import param

from bmw_engine import Monitor
from bmw_explorer.analysis.mapping import map_genes
from bmw_explorer.results.result import Result
from bmw_explorer.state.background import Background
from bmw_explorer.state.fits import lacks_only_probabilities
from bmw_explorer.state.fitting import Fitting
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.source import Source
from bmw_explorer.state.view import View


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
        section, fit, gene = self._source.section, self._fitting.fit, self._view.gene
        asked = self._fitting.result, gene
        if asked == self._asked:
            return
        self._asked = asked
        self._background.cancel("mapping")
        if fit is None or gene in fit.result.genes:
            self._settle(self._fitting.result)
        elif fit.outdated:
            self._settle(None, "The input has changed since that fit.")
        elif fit.provisional and not lacks_only_probabilities(fit):
            self._settle(None, "It will be mapped once the exact fit is there.")
        else:

            def work(monitor: Monitor) -> Result:
                # One at a time, since each holds a copy of the result.
                with self._turn:
                    monitor.check()
                    return map_genes(section, fit.result, [gene], monitor)

            self.param.update(result=None, mapping=True, problem="")
            self._background.run(
                "mapping", work, self._settle, on_error=lambda error: self._settle(None, explain(error))
            )

    def _settle(self, result: Result | None, problem: str = "") -> None:
        self.param.update(result=result, mapping=False, problem=problem)
