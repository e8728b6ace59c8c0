"""A section with all that was done to it, and the dashboard's one way to get one from a path."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmw_explorer import bundled
from bmw_explorer.analysis.clusters import Clusters, blindness
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.analysis.named_clusters import NamedClusters, fingerprint, named_clusters_from
from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.batch.folder import is_batch
from bmw_explorer.readers import read_section
from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.results.result import is_result, read_result
from bmw_explorer.section import ReadOptions, Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes
from bmw_explorer.state.access import SAMPLES, Visitor
from bmw_explorer.state.first_gene import first_gene
from bmw_explorer.state.fits import Fit, Request, RunningFit, with_fit
from bmw_explorer.state.plan import Step
from bmw_explorer.state.references import Attachment
from bmw_explorer.state.stamps import stamp_of

# With any of these changed, the cells may lie elsewhere, and the old shapes then mean nothing.
PLACING_OPTIONS = ("section", "section_column", "coordinates", "coordinates_file", "table")


@dataclass(frozen=True, eq=False)
class Work:
    """A snapshot of the store. A batch folder has no section until one is picked.

    `shown` is the number of the fit on show, or None for the newest. `view` holds display choices by their
    names in `View`. `edited` says that there is more to it than opening the input again would give.
    `stamp` stands for the input's files, as they were read. `lost` is the fit that was running when the
    server last stopped. `last_number` is the highest that a saved fit has, even one that could not be read.
    """

    section: Section | None = None
    shapes: Shapes = ()
    settings: Settings = field(default_factory=Settings)
    fits: tuple[Fit, ...] = ()
    shown: int | None = None
    running: RunningFit | None = None
    batch: Path | None = None
    view: Mapping[str, Any] = field(default_factory=dict)
    past: tuple[Step, ...] = ()
    future: tuple[Step, ...] = ()
    edited: bool = False
    stamp: str | None = None
    gene_sets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    clusters: Clusters | None = None
    lost: Request | None = None
    last_number: int = 0
    references: Mapping[str, Attachment | None] = field(default_factory=dict)

    def edited_since(self, earlier: "Work") -> bool:
        """Whether the user has done more than look."""
        started = self.running is not None and self.running is not earlier.running
        edits = attrgetter("shapes", "settings", "gene_sets", "clusters", "references")
        return started or edits(self) != edits(earlier)

    def settled(self) -> "Work":
        """This work, with a fit that ended since the snapshot counted among the finished ones."""
        if self.running is None or self.running.final is None:
            return self
        return replace(self, fits=with_fit(self.fits, self.running.final), shown=None, running=None)


def open_input(path: Path, options: ReadOptions, visitor: Visitor) -> Work:
    """Read a section, a result file or a batch folder, whichever `path` is."""
    within = visitor.permit(path, options)
    started = time.time_ns()
    work = _read(path, options, within)
    if path in SAMPLES.values() or work.section is None:
        return work
    return replace(work, stamp=stamp_of(work.section, started))


def _read(path: Path, options: ReadOptions, within: tuple[Path, ...] | None) -> Work:
    if is_batch(path):
        return Work(batch=path)
    if is_result(path):
        return _open_result(path, within)
    section = read_section(path, options, within=within)
    if path not in (bundled.FIRST_SAMPLE, bundled.SAMPLE_SECTION):
        gene = first_gene(section)
        # The cells' sizes are remembered, and are better worked out here than on the page's thread.
        shown_values(section, gene, Settings().transform)
        return Work(section, view={"gene": gene})
    return Work(section, read_shapes(bundled.SAMPLE_SHAPES), Settings(hold_out=section.suggested_hold_out))


def carried_over(old: Work, new: Work) -> Work:
    """`new`, with the shapes and settings of `old` if it is the same tissue read in another way."""
    before, after = old.section, new.section
    if before is None or after is None or before.path != after.path or before.options == after.options:
        return new
    placed_anew = any(
        getattr(before.options, name) != getattr(after.options, name) for name in PLACING_OPTIONS
    )
    if placed_anew and not np.array_equal(before.xy, after.xy):
        return new

    def present(genes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(gene for gene in genes if gene in after.genes)

    settings = replace(
        old.settings, hold_out=present(old.settings.hold_out), add_genes=present(old.settings.add_genes)
    )
    settings = for_other_values(settings, after)
    kept = {name: getattr(old, name) for name in ("shapes", "view", "edited", "gene_sets", "references")}
    past = tuple(Step(step.shapes, settings.named_clusters) for step in old.past)
    return replace(new, settings=settings, past=past, **kept)


def for_other_values(settings: Settings, section: Section) -> Settings:
    """Named clusters whose values have changed leave their names to new ones, in the same cells."""
    if settings.named_clusters is None:
        return settings
    named = named_clusters_from(settings.named_clusters)
    same_cells = named.cells == fingerprint(section)
    return replace(settings, named_clusters=replace(named, blind_to="").to_text() if same_cells else None)


def _open_result(path: Path, within: tuple[Path, ...] | None) -> Work:
    if within is not None:
        # The readers refuse a file whose links lead out of bounds; `read_result` would follow them.
        read_section(path, ReadOptions(), within=within)
    result = read_result(path)
    note = "This is a result file: it holds the modelled genes only, with their values already prepared."
    if result.model == "counts":
        note += (
            " They are no longer counts, so a new fit uses the tissue model. To fit counts, open the section."
        )
    section = replace(result.section, path=path, options=ReadOptions(), notes=(note,))
    # These settings repeat the fit on the result's own values, without transforming them twice.
    mapped = tuple(result.mapped_genes)
    settings = replace(
        result.settings,
        transform="none",
        model="auto" if result.settings.model == "counts" else result.settings.model,
        genes=tuple(result.modelled_genes) if mapped else "all",
        add_genes=(),
        map_genes=mapped or None,
    )
    if settings.named_clusters is not None:
        # The result may hold only some of the cells that were clustered.
        named = None
        if CLUSTERS in section.annotations:
            labels, blind_to = (
                pd.Categorical(section.annotations[CLUSTERS]),
                blindness(result.shapes, settings),
            )
            names = tuple(map(str, labels.categories))
            named = NamedClusters(labels.codes, names, blind_to, fingerprint(section)).to_text()
        settings = replace(settings, named_clusters=named)
    return Work(section, result.shapes, settings, (Fit(result, result.shapes, settings, number=0),))
