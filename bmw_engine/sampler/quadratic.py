"""The likelihood near a fit, gene by gene, and the quick sampler's runs on it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from bmw_engine.likelihood.information import edge_information
from bmw_engine.likelihood.objective import Evaluation, Objective
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.sampler.collapsed import sample_gene
from bmw_engine.sampler.runs import EdgePosterior, Options
from bmw_engine.threads import blocks, in_parallel

MOST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Quadratic:
    """At `parameters`: the `gradient` in the coefficients, (E, width), and each gene's `information`."""

    parameters: Parameters
    gradient: np.ndarray
    information: list[np.ndarray]

    @classmethod
    def at(cls, statistics: Statistics, parameters: Parameters, width: int, monitor: Monitor) -> "Quadratic":
        objective = Objective(statistics, monitor=monitor)
        found = objective(parameters, families=True)
        return cls(parameters, _gradient(found, width), edge_information(objective, found, width))

    def on(self, statistics: Statistics, share: float, monitor: Monitor) -> "Quadratic":
        """For the `statistics` of a `share` of the cells, whose information is taken in proportion."""
        found = Objective(statistics, monitor=monitor)(self.parameters)
        information = [matrix * share for matrix in self.information]
        return replace(self, gradient=_gradient(found, self.gradient.shape[1]), information=information)

    def sample(self, options: Options, monitor: Monitor) -> EdgePosterior:
        """The first run starts with every edge on, and the others with a random half of them."""
        graph, width = self.parameters.graph, self.gradient.shape[1]
        fitted = np.column_stack([self.parameters.b, self.parameters.c])[:, :width]
        kept, odds = options.sweeps - options.sweeps // 5, float(logit(options.inclusion))
        tallies = np.zeros((options.runs, 3, graph.edges))
        draws = np.zeros((options.runs, min(kept, MOST_DRAWS), graph.edges, 2), np.float32)
        children = np.unique(graph.children)

        def sample_genes(some: slice) -> None:
            for gene in children[some]:
                edges, random = (
                    slice(*graph.edge_starts[gene : gene + 2]),
                    np.random.default_rng([options.seed, 5, gene]),
                )
                information = options.weight * self.information[gene]
                linear = options.weight * self.gradient[edges].ravel() + information @ fitted[edges].ravel()
                for run in range(options.runs):
                    on = random.random(edges.stop - edges.start) < (0.5 if run else 1)
                    tallies[run, :, edges], draws[run, :, edges, :width] = sample_gene(
                        information,
                        linear,
                        width,
                        odds,
                        options.slab_sd,
                        on,
                        options.sweeps,
                        draws.shape[1],
                        random,
                    )

        pieces = blocks(len(children), max(2000 // options.sweeps, 1))
        for done, _ in enumerate(in_parallel(sample_genes, pieces), 1):
            monitor.report(done / len(pieces))
        return EdgePosterior.of(tallies, kept, draws, np.nan)


def _gradient(found: Evaluation, width: int) -> np.ndarray:
    return np.ascontiguousarray(found.edge_gradient[:width].T)
