"""How probable a link is, from its measured value and error: empirical Bayes over all pairs.

A pair's true `in_cell` and `across_cells` are drawn from narrow spikes if it has no link. If it has one, one
of the two comes from a slab instead. What is measured adds the error e, so with f the density of a Student t,
the Bayes factor of a slab of sd s on the measure x is

    B = f(x; √(e² + s²)) / f(x; √(e² + spike²)),    and the probability is  Σ w B / (1 − Σ w + Σ w B).

The slabs' weights w are those under which each slab is expected to hold that very share of the pairs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MEASURES = ("in_cell", "across_cells")
# What a pair with no link shows even among countless cells, in a cell and across cells. Sizes are estimated,
# and a mean over cells is no exact Gaussian one.
SPIKES = np.array([[0.003], [0.008]])
SLABS = np.array([0.025, 0.05, 0.1, 0.2])
# Of the Student t. The errors are themselves measured, between about this many blocks of cells.
FREEDOM = 100
# As a share of the pairs. Past it, the probabilities would say more of the prior than of any pair.
MOST_LINKED = 0.5
# The median size of what chance gives, in standard errors.
TYPICAL = 0.67
ROUNDS = 100


class Estimates(NamedTuple):
    """Each (2, E): the `values` of the two measures, and their standard `errors`. NaN is no evidence."""

    values: np.ndarray
    errors: np.ndarray

    def bayes_factors(self) -> np.ndarray:
        """(2 S, E), for each of the S slabs on each measure."""
        logs = np.vstack([self._log_density(slab) for slab in SLABS])
        logs -= np.tile(self._log_density(SPIKES), (len(SLABS), 1))
        return np.exp(np.nan_to_num(logs).clip(max=100))

    def _log_density(self, spreads: np.ndarray) -> np.ndarray:
        scale = np.hypot(self.errors, spreads)
        return -np.log(scale) - (FREEDOM + 1) / 2 * np.log1p((self.values / scale) ** 2 / FREEDOM)


@dataclass(frozen=True, eq=False)
class LinkPrior:
    """`weights`, (2 S,), is the share of all pairs that each slab holds."""

    weights: np.ndarray

    @classmethod
    def learned(cls, candidates: Estimates, pairs: int, share: float | None = None) -> "LinkPrior":
        """By EM, from the `candidates` among all `pairs`. The `share` that is linked may be given.

        A screen picks candidates because they look like links, so the pairs that it dropped must count too.
        Each counts as measured at what is typical of chance.
        """
        errors = np.median(np.nan_to_num(candidates.errors), axis=1, keepdims=True)
        factors = np.hstack([candidates.bayes_factors(), Estimates(TYPICAL * errors, errors).bayes_factors()])
        numbers = np.append(np.ones(factors.shape[1] - 1), pairs - (factors.shape[1] - 1))
        prior = cls(np.full(len(factors), (share or 0.01) / len(factors)))
        for _ in range(ROUNDS):
            # Half a link more keeps every slab open where none is seen.
            held = prior.weights * (factors @ (numbers / prior._evidence(factors))) + 0.5 / len(factors)
            prior = cls(held / held.sum() * (share or min(held.sum() / (pairs + 1), MOST_LINKED)))
        return prior

    @property
    def share(self) -> float:
        return float(self.weights.sum())

    def probabilities(self, estimates: Estimates) -> np.ndarray:
        """(E,) that each pair is linked."""
        return 1 - (1 - self.share) / self._evidence(estimates.bayes_factors())

    def _evidence(self, factors: np.ndarray) -> np.ndarray:
        return 1 - self.share + self.weights @ factors
