"""Modules: sets of linked genes that rise together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine.network.enrichment import enrichment
from bmw_engine.network.missing_types import missing_types

# Two sets join if, on average, their genes are this close, as a share of each gene's closest correlation.
LEAST_CLOSENESS = 0.45
MOST_CELLS = 30_000


@dataclass(frozen=True, eq=False)
class Modules:
    """For each of p columns: its module's number, from 1, or 0 for none, and its `weights`."""

    numbers: np.ndarray
    weights: np.ndarray

    @staticmethod
    def find(values: np.ndarray, pairs: np.ndarray, nodes: np.ndarray | None = None) -> "Modules":
        """Along the positive links `pairs`, (m, 2), from the (n, p) `values` where `nodes`, (n,), is true."""
        pairs, cells = np.asarray(pairs), np.arange(len(values)) if nodes is None else np.flatnonzero(nodes)
        return grouped(_correlations(values, cells) if len(pairs) else np.eye(values.shape[1]), pairs)

    @staticmethod
    def activity(levels: np.ndarray) -> np.ndarray:
        """(n,) the mean of a module's (n, k) `levels`, each centred and scaled over the nodes."""
        levels = np.asarray(levels, float)
        standard = (levels - levels.mean(axis=0)) / levels.std(axis=0).clip(1e-12)
        return standard.mean(axis=1).astype(np.float32)

    @property
    def count(self) -> int:
        return int(self.numbers.max(initial=0))

    def enrichment(self, sets: sparse.sparray) -> pd.DataFrame:
        """Each module against each of `sets`, (s, p) and true for a member, with a false discovery rate."""
        return enrichment(self.numbers, sets)

    def missing_types(self, counts: np.ndarray, types: np.ndarray) -> pd.DataFrame:
        """The modules that mark a few nodes of the (n, p) `counts`, for which `types`, (n,), has no label."""
        return missing_types(self.numbers, np.asarray(counts), np.asarray(types))


def grouped(correlations: np.ndarray, ends: np.ndarray) -> Modules:
    """Average linkage along the positive links `ends`, (m, 2), on the genes' (p, p) `correlations`.

    Closeness is r_ij / √(m_i m_j), with m_i gene i's highest correlation, so that one threshold serves deep
    and shallow measurements alike. Two sets never join if any pair across them is negatively correlated. A
    gene's weight is its mean correlation with the rest of its module. Modules are numbered by their total
    weight, so that a large set of faint correlations does not lead.
    """
    correlations = correlations - np.diag(correlations.diagonal())
    best = np.sqrt(correlations.max(axis=1).clip(1e-6))
    closeness = np.where(correlations > 0, correlations / np.outer(best, best), -np.inf)
    sets, sizes = np.arange(len(correlations)), np.ones(len(correlations))
    while len(ends):
        scores = closeness[ends[:, 0], ends[:, 1]]
        if scores.max() < LEAST_CLOSENESS:
            break
        kept, gone = np.sort(ends[scores.argmax()])
        joint = sizes[kept] + sizes[gone]
        closeness[kept] = closeness[:, kept] = (
            sizes[kept] * closeness[kept] + sizes[gone] * closeness[gone]
        ) / joint
        sizes[kept], sets[sets == gone] = joint, kept
        ends = np.where(ends == gone, kept, ends)[np.isfinite(scores)]
        ends = ends[ends[:, 0] != ends[:, 1]]
    mates = sizes[sets] - 1
    weights = (correlations * (sets[:, None] == sets)).sum(axis=1) / np.where(mates > 0, mates, np.nan)
    found = np.unique(sets[mates > 0])
    ranked = found[np.argsort(-np.bincount(sets, np.nan_to_num(weights))[found], kind="stable")]
    numbers = np.zeros(len(correlations), int)
    numbers[ranked] = np.arange(1, len(ranked) + 1)
    return Modules(numbers[sets], weights)


def _correlations(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(p, p) among `cells`. A missing value counts as the mean."""
    values = np.asarray(values[cells[:: 1 + len(cells) // MOST_CELLS]], np.float32)
    known = ~np.isnan(values)
    values[~known] = 0
    values -= values.sum(axis=0) / known.sum(axis=0, dtype=np.float32).clip(1)
    values *= known
    products = (values.T @ values).astype(float)
    lengths = np.sqrt(products.diagonal()).clip(1e-12)
    return products / np.outer(lengths, lengths)
