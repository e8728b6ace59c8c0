"""The tables and the words for the links that differ between groups of samples."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine.network.sample_test import SampleTest
from bmw_explorer.names import counted, listed

FEWEST_SECTIONS = SampleTest.FEWEST_SAMPLES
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
    z = np.arctanh(values[groups.index].to_numpy(float).clip(-0.999, 0.999))
    test = SampleTest.of(z.T, 1 / (cells[groups.index].to_numpy(float)[:, None] - 3), codes)
    means = np.arctanh(test.estimates[0])
    order = np.lexsort((np.fmin.reduce(means) - np.fmax.reduce(means), test.p_values))
    links, places = np.repeat(order, len(labels)), np.tile(np.arange(len(labels)), len(order))
    columns = (
        *(values.index.get_level_values(level)[links] for level in (0, 1)),
        labels[places],
        test.samples[places, links],
        *test.estimates[:, places, links],
        *(each[links] for each in (test.p_values, test.q_values, test.differs)),
    )
    table = pd.DataFrame(dict(zip(DIFFERENCE_COLUMNS, columns, strict=True)))
    verdict = _verdict(groups.to_dict(), int(np.isfinite(test.p_values).sum()), int(test.differs.sum()))
    return Differences(values[groups.index].iloc[order], groups, table, verdict)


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
        f"{_named(large)}, at a false discovery rate of {SampleTest.FALSE_DISCOVERY_RATE:.0%}."
    )
    if not differing:
        verdict += " That does not show them to be the same."
    if small := {label: size for label, size in sizes.items() if label not in large}:
        verdict += f" Left out of the test, with fewer than {FEWEST_SECTIONS} sections: {_named(small)}."
    return verdict


def _named(sizes: Mapping[str, int]) -> str:
    names = [f"{label} ({counted(size, 'section')})" for label, size in sizes.items()]
    return " and ".join(names) if len(names) == 2 else listed(names)
