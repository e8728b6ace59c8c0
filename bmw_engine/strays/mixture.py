"""The types' profiles and leaks, and what they say of some cells.

The prior mean of what type k gives cell i is

    r_k · (the mean count of type k in the cells around i) + s_k · (i's size) · (k's share of the section),

where the second term stands for cells above and below the plane.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bmw_engine.domain import Domain
from bmw_engine.gammas import unit_gammas
from bmw_engine.strays.sources import LUMPY, apportion

# The prior probability that a given label is right.
TRUST = 0.95
# How many other types are tried for a cell, of those that explain it better than its label without strays.
MOST_TRIED = 2
STEPS_FROM_COLD = 8
# A type is silent for a gene if its share of that gene is below this part of the highest type's.
SILENT = 0.2


class Sources(NamedTuple):
    """For m cells: `types` and their `sureness`, (m,); the expected `numbers` of transcripts from each type,
    (m, K); each value's `own` share and fitted mean, (m, q); and the types' `weights` w, (m, K)."""

    types: np.ndarray
    sureness: np.ndarray
    numbers: np.ndarray
    own: np.ndarray
    means: np.ndarray
    weights: np.ndarray

    @property
    def own_weights(self) -> np.ndarray:
        return self.weights[np.arange(len(self.types)), self.types]


@dataclass(frozen=True, eq=False)
class Mixture:
    """`profiles`, (K, q), each add up to 1. `shapes`, (q,), are a, and `leaks`, (2, K), are r and s.

    `shares`, (K,), are the types' shares of the cells. `mobilities`, (q,), say how readily each gene leaves.
    """

    profiles: np.ndarray
    shapes: np.ndarray
    leaks: np.ndarray
    shares: np.ndarray
    usual_size: float
    mobilities: np.ndarray

    @cached_property
    def leaving(self) -> np.ndarray:
        """(K, q) the profile of what strays from each type."""
        profiles = self.profiles * self.mobilities
        return profiles / profiles.sum(axis=1, keepdims=True)

    def sources(
        self, values: np.ndarray, exposures: np.ndarray, given: np.ndarray, weights: np.ndarray | None = None
    ) -> Sources:
        """Of (m, q) `values`, whose `given` types, (m,), may be wrong, or −1 for unknown.

        Earlier `weights` under those types, (m, K), or rows of zeros, save steps and are used up.
        """
        start = np.zeros(exposures.shape[1:], np.float32) if weights is None else weights
        return self._apportioned(values, exposures, *self._options(values, given), start)

    def refreshed(
        self, values: np.ndarray, exposures: np.ndarray, types: np.ndarray, weights: np.ndarray
    ) -> Sources:
        """The same more quickly, for settled `types` and from earlier `weights`, which it uses up."""
        only = types[:, None].copy()
        return self._apportioned(values, exposures, only, np.zeros(only.shape), weights)

    def plausible_counts(self, values: np.ndarray, found: Sources, stream: int) -> np.ndarray:
        """(m, q) μ + (y − M) √(v(μ) / v(M)), where μ is the own mean, M the whole mean, and v the variance.

        Each count keeps its Pearson residual, and may come out a little below zero. Scaling it by μ / M would
        leave too little noise where strays are many, which makes negative links among a type's markers.

        M is under one draw of the stray weights. A weight is read from the source's markers, so about its
        posterior mean their residuals add up to nearly zero in every cell, and would be linked negatively.
        Given a draw they are as independent as given the truth. The posterior is taken as gamma, with the
        mean w_k and the shape `LUMPY` + Σ_j y_j γ_jk² / (1 + M_j / a_j).
        """
        cells, weights = np.arange(len(values)), found.weights
        telling = np.nan_to_num(values) / (found.means**2 * (1 + found.means / self.shapes) + 1e-30)
        shapes = LUMPY + weights**2 * (telling @ (self.leaving**2).T)
        drawn = weights * unit_gammas(shapes, stream)
        drawn[cells, found.types] = 0
        own = found.own_weights[:, None] * self.profiles[found.types]
        whole = own + drawn @ self.leaving
        return own + (values - whole) * np.sqrt(own * (self.shapes + own) / (whole * (self.shapes + whole)))

    def _apportioned(
        self,
        values: np.ndarray,
        exposures: np.ndarray,
        options: np.ndarray,
        log_priors: np.ndarray,
        weights: np.ndarray,
    ) -> Sources:
        expected = np.maximum(np.einsum("tik,tk->ik", exposures, self.leaks), np.float32(1e-4))
        model = (self.profiles, self.leaving, self.shapes, expected, self.usual_size)
        return Sources(*apportion(values, *model, options, log_priors, weights, STEPS_FROM_COLD), weights)

    def _options(self, values: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(m, t) the own types worth trying, the given one first and −1 for none, and their log priors."""
        cells, labelled, gaps = np.arange(len(values)), given >= 0, np.isnan(values)
        known = np.where(gaps, 0, values)
        scores = known @ np.log(self.profiles).T
        if gaps.any():
            scores -= known.sum(axis=1, keepdims=True) * np.log(~gaps @ self.profiles.T + 1e-20)
        log_priors = np.log(np.where(labelled, 1 - TRUST, 1)[:, None] * self.shares)
        log_priors[cells[labelled], given[labelled]] = np.log(TRUST)
        first = np.where(labelled, given, (scores + log_priors).argmax(axis=1))
        gains = scores - scores[cells, first, None]
        gains[~labelled] += 3
        gains[cells, first] = 0
        others = np.argsort(-gains, axis=1, kind="stable")[:, :MOST_TRIED]
        others[np.take_along_axis(gains, others, axis=1) <= 0] = -1
        options = np.column_stack([first, others]).astype(np.int32)
        return options, np.take_along_axis(log_priors, options, axis=1)


class Surroundings:
    """What could stray into each cell, along the domain's edges.

    Only the `heard` cells, (n,), count as anyone's neighbours. `bulk`, (K,), has the types' shares of the
    transcripts.
    """

    def __init__(self, domain: Domain, sizes: np.ndarray, heard: np.ndarray, bulk: np.ndarray) -> None:
        # Among evenly spread cells, the six nearest get about four fifths of this weight.
        closeness = (((domain.lengths / domain.bandwidth) ** 2 + 0.15) ** -2).astype(np.float32)
        upper = sparse.csr_array((closeness, tuple(domain.pairs.T)), (domain.size,) * 2)
        self._near, self._sizes, self._bulk = (upper + upper.T).tocsr(), sizes, bulk
        self._sent = np.where(heard, sizes, 0)
        self._total = np.maximum(self._near @ heard.astype(np.float32), 1e-20)

    def exposures(self, rows: np.ndarray | slice, types: np.ndarray) -> np.ndarray:
        """(2, m, K) what r and s multiply, for the cells `rows`. `types`, (n,), is −1 where unknown."""
        near, width = self._near[rows], len(self._bulk) + 1
        places = np.repeat(np.arange(near.shape[0]), np.diff(near.indptr)) * width + types[near.indices] + 1
        sums = np.bincount(places, near.data * self._sent[near.indices], near.shape[0] * width)
        beside = sums.reshape(-1, width)[:, 1:] / self._total[rows, None]
        return np.stack([beside, np.outer(self._sizes[rows], self._bulk)], dtype=np.float32)


def silent(profiles: np.ndarray) -> np.ndarray:
    """(K, q) true where a type barely shows a gene."""
    return profiles < SILENT * profiles.max(axis=0)
