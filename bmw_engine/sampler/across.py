"""Evidence for a link between neighbours that the process cannot express.

An edge passes on its parent's latent field, and never its nugget. But what differs from cell to cell is
mostly put in the nugget, and a gene may answer to just that in the cells around it. The measured
`across_cells` shows it. So that alone gives each candidate a second chance q, and its probability p becomes
p + (1 − p) q.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.links import MOST_BLOCKS
from bmw_engine.sampler.probabilities import PROBABLE, Sampled

# The sd of the true `across_cells` of a pair with no link of its own, and of one with such a link.
SPIKE, SLAB = 0.01, 0.1

Measure = Callable[[np.ndarray | None], tuple[np.ndarray, np.ndarray]]


def with_evidence_across(sampled: Sampled, graph: GeneGraph, fitted: np.ndarray, measure: Measure) -> Sampled:
    """`measure` gives each candidate's `across_cells` and its standard error, in some of the fitted cells or
    in all. `fitted`, (E,), is what the parameters say of it."""
    posterior = sampled.posterior
    probable = posterior.probability >= PROBABLE
    ends = graph.parents[probable], graph.children[probable]
    joined = sparse.csr_array((np.ones(probable.sum()), ends), (graph.genes,) * 2)
    joined = joined + joined.T
    # Two genes with a partner in common depend on each other through it, which the process does express.
    explained = np.where((joined @ joined).toarray()[graph.parents, graph.children] > 0, fitted, 0)

    def raised(probability: np.ndarray, cells: np.ndarray | None, prior: float) -> np.ndarray:
        values, errors = measure(cells)
        odds = _log_density(values - explained, errors, SLAB) - _log_density(
            values - explained, errors, SPIKE
        )
        return probability + (1 - probability) * expit(logit(prior) + odds)

    posterior = replace(
        posterior,
        by_run=raised(posterior.by_run, None, sampled.prior),
        half_prior=raised(posterior.half_prior, None, sampled.prior / 2),
    )
    gained = np.count_nonzero((posterior.probability >= PROBABLE) & ~probable)
    if not gained:
        return replace(sampled, posterior=posterior)
    halves = sampled.halves
    if sampled.sides is not None:
        halves = np.array([raised(*half, sampled.prior) for half in zip(halves, sampled.sides, strict=True)])
    note = f"For {gained:,} of the probable links, the evidence is a direct test between neighbouring cells."
    return replace(
        sampled, posterior=posterior, halves=halves, approximation=f"{sampled.approximation} {note}".strip()
    )


def _log_density(values: np.ndarray, errors: np.ndarray, spread: float) -> np.ndarray:
    """A Student t, since the errors come from few blocks of cells."""
    scale, freedom = np.hypot(errors, spread), MOST_BLOCKS - 1
    return -np.log(scale) - (freedom + 1) / 2 * np.log1p((values / scale) ** 2 / freedom)
