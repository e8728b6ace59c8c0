"""A few plain figures for each gene, and one gene's values in each group of cells."""

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_explorer.analysis.modules import modules_of
from bmw_explorer.results.result import Result, believed
from bmw_explorer.section import Section

VALUES_AT_ONCE = 5_000_000
# As many as the table's column has room for.
MOST_PARTNERS, MOST_LETTERS = 3, 26
QUANTILES = {
    "percentile_5": 0.05,
    "quartile_1": 0.25,
    "median": 0.5,
    "quartile_3": 0.75,
    "percentile_95": 0.95,
}


def expression_table(section: Section) -> pd.DataFrame:
    """By gene: the `mean` of the values as read, and the share of cells in which it is `detected`.

    Missing values are passed over. With negative values, as after scaling, `detected` is NaN.
    """
    cells, genes = section.values.shape
    total, missing, positive, negative = np.zeros((4, genes))
    step = cells if sparse.issparse(section.values) else VALUES_AT_ONCE // genes + 1
    for start in range(0, cells, step):
        block = sparse.coo_array(section.values if step == cells else section.values[start : start + step])
        for sums, weights in (
            (total, np.nan_to_num(block.data)),
            (missing, np.isnan(block.data)),
            (positive, block.data > 0),
            (negative, block.data < 0),
        ):
            sums += np.bincount(block.col, weights, genes)
    known = np.where(missing < cells, cells - missing, np.nan)
    detected = np.where(negative > 0, np.nan, positive / known)
    return pd.DataFrame({"mean": total / known, "detected": detected}, section.genes)


def role_table(result: Result) -> pd.DataFrame:
    """By modelled gene: its `range`, its `module` and its strongest believed `partners`, with their signs."""
    genes, modules = result.modelled_genes, modules_of(result)
    leading = {number: f"{number} · {modules.members(number)[0]}" for number in range(1, modules.count + 1)}
    links = result.links[believed(result.links)]
    partners: dict[str, list[str]] = {gene: [] for gene in genes}
    for link in links.sort_values("in_cell", key=np.abs, ascending=False).itertuples():
        sign = " (−)" if link.in_cell < 0 else ""
        partners[link.gene_a].append(f"{link.gene_b}{sign}")
        partners[link.gene_b].append(f"{link.gene_a}{sign}")
    return pd.DataFrame(
        {
            "range": result.adata.var.loc[genes, "bmw_range"].to_numpy(float),
            "module": [leading.get(number, "") for number in modules.numbers],
            "partners": [_first_few(partners[gene]) for gene in genes],
        },
        genes,
    )


def _first_few(names: list[str]) -> str:
    """The first name, and as many more as there is room for.

    >>> _first_few(["Foxa1", "Foxa2", "Shh", "Krt18"]), _first_few(["simNeuronB", "simGliaB", "simVesselB"])
    ('Foxa1, Foxa2, Shh', 'simNeuronB, simGliaB')
    """
    texts = [", ".join(names[:count]) for count in range(MOST_PARTNERS, 0, -1)]
    return next((text for text in texts if len(text) <= MOST_LETTERS), texts[-1])


def distribution_table(values: np.ndarray, labels: pd.Categorical, unlabelled: str) -> pd.DataFrame:
    """One row for each label of the (n,) cells, from the highest mean down. Missing values are passed over.

    >>> table = distribution_table(np.array([0.0, 2, 5]), pd.Categorical(["a", "a", None]), "Elsewhere")
    >>> table[["group", "cells", "mean", "above_zero"]].to_numpy().tolist()
    [['Elsewhere', 1, 5.0, 1.0], ['a', 2, 1.0, 0.5]]
    """
    known = ~np.isnan(values)
    codes = labels.codes[known]
    groups = pd.Series(values[known], dtype=float).groupby(codes)
    names = [*map(str, labels.categories), unlabelled]
    table = pd.DataFrame(
        {
            "cells": groups.size(),
            "mean": groups.mean(),
            "above_zero": pd.Series(values[known] > 0).groupby(codes).mean(),
            **{name: groups.quantile(level) for name, level in QUANTILES.items()},
        }
    )
    table.insert(0, "group", [names[code] for code in table.index])
    return table.sort_values("mean", ascending=False, kind="stable").reset_index(drop=True)
