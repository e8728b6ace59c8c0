"""Evidence for a link that the process cannot express.

An edge passes on its parent's latent field, and never its nugget. But what differs from cell to cell is
mostly put in the nugget, and two genes may share just that, within a cell or between neighbours. The measured
`in_cell` and `across_cells` show it. So they alone give each candidate a second chance q, and its probability
p becomes p + (1 − p) q.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.links import MOST_BLOCKS, Measured
from bmw_engine.sampler.probabilities import PROBABLE, Sampled

# The sds of the true `in_cell` and `across_cells` of a pair with no link of its own, and of one with a link.
SPIKES, SLAB = np.array([[0.003], [0.015]]), 0.1


def with_second_chance(
    sampled: Sampled,
    graph: GeneGraph,
    fitted: np.ndarray,
    whole: Measured,
    measure: Callable[[np.ndarray], Measured],
    learned: bool,
) -> Sampled:
    """`fitted`, (2, E), is what the parameters say of the two measures. `whole` is from all the fitted cells,
    and `measure` gives the same for some of them. `learned` says whether the prior was."""
    posterior = sampled.posterior
    probable = posterior.probability >= PROBABLE
    ends = graph.parents[probable], graph.children[probable]
    joined = sparse.csr_array((np.ones(probable.sum()), ends), (graph.genes,) * 2)
    joined = joined + joined.T
    # Two genes with a partner in common depend on each other through it, which the process does express.
    unexplained = np.where((joined @ joined).toarray()[graph.parents, graph.children] > 0, 0, fitted)

    def raised(probability: np.ndarray, measured: Measured, prior: float) -> np.ndarray:
        values = unexplained + measured.steps
        odds = _log_density(values, measured.errors, SLAB) - _log_density(values, measured.errors, SPIKES)
        return probability + (1 - probability) * expit(logit(prior) + np.logaddexp(*odds) - np.log(2))

    # A prior that was learned from the sampler's edges alone misses the links that only this can find.
    prior = sampled.prior
    for _ in range(2 if learned else 0):
        more = (raised(posterior.probability, whole, prior).sum() + 0.5) / (posterior.probability.sum() + 0.5)
        prior = min(sampled.prior * more, 0.5)
    posterior = replace(
        posterior,
        by_run=raised(posterior.by_run, whole, prior),
        half_prior=raised(posterior.half_prior, whole, prior / 2),
    )
    gained = np.count_nonzero((posterior.probability >= PROBABLE) & ~probable)
    if not gained:
        return replace(sampled, posterior=posterior)
    halves = sampled.halves
    if sampled.sides is not None:
        halves = np.array(
            [raised(half, measure(side), prior) for half, side in zip(halves, sampled.sides, strict=True)]
        )
    note = f"For {gained:,} of the probable links, the evidence is a direct test of their measured strength."
    return replace(
        sampled, posterior=posterior, halves=halves, approximation=f"{sampled.approximation} {note}".strip()
    )


def _log_density(values: np.ndarray, errors: np.ndarray, spreads: np.ndarray | float) -> np.ndarray:
    """A Student t, since the errors come from few blocks of cells."""
    scale, freedom = np.hypot(errors, spreads), MOST_BLOCKS - 1
    return -np.log(scale) - (freedom + 1) / 2 * np.log1p((values / scale) ** 2 / freedom)
