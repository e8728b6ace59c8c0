"""The sections that a visitor has chosen to fit together, and the batches that are running for visitors."""

import json
import os
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bmw_engine import BMWError, Monitor
from bmw_explorer.atomic import write_bytes
from bmw_explorer.batch import jobs
from bmw_explorer.batch.cluster import require_dask
from bmw_explorer.batch.design import samples_from_annotation
from bmw_explorer.batch.detached import run_detached
from bmw_explorer.batch.groups import tidied
from bmw_explorer.batch.runner import Request
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import means_regions
from bmw_explorer.state.access import Site, Visitor
from bmw_explorer.state.jobs import Job

# In a batch folder that the page made: the choice behind it, so that it can be changed or taken up again.
RECORD, FORMAT_VERSION = "samples.json", 2
Input = tuple[Path, ReadOptions]

_runs: dict[Path, tuple[Job, Site]] = {}


@dataclass(frozen=True)
class Choice:
    """`groups`, `samples` and `removed` name sections by `key_of`, which stays as more files are added."""

    inputs: tuple[Input, ...] = ()
    groups: dict[str, str] = field(default_factory=dict)
    removed: tuple[str, ...] = ()
    adjust_for: tuple[str, ...] = ()
    samples: dict[str, str] = field(default_factory=dict)
    cell_types: str | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "inputs": [[str(path), asdict(options)] for path, options in self.inputs],
            "groups": self.groups,
            "removed": list(self.removed),
            "adjust_for": list(self.adjust_for),
            "samples": self.samples,
            "cell_types": self.cell_types,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Choice":
        inputs = tuple((Path(path), ReadOptions(**options)) for path, options in saved["inputs"])
        if "samples" not in saved:
            # The release that wrote it took X, and did not look for counts beside it.
            inputs = tuple((path, replace(options, layer=options.layer or "X")) for path, options in inputs)
        lists = tuple(saved["removed"]), tuple(saved["adjust_for"])
        return cls(
            inputs, dict(saved["groups"]), *lists, dict(saved.get("samples", {})), saved.get("cell_types")
        )

    def kept(self, listed: dict[str, jobs.Job]) -> dict[str, jobs.Job]:
        return {name: job for name, job in listed.items() if key_of(job) not in self.removed}

    def groups_of(self, listed: dict[str, jobs.Job]) -> dict[str, str]:
        return tidied({name: self.groups.get(key_of(job), "") for name, job in self.kept(listed).items()})

    def samples_of(self, listed: dict[str, jobs.Job]) -> tuple[dict[str, str], str]:
        """Those that were set, or else those of an annotation, with a note that says so."""
        kept = self.kept(listed)
        given = tidied({name: self.samples.get(key_of(job), "") for name, job in kept.items()})
        return (given, "") if given else samples_from_annotation(kept, None)

    def adding(self, added: dict[Input, list[jobs.Job]]) -> "Choice":
        """A file that is there already is read in the new way, and gets its removed sections back."""
        paths, keys = {path for path, _ in added}, {key_of(job) for own in added.values() for job in own}
        inputs = (*(each for each in self.inputs if each[0] not in paths), *added)
        return replace(self, inputs=inputs, removed=tuple(key for key in self.removed if key not in keys))


def key_of(job: jobs.Job) -> str:
    return json.dumps([str(job.path), job.options.table, job.options.section])


def inputs_at(path: Path, options: ReadOptions, visitor: Visitor) -> list[Input]:
    """A confined visitor gets no wildcards, which would tell of files outside their folders."""
    paths = [path] if visitor.confined else jobs.matches(path)
    return [(Path(os.path.abspath(each)), options) for each in paths]


def sections_in(inputs: Sequence[Input], visitor: Visitor, monitor: Monitor) -> dict[Input, list[jobs.Job]]:
    """An input that is out of bounds or cannot be read gives one section with a `problem`."""
    found = {}
    for done, (path, options) in enumerate(inputs):
        monitor.part(done / len(inputs), 1, f"Looking at {path.name}, {done + 1:,} of {len(inputs):,} …")
        try:
            found[path, options] = jobs.jobs_of(path, options, visitor.permit(path, options))
        except BMWError as error:
            found[path, options] = [jobs.Job(path, options, problem=str(error))]
    return found


def batch_settings(settings: Settings, choice: Choice) -> Settings:
    """The page's settings, less those that rest on one section's shapes or clusters."""
    return replace(
        settings,
        hold_out=(),
        in_turn=False,
        named_clusters=None,
        compare_by=None if means_regions(settings.compare_by) else settings.compare_by,
        adjust_for=choice.adjust_for,
        cell_types=choice.cell_types,
    )


def start(
    choice: Choice, listed: dict[str, jobs.Job], settings: Settings, visitor: Visitor, shown: Path | None
) -> Path:
    """Start the batch, and return its folder.

    The batch on show is taken up again if it has these settings, so that only new sections are fitted.
    """
    require_dask()
    record = {"format_version": FORMAT_VERSION, "choice": choice.to_json(), "settings": settings.to_json()}
    folder = visitor.uploads / f"samples-{time.strftime('%Y-%m-%d')}-{uuid.uuid4().hex[:6]}"
    if shown and shown.parent == visitor.uploads and _settings_behind(shown) == settings:
        folder = shown
    if (earlier := run_in(folder)) and not earlier.finished.is_set():
        raise BMWError("These sections are being fitted already. Wait for that, or cancel it.")
    kept = choice.kept(listed)
    if any(job.path.is_relative_to(folder) for job in kept.values()):
        raise BMWError("One of the sections is a result of this batch. Remove it, and add the original.")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise BMWError(f"Could not make {folder}: {error.strerror}. Free some space.") from error
    write_bytes(json.dumps(record).encode(), folder / RECORD)
    request = Request(
        kept, folder, (), settings, choice.groups_of(listed) or None, *choice.samples_of(listed)
    )
    _runs[folder] = Job(lambda monitor: run_detached(request, monitor), heavy=True), visitor.site
    return folder


def run_in(folder: Path | None) -> Job | None:
    """The last batch that this process started there. It outlives the browser tab."""
    return _runs[folder][0] if folder in _runs else None


def stop_batches(site: Site, patience: float) -> None:
    """Cancel the batches that were started from `site`, and wait up to `patience` seconds for their end."""
    runs, deadline = (
        [run for run, origin in list(_runs.values()) if origin is site],
        time.monotonic() + patience,
    )
    running = [run for run in runs if not run.finished.is_set()]
    for run in running:
        run.cancel()
    for run in running:
        run.finished.wait(max(deadline - time.monotonic(), 0))


def choice_behind(folder: Path | None) -> Choice | None:
    record = _record(folder) if folder else {}
    try:
        return Choice.from_json(record["choice"]) if record["format_version"] <= FORMAT_VERSION else None
    except (BMWError, KeyError, TypeError, ValueError):
        return None


def _settings_behind(folder: Path) -> Settings | None:
    try:
        return Settings.from_json(_record(folder)["settings"])
    except (BMWError, KeyError, TypeError, ValueError):
        return None


def _record(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / RECORD).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
