"""Reading a batch folder, finished or not."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.batch.consensus import EDGE_COLUMNS, LINK_COLUMNS, PAIR, consensus
from bmw_explorer.batch.differences import Differences, compare_groups
from bmw_explorer.batch.manifest import FAILED, FINISHED, MANIFEST, PENDING, read_manifest, result_path
from bmw_explorer.batch.stored import Stored, measure_pairs, read_stored
from bmw_explorer.names import listed

CONSENSUS, CONSENSUS_LINKS = "consensus_edges.csv", "consensus_links.csv"
DIFFERENCES, BY_SECTION = "link_differences.csv", "link_differences_by_section.csv"
SUMMARIES = (CONSENSUS_LINKS, CONSENSUS, DIFFERENCES, BY_SECTION)


@dataclass(frozen=True, eq=False)
class Batch:
    """`edges` and `links` have a row for each section and each pair that it tested; see `consensus`.

    `groups` has those of the finished sections, and is None if none were given. `caveat` says why the
    sections' links cannot be set against each other, if they cannot.
    """

    path: Path
    genes: tuple[str, ...]
    notes: tuple[str, ...]
    simulated: bool
    results: dict[str, Path]
    failures: dict[str, str]
    pending: tuple[str, ...]
    edges: pd.DataFrame
    links: pd.DataFrame
    groups: dict[str, str] | None
    caveat: str

    @cached_property
    def consensus(self) -> pd.DataFrame:
        return consensus(self.edges, len(self.results))

    @cached_property
    def link_consensus(self) -> pd.DataFrame:
        return consensus(self.links, len(self.results))

    @cached_property
    def differences(self) -> Differences | None:
        """The links that at least two sections retain, whatever their groups, measured anew in every section.

        So no value depends on whether that section's screen proposed the pair. It reads every result.
        """
        if self.groups is None:
            return None
        groups = pd.Series(self.groups, dtype=object)
        if self.caveat:
            return Differences.untested(groups, self.caveat)
        if groups.nunique() < 2:
            return Differences.untested(groups, "It takes fitted sections in at least two groups.")
        pairs = recurring_pairs(self.links, list(groups.index))
        if pairs.empty:
            return Differences.untested(groups, "None is retained in two sections.")
        return compare_groups(*self.measured(pairs, list(groups.index)), groups)

    def measured(self, pairs: pd.DataFrame, sections: list[str]) -> tuple[pd.DataFrame, pd.Series]:
        """`in_cell`, pairs × sections, and the number of cells behind each section's values."""
        values, cells = zip(*(measure_pairs(self.results[name], pairs) for name in sections), strict=True)
        table = pd.DataFrame(np.column_stack(values), pd.MultiIndex.from_frame(pairs), sections)
        return table, pd.Series(cells, sections)

    def summaries(self) -> dict[str, pd.DataFrame]:
        """The folder's tables, by file name."""
        tables = {CONSENSUS_LINKS: self.link_consensus, CONSENSUS: self.consensus}
        if self.differences is not None:
            tables |= {DIFFERENCES: self.differences.table, BY_SECTION: self.differences.by_section()}
        return tables


def recurring_pairs(links: pd.DataFrame, sections: list[str]) -> pd.DataFrame:
    """The pairs that at least two of these sections retain."""
    kept = links[links["retained"] & links["section"].isin(sections)]
    return kept.loc[kept.duplicated(PAIR), PAIR].drop_duplicates()


def is_batch(path: str | Path) -> bool:
    return (Path(path) / MANIFEST).is_file()


def read_batch(path: str | Path) -> Batch:
    """A result that has since been lost or damaged is listed among the failures."""
    folder = Path(path)
    manifest = read_manifest(folder)
    failures, stored = {}, {}
    for name, entry in manifest.sections.items():
        if entry.status == FAILED:
            failures[name] = entry.message
        elif entry.status == FINISHED:
            try:
                stored[name] = read_stored(name, result_path(folder, name))
            except BMWError as error:
                failures[name] = f"{error} Running the batch again restores it."
    groups = manifest.groups
    return Batch(
        path=folder,
        genes=tuple(manifest.genes),
        notes=tuple(manifest.notes),
        simulated=manifest.simulated,
        results={name: result_path(folder, name) for name in stored},
        failures=failures,
        pending=tuple(name for name, entry in manifest.sections.items() if entry.status == PENDING),
        edges=_stacked([each.edges for each in stored.values()], EDGE_COLUMNS),
        links=_stacked([each.links for each in stored.values()], LINK_COLUMNS),
        groups=None if groups is None else {name: groups[name] for name in groups if name in stored},
        caveat=_caveat(stored),
    )


def _stacked(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    tables = [table for table in tables if len(table)] or tables[:1]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def _caveat(stored: dict[str, Stored]) -> str:
    if not all(each.has_links for each in stored.values()):
        return (
            "These results are from an earlier release, so edge strengths, which depend on the order of the "
            "genes, stand in for the links' values. Run the batch again to get those."
        )
    alike: dict[str, list[str]] = {}
    for name, each in stored.items():
        alike.setdefault(each.method, []).append(name)
    if len(alike) < 2:
        return ""
    kinds = "; ".join(f"{listed(names, 3)} with {method}" for method, names in alike.items())
    return (
        f"The sections hold different kinds of values, and were not fitted alike: {kinds}. Their links are "
        "not comparable. Give them all the same kind, such as raw counts."
    )
