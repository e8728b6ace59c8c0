"""The tables and the words for the links that differ between groups of samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine import SampleTest
from bmw_explorer.batch.consensus import PAIR
from bmw_explorer.batch.design import Design
from bmw_explorer.names import counted, listed

DIFFERENCE_COLUMNS = [
    *(*PAIR, "group", "sections", "in_cell", "in_cell_low", "in_cell_high"),
    *("p_value", "q_value", "differs", "samples"),
]


@dataclass(frozen=True, eq=False)
class Differences:
    """`values` is links × `units`, the rows of `Design.units` that have a group. It is indexed by the pair.

    `table` has a row for each link and group. Both have the clearest difference first. `verdict` says what
    was found, or why nothing was tested.
    """

    values: pd.DataFrame
    units: pd.DataFrame
    table: pd.DataFrame
    verdict: str

    @classmethod
    def untested(cls, design: Design, reason: str) -> "Differences":
        units, pairs = _grouped(design), pd.MultiIndex.from_arrays([[], []], names=PAIR)
        values = pd.DataFrame(index=pairs, columns=units.index, dtype=float)
        return cls(values, units, pd.DataFrame(columns=DIFFERENCE_COLUMNS), f"No link was tested. {reason}")

    def by_section(self) -> pd.DataFrame:
        """`values` with a row for each link and sample."""
        links, places = np.indices(self.values.shape).reshape(2, -1)
        units = {name: self.units[name].to_numpy()[places] for name in ("section", "group", "sample")}
        table = self.values.index[links].to_frame(index=False).assign(**units)
        table.insert(4, "in_cell", self.values.to_numpy().ravel())
        return table


def _grouped(design: Design) -> pd.DataFrame:
    return design.units[design.units["group"] != ""]


def compare_groups(pairs: pd.DataFrame, z: np.ndarray, variance: np.ndarray, design: Design) -> Differences:
    """`z` and its sampling `variance` are (units, pairs), for all of `design.units`."""
    units = _grouped(design)
    codes, labels = pd.factorize(units["group"])
    z = z[units.index]
    test = SampleTest.of(z, variance[units.index], codes)
    sections = (np.eye(len(labels), dtype=int)[codes].T * units["sections"].to_numpy()) @ np.isfinite(z)
    means = np.arctanh(test.estimates[0].clip(-0.999, 0.999))
    order = np.lexsort((np.fmin.reduce(means) - np.fmax.reduce(means), test.p_values))
    links, places = np.repeat(order, len(labels)), np.tile(np.arange(len(labels)), len(order))
    columns = (
        *(pairs[end].to_numpy()[links] for end in PAIR),
        labels[places],
        sections[places, links],
        *test.estimates[:, places, links],
        *(each[links] for each in (test.p_values, test.q_values, test.differs)),
        test.samples[places, links],
    )
    table = pd.DataFrame(dict(zip(DIFFERENCE_COLUMNS, columns, strict=True)))
    values = pd.DataFrame(np.tanh(z.T, dtype=float), pd.MultiIndex.from_frame(pairs[PAIR]), units.index)
    verdict = _verdict(design, int(np.isfinite(test.p_values).sum()), int(test.differs.sum()))
    return Differences(values.iloc[order], units, table, verdict)


def too_few(design: Design) -> str:
    """Why these samples cannot show a difference, or nothing if they can."""
    sizes, noun = design.group_sizes, design.noun
    if sum(size >= SampleTest.FEWEST_SAMPLES for size in sizes.values()) > 1:
        return ""
    return (
        f"Too few {noun}s to say whether any link differs: {_named(sizes, noun)}. That takes two groups of "
        f"at least {SampleTest.FEWEST_SAMPLES}, since the cells of one {noun} are not replicates."
    )


def _verdict(design: Design, tested: int, differing: int) -> str:
    if warning := too_few(design):
        return f"{warning} The values are given without a test."
    sizes, noun, fewest = design.group_sizes, design.noun, SampleTest.FEWEST_SAMPLES
    large = {label: size for label, size in sizes.items() if size >= fewest}
    verdict = (
        f"{differing:,} of {counted(tested, 'link')} {'differs' if differing == 1 else 'differ'} between "
        f"{_named(large, noun)}, at a false discovery rate of {SampleTest.FALSE_DISCOVERY_RATE:.0%}."
    )
    if not differing:
        verdict += " That does not show them to be the same."
    if small := {label: size for label, size in sizes.items() if label not in large}:
        verdict += f" Left out of the test, with fewer than {fewest} {noun}s: {_named(small, noun)}."
    return verdict


def _named(sizes: Mapping[str, int], noun: str) -> str:
    names = [f"{label} ({counted(size, noun)})" for label, size in sizes.items()]
    return " and ".join(names) if len(names) == 2 else listed(names)
