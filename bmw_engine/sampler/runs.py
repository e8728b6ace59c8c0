"""Independent runs of the exact sampler, and what they say about each edge."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logit

from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.sampler.components import lay_out, node_moments
from bmw_engine.sampler.moves import Prior
from bmw_engine.sampler.sweeps import TEMPERATURES, Chain, Component, run_sweeps
from bmw_engine.threads import blocks, run_all

PILOT_SWEEPS = 20


@dataclass(frozen=True, kw_only=True)
class Options:
    """`inclusion` and `slab_sd` are the prior. A fifth of the `sweeps` are burn-in.

    The likelihood is raised to the power `weight`.
    """

    inclusion: float = 0.2
    slab_sd: float = 0.25
    sweeps: int = 250
    runs: int = 2
    weight: float = 1.0
    seed: int = 0


@dataclass(frozen=True, eq=False)
class EdgePosterior:
    """`by_run` is (runs, E); `half_prior` is (E,); `draws` is (draws, E, 2), holding b and c."""

    by_run: np.ndarray
    half_prior: np.ndarray
    draws: np.ndarray
    exchange_rate: float

    @classmethod
    def of(cls, tallies: np.ndarray, kept: int, draws: np.ndarray, exchange_rate: float) -> "EdgePosterior":
        """From each run's `tallies` over `kept` sweeps, as in `Chain`, and its `draws`."""
        _, on, off = tallies.sum(axis=0)
        pooled = draws.reshape(len(draws) * draws.shape[1], *draws.shape[2:])
        return cls((tallies[:, 0] / kept).clip(0, 1), on / (on + off), pooled, exchange_rate)

    @property
    def probability(self) -> np.ndarray:
        return self.by_run.mean(axis=0)


def sample_edges(
    statistics: Statistics,
    parameters: Parameters,
    information: list[np.ndarray],
    coefficients: int,
    options: Options,
    monitor: Monitor,
) -> EdgePosterior:
    """Sample which edges exist, and their coefficients, with κ, α, τ and σ held at `parameters`.

    `information` is from `edge_information`. It only shapes the proposals. The first run starts from
    the fit with every edge on, and the others with a random half of them.
    """
    graph, kept = parameters.graph, options.sweeps - options.sweeps // 5
    tallies, exchanges = np.zeros((options.runs, 3, graph.edges)), np.zeros(2)
    draws, done = np.zeros((options.runs, kept, graph.edges, 2), np.float32), 0
    for index, members in enumerate(graph.components):
        if len(members) > 1:
            component, edges = lay_out(statistics, parameters, index, information, coefficients, monitor)
            part = monitor.part(done / graph.edges, (done + len(edges)) / graph.edges)
            for run, chain in enumerate(_run(component, index, kept, options, part)):
                tallies[run][:, edges] = chain.tallies
                draws[run][:, edges, :coefficients] = chain.draws.reshape(kept, len(edges), -1)
                exchanges += chain.exchanges
            done += len(edges)
    return EdgePosterior.of(tallies, kept, draws, float(exchanges[0] / max(exchanges[1], 1)))


def learn_inclusion(pilot: Callable[[Options], EdgePosterior], options: Options, pairs: int) -> float:
    """The prior inclusion probability under which the expected share of edges among `pairs` is itself.

    `pairs` counts every pair that could have been a candidate. A screen picks candidates because they look
    like edges, so a prior that ignored those it dropped would use the data twice. The evidence for each edge
    comes from a short run of `pilot`.
    """
    chances = pilot(replace(options, sweeps=PILOT_SWEEPS)).probability
    inclusion = options.inclusion
    for _ in range(200):
        raised = chances * np.exp(logit(inclusion) - logit(options.inclusion))
        inclusion = min((np.sum(raised / (raised + 1 - chances)) + 0.5) / (pairs + 1), 0.5)
    return float(inclusion)


def _run(component: Component, index: int, kept: int, options: Options, monitor: Monitor) -> list[Chain]:
    width, genes, nodes = component.basis.shape[1], len(component.own), len(component.counts)
    edges, prior = (
        len(component.fitted) // width,
        Prior(float(logit(options.inclusion)), float(options.slab_sd)),
    )
    randoms = [np.random.default_rng([options.seed, 3, index, run]) for run in range(options.runs)]
    chains = [
        Chain(
            _start(component, 0.5 if run else 1.0, options.slab_sd, random),
            np.empty((2, genes, genes, nodes)),
            np.zeros((kept, edges * width), np.float32),
            np.zeros((3, edges)),
            np.zeros(2),
        )
        for run, random in enumerate(randoms)
    ]

    def advance(sweeps: slice, run: int) -> None:
        chain, burn_in = chains[run], options.sweeps - kept
        for node, moments in enumerate(node_moments(component, chain.x[0])):
            chain.moments[..., node] = moments
        span = (sweeps.start - burn_in, sweeps.stop - burn_in)
        run_sweeps(component, chain, *span, float(options.weight), prior, randoms[run])

    # Calls are short, so that a cancel is noticed and rounding cannot build up in V and U.
    at_once = min(20, 30_000 // genes**2)
    for sweeps in blocks(options.sweeps, max(at_once, 1)):
        run_all(partial(advance, sweeps), range(options.runs))
        monitor.report(sweeps.stop / options.sweeps)
    return chains


def _start(component: Component, share: float, slab_sd: float, random: np.random.Generator) -> np.ndarray:
    """(replicas, E d): a random `share` of the edges on, with coefficients that make up for the rest."""
    width, offsets = component.basis.shape[1], component.information_offsets
    on = np.repeat(random.random(len(component.fitted) // width) < share, width)
    x = np.zeros(len(on))
    for gene in range(len(component.own)):
        part = slice(*(component.starts[gene : gene + 2] - [gene, gene + 1]) * width)
        kept, fitted = np.flatnonzero(on[part]), component.fitted[part]
        precision = component.information[offsets[gene] : offsets[gene + 1]].reshape(len(fitted), len(fitted))
        precision = (precision + np.eye(len(fitted)) / slab_sd**2)[kept]
        x[part][kept] = np.linalg.solve(precision[:, kept], precision @ fitted)
    # Zero means absent, so a coefficient that is on must not be exactly that.
    return np.tile(np.where(on & (x == 0), 1e-12, x), (len(TEMPERATURES), 1))
