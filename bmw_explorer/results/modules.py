"""Modules: sets of linked genes that rise together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_explorer.results.result import Result, believed

# Two sets join if, on average, their genes are this close, as a share of each gene's closest correlation.
LEAST_CLOSENESS = 0.45
MOST_CELLS = 30_000
NAMING_GENES = 3


@dataclass(frozen=True, eq=False)
class Modules:
    """For each of `genes`: its module's number, from 1, or 0 for none, and its `weights`."""

    genes: pd.Index
    numbers: np.ndarray
    weights: np.ndarray

    @property
    def count(self) -> int:
        return int(self.numbers.max(initial=0))

    def members(self, module: int) -> list[str]:
        """The leading gene first."""
        own = np.flatnonzero(self.numbers == module)
        return list(self.genes[own[np.argsort(-self.weights[own], kind="stable")]])

    def name(self, module: int) -> str:
        return " / ".join(self.members(module)[:NAMING_GENES]) if module else ""

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each module. `correlation` is the mean over its pairs of genes."""
        numbers = np.arange(1, self.count + 1)
        sizes = np.bincount(self.numbers, minlength=self.count + 1)[1:]
        totals = np.bincount(self.numbers, np.nan_to_num(self.weights), self.count + 1)[1:]
        names = np.array([self.name(number) for number in range(1, self.count + 1)], dtype=object)
        return pd.DataFrame({"module": numbers, "name": names, "genes": sizes, "correlation": totals / sizes})


def modules_of(result: Result) -> Modules:
    """Those that the result holds, or else those that `find_modules` finds in it."""
    var = result.adata.var.loc[result.modelled_genes]
    if "bmw_module" not in var:
        return find_modules(result)
    return Modules(var.index, var["bmw_module"].to_numpy(int), var["bmw_module_weight"].to_numpy(float))


def find_modules(result: Result) -> Modules:
    genes, links = result.modelled_genes, result.links
    ends = result.link_ends[believed(links) & (links["in_cell"] > 0)]
    return grouped(genes, _correlations(result) if len(ends) else np.eye(len(genes)), ends)


def grouped(genes: pd.Index, correlations: np.ndarray, ends: np.ndarray) -> Modules:
    """Average linkage along the positive links `ends`, (m, 2), on the genes' (p, p) `correlations`.

    Closeness is r_ij / √(m_i m_j), with m_i gene i's highest correlation, so that one threshold serves deep
    and shallow measurements alike. Two sets never join if any pair across them is negatively correlated. A
    gene's weight is its mean correlation with the rest of its module. Modules are numbered by their total
    weight, so that a large set of faint correlations does not lead.
    """
    correlations = correlations - np.diag(correlations.diagonal())
    best = np.sqrt(correlations.max(axis=1).clip(1e-6))
    closeness = np.where(correlations > 0, correlations / np.outer(best, best), -np.inf)
    sets, sizes = np.arange(len(genes)), np.ones(len(genes))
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
    numbers = np.zeros(len(genes), int)
    numbers[ranked] = np.arange(1, len(ranked) + 1)
    return Modules(genes, numbers[sets], weights)


def module_map(result: Result, members: list[str]) -> np.ndarray:
    """(n,) the mean over `members` of their posterior means, each centred and scaled over the cells."""
    means = np.asarray(result.adata.layers["bmw_mean"][:, result.genes.get_indexer(members)], float)
    return ((means - means.mean(axis=0)) / means.std(axis=0).clip(1e-12)).mean(axis=1).astype(np.float32)


def _correlations(result: Result) -> np.ndarray:
    """(p, p) of the measured values, in cells with nothing held out. A missing value counts as the mean."""
    cells = np.flatnonzero(~np.asarray(result.adata.layers["bmw_held_out"]).any(axis=1))
    cells = cells[:: 1 + len(cells) // MOST_CELLS]
    values = np.asarray(result.adata.X[:, : len(result.modelled_genes)][cells], np.float32)
    known = ~np.isnan(values)
    values[~known] = 0
    values -= values.sum(axis=0) / known.sum(axis=0, dtype=np.float32).clip(1)
    values *= known
    products = (values.T @ values).astype(float)
    lengths = np.sqrt(products.diagonal()).clip(1e-12)
    return products / np.outer(lengths, lengths)
