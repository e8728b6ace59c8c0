"""From a source to the cells of each section and where they are. No expression value is read here."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded, Log
from bmw_explorer.readers.formats.position_tables import read_positions
from bmw_explorer.readers.limits import check_cells
from bmw_explorer.readers.meaning.annotations import tidy_annotations
from bmw_explorer.readers.meaning.background import foreground, named_as_cells
from bmw_explorer.readers.meaning.candidates import GRID, Candidate, has_coordinates
from bmw_explorer.readers.meaning.coordinates import choose_coordinates, plane_of
from bmw_explorer.readers.meaning.crops import inside_crop
from bmw_explorer.readers.meaning.fields import fields_of
from bmw_explorer.readers.meaning.joins import join
from bmw_explorer.readers.meaning.sections import Evidence, find_sections
from bmw_explorer.readers.meaning.spot_names import FROM_NAMES, positions_in_names
from bmw_explorer.readers.meaning.unplaced import no_coordinates
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Cells, Source
from bmw_explorer.readers.text.frames import columns_of
from bmw_explorer.section import ReadOptions

ALL_SECTIONS = "all"


@dataclass(frozen=True, eq=False)
class Located:
    """One section's cells: the increasing `rows` of a matrix that has `matrix_rows`. It can be pickled."""

    label: str | None
    rows: np.ndarray
    matrix_rows: int
    cells: pd.Index
    xy: np.ndarray
    annotations: pd.DataFrame
    units: str
    y_down: bool
    in_pixels: bool
    options: ReadOptions
    log: Log
    z: np.ndarray | None = None
    files: frozenset[Path] = frozenset()
    stretch: tuple[float, float] = (1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Every cell of a source that has a position. `values` are the candidate's, at `rows`."""

    source: Source
    reading: Reading
    cells: Cells
    rows: np.ndarray
    frame: pd.DataFrame
    candidate: Candidate
    values: np.ndarray
    column: str
    labels: pd.Categorical | None

    @cached_property
    def sections(self) -> dict[str, int]:
        """Each section's number of cells. It is empty if the cells are not divided."""
        if self.labels is None:
            return {}
        sizes = np.bincount(self.labels.codes + 1)[1:]
        return {str(name): int(size) for name, size in zip(self.labels.categories, sizes, strict=True)}

    def locate(self, wanted: str | None) -> Located:
        """The section that is named, or the only one."""
        options = replace(self.reading.options, section=wanted)
        reading = replace(self.reading, options=options, log=deepcopy(self.reading.log))
        label, places = self._select(wanted, reading.log)
        xy = plane_of(self.candidate, self.values[places], reading, "result" in self.source.facts)
        if options.crop:
            inside = inside_crop(xy, options.crop, reading.log)
            places, xy = places[inside], xy[inside]
        check_cells(len(places), self.source.name)
        z = self.values[places, 2] if self.candidate.solid else None
        if z is not None and np.ptp(z) == 0:
            reading.log.note(f"Every cell has the same {self.candidate.axes[2]}, so the graph is flat.")
        if shared := _coinciding(xy, z):
            doubt = " These may be several sections on one grid." if shared > len(xy) / 3 else ""
            reading.log.note(f"Kept {counted(shared, 'cell')} at exactly the position of another.{doubt}")
        rows = self.rows[places]
        names = _cell_names(self.cells.ids, rows, reading.log)
        annotations = self.frame if len(places) == len(self.frame) else self.frame.iloc[places]
        if not self.candidate.array:
            annotations = annotations.drop(columns=list(set(self.candidate.axes[:2])), errors="ignore")
        annotations = tidy_annotations(annotations, reading.log).set_axis(names)
        units, y_down, in_pixels = self._frame_of_reference()
        total, files = len(self.cells.frame), frozenset(reading.files)
        return Located(
            label,
            rows,
            total,
            names,
            xy,
            annotations,
            units,
            y_down,
            in_pixels,
            options,
            reading.log,
            z,
            files,
            self.candidate.stretch,
        )

    def _select(self, wanted: str | None, log: Log) -> tuple[str | None, np.ndarray]:
        name, sections, everything = self.source.name, self.sections, np.arange(len(self.rows))
        together = wanted == ALL_SECTIONS and wanted not in sections
        if self.labels is None:
            if wanted is not None and not together:
                question = (
                    f"No annotation of {name} has a section '{wanted}'. Which one tells sections apart?"
                )
                raise ChoiceNeeded(question, "section_column", list(self.frame))
            return None, everything
        choices = {section: f"{section} ({counted(size, 'cell')})" for section, size in sections.items()}
        if len(sections) > 1:
            choices.setdefault(ALL_SECTIONS, "All cells, as one section")
        if together:
            log.note(f"Opened {counted(len(sections), 'section')} of '{self.column}' as one.")
            log.guess("section", ALL_SECTIONS, choices)
            return None, everything
        label = _label_meant(wanted, list(sections))
        if label is None:
            lacks = "" if wanted is None else f", and none is called '{wanted}'"
            question = (
                f"{name} holds {counted(len(sections), 'section')}, told apart by '{self.column}'{lacks}."
            )
            raise ChoiceNeeded(f"{question} Which should be opened?", "section", choices)
        if len(sections) > 1:
            log.note(f"Opened {label}, one of {len(sections):,} sections told apart by '{self.column}'.")
            log.guess("section", label, choices)
        if unlabelled := len(self.rows) - sum(sections.values()):
            log.note(f"Left out {counted(unlabelled, 'cell')} with no value in '{self.column}'.")
        return label, np.flatnonzero(self.labels.codes == self.labels.categories.get_loc(label))

    def _frame_of_reference(self) -> tuple[str, bool, bool]:
        """The unit, whether y points down, and whether the positions could be an image's pixels."""
        candidate, facts, given = self.candidate, self.source.facts, self.reading.options.units
        allen = "brain_section_label" in self.frame and candidate.key == "x,y"
        indices = candidate.rank == GRID or candidate.stretch != (1, 1)
        stated = "" if indices else facts.get("units") or ("mm" if allen else "")
        units = (vocabulary.units_in(given) or given) if given else candidate.units or stated
        rows_run_down = vocabulary.words(candidate.axes[1]).count("row") > 0
        in_pixels = not indices and (candidate.array == "spatial" or (candidate.units or stated) == "px")
        return units, allen or rows_run_down or facts.get("y_down", False), in_pixels


def catalogue(source: Source, reading: Reading) -> Catalogue:
    cells, options = source.cells(), reading.options
    if not len(cells.frame):
        raise BMWError(f"{source.name} has no cells. Check that the file was saved whole.")
    for note in source.facts.get("notes", ()):
        reading.log.note(note)
    positions = cells.positions
    if positions is None and options.coordinates_file:
        positions = read_positions(Path(options.coordinates_file), reading)
    elif positions is None and source.nearby and not _has_own_positions(cells, options.coordinates):
        path = source.nearby()
        positions = read_positions(path, reading) if path else None
        if positions and len(positions.frame.columns) == 2 and positions_in_names(cells.ids) is not None:
            positions = None
    rows, arrays = np.arange(len(cells.frame)), cells.arrays
    frame = searched = cells.frame
    if positions is not None:
        # Background rows have no position, and would otherwise be reported only as unmatched.
        foreground(frame, reading)
        rows, searched = join(cells, positions, reading)
        ours = columns_of(frame, rows, without=list(searched))
        frame, arrays = pd.DataFrame({**ours, **searched}, searched.index, copy=False), {}
    asked = options.coordinates == FROM_NAMES
    spelled = positions_in_names(cells.ids, asked) if positions is None else None
    if spelled is not None and (asked or not has_coordinates(frame, arrays)):
        arrays = {**arrays, FROM_NAMES: spelled[["x", "y"]]}
        if "sample" in spelled and "sample" not in frame:
            frame = searched = frame.assign(sample=spelled["sample"])
    name = positions.name if positions else source.name
    absent = partial(no_coordinates, source, name, searched, arrays, None if positions else cells.ids)
    fields = fields_of(frame, cells.ids if cells.ids is None or positions is None else cells.ids.take(rows))
    candidate = choose_coordinates(searched, arrays, frame, fields, absent, reading)
    keep = foreground(frame, reading) if not source.facts.get("result") else np.ones(len(frame), dtype=bool)
    if not source.facts.get("result") and positions is None:
        keep &= named_as_cells(cells.ids, len(frame), reading)
    placed = np.isfinite(candidate.values if candidate.solid else candidate.xy).all(axis=1)
    if unplaced := int((keep & ~placed).sum()):
        code = f" The file has the code {candidate.code:,.10g} for that." if candidate.coded.any() else ""
        reading.log.note(f"Left out {counted(unplaced, 'cell')} whose position is missing.{code}")
    keep &= placed
    if not keep.any():
        advice = (
            "Give --keep-background to keep them." if placed.any() else "Choose others with --coordinates."
        )
        raise BMWError(f"No cell of {source.name} is left. {' '.join(reading.log.notes[-2:])} {advice}")
    values = candidate.values
    if not keep.all():
        rows, frame, values = rows[keep], columns_of(frame, np.flatnonzero(keep)), values[keep]
    settled = source.facts.get("result") and not options.section_column
    found = None if settled else find_sections(_evidence(source, cells, frame, candidate, values), reading)
    return Catalogue(source, reading, cells, rows, frame, candidate, values, *(found or ("", None)))


def _has_own_positions(cells: Cells, chosen: str | None) -> bool:
    named = set(vocabulary.names_in(chosen, list(cells.frame)))
    own = {*cells.frame, *cells.arrays, FROM_NAMES}
    return bool(named and named <= own) or has_coordinates(cells.frame, cells.arrays)


def _coinciding(xy: np.ndarray, z: np.ndarray | None) -> int:
    """How many cells are at exactly the position of an earlier one."""
    places = xy[:, 0] + 1j * xy[:, 1]
    if z is not None:
        places = pd.factorize(places)[0] + 1j * z
    return len(xy) - len(pd.unique(places))


def _evidence(
    source: Source, cells: Cells, frame: pd.DataFrame, candidate: Candidate, values: np.ndarray
) -> Evidence:
    frame = columns_of(
        frame, without=[name for pair in vocabulary.axis_pairs(frame) for name in pair[:2] if name]
    )
    hints = {cells.sections: vocabulary.SPECIMEN} if cells.sections else {}
    if candidate.solid:
        return Evidence(frame, values[:, :2], hints, tuple(source.images), values[:, 2])
    if values.shape[1] == 3:
        depth = "z" if candidate.array else candidate.axes[2]
        frame = frame if depth in frame else frame.assign(z=values[:, 2])
        hints[depth] = vocabulary.GROUP
    return Evidence(frame, values[:, :2], hints, tuple(source.images))


def _label_meant(wanted: str | None, labels: list[str]) -> str | None:
    if wanted is None:
        return labels[0] if len(labels) == 1 else None
    if wanted in labels:
        return wanted
    alike = [label for label in labels if label.casefold() in (wanted.casefold(), wanted.removesuffix(".0"))]
    return alike[0] if len(alike) == 1 else None


def _cell_names(ids: pa.Array | None, rows: np.ndarray, log: Log) -> pd.Index:
    names = [""] * len(rows) if ids is None else ids.take(rows).to_pylist()
    if ids is not None and "" in names:
        log.note(f"Named {counted(names.count(''), 'nameless cell')} by row number.")
    if "" in names:
        names = [name or str(row) for name, row in zip(names, rows, strict=True)]
    unique = vocabulary.made_unique(names)
    if unique != names:
        renamed = [new for old, new in zip(names, unique, strict=True) if old != new]
        log.note(f"Renamed {counted(len(renamed), 'cell')} whose name repeats: {listed(renamed, 3)}.")
    return pd.Index(unique, dtype=object)
