"""A result's modules, by their genes' names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_engine import Modules
from bmw_explorer.results.result import Result, believed

NAMING_GENES = 3


@dataclass(frozen=True, eq=False)
class GeneModules(Modules):
    genes: pd.Index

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


def modules_of(result: Result) -> GeneModules:
    """Those that the result holds, or else those that `find_modules` finds in it."""
    var = result.adata.var.loc[result.modelled_genes]
    if "bmw_module" not in var:
        return find_modules(result)
    return GeneModules(var["bmw_module"].to_numpy(int), var["bmw_module_weight"].to_numpy(float), var.index)


def find_modules(result: Result) -> GeneModules:
    """From the measured values, in cells with nothing held out."""
    genes, links = result.modelled_genes, result.links
    found = Modules.find(
        result.adata.X[:, : len(genes)],
        result.link_ends[believed(links) & (links["in_cell"] > 0)],
        np.logical_not(np.any(result.adata.layers["bmw_held_out"], axis=1)),
    )
    return GeneModules(found.numbers, found.weights, genes)


def module_map(result: Result, members: list[str]) -> np.ndarray:
    """(n,) the mean over `members` of their levels, each centred and scaled over the cells."""
    return Modules.activity(result.level[:, result.genes.get_indexer(members)])
