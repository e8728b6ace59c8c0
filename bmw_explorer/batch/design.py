"""Which sections are of one sample, such as an animal, and which samples are in one group."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.batch.jobs import Job
from bmw_explorer.names import counted, listed, positions_of
from bmw_explorer.readers.vocabulary import words

NO_COLUMN = "none"
_ENDING = "( (id|name|number|no|label))?"
# The likeliest first: a "sample" is often just the section.
SAMPLE_HEADINGS = (f"(animal|mouse|rat|embryo|donor|patient|subject|individual){_ENDING}", f"sample{_ENDING}")


@dataclass(frozen=True, eq=False)
class Design:
    """`samples` has each section's sample, and `groups` the group of each section that has one."""

    samples: dict[str, str]
    groups: dict[str, str]

    @classmethod
    def of(
        cls, sections: list[str], samples: Mapping[str, str] | None, groups: Mapping[str, str] | None
    ) -> "Design":
        """A section without a sample is one by itself."""
        given, groups = samples or {}, groups or {}
        taken = set(given.values())
        alone = {name: f"section {name}" if name in taken else name for name in sections}
        grouped = {name: groups[name] for name in groups if name in alone}
        return cls({name: given.get(name, alone[name]) for name in sections}, grouped)

    @property
    def sample_codes(self) -> np.ndarray:
        return pd.factorize(pd.Series(self.samples, dtype=object))[0]

    @cached_property
    def unit_codes(self) -> np.ndarray:
        """Each section's row of `units`."""
        keys = [(sample, self.groups.get(name, "")) for name, sample in self.samples.items()]
        rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
        return np.array([rows[key] for key in keys], int)

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each sample, or for each part of one that has sections in several groups.

        The columns are `sample`, `group` (empty for none), `section` (their names) and `sections` (how many).
        """
        names = list(self.samples)
        groups = [self.groups.get(name, "") for name in names]
        table = pd.DataFrame({"sample": list(self.samples.values()), "group": groups, "section": names})
        return table.groupby(self.unit_codes).agg(
            sample=("sample", "first"),
            group=("group", "first"),
            section=("section", "; ".join),
            sections=("section", "size"),
        )

    @property
    def noun(self) -> str:
        """What the units are called."""
        return "section" if len(set(self.samples.values())) == len(self.samples) else "sample"

    @property
    def group_sizes(self) -> Counter[str]:
        return Counter(group for group in self.units["group"] if group)


def samples_from_annotation(jobs: Mapping[str, Job], column: str | None) -> tuple[dict[str, str], str]:
    """Each section's sample by the annotation `column`, or by one whose name says so, and a note on it."""
    readable = {name: job.constants for name, job in jobs.items() if not job.problem}
    shared = [name for name in next(iter(readable.values()), {}) if all(name in c for c in readable.values())]
    if column is None:
        named = [name for heading in SAMPLE_HEADINGS for name in shared if re.fullmatch(heading, words(name))]
        found = next(iter(named), None)
    elif column == NO_COLUMN:
        found = None
    else:
        found = _asked_for(column, shared)
    if found is None:
        return {}, ""
    samples = {name: constants[found] for name, constants in readable.items()}
    count = len(set(samples.values()))
    if column is None and count == len(samples):
        return {}, ""
    if column is None and count == 1:
        return {}, f"Every section has the same {found}, so what is pooled speaks of that one alone."
    return samples, f"By {found}, the {counted(len(samples), 'section')} are of {counted(count, 'sample')}."


def _asked_for(column: str, shared: list[str]) -> str:
    try:
        return shared[positions_of([column], pd.Index(shared, dtype=object), "annotation")[0]]
    except BMWError:
        others = f" These have: {listed(shared)}." if shared else ""
        raise BMWError(
            f"'{column}' cannot name the samples: it takes an annotation that has one value in each "
            f"section.{others}"
        ) from None
