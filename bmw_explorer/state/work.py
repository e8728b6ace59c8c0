"""A section with all that was done to it, and the dashboard's one way to get one from a path."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from bmw_explorer import bundled
from bmw_explorer.analysis.clusters import Clusters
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

# With any of these changed, the cells may lie elsewhere, and the old shapes then mean nothing.
PLACING_OPTIONS = ("section", "section_column", "coordinates", "coordinates_file", "table")


@dataclass(frozen=True, eq=False)
class Work:
    """A snapshot of the store. A batch folder has no section until one is picked.

    `shown` is the number of the fit on show, or None for the newest. `view` holds display choices by their
    names in `View`. `edited` says that there is more to it than opening the input again would give.
    `stamp` is the input file's size and time of change, as it was read. `lost` is the fit that was running
    when the server last stopped.
    """

    section: Section | None = None
    shapes: Shapes = ()
    settings: Settings = field(default_factory=Settings)
    fits: tuple[Fit, ...] = ()
    shown: int | None = None
    running: RunningFit | None = None
    batch: Path | None = None
    view: Mapping[str, Any] = field(default_factory=dict)
    past: tuple[Shapes, ...] = ()
    future: tuple[Shapes, ...] = ()
    edited: bool = False
    stamp: str | None = None
    gene_sets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    clusters: Clusters | None = None
    lost: Request | None = None

    def edited_since(self, earlier: "Work") -> bool:
        """Whether the user has done more than look."""
        started = self.running is not None and self.running is not earlier.running
        edits = attrgetter("shapes", "settings", "gene_sets", "clusters")
        return started or edits(self) != edits(earlier)

    def settled(self) -> "Work":
        """This work, with a fit that ended since the snapshot counted among the finished ones."""
        if self.running is None or self.running.final is None:
            return self
        return replace(self, fits=with_fit(self.fits, self.running.final), shown=None, running=None)


def open_input(path: Path, options: ReadOptions, visitor: Visitor) -> Work:
    """Read a section, a result file or a batch folder, whichever `path` is."""
    within = visitor.permit(path, options)
    work = _read(path, options, within)
    if path in SAMPLES.values() or not path.is_file():
        return work
    return replace(work, stamp=f"{path.stat().st_size} {path.stat().st_mtime_ns}")


def _read(path: Path, options: ReadOptions, within: tuple[Path, ...] | None) -> Work:
    if is_batch(path):
        return Work(batch=path)
    if is_result(path):
        return _open_result(path, within)
    section = read_section(path, options, within=within)
    if path not in SAMPLES.values():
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
    kept = {name: getattr(old, name) for name in ("shapes", "view", "past", "edited", "gene_sets")}
    return replace(new, settings=settings, **kept)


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
    return Work(section, result.shapes, settings, (Fit(result, result.shapes, settings, number=0),))
