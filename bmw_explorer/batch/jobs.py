"""The sections that a batch's inputs hold, each under a name that is safe as a file name."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.readers.formats.recognise import name_of
from bmw_explorer.readers.locating import ALL_SECTIONS, Catalogue, Located
from bmw_explorer.readers.meaning.amounts import read_amounts
from bmw_explorer.readers.opening import open_catalogue, read_located, read_section
from bmw_explorer.section import ReadOptions, Section

_LONGEST_NAME_BYTES = 200
# Enough cells to tell whether a table could hold the amounts of cell types.
_GLANCE = 500
# Windows takes these for devices, whatever the letter case and whatever follows a dot.
_DEVICE = re.compile(r"^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Job:
    """One section. `located` spares a worker the others' cells. `problem` says why it cannot be read.

    `title` is the reader's name for the input, which for a vendor's file is that of its run. With `within`,
    nothing outside those folders is read. `cells`, `annotations` and the names of `amounts` help to choose.
    `constants` are the annotations that have one value in the section, such as its animal.
    """

    path: Path
    options: ReadOptions
    located: Located | None = None
    problem: str = ""
    title: str = ""
    within: tuple[Path, ...] | None = None
    cells: int = 0
    annotations: tuple[str, ...] = ()
    amounts: tuple[str, ...] = ()
    constants: dict[str, str] = field(default_factory=dict)

    def of_x(self) -> "Job":
        """This section with X as its values, unless a matrix was chosen."""
        if self.options.layer is not None:
            return self
        options = replace(self.options, layer="X")
        located = self.located and replace(self.located, options=replace(self.located.options, layer="X"))
        return replace(self, options=options, located=located)

    def read(self) -> Section:
        if self.located and self.within is None:
            return read_located(self.path, self.located)
        return read_section(self.path, self.options, within=self.within)


def list_jobs(inputs: Sequence[str | Path], options: ReadOptions) -> dict[str, Job]:
    """Every section of every input, by name. No expression values are kept."""
    paths = dict.fromkeys(Path(os.path.abspath(path)) for given in inputs for path in matches(given))
    return named([job for path in paths for job in jobs_of(path, options)])


def named(jobs: list[Job]) -> dict[str, Job]:
    return dict(zip(_names(jobs), jobs, strict=True))


def matches(given: str | Path) -> list[str]:
    """Windows' shells leave wildcards to the program. A name that exists or matches nothing is kept."""
    path = os.path.expanduser(given)
    if os.path.lexists(path):
        return [path]
    # Brackets are more often part of a folder's name than a pattern.
    return sorted(glob.glob(path.replace("[", "[[]")) or glob.glob(path)) or [path]


def jobs_of(path: Path, options: ReadOptions, within: tuple[Path, ...] | None = None) -> list[Job]:
    try:
        with open_catalogue(path, options, within) as found:
            # Workers may have another working folder, and the catalogue's options have absolute paths.
            job = Job(path, found.reading.options, within=within)
            if found.sections and not options.section:
                return [_described(job, found, label) for label in found.sections]
            job = replace(job, title="" if options.table else found.source.name)
            return [replace(_described(job, found, options.section), located=None)]
    except BMWError as error:
        if isinstance(error, ChoiceNeeded) and error.option == "table" and options.table is None:
            tables = [replace(options, table=table) for table in error.choices]
            return [job for table in tables for job in jobs_of(path, table, within)]
        return [Job(path, options, problem=str(error))]


def _described(job: Job, found: Catalogue, label: str | None) -> Job:
    job = replace(job, options=replace(job.options, section=label))
    try:
        located = found.locate(label)
    except BMWError as error:
        return replace(job, problem=str(error))
    sizes = {name: column.nunique() for name, column in located.annotations.items()}
    varying = tuple(name for name, size in sizes.items() if size > 1)
    constants = {
        str(name): str(located.annotations[name].dropna().iloc[0])
        for name, size in sizes.items()
        if size == 1
    }
    amounts = tuple(read_amounts(found.source, located.rows[:_GLANCE], located.cells[:_GLANCE]))
    return replace(
        job,
        located=located,
        cells=len(located.cells),
        annotations=varying,
        amounts=amounts,
        constants=constants,
    )


def _names(jobs: list[Job]) -> list[str]:
    """Each section's label or its file's name, lengthened by the names above it if it repeats."""
    parts = [_name_parts(job) for job in jobs]
    names = [_safe(own[-1]) for own in parts]
    for length in (2, 3, 4):
        origins = {
            (name.casefold(), job.path, job.options.table) for name, job in zip(names, jobs, strict=True)
        }
        sharing = Counter(name for name, _, _ in origins)
        names = [
            _safe("_".join(own[-length:])) if sharing[name.casefold()] > 1 else name
            for name, own in zip(names, parts, strict=True)
        ]
    taken: set[str] = set()
    for place, name in enumerate(names):
        number = 1
        # Two names that differ only in letter case are one file on macOS and Windows.
        while names[place].casefold() in taken:
            names[place] = f"{name}-{(number := number + 1)}"
        taken.add(names[place].casefold())
    return names


def _name_parts(job: Job) -> list[str]:
    table = name_of(Path(job.options.table)) if job.options.table else None
    section = None if job.options.section == ALL_SECTIONS else job.options.section
    return list(filter(None, [job.path.parent.name, job.title or name_of(job.path), table, section]))


def _safe(name: str) -> str:
    name = re.sub(r'[<>:"/\\|?*;\x00-\x1f]|^\.', "_", name.strip())
    name = _DEVICE.sub(r"\1_", name)
    return name.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore") or "section"
