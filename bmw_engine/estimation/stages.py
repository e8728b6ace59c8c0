"""The fit: a variational stage, then the exact likelihood, with EM around it where values are missing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmw_engine.estimation.coordinates import Coordinates
from bmw_engine.estimation.optimiser import Optimum, maximise
from bmw_engine.estimation.pace import Pace
from bmw_engine.estimation.rule_check import RULE_TOLERANCE, rule_error, thrifty_rules
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.objective import Evaluation, Objective, log_likelihood
from bmw_engine.likelihood.statistics import Statistics, collect, collect_among
from bmw_engine.models import Model, Tissue
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.completion import Completion
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.quadrature import Quadrature
from bmw_engine.spectral.rule import Rule

STARTING_ITERATIONS, MOST_ITERATIONS, MOST_ROUNDS = 20, 400, 25
# VI only has to give a first picture when refinement follows.
PREVIEW_ITERATIONS = 5
# EM has converged once a round gains less than this many nats for each coordinate.
ROUND_TOLERANCE = 5e-3
# On the way to the optimum, fewer nodes may overstate the likelihood by this many nats for each coordinate.
SLACK_ON_THE_WAY = 0.06
# Simulated values to spend in a round of EM, and the bounds on the number of draws.
DRAW_BUDGET, FEWEST_DRAWS, MOST_DRAWS = 300_000, 3, 16


@dataclass(frozen=True, eq=False)
class Estimate:
    """`statistics` are those of the last step: expectations, if values were missing.

    `log_likelihood` is None then. `rule_error` is in nats per value, and `lean_rule` is the rule that was
    enough for the optimiser. A `provisional` estimate is given while the refinement is still to come.
    """

    domain: SpectralDomain
    parameters: Parameters
    statistics: Statistics
    log_likelihood: float | None
    converged: bool
    iterations: int
    rule_error: float
    refined: bool
    lean_rule: Rule | Quadrature
    provisional: bool = False

    @property
    def lean_statistics(self) -> Statistics:
        return self.statistics.coarsened(self.lean_rule)


def estimate(
    domain: SpectralDomain,
    values: np.ndarray,
    graph: GeneGraph,
    model: Model,
    *,
    refine: bool = True,
    monitor: Monitor,
    on_first: Callable[[Estimate], None] | None = None,
) -> Estimate:
    """Fit (n, p) centred `values`, with NaN for missing, on the edges of `graph`.

    `on_first` is given the variational estimate while the refinement is still to come. A large graph has
    none, since VI would take nearly as long as the exact fit.
    """
    values = values.astype(np.float32, copy=False)
    complete = ~np.isnan(values).any(axis=1)
    reading = monitor.part(0, 0.2, "Reading the cells")
    if complete.all() or domain.holds_together(complete):
        statistics = collect_among(domain, values, complete, graph, reading)
    else:
        statistics = _first_expectation(domain, values, graph, reading)

    coordinates = Coordinates(graph, model, statistics.spreads)
    varying = monitor.part(0.2, 0.3 if refine else 1, "Quick approximate fit")
    alone = _maximise_alone(statistics, coordinates, STARTING_ITERATIONS, varying.quiet())
    start = np.pad(alone.vector, (0, coordinates.size - len(alone.vector)))
    lean: Rule | Quadrature = domain.operator.rule
    if not (refine and graph.large):
        objective, iterations = (
            Objective(statistics, True, varying),
            PREVIEW_ITERATIONS if refine else MOST_ITERATIONS,
        )
        optimum = maximise(objective, coordinates, start, iterations=iterations, monitor=varying)
        if refine and on_first is not None:
            on_first(_provisional(domain, optimum, statistics))
        # The bound can drive σ to its floor, where its gradient vanishes, and κ, α and τ follow. So only the
        # edges carry over.
        edges = replace(coordinates.parameters(start), b=optimum.parameters.b, c=optimum.parameters.c)
        start = coordinates.vector(edges)
    if refine:
        refining = monitor.part(0.3, 1 if complete.all() else 0.5, "Exact fit")
        optimum, lean = _refined(
            statistics, coordinates, start, domain.operator.rule, alone.parameters, refining
        )
        if not complete.all():
            rounds = monitor.part(0.5, 1, "Exact fit")
            optimum, statistics = _expect_and_maximise(domain, values, optimum, lean, rounds)

    parameters = optimum.parameters
    error = rule_error(domain.operator.rule, statistics.counts, parameters)
    if error > RULE_TOLERANCE and domain.rule != "fine":
        # Progress stands still meanwhile, rather than going back.
        again = monitor.part(1, 1)
        return estimate(domain.with_rule("fine"), values, graph, model, refine=refine, monitor=again)
    likelihood = log_likelihood(statistics, parameters) if complete.all() else None
    return Estimate(
        domain, parameters, statistics, likelihood, optimum.converged, optimum.iterations, error, refine, lean
    )


def _provisional(domain: SpectralDomain, optimum: Optimum, statistics: Statistics) -> Estimate:
    progress = (optimum.converged, optimum.iterations)
    return Estimate(
        domain, optimum.parameters, statistics, None, *progress, np.nan, False, domain.operator.rule, True
    )


def first_look(domain: SpectralDomain, values: np.ndarray, model: Model, monitor: Monitor) -> Estimate:
    """Each gene alone, with missing values taken for zeros."""
    lone, complete = GeneGraph.from_pairs(values.shape[1], []), ~np.isnan(values).any(axis=1)
    statistics = collect_among(
        domain, values, complete | (not domain.holds_together(complete)), lone, monitor
    )
    optimum = _maximise_alone(
        statistics, Coordinates(lone, model, statistics.spreads), PREVIEW_ITERATIONS, monitor
    )
    return _provisional(domain, optimum, statistics)


def _refined(
    statistics: Statistics,
    coordinates: Coordinates,
    start: np.ndarray,
    whole: Rule,
    alone: Parameters,
    monitor: Monitor,
) -> tuple[Optimum, Rule | Quadrature]:
    """The optimum on the fewest nodes that the `whole` rule, which is the statistics' own, bears out.

    A rule with too few nodes can reward parameters that it does not resolve, without limit. So the whole rule
    also checks the way there, and the next takes over from the last point that was sound.
    """
    pace, iterations = Pace.of(coordinates), 0
    tolerance = pace.least_gain(coordinates, statistics.cells)
    rules = thrifty_rules(whole, statistics, alone, tolerance) if pace.sparing else [whole]
    earlier: dict[str, Any] = {}

    def is_sound(at: Evaluation) -> bool:
        slack = max(tolerance, SLACK_ON_THE_WAY * coordinates.size)
        return rule == whole or at.value < log_likelihood(statistics, at.parameters, remember=False) + slack

    for rule in rules:
        objective = Objective(statistics.coarsened(rule), monitor=monitor)
        optimum = maximise(
            objective,
            coordinates,
            start,
            **earlier,
            iterations=MOST_ITERATIONS,
            monitor=monitor,
            is_sound=is_sound,
        )
        iterations += optimum.iterations
        if rule == whole:
            break
        value = log_likelihood(statistics, optimum.parameters)
        if optimum.converged and abs(value - optimum.value) < tolerance:
            break
        if value > log_likelihood(statistics, coordinates.parameters(start), remember=False):
            start, earlier = optimum.vector, {"penalty": optimum.penalty, "updates": max(optimum.updates, 1)}
        # Progress stands still meanwhile, rather than going back.
        monitor = monitor.part(1, 1)
    return replace(optimum, iterations=iterations), rule


def fit_alone(domain: SpectralDomain, values: np.ndarray, monitor: Monitor) -> Parameters:
    """Each column of `values` as a process of its own, with its own nugget."""
    lone = GeneGraph.from_pairs(values.shape[1], [])
    if np.isnan(values).any():
        return estimate(domain, values, lone, Tissue(), monitor=monitor).parameters
    statistics = collect_among(domain, values, np.ones(len(values), bool), lone, monitor)
    return _maximise_alone(
        statistics, Coordinates(lone, Tissue(), statistics.spreads), MOST_ITERATIONS, monitor
    ).parameters


def _guess(graph: GeneGraph, spreads: np.ndarray) -> Parameters:
    """Independent genes with a moderate range, and a quarter of the variance in the nugget."""
    same, none = np.ones(graph.genes), np.zeros(graph.edges)
    return Parameters(graph, 0.25 * same, 1.5 * same, 0.55 * spreads, 0.5 * spreads, none, none)


def _maximise_alone(
    statistics: Statistics, coordinates: Coordinates, iterations: int, monitor: Monitor
) -> Optimum:
    lone = statistics.restricted(GeneGraph.from_pairs(statistics.graph.genes, []))
    alone = replace(coordinates, graph=lone.graph)
    guess = alone.vector(_guess(lone.graph, statistics.spreads))
    return maximise(Objective(lone, monitor=monitor), alone, guess, iterations=iterations, monitor=monitor)


def _known_part(domain: SpectralDomain, ordered: np.ndarray, graph: GeneGraph) -> Statistics:
    """S with the right entries between genes that have no gaps."""
    if np.isnan(ordered).any(axis=0).all():
        flat = np.zeros((len(domain.nodes), sum(len(members) ** 2 for members in graph.components)))
        return Statistics(graph, domain.nodes, domain.density.counts, flat, np.zeros(graph.genes))
    return collect(domain, np.nan_to_num(ordered), graph, domain.monitor)


def _first_expectation(
    domain: SpectralDomain, values: np.ndarray, graph: GeneGraph, monitor: Monitor
) -> Statistics:
    """S with each gene's gaps drawn from that gene alone, for sections with too few complete cells."""
    ordered, lone = domain.operator.ordered(values), GeneGraph.from_pairs(graph.genes, [])
    coordinates = Coordinates(
        lone, Tissue(), np.maximum(np.sqrt(np.nanmean(values**2, axis=0)), 1e-6).astype(float)
    )
    vector, quiet = coordinates.vector(_guess(lone, coordinates.spreads)), monitor.quiet()
    known = _known_part(domain, ordered, lone)
    for done in range(3):
        expected = Completion(domain, coordinates.parameters(vector), ordered, quiet).expected(
            known, 1, quiet
        )
        vector = maximise(Objective(expected), coordinates, vector, iterations=10, monitor=quiet).vector
        monitor.report((done + 1) / 5)
    completion = Completion(domain, coordinates.parameters(vector), ordered, quiet)
    completion.filled[:, completion.genes] += next(completion.gaps.draws(1, quiet)).errors[:, 0]
    statistics = collect(domain, completion.filled, graph, monitor.part(0.7, 1))
    return replace(statistics, information=1 - np.isnan(values).mean(axis=0))


def _expect_and_maximise(
    domain: SpectralDomain, values: np.ndarray, optimum: Optimum, lean: Rule | Quadrature, monitor: Monitor
) -> tuple[Optimum, Statistics]:
    """EM with the missing values as the latent data, and the same random numbers in every round.

    A round moves a gene about the share of the way that it has observed, so every second move is stretched to
    match. Stretching them all would swing from side to side.
    """
    coordinates, vector, iterations = optimum.coordinates, optimum.vector, optimum.iterations
    ordered, quiet = domain.operator.ordered(values), monitor.quiet()
    known = _known_part(domain, ordered, coordinates.graph)
    gapped = np.isnan(values).any(axis=0).sum()
    draws = int(np.clip(DRAW_BUDGET // (len(values) * gapped), FEWEST_DRAWS, MOST_DRAWS))
    tolerance = max(ROUND_TOLERANCE, Pace.of(coordinates).tolerance)
    for done in range(1, MOST_ROUNDS + 1):
        completion = Completion(domain, coordinates.parameters(vector), ordered, quiet)
        statistics = completion.expected(known, draws, quiet)
        del completion
        objective = Objective(statistics.coarsened(lean), monitor=monitor)
        before = objective(coordinates.parameters(vector)).value
        optimum = maximise(
            objective, coordinates, vector, optimum.penalty, iterations=40, updates=1, monitor=quiet
        )
        iterations += optimum.iterations
        gain = optimum.value - optimum.penalty.value(optimum.vector) - before + optimum.penalty.value(vector)
        monitor.report(done / (done + 4), optimum.value / values.size)
        settled = gain < max(tolerance * coordinates.size, 1e-6 * values.size)
        if settled:
            break
        observed = np.append(statistics.information, statistics.information.mean())[coordinates.owners]
        vector = optimum.vector if done % 2 else vector + (optimum.vector - vector) / observed.clip(0.5)
    return replace(optimum, converged=settled and optimum.converged, iterations=iterations), statistics
