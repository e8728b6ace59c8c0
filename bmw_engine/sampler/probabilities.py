"""Setting the sampler up for a fit: its cells, its prior, the refit, and the check in each half."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bmw_engine.estimation.refit import refit
from bmw_engine.estimation.rule_check import leanest_rule
from bmw_engine.estimation.stages import Estimate
from bmw_engine.likelihood.statistics import Statistics, collect_among, first_side
from bmw_engine.models import Model
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.quadratic import Quadratic
from bmw_engine.sampler.runs import PILOT_SWEEPS, EdgePosterior, Options, learn_inclusion, sample_edges

# Past this many connected genes the refits would take longer than the fit, and are made only if asked for.
REFITS, MOST_REFITTED = 2, 500
# A refit keeps the edges that are at least this probable. The exact sampler moves far from the fit that it is
# given, so it can win back a true edge that the refit dropped, and gains from keeping only the sure ones.
PROBABLE, SURE = 0.5, 0.9


@dataclass(frozen=True, eq=False)
class Sampled:
    """`halves`, (2, E), are the probabilities in each half of the section, or NaN.

    `approximation` is empty when the sampler is exact.
    """

    posterior: EdgePosterior
    prior: float
    halves: np.ndarray
    approximation: str
    refitted: bool


def sample(model: Model, fitted: Estimate, values: np.ndarray, monitor: Monitor, in_halves: bool) -> Sampled:
    """Run the sampler on the fit's `values`, and then, with `in_halves`, on each half of them."""
    domain, graph, quiet = fitted.domain, fitted.parameters.graph, monitor.quiet()
    options = Options(slab_sd=model.slab_sd, sweeps=model.sweeps, seed=domain.seed)
    linked = np.union1d(graph.parents, graph.children)
    complete = ~np.isnan(values.sum(axis=1, where=np.isin(np.arange(graph.genes), linked)))
    largest, rule = max(map(len, graph.components)), fitted.lean_rule
    exact = largest <= model.exact_limit
    if exact or rule == domain.operator.rule:
        rule = leanest_rule(domain.operator.rule, fitted.statistics, fitted.parameters)

    def among(kept: np.ndarray) -> Statistics:
        return collect_among(domain, values, kept, graph, quiet).coarsened(rule)

    statistics, approximations = fitted.statistics.coarsened(rule), []
    if not complete.all() and domain.holds_together(complete):
        statistics = among(complete)
    elif not complete.all():
        share = float(statistics.information[linked].mean() ** 2)
        options = replace(options, weight=share)
        approximations.append(
            "Too few cells are complete, so missing values were replaced by their expected statistics and "
            f"the evidence was discounted to {share:.0%}."
        )

    def run(near: Quadratic, options: Options, monitor: Monitor = quiet) -> EdgePosterior:
        if exact:
            return sample_edges(
                statistics, near.parameters, near.information, model.coefficients, options, monitor
            )
        return near.sample(options, monitor)

    refitted, settled = model.refit or (not exact and largest <= MOST_REFITTED), 0.2 if exact else 0.5
    kept_from = [SURE if exact else PROBABLE] * REFITS if refitted else []
    near, options = _settled(model, fitted, statistics, options, kept_from, run, monitor.part(0, settled))
    posterior = run(near, options, monitor.part(settled, 0.7))
    if not exact:
        approximations.append(
            f"{largest:,} genes are connected, and the exact sampler takes up to {model.exact_limit}. So "
            "each gene's edges were sampled under a Gaussian approximation, with the other genes' held at "
            + ("a fit to the probable edges." if refitted else "the fit.")
        )

    halves, first = np.full((2, graph.edges), np.nan), first_side(domain, complete)
    if in_halves and domain.holds_together(complete) and 10 <= first.sum() <= complete.sum() - 10:
        checking, one = monitor.part(0.7, 1, "Checking edges in each half"), among(first)
        # The other half is what the whole has besides, which spares a pass over its cells.
        other = replace(one, counts=statistics.counts - one.counts, flat=statistics.flat - one.flat)
        quick = replace(options, sweeps=max(model.sweeps // 5, 20))
        for half, part in enumerate([one, other]):
            there = near.on(part, part.cells / statistics.cells, quiet)
            halves[half] = there.sample(quick, checking.part(0.5 + half / 4, 0.75 + half / 4)).probability
    return Sampled(posterior, options.inclusion, halves, " ".join(approximations), refitted)


def _settled(
    model: Model,
    fitted: Estimate,
    statistics: Statistics,
    options: Options,
    kept_from: list[float],
    run: Callable[[Quadratic, Options], EdgePosterior],
    monitor: Monitor,
) -> tuple[Quadratic, Options]:
    """The likelihood near the parameters at which the edges are to be sampled, and options with the prior.

    Candidates that are not edges absorb some of each gene's own variation, which a fit with all of them on
    then takes for evidence. A refit on the probable ones gives it back. `kept_from` has, for each
    refit, the least probability of an edge that stays in it.
    """
    pairs, quiet = model.pairs(fitted.parameters.graph), monitor.quiet()
    parameters, rounds = fitted.parameters, len(kept_from)
    for done in range(rounds + 1):
        near = Quadratic.at(statistics, parameters, model.coefficients, quiet)
        pilot = partial(run, near)
        options = replace(options, inclusion=model.edge_prior or learn_inclusion(pilot, options, pairs))
        monitor.report((done + 0.5) / (rounds + 1))
        if done < rounds:
            probable = pilot(replace(options, sweeps=PILOT_SWEEPS)).probability >= kept_from[done]
            parameters = refit(statistics, parameters, probable, model, quiet)
    return near, options
