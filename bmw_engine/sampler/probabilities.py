"""Setting the sampler up for a fit: which cells it reads, its prior, and the check in each half."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bmw_engine.estimation.rule_check import leanest_rule
from bmw_engine.estimation.stages import Estimate
from bmw_engine.likelihood.statistics import Statistics, collect_among
from bmw_engine.models import Model
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.runs import EdgePosterior, Options, learn_inclusion, sample_edges
from bmw_engine.spectral.operator import MANY_CELLS


@dataclass(frozen=True, eq=False)
class Sampled:
    """`halves`, (2, E), is NaN if the halves could not be sampled. `approximation` is empty when exact."""

    posterior: EdgePosterior
    prior: float
    halves: np.ndarray
    approximation: str


def sample(
    model: Model, fitted: Estimate, values: np.ndarray, information: list[np.ndarray], monitor: Monitor
) -> Sampled:
    """Run the sampler on the fit's `values`, and then on each half of them."""
    parameters, domain = fitted.parameters, fitted.domain
    graph = parameters.graph
    options = Options(
        slab_sd=model.slab_sd, sweeps=model.sweeps, exact_limit=model.exact_limit, seed=domain.seed
    )
    linked = np.union1d(graph.parents, graph.children)
    complete = ~np.isnan(values)[:, linked].any(axis=1)
    rule = leanest_rule(domain.operator.rule, fitted.statistics, parameters)

    def run(statistics: Statistics, options: Options, monitor: Monitor) -> EdgePosterior:
        scaled = [matrix * (statistics.cells / fitted.statistics.cells) for matrix in information]
        return sample_edges(
            statistics.coarsened(rule), parameters, scaled, model.coefficients, options, monitor
        )

    def among(kept: np.ndarray, counts: np.ndarray | None = None) -> Statistics:
        return collect_among(domain, values, kept, graph, monitor.quiet(), linked_only=True, counts=counts)

    statistics, approximations = fitted.statistics, []
    if not complete.all() and domain.holds_together(complete):
        statistics = among(complete)
    elif not complete.all():
        options = replace(options, weight=float(statistics.information[linked].mean() ** 2))
        approximations.append(
            "Too few cells are complete, so missing values were replaced by their expected statistics and "
            f"the evidence was discounted to {options.weight:.0%}."
        )
    pairs = graph.edges if model.edges is not None else graph.genes * (graph.genes - 1) // 2
    pilot = partial(run, statistics, monitor=monitor.part(0, 0.05))
    options = replace(options, inclusion=model.edge_prior or learn_inclusion(pilot, options, pairs))
    posterior = run(statistics, options, monitor.part(0.05, 0.7))
    if posterior.approximated:
        approximations.append(
            f"In a connected set of more than {options.exact_limit} genes, each gene's edges were sampled "
            f"with the other genes' held at the fit. That applies to {posterior.approximated:,} genes."
        )

    halves = np.full((2, graph.edges), np.nan)
    if domain.holds_together(complete):
        layout = domain.graph.layout
        along = layout[:, np.ptp(layout, axis=0).argmax()]
        first = along <= np.median(along[complete])
        quick = replace(options, sweeps=max(model.sweeps // 5, 20), exact_limit=0)
        for half, kept in enumerate([complete & first, complete & ~first]):
            part = monitor.part(0.7 + 0.15 * half, 0.85 + 0.15 * half, "Checking edges in each half")
            if kept.sum() >= 10:
                # In a large section the probes take long, and few of the cells lie along the cut.
                counts = domain.counts_among(kept) if len(kept) > MANY_CELLS else None
                halves[half] = run(among(kept, counts), quick, part).probability
    return Sampled(posterior, options.inclusion, halves, " ".join(approximations))
