"""Which links differ between groups of sections. The section, not the cell, is the unit of replication.

On Fisher's scale z = artanh(in_cell), link l in section s of n_s cells is taken to be normal about its
group's mean, with variance σ_l² v_ls, where

    v_ls = 1 / (n_s − 3) + a + b m_l²

and m_l is the link's size. The first term is sampling noise, and a and b, fitted over all links, are how much
sections of one group differ beyond it. A few sections say little about σ_l², so it is drawn toward 1, as in
Smyth's moderated t test (2004), and the groups are compared by an F test.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bmw_explorer.names import counted, listed
from bmw_explorer.results.false_discoveries import FALSE_DISCOVERY_RATE, q_values_of

FEWEST_SECTIONS = 3
# What the other links may add to one link's degrees of freedom.
BORROWED_FREEDOM = 4
DIFFERENCE_COLUMNS = [
    "gene_a",
    "gene_b",
    "group",
    "sections",
    "in_cell",
    "in_cell_low",
    "in_cell_high",
    "p_value",
    "q_value",
    "differs",
]


@dataclass(frozen=True, eq=False)
class Differences:
    """`values` is links × sections, indexed by the pair. `table` has a row for each link and group.

    Both have the clearest difference first. `verdict` says what was found, or why nothing was tested.
    """

    values: pd.DataFrame
    groups: pd.Series
    table: pd.DataFrame
    verdict: str

    @classmethod
    def untested(cls, groups: pd.Series, reason: str) -> "Differences":
        pairs = pd.MultiIndex.from_arrays([[], []], names=DIFFERENCE_COLUMNS[:2])
        values = pd.DataFrame(index=pairs, columns=groups.index, dtype=float)
        return cls(values, groups, pd.DataFrame(columns=DIFFERENCE_COLUMNS), f"No link was tested. {reason}")

    def by_section(self) -> pd.DataFrame:
        """`values` with a row for each link and section."""
        links, sections = np.indices(self.values.shape).reshape(2, -1)
        return (
            self.values.index[links]
            .to_frame(index=False)
            .assign(
                section=self.groups.index[sections],
                group=self.groups.to_numpy()[sections],
                in_cell=self.values.to_numpy().ravel(),
            )
        )


def compare_groups(values: pd.DataFrame, cells: pd.Series, groups: pd.Series) -> Differences:
    """`values` is each link's `in_cell` in every section. `cells` and `groups` are indexed by section.

    The links must have been chosen without a look at the groups.
    """
    codes, labels = pd.factorize(groups)
    member = np.eye(len(labels))[codes]
    z = np.arctanh(values[groups.index].to_numpy(float).clip(-0.999, 0.999))
    seen = np.isfinite(z)
    z, counts = np.where(seen, z, 0), seen @ member
    weights = seen / _variances(z, seen, member, 1 / (cells[groups.index].to_numpy(float) - 3))
    enough = counts >= FEWEST_SECTIONS
    with np.errstate(invalid="ignore", divide="ignore"):
        totals = weights @ member
        means = (weights * z) @ member / totals
        within = np.nansum(weights * (z - means[:, codes]) ** 2, axis=1)
        borrowed = min(BORROWED_FREEDOM, len(z) - 1)
        freedom = np.maximum(counts - 1, 0).sum(axis=1) + borrowed
        spread = (within + borrowed) / freedom
        compared = np.where(enough, totals, 0)
        overall = np.nansum(compared * means, axis=1) / compared.sum(axis=1)
        between = np.nansum(compared * (means - overall[:, None]) ** 2, axis=1)
        contrasts = np.where(enough.sum(axis=1) > 1, enough.sum(axis=1) - 1, np.nan)
        p_values = special.fdtrc(contrasts, freedom, between / contrasts / spread)
        errors = np.sqrt(spread[:, None] / np.where(enough, totals, np.nan))
        reach = special.stdtrit(freedom, 0.95)[:, None] * errors
    tested = np.isfinite(p_values)
    q_values = q_values_of(p_values)
    differs = q_values <= FALSE_DISCOVERY_RATE

    order = np.lexsort((-(np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1)), p_values))
    links, places = np.repeat(order, len(labels)), np.tile(np.arange(len(labels)), len(order))
    columns = (
        *(values.index.get_level_values(level)[links] for level in (0, 1)),
        labels[places],
        counts[links, places].astype(int),
        *(np.tanh(each[links, places]) for each in (means, means - reach, means + reach)),
        *(each[links] for each in (p_values, q_values, differs)),
    )
    table = pd.DataFrame(dict(zip(DIFFERENCE_COLUMNS, columns, strict=True)))
    verdict = _verdict(groups.to_dict(), int(tested.sum()), int(differs.sum()))
    return Differences(values[groups.index].iloc[order], groups, table, verdict)


def _variances(z: np.ndarray, seen: np.ndarray, member: np.ndarray, sampling: np.ndarray) -> np.ndarray:
    """v, links × sections, with a and b matched to the links' variances within groups."""
    counts = seen @ member
    means = z @ member / np.maximum(counts, 1)
    from scipy.optimize import nnls

    freedom = np.maximum(counts - 1, 0).sum(axis=1)
    terms = np.column_stack([np.ones(len(z)), (means**2).mean(axis=1)])
    usable, coefficients = freedom > 0, np.zeros(2)
    if usable.any():
        observed = (seen * (z - means @ member.T) ** 2).sum(axis=1)[usable] / freedom[usable]
        # A variance is measured to within a share of itself, so each round weights by the last one's fit.
        for _ in range(4):
            expected = sampling.mean() + terms[usable] @ coefficients
            excess = (observed - sampling.mean()) / expected
            coefficients = nnls(terms[usable] / expected[:, None], excess)[0]
    return sampling + (terms @ coefficients)[:, None]


def too_few(groups: Mapping[str, str]) -> str:
    """Why these sections cannot show a difference, or nothing if they can."""
    sizes = Counter(groups.values())
    if sum(size >= FEWEST_SECTIONS for size in sizes.values()) > 1:
        return ""
    return (
        f"Too few sections to say whether any link differs: {_named(sizes)}. That takes two groups of at "
        f"least {FEWEST_SECTIONS}, since the cells of one section are not replicates."
    )


def _verdict(groups: dict[str, str], tested: int, differing: int) -> str:
    if warning := too_few(groups):
        return f"{warning} The values are given without a test."
    sizes = Counter(groups.values())
    large = {label: size for label, size in sizes.items() if size >= FEWEST_SECTIONS}
    verdict = (
        f"{differing:,} of {counted(tested, 'link')} {'differs' if differing == 1 else 'differ'} between "
        f"{_named(large)}, at a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}."
    )
    if not differing:
        verdict += " That does not show them to be the same."
    if small := {label: size for label, size in sizes.items() if label not in large}:
        verdict += f" Left out of the test, with fewer than {FEWEST_SECTIONS} sections: {_named(small)}."
    return verdict


def _named(sizes: Mapping[str, int]) -> str:
    names = [f"{label} ({counted(size, 'section')})" for label, size in sizes.items()]
    return " and ".join(names) if len(names) == 2 else listed(names)
