"""The candidate edges, and the table that says how probable and how strong each is."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bmw_engine import Monitor, screen
from bmw_engine.estimation.rule_check import leanest_rule
from bmw_engine.estimation.stages import Fit
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.statistics import Statistics, collect_among
from bmw_engine.sampler.runs import EdgePosterior, Options, learn_inclusion, sample_edges
from bmw_engine.spectral.operator import MANY_CELLS
from bmw_engine.summaries import Summary
from bmw_explorer.analysis.genes import given_edges
from bmw_explorer.analysis.preparation import Prepared

# The most parents and the weakest partial correlation. The tissue model's is a floor, which its screen raises
# in a small or noisy section.
PAPER_PARENTS, PAPER_THRESHOLD = 3, 0.08
TISSUE_PARENTS, TISSUE_THRESHOLD = 30, 0.01
DISAGREEMENT = 0.2


@dataclass(frozen=True, eq=False)
class Candidates:
    """`screened`, (E,), is each edge's partial correlation given all other genes."""

    graph: GeneGraph
    screened: np.ndarray


@dataclass(frozen=True, eq=False)
class Sampled:
    """`halves`, (2, E), is NaN if the halves could not be sampled. `approximation` is empty when exact."""

    posterior: EdgePosterior
    prior: float
    halves: np.ndarray
    approximation: str


def propose(prepared: Prepared) -> Candidates:
    settings = prepared.settings
    covariances = screen.covariance(
        prepared.values[~prepared.hidden] if prepared.hidden.any() else prepared.values
    )
    screened_by = screen.partial_correlations(covariances)
    if settings.edges is not None:
        pairs = pd.Index(prepared.genes).get_indexer(given_edges(prepared.section, settings).ravel())
        graph = GeneGraph.from_pairs(len(covariances), pairs)
    else:
        order = np.arange(len(covariances))
        if settings.order == "variance":
            order = np.argsort(-covariances.diagonal(), kind="stable")
        cells = int((~prepared.hidden).sum())
        graph = screened(
            covariances, order, cells, settings.model, settings.max_parents, settings.screen_threshold
        )
    return Candidates(graph, screened_by[graph.parents, graph.children])


def screened(
    covariances: np.ndarray, order: np.ndarray, cells: int, model: str,
    parents: int | None = None, threshold: float | None = None,
) -> GeneGraph:  # fmt: skip
    """The model's own screen, with its own limits wherever they are None."""
    paper = model == "paper"
    if parents is None:
        parents = PAPER_PARENTS if paper else TISSUE_PARENTS
    if paper:
        least = PAPER_THRESHOLD if threshold is None else threshold
        return screen.candidates(screen.partial_correlations(covariances), order, parents, least)
    if threshold is None:
        return screen.stepwise_candidates(covariances, order, parents, TISSUE_THRESHOLD, cells)
    return screen.stepwise_candidates(covariances, order, parents, threshold)


def sample(
    prepared: Prepared,
    fitted: Fit,
    values: np.ndarray,
    xy: np.ndarray,
    information: list[np.ndarray],
    monitor: Monitor,
) -> Sampled:
    """Run the sampler on the fit's `values` at the cells `xy`, and then on each half of them."""
    settings, parameters, domain = prepared.settings, fitted.parameters, fitted.domain
    graph, tissue = parameters.graph, settings.model == "tissue"
    options = Options(slab_sd=settings.slab_sd, sweeps=settings.sweeps, seed=settings.seed)
    linked = np.union1d(graph.parents, graph.children)
    complete = ~np.isnan(values)[:, linked].any(axis=1)
    rule = leanest_rule(domain.operator.rule, fitted.statistics, parameters)

    def run(statistics: Statistics, options: Options, monitor: Monitor) -> EdgePosterior:
        scaled = [matrix * (statistics.cells / fitted.statistics.cells) for matrix in information]
        return sample_edges(statistics.coarsened(rule), parameters, scaled, tissue, options, monitor)

    def among(kept: np.ndarray, counts: np.ndarray | None = None) -> Statistics:
        return collect_among(domain, values, kept, graph, monitor.quiet(), linked_only=True, counts=counts)

    statistics, approximations = fitted.statistics, []
    if not complete.all() and domain.holds_together(complete):
        statistics = among(complete)
    elif not complete.all():
        options = replace(options, weight=float(statistics.information[linked].mean() ** 2))
        approximations.append(
            "Too few cells are complete, so missing values were replaced by their expected "
            "statistics and the "
            f"evidence was discounted to {options.weight:.0%}."
        )
    pairs = graph.edges if settings.edges is not None else graph.genes * (graph.genes - 1) // 2
    pilot = partial(run, statistics, monitor=monitor.part(0, 0.05))
    options = replace(options, inclusion=settings.edge_prior or learn_inclusion(pilot, options, pairs))
    posterior = run(statistics, options, monitor.part(0.05, 0.7))
    if posterior.approximated:
        approximations.append(
            f"In a connected set of more than {options.exact_limit} genes, each gene's edges "
            "were sampled with "
            f"the other genes' held at the fit. That applies to {posterior.approximated:,} genes."
        )

    halves = np.full((2, graph.edges), np.nan)
    if domain.holds_together(complete):
        along = xy[:, np.ptp(xy, axis=0).argmax()]
        first = along <= np.median(along[complete])
        quick = replace(options, sweeps=max(settings.sweeps // 5, 20), exact_limit=0)
        for half, kept in enumerate([complete & first, complete & ~first]):
            part = monitor.part(0.7 + 0.15 * half, 0.85 + 0.15 * half, "Checking edges in each half")
            if kept.sum() >= 10:
                # In a large section the probes take long, and few of the cells lie along the cut.
                counts = domain.counts_among(kept) if len(kept) > MANY_CELLS else None
                halves[half] = run(among(kept, counts), quick, part).probability
    return Sampled(posterior, options.inclusion, halves, " ".join(approximations))


def edge_table(
    prepared: Prepared,
    candidates: Candidates,
    summary: Summary,
    information: list[np.ndarray],
    sampled: Sampled | None,
) -> pd.DataFrame:
    graph, parameters, names = candidates.graph, summary.parameters, prepared.names.to_numpy(object)
    draws = sampled.posterior.draws if sampled else None
    strengths = summary.strengths(draws, information, prepared.settings.slab_sd)
    probabilities = np.full((6, graph.edges), np.nan)
    if sampled:
        posterior = sampled.posterior
        probabilities = np.vstack(
            [posterior.probability, posterior.by_run, posterior.half_prior, sampled.halves]
        )
    suffixes = ("", "_run_1", "_run_2", "_half_prior", "_half_1", "_half_2")
    return pd.DataFrame(
        {
            "parent": names[graph.parents],
            "child": names[graph.children],
            "b": parameters.b,
            "c": parameters.c,
            **dict(
                zip(
                    ("strength", "strength_low", "strength_high", "same_cell", "neighbourhood"),
                    strengths,
                    strict=True,
                )
            ),
            "screen": candidates.screened,
            **{
                f"probability{suffix}": values for suffix, values in zip(suffixes, probabilities, strict=True)
            },
            "runs_disagree": np.abs(probabilities[1] - probabilities[2]) > DISAGREEMENT,
        }
    )
