"""The one way in, shared by the command line, the dashboard and Python."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.readers.formats.objects import object_source
from bmw_explorer.readers.formats.recognise import open_source
from bmw_explorer.readers.locating import Catalogue, Located, catalogue
from bmw_explorer.readers.meaning.amounts import read_amounts
from bmw_explorer.readers.meaning.annotations import tidy_annotations
from bmw_explorer.readers.meaning.values import read_values
from bmw_explorer.readers.reading import IN_MEMORY, Reading, failing
from bmw_explorer.readers.source import Source
from bmw_explorer.section import Histology, ReadOptions, Section

_DEFAULTS = ReadOptions()
_Folders = str | Path | Sequence[str | Path] | None


def read_section(path: str | Path, options: ReadOptions = _DEFAULTS, *, within: _Folders = None) -> Section:
    """Open a file or folder. It raises `ChoiceNeeded` if it must ask, and BMWError if it cannot go on.

    With `within`, it reads nothing outside those folders, wherever links lead.
    """
    with open_catalogue(path, options, within) as found:
        return _load(found.source, found.locate(options.section), found.reading, _absolute(path))


def section_from_anndata(adata: Any, options: ReadOptions = _DEFAULTS, name: str = "section") -> Section:
    """The section in AnnData, MuData or SpatialData, which is not changed. It may share their matrix."""
    with _reading(options, None) as reading, failing(name, IN_MEMORY):
        source = object_source(adata, name, reading)
        return _load(source, catalogue(source, reading).locate(options.section), reading, None)


def section_of(data: Any, options: ReadOptions = _DEFAULTS) -> Section:
    """The section at a path, or in an object that a Python caller holds."""
    is_path = isinstance(data, str | os.PathLike)
    return read_section(os.fspath(data), options) if is_path else section_from_anndata(data, options)


@contextmanager
def open_catalogue(path: str | Path, options: ReadOptions, within: _Folders = None) -> Iterator[Catalogue]:
    """All the sections of an input, without their values."""
    with _reading(options, within) as reading, failing(Path(path).name):
        yield catalogue(open_source(_absolute(path), reading), reading)


def read_located(path: str | Path, located: Located) -> Section:
    """The same section as `read_section` gives, without going through the other sections' cells again."""
    with _reading(located.options, None) as reading, failing(Path(path).name):
        return _load(open_source(_absolute(path), reading), located, reading, _absolute(path))


@contextmanager
def _reading(options: ReadOptions, within: _Folders) -> Iterator[Reading]:
    if options.coordinates_file:
        options = replace(options, coordinates_file=str(_absolute(options.coordinates_file)))
    folders = [within] if isinstance(within, str | Path) else within
    reading = Reading(options, within=None if folders is None else [Path(folder) for folder in folders])
    with reading.resources:
        yield reading


def _absolute(path: str | Path) -> Path:
    # Links are not resolved: a vendor's other files are beside the link, not beside its target.
    return Path(os.path.abspath(os.path.expanduser(path)))


def _load(source: Source, located: Located, reading: Reading, path: Path | None) -> Section:
    reading = replace(reading, options=located.options, log=deepcopy(located.log))
    measured = read_values(source, located.rows, located.matrix_rows, reading)
    annotations = located.annotations
    if measured.aside:
        aside = tidy_annotations(pd.DataFrame(measured.aside), reading.log)
        annotations = annotations.assign(**{str(name): column.array for name, column in aside.items()})
    image = _image(source, located, reading) if located.in_pixels or source.facts.get("result") else None
    if source.outline_file:
        outlines = Path(source.outline_file[1] or source.outline_file[0]).name
        reading.log.note(f"The page draws the cells' outlines from {outlines} when you zoom in.")
    label = located.label
    return Section(
        name=source.name
        if label is None
        else label
        if label.startswith(source.name)
        else f"{source.name} {label}",
        cells=located.cells,
        genes=measured.genes,
        xy=located.xy,
        values=measured.values,
        annotations=annotations,
        notes=tuple(reading.log.notes),
        units=located.units or ("px" if image else ""),
        simulated=source.facts.get("simulated", False),
        image=image,
        path=path,
        # Counts that were found are named, so that saved work and repeated fits keep this matrix.
        options=replace(located.options, layer=located.options.layer or measured.found_layer),
        stretch=located.stretch,
        outline_file=source.outline_file,
        kind=measured.kind,
        guesses=tuple(reading.log.guesses.values()),
        z=located.z,
        gene_ids=measured.gene_ids,
        roles=reading.log.roles,
        amounts=read_amounts(source, located.rows, located.cells),
        feature_kinds=measured.feature_kinds,
        controls=measured.controls,
        files=tuple(sorted(located.files | reading.files)),
        y_down=located.y_down or image is not None,
        suggested_hold_out=tuple(
            gene for gene in source.facts.get("suggested_hold_out", ()) if gene in measured.genes
        ),
    )


def _image(source: Source, located: Located, reading: Reading) -> Histology | None:
    """The section's own histology. A missing or damaged image never stops the section from opening."""
    constant = [column for _, column in located.annotations.items() if column.dtype == "category"]
    names = {
        located.label,
        *(column.cat.categories[0] for column in constant if len(column.cat.categories) == 1),
    }
    libraries = [key for key in source.images if key in names]
    if not libraries and located.label is None:
        libraries = list(source.images)
    if len(libraries) != 1:
        if source.images:
            reading.log.note("No histology is shown: it is not clear which image belongs to this section.")
        return None
    try:
        with failing("the histology image"):
            image = source.images[libraries[0]]()
    except BMWError as error:
        reading.log.note(str(error))
        return None
    if image is None:
        return None
    pixels = located.xy * image.scale
    if np.mean(((pixels >= 0) & (pixels <= image.pixels.shape[1::-1])).all(axis=1)) < 0.5:
        reading.log.note("No histology is shown: most of the cells lie outside the image.")
        return None
    return image
