"""Independent runs of the sampler, and what they say about each edge."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.model import Parameters
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.components import lay_out
from bmw_engine.sampler.moves import Prior
from bmw_engine.sampler.sweeps import TEMPERATURES, Chain, Component, run_sweeps
from bmw_engine.threads import blocks, run_all


@dataclass(frozen=True, kw_only=True)
class Options:
    """`inclusion` and `slab_sd` are the prior. A fifth of the `sweeps` are burn-in.

    In a component of more than `exact_limit` genes, each gene's edges are sampled with the other genes' held
    at the fit, which is an approximation. The likelihood is raised to the power `weight`.
    """

    inclusion: float = 0.2
    slab_sd: float = 0.25
    sweeps: int = 300
    runs: int = 2
    exact_limit: int = 170
    weight: float = 1.0
    seed: int = 0


@dataclass(frozen=True, eq=False)
class EdgePosterior:
    """`by_run` is (runs, E); `half_prior` is (E,); `draws` is (draws, E, 2), holding b and c.

    `approximated` counts the genes in components past the exact limit.
    """

    by_run: np.ndarray
    half_prior: np.ndarray
    draws: np.ndarray
    exchange_rate: float
    approximated: int

    @property
    def probability(self) -> np.ndarray:
        return self.by_run.mean(axis=0)


def sample_edges(
    statistics: Statistics, parameters: Parameters, information: list[np.ndarray], tissue: bool,
    options: Options, monitor: Monitor,
) -> EdgePosterior:  # fmt: skip
    """Sample which edges exist, and their coefficients, with κ, α, τ and σ held at `parameters`.

    `information` is from `edge_information`. It only shapes the proposals.
    """
    graph, kept = parameters.graph, options.sweeps - options.sweeps // 5
    tallies, exchanges = np.zeros((options.runs, 3, graph.edges)), np.zeros(2)
    draws, done, approximated = np.zeros((options.runs, kept, graph.edges, 2), np.float32), 0, 0
    for index, members in enumerate(graph.components):
        if len(members) > 1:
            component, edges = lay_out(statistics, parameters, index, information, tissue, monitor)
            exact = len(members) <= options.exact_limit
            part = monitor.part(done / graph.edges, (done + len(edges)) / graph.edges)
            for run, chain in enumerate(_run(component, index, kept, exact, options, part)):
                tallies[run][:, edges] = chain.tallies
                draws[run][:, edges, : 1 + tissue] = chain.draws.reshape(kept, len(edges), -1)
                exchanges += chain.exchanges
            done += len(edges)
            approximated += 0 if exact else len(members)
    _, on, off = tallies.sum(axis=0)
    rate = float(exchanges[0] / max(exchanges[1], 1))
    draws = draws.reshape(options.runs * kept, graph.edges, 2)
    return EdgePosterior((tallies[:, 0] / kept).clip(0, 1), on / (on + off), draws, rate, approximated)


def _run(
    component: Component, index: int, kept: int, exact: bool, options: Options, monitor: Monitor
) -> list[Chain]:
    """The first run starts from the fit with every edge on, and the others with a random half of them."""
    width, genes = component.basis.shape[1], len(component.own)
    edges, prior = (
        len(component.fitted) // width,
        Prior(float(logit(options.inclusion)), float(options.slab_sd)),
    )
    randoms = [np.random.default_rng([options.seed, 3, index, run]) for run in range(options.runs)]
    chains = []
    for run, random in enumerate(randoms):
        on = np.repeat(random.random((len(TEMPERATURES), edges)) < (0.5 if run else 1), width, axis=1)
        # Zero means absent, so a fitted coefficient of exactly zero must not stay so.
        x = on * np.where(component.fitted == 0, 1e-12, component.fitted)
        chains.append(
            Chain(x, np.zeros((kept, edges * width), np.float32), np.zeros((3, edges)), np.zeros(2))
        )
    # Short calls, so that a cancel is noticed.
    for sweeps in blocks(options.sweeps, max(int(8000 / (edges + exact * genes**3 / 500)), 1)):
        span = (sweeps.start + kept - options.sweeps, sweeps.stop + kept - options.sweeps)

        def advance(run: int, span: tuple[int, int] = span) -> None:
            run_sweeps(component, chains[run], *span, exact, float(options.weight), prior, randoms[run])

        run_all(advance, range(options.runs))
        monitor.report(sweeps.stop / options.sweeps)
    return chains
