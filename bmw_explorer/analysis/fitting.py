"""A whole fit. The dashboard, the command line and the Python API all come through here."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import anndata as ad
import numpy as np

from bmw_engine import Monitor
from bmw_engine.domain import Domain
from bmw_engine.estimation.stages import Fit, fit
from bmw_engine.likelihood.information import edge_information
from bmw_engine.likelihood.objective import Objective
from bmw_engine.model import Parameters
from bmw_engine.prediction import baselines
from bmw_engine.prediction.posterior import Posterior, condition, condition_in_turn
from bmw_engine.summaries import Summary
from bmw_engine.threads import serial_blas
from bmw_explorer.analysis import edges, genes
from bmw_explorer.analysis.assembly import assemble
from bmw_explorer.analysis.estimate import estimate
from bmw_explorer.analysis.preparation import Prepared, check_request, prepare
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

# A preview's standard deviations in the gaps rest on this share of the usual draws.
PREVIEW_EFFORT = 0.25


def fit_section(
    section: Section,
    shapes: Shapes,
    settings: Settings,
    *,
    monitor: Monitor | None = None,
    on_preview: Callable[[Result], None] | None = None,
) -> Result:
    """Raises `BMWError` or `Cancelled`.

    `on_preview` is given the variational result, without scores, and then the refined one while the sampler
    is still to run. It does not change the final numbers.
    """
    monitor = monitor or Monitor()
    estimate(section, shapes, settings).refuse_if_too_large()
    with serial_blas():
        monitor.part(0, 0.01, "Joining neighbours")
        cells, notes = check_request(section, shapes, settings)
        monitor.part(0.01, 0.03, "Choosing genes")
        chosen, choice_notes = genes.select(section, cells, settings)
        prepared = prepare(section, shapes, settings, cells, chosen)
        run = _Run(prepared, [*section.notes, *notes, *choice_notes, *prepared.notes], monitor)
        return run.finish(on_preview)


class _Run:
    """What the stages of one fit share."""

    def __init__(self, prepared: Prepared, notes: list[str], monitor: Monitor) -> None:
        self.prepared, self.settings, self.notes, self.monitor = prepared, prepared.settings, notes, monitor
        self.tissue = self.settings.model == "tissue"
        self.domain = Domain(prepared.cells.graph, seed=self.settings.seed, monitor=monitor)
        monitor.part(0.03, 0.05, "Screening gene pairs")
        self.candidates = edges.propose(prepared)
        # In turn, the hidden cells leave the graph, so that the fit cannot see any of their values.
        self.fitted_cells = ~prepared.hidden if self.settings.in_turn else np.ones(len(prepared.hidden), bool)
        self.training = prepared.values[self.fitted_cells] if self.settings.in_turn else prepared.visible

    def finish(self, on_preview: Callable[[Result], None] | None) -> Result:
        settings, graph = self.settings, self.candidates.graph
        samples = settings.edge_probabilities and graph.edges > 0
        fitting = self.monitor.part(0.05, 0.6 if samples else 1, "Reading the cells")

        def preview(first: Fit) -> None:
            if on_preview is not None:
                on_preview(self._result(first, "vi", fitting.quiet(), first_look=True)[0])

        domain, refine = self.domain.among(self.fitted_cells), settings.stage == "refine"
        fitted = fit(
            domain,
            self.training,
            graph,
            tissue=self.tissue,
            refine=refine,
            monitor=fitting.part(0, 0.7),
            on_first=preview,
        )
        result, summary, information = self._result(
            fitted, settings.stage, fitting.part(0.7, 1, "Making maps")
        )
        if samples:
            if on_preview is not None:
                on_preview(result)
            sampling = self.monitor.part(0.6, 1, "Edge probabilities")
            xy = self.prepared.xy[self.fitted_cells]
            sampled = edges.sample(self.prepared, fitted, self.training, xy, information, sampling)
            table = edges.edge_table(self.prepared, self.candidates, summary, information, sampled)
            record = {
                "approximation": sampled.approximation,
                "sweeps": settings.sweeps,
                "edge_prior": sampled.prior,
                "exchange_rate": sampled.posterior.exchange_rate,
            }
            warning = [f"Edge probabilities are approximate. {sampled.approximation}"] * bool(
                sampled.approximation
            )
            result = _with_info(
                result, edges=table, sampler=record, notes=np.array(result.notes + warning, object)
            )
        self.monitor.part(1, 1, "Finished")
        return result

    def _result(
        self, fitted: Fit, stage: str, monitor: Monitor, first_look: bool = False
    ) -> tuple[Result, Summary, list[np.ndarray]]:
        prepared, parameters = self.prepared, fitted.parameters
        domain = self.domain.with_rule(fitted.domain.rule)
        posterior = self._posterior(
            domain, parameters, monitor.part(0, 0.6), PREVIEW_EFFORT if first_look else 1
        )
        scored = len(prepared.held_out) and not first_look
        rivals = self._baselines(monitor.part(0.6, 1, "Running the baselines")) if scored else {}
        summary = Summary.of(parameters, fitted.statistics, domain.graph.step)
        information = edge_information(Objective(fitted.statistics, monitor=monitor), parameters, self.tissue)
        table = edges.edge_table(prepared, self.candidates, summary, information, None)
        result = assemble(prepared, domain, fitted, stage, summary, posterior, rivals, table, self.notes)
        return result, summary, information

    def _posterior(
        self, domain: Domain, parameters: Parameters, monitor: Monitor, effort: float
    ) -> Posterior:
        """In turn, the genes that are not held out are still shown with all held-out values hidden."""
        prepared, held_out = self.prepared, self.prepared.held_out
        if not self.settings.in_turn:
            return condition(domain, parameters, prepared.visible, monitor, effort)
        gaps, values = np.isnan(prepared.values), prepared.values
        if len(held_out) == len(prepared.genes) and not gaps.any():
            together = Posterior(np.empty_like(values), np.empty_like(values))
        else:
            together = condition(domain, parameters, prepared.visible, monitor.part(0, 0.5), PREVIEW_EFFORT)
            values = np.where(gaps, together.mean, values)
        hidden = prepared.hidden[:, None] | gaps[:, held_out]
        turns = condition_in_turn(domain, parameters, values, hidden, held_out, monitor.part(0.5, 1), effort)
        together.mean[:, held_out], together.sd[:, held_out] = turns.mean, turns.sd
        return replace(together, draws=turns.draws, solved=together.solved and turns.solved)

    def _baselines(self, monitor: Monitor) -> dict[str, baselines.Prediction]:
        prepared, in_turn = self.prepared, self.settings.in_turn
        data = (prepared.values if in_turn else prepared.visible, prepared.hidden, prepared.held_out)
        return {
            "one_gene": baselines.one_gene(self.domain, *data, monitor.part(0, 0.8)),
            "ridge": baselines.ridge(*data, in_turn),
            "factor": baselines.factor_model(self.domain, *data, in_turn, self.settings.factor_rank, monitor),
        }


def _with_info(result: Result, **entries: object) -> Result:
    """A result that shares the arrays of `result`, which a page may still be showing."""
    old = result.adata
    slots = {slot: dict(getattr(old, slot)) for slot in ("obsm", "varm", "layers", "obsp")}
    slots["layers"].pop(None, None)
    return Result(
        ad.AnnData(old.X, old.obs, old.var, copy(old.uns) | {"bmw": result.info | entries}, **slots)
    )
