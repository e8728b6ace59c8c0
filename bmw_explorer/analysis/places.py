"""What differs between two groups of a section's cells: genes as measured, and a fit's links."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine import BMWError, q_values
from bmw_explorer.analysis.group_links import links_in_groups
from bmw_explorer.analysis.groups import FEWEST_CELLS, Groups
from bmw_explorer.analysis.measured import Measured, sampled
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section

FEWEST_FOR_GENES, MOST_CELLS = 10, 50_000
# A gene differs if its effect is at least Cohen's "small" one, and more than the cells' scatter gives.
LEAST_EFFECT, FALSE_DISCOVERY_RATE = 0.2, 0.05


@dataclass(frozen=True, eq=False)
class Places:
    """`codes`, (n,), are 0 in place A, 1 in place B and otherwise −1."""

    names: tuple[str, str]
    codes: np.ndarray

    @classmethod
    def of(cls, labels: pd.Categorical, a: str, b: str | None) -> "Places":
        """Without `b`, all cells but those of `a`."""
        if a == b:
            raise BMWError("Choose two different places.")
        names = np.array([*map(str, labels.categories), None], object)
        in_a = (names == a)[labels.codes]
        in_b = ~in_a if b is None else (names == b)[labels.codes]
        return cls((a, "All other cells" if b is None else b), np.select([in_a, in_b], [0, 1], -1))

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=3)[1:]


def gene_differences(section: Section, places: Places, transform: str) -> pd.DataFrame:
    """A row for each gene, the largest effect first.

    Counts are normalised but not logged: a mean of logarithms is lower in shallower cells, and would make
    every gene differ where the depth does. `effect` is Cohen's d, (mean_a − mean_b) / √((var_a + var_b) / 2).
    `log2_fold_change` is NaN unless the values are counts, or were logged here. There is no p-value among the
    columns, since the cells of one section are no replicates.
    """
    # Imported here, so that the first map does not wait for it.
    from scipy import stats

    for name, size in zip(places.names, places.sizes, strict=True):
        if size < FEWEST_FOR_GENES:
            raise BMWError(f"A comparison takes {FEWEST_FOR_GENES} cells in each place. {name} has {size}.")
    measured, genes = Measured(section, transform), np.arange(len(section.genes))
    sides = []
    for code in (0, 1):
        blocks = measured.blocks(sampled(np.flatnonzero(places.codes == code), MOST_CELLS), genes)
        sides.append(np.hstack([_moments(np.expm1(each) if measured.logged else each) for each in blocks]))
    cells, means, variances, shares = np.stack(sides, axis=1)
    spread = np.sqrt(variances.mean(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        effect = np.where(means[0] == means[1], 0, (means[0] - means[1]) / spread)
        # Half a count in each place keeps the ratio finite for a gene that one of them lacks.
        fold = np.log2(np.divide(*(means + 0.5 / cells.min(axis=0)))) if measured.logged else np.nan
        a, b = zip(means, np.sqrt(variances), cells, strict=True)
        chance = q_values(stats.ttest_ind_from_stats(*a, *b, equal_var=False).pvalue)
    table = pd.DataFrame(
        {
            "gene": section.genes.to_numpy(object),
            **{"mean_a": means[0], "mean_b": means[1], "share_a": shares[0], "share_b": shares[1]},
            "log2_fold_change": fold,
            "effect": effect,
            "differs": (np.abs(effect) >= LEAST_EFFECT) & (chance <= FALSE_DISCOVERY_RATE),
        }
    )
    return table.sort_values("effect", key=np.abs, ascending=False, kind="stable")


def link_differences(section: Section, places: Places, result: Result) -> pd.DataFrame:
    """A row for each link that both places could measure, the surest difference first, indexed as `links`."""
    rows = section.cells.get_indexer(result.adata.obs_names)
    fitted = Places(places.names, np.where(rows >= 0, places.codes[rows], -1))
    for name, size in zip(fitted.names, fitted.sizes, strict=True):
        if size < FEWEST_CELLS:
            raise BMWError(f"Links take {FEWEST_CELLS} fitted cells in each place. {name} has {size}.")
    test = links_in_groups(result, Groups("places", fitted.names, fitted.codes)).test
    table = result.links[["gene_a", "gene_b"]].astype(object)
    for code, place in enumerate("ab"):
        for values, end in zip(test.estimates[:, code], ("", "_low", "_high"), strict=True):
            table[f"in_cell_{place}{end}"] = values
    table = table.assign(q_value=test.q_values, differs=test.differs)
    return table.iloc[np.argsort(test.p_values, kind="stable")].dropna(subset="q_value")


def _moments(block: np.ndarray) -> np.ndarray:
    """(4, k): of each column's values, their number, mean, variance and share above zero. NaN without two."""
    seen = ~np.isnan(block)
    count = seen.sum(axis=0)
    enough = np.where(count > 1, count, np.nan)
    mean = np.nansum(block, axis=0, dtype=np.float64) / enough
    variance = np.nansum((block - mean.astype(np.float32)) ** 2, axis=0, dtype=np.float64) / (enough - 1)
    return np.array([enough, mean, variance, (block > 0).sum(axis=0) / enough])
