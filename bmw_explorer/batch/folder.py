"""Reading a batch folder, finished or not."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from bmw_engine import BMWError, SampleTest
from bmw_explorer.analysis.counting import NOT_FREE_OF_DEPTH
from bmw_explorer.batch.consensus import EDGE_COLUMNS, LINK_COLUMNS, PAIR, consensus, with_pooled
from bmw_explorer.batch.design import Design
from bmw_explorer.batch.differences import Differences, compare_groups
from bmw_explorer.batch.manifest import FAILED, FINISHED, MANIFEST, PENDING, read_manifest, result_path
from bmw_explorer.batch.pooling import POOLED_COLUMNS, Pooling, pool
from bmw_explorer.batch.stored import Stored, read_stored
from bmw_explorer.names import counted, listed

CONSENSUS, CONSENSUS_LINKS = "consensus_edges.csv", "consensus_links.csv"
DIFFERENCES, BY_SECTION = "link_differences.csv", "link_differences_by_section.csv"
SUMMARIES = (CONSENSUS_LINKS, CONSENSUS, DIFFERENCES, BY_SECTION)


@dataclass(frozen=True, eq=False)
class Batch:
    """`edges` and `links` have a row for each section and each pair that it tested; see `consensus`.

    `design` is that of the finished sections, and `has_groups` says whether any were given. `caveat` says why
    the sections' links cannot be set against each other, if they cannot. `key` changes with the results.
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
    design: Design
    has_groups: bool
    caveat: str
    free_of_depth: bool
    key: str
    on_pooling: Callable[[int, int], object] = field(repr=False)

    @cached_property
    def consensus(self) -> pd.DataFrame:
        return consensus(self.edges, len(self.results))

    @cached_property
    def _recurring(self) -> pd.DataFrame:
        return consensus(self.links, len(self.results))

    @cached_property
    def pooling(self) -> Pooling | None:
        """None if there is nothing to pool. It reads every result, unless the batch has kept its answer."""
        if self.caveat or not self.results or len(self.genes) < 2:
            return None
        return Pooling.read(self.path, self.key) or pool(
            self.results, self.genes, self.design, self._recurring, self.on_pooling
        )

    @cached_property
    def link_consensus(self) -> pd.DataFrame:
        if self.pooling is None:
            nothing = self._recurring[PAIR].reindex(columns=[*PAIR, *POOLED_COLUMNS])
            return with_pooled(
                self._recurring, self.links, nothing.assign(significant=False, like_strays=False)
            )
        marks = {"significant": self.pooling.significant, "like_strays": self.pooling.like_strays}
        return with_pooled(self._recurring, self.links, self.pooling.table.assign(**marks))

    @property
    def pooled_summary(self) -> str:
        """What pooling found, or why it tested nothing."""
        samples, sections = len(set(self.design.samples.values())), len(self.results)
        if self.pooling is None:
            return self.caveat or "There are no pairs of genes to pool."
        if samples < 2:
            return f"One {self.design.noun} gives no pooled interval or test. That takes at least two."
        units = counted(sections, "section")
        units = (
            f"{units}, each taken as a sample" if samples == sections else f"{samples:,} samples ({units})"
        )
        pairs = counted(len(self.genes) * (len(self.genes) - 1) // 2, "pair")
        return (
            f"Pooled over {units}: {counted(int(self.pooling.significant.sum()), 'link')} among {pairs}, at "
            f"a false discovery rate of {SampleTest.FALSE_DISCOVERY_RATE:.0%}."
            + (" Values are at the study's average depth." if self.free_of_depth else "")
        )

    @cached_property
    def differences(self) -> Differences | None:
        """On the values that are pooled, so none depends on whether a section's screen proposed the pair."""
        if not self.has_groups:
            return None
        if (pooling := self.pooling) is None:
            return Differences.untested(self.design, self.pooled_summary)
        if len(self.design.group_sizes) < 2:
            return Differences.untested(self.design, "It takes fitted sections in at least two groups.")
        if not (chosen := pooling.compared).any():
            return Differences.untested(
                self.design, "None shows when pooled, or is retained in two sections."
            )
        values = pooling.z[:, chosen], pooling.variance[:, chosen]
        found = compare_groups(pooling.followed[chosen], *values, self.design)
        if self.free_of_depth or not found.table["differs"].any():
            return found
        return replace(found, verdict=f"{found.verdict} {NOT_FREE_OF_DEPTH}")

    def summaries(self) -> dict[str, pd.DataFrame]:
        """The folder's tables, by file name."""
        tables = {CONSENSUS_LINKS: self.link_consensus, CONSENSUS: self.consensus}
        if self.differences is not None:
            tables |= {DIFFERENCES: self.differences.table, BY_SECTION: self.differences.by_section()}
        return tables


def is_batch(path: str | Path) -> bool:
    return (Path(path) / MANIFEST).is_file()


def read_batch(
    path: str | Path, on_pooling: Callable[[int, int], object] = lambda done, total: None
) -> Batch:
    """A result that has since been lost or damaged is listed among the failures.

    `on_pooling(done, total)` hears of each section, when they come to be pooled.
    """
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
    design = Design.of(list(stored), manifest.samples, manifest.groups)
    files = [(manifest.fitted.get(name), result_path(folder, name).stat().st_size) for name in stored]
    behind = json.dumps([files, manifest.genes, design.samples, design.groups])
    return Batch(
        path=folder,
        genes=tuple(manifest.genes),
        notes=tuple(filter(None, [*manifest.notes, manifest.sample_note])),
        simulated=manifest.simulated,
        results={name: result_path(folder, name) for name in stored},
        failures=failures,
        pending=tuple(name for name, entry in manifest.sections.items() if entry.status == PENDING),
        edges=_stacked([each.edges for each in stored.values()], EDGE_COLUMNS),
        links=_stacked([each.links for each in stored.values()], LINK_COLUMNS),
        design=design,
        has_groups=manifest.groups is not None,
        caveat=_caveat(stored),
        free_of_depth=all(each.free_of_depth for each in stored.values()),
        key=hashlib.sha256(behind.encode()).hexdigest(),
        on_pooling=on_pooling,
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
