"""Work on disk: a folder with work.json and one result file for each recent fit, each written atomically."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from bmw_engine import BMWError
from bmw_explorer.atomic import atomic_path, write_bytes
from bmw_explorer.readers.named_columns import genes_named_in, with_columns
from bmw_explorer.readers.shapes.files import shapes_from_geojson
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.state import earlier_work, records
from bmw_explorer.state.access import SAMPLES, Visitor, home
from bmw_explorer.state.fits import RECENT_FITS, Fit, Request
from bmw_explorer.state.references import Attachment
from bmw_explorer.state.work import Work, for_other_values, open_input

# Records before this version are read through `earlier_work`.
FIRST_WITH_FULL_STAMPS = 3
MOST_BYTES = 10 * 2**30
MOST_FOLDERS = 200
WORK_ID = re.compile(r"[0-9a-f]{32}")


@dataclass(frozen=True)
class Summary:
    """Enough of a saved work to offer it."""

    id: str
    name: str
    saved_at: float
    shapes: int
    fits: int
    unfinished: bool


class Loaded(NamedTuple):
    """`warnings` name what could not be brought back as it was. A stand-in must not be saved in its place."""

    work: Work
    warnings: list[str]
    stands_in: bool = False


def folder_of(owner: str, work_id: str) -> Path:
    return home() / "work" / owner / work_id


def save(folder: Path, work: Work) -> None:
    """work.json names only whole result files, so a crash at any point leaves a work that opens.

    A saved fit that the work lacks may merely have failed to load. It stays until newer ones push it out.
    """
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        record = records.read_record(folder)
    except records.NotSaved:
        record = {"fits": [], "references": {}}
    before, references = record["fits"], _write_references(folder, work, record["references"])
    own = {records.file_of(folder, fit).name: fit for fit in work.fits if fit.number}
    described = [records.describe_fit(folder, fit, work.stamp) for fit in own.values()]
    others = [entry for entry in before if not any(_stands_for(fit, entry) for fit in own.values())]
    wanted = _within_bounds([*others, *described], folder, own)
    if unwritten := [name for name in _files(wanted) if name in own and not (folder / name).exists()]:
        # The shapes and settings must not wait for a large file, nor be lost with it on a full disk.
        records.write_record(folder, work, before, references)
        for name in unwritten:
            own[name].result.write(folder / name)
    records.write_record(folder, work, wanted, references)
    for name in {*_files([*before, *record["references"].values()])} - {
        *_files([*wanted, *references.values()])
    }:
        (folder / name).unlink(missing_ok=True)
    for upload in uploads_of(work):
        with suppress(OSError):
            os.utime(upload)
    for scratch in folder.glob(".*.partial"):
        scratch.unlink(missing_ok=True)
    if described and described[-1] not in wanted:
        raise BMWError("The result is too large to keep automatically. Download it from the Export tab.")


def load(folder: Path, visitor: Visitor) -> Loaded:
    record, warnings = records.read_record(folder), []
    earlier = record["format_version"] < FIRST_WITH_FULL_STAMPS
    read: list[tuple[dict[str, Any], Fit]] = []
    last_number = max((entry["number"] for entry in record["fits"]), default=0)
    for entry in record["fits"]:
        try:
            fit = records.read_fit(folder, entry)
            # Two servers that had this work open at once have each counted on from the same number.
            if any(fit.number == other.number for _, other in read):
                fit = replace(fit, number=(last_number := last_number + 1))
            read.append((entry, fit))
        except BMWError:
            warnings.append(f"Fit {entry['number']} could not be read just now. It stays saved.")
    work = Work()
    if record["input"] is not None:
        path = SAMPLES.get(record["input"]) or Path(record["input"])
        try:
            options = ReadOptions(**record["options"])
            if earlier and record["input"] not in SAMPLES:
                options = earlier_work.options_as_then(options)
            work = open_input(path, options, visitor)
            if earlier and work.section is not None:
                # In the first release, every measurement of a marker was a gene.
                names = genes_named_in(Settings.from_json(record["settings"]))
                names += [gene for _, fit in read for gene in fit.result.genes]
                if (wider := with_columns(options, work.section, names)) != options:
                    work = open_input(path, wider, visitor)
        except BMWError as error:
            if not read:
                raise
            warning = f"The input could not be opened again, so this is its last result. {error}"
            return Loaded(_rescue(folder / read[-1][0]["file"], visitor), [warning], stands_in=True)
    fits = [_brought_up_to_date(fit, entry, work) for entry, fit in read]
    unchanged = _is_unchanged(work, record, record["saved_at"])
    name = Path(record["input"] or "").name
    if any(fit.outdated and not entry["outdated"] for fit, (entry, _) in zip(fits, read, strict=True)):
        how = (
            "has changed, or its cells are now placed differently, since"
            if unchanged and earlier
            else "has changed since"
        )
        warnings.append(f"{name} {how} these fits were made. Fit again to update them.")
    settings = Settings.from_json(record["settings"])
    if settings.named_clusters and work.section and not unchanged:
        settings = for_other_values(settings, work.section)
        fate = (
            "They are clustered anew: check their names" if settings.named_clusters else "It has other cells"
        )
        warnings.append(f"{name} has changed since its clusters were named. {fate}.")
    elif record["clusters"] and not unchanged:
        warnings.append(f"{name} has changed since its cells were clustered. Cluster them again.")
    references = {}
    for kind, entry in record["references"].items():
        try:
            references[kind] = Attachment(entry["name"], (folder / entry["file"]).read_bytes())
        except OSError:
            warnings.append(f"{entry['name']} could not be read just now. It stays saved.")
    restored = replace(
        work,
        shapes=shapes_from_geojson(record["shapes"]),
        settings=settings,
        fits=(*work.fits, *fits),
        shown=record["shown"],
        batch=Path(record["batch"]) if record["batch"] else None,
        view={**record["view"], "colour_range": tuple(record["view"].get("colour_range", (None, None)))},
        edited=record["edited"],
        gene_sets={name: tuple(genes) for name, genes in record["gene_sets"].items()},
        clusters=records.read_clusters(record["clusters"]) if record["clusters"] and unchanged else None,
        lost=records.read_request(record["unfinished"]) if record["unfinished"] else None,
        last_number=last_number,
        references=references,
    )
    return Loaded(earlier_work.work_as_then(restored) if earlier else restored, warnings)


def refers_to(path: Path) -> bool:
    """Whether any saved work that is more than a visit reads this file, or may do so."""
    for file in home().glob("work/*/*/work.json"):
        try:
            record = records.read_record(file.parent)
        except records.NotSaved:
            continue
        except BMWError:
            return True
        if record["edited"] and str(path) in (record["input"], record["options"].get("coordinates_file")):
            return True
    return False


def recent(owner: str) -> list[Summary]:
    """One owner's edited works, newest first."""
    found = []
    for path in (home() / "work" / owner).glob("*/work.json"):
        with suppress(BMWError, OSError):
            record = records.read_record(path.parent)
            if record["edited"]:
                counts = record["shape_count"], len(record["fits"]), bool(record["unfinished"])
                found.append(Summary(path.parent.name, record["name"], record["saved_at"], *counts))
    return sorted(found, key=lambda summary: -summary.saved_at)


def prune(in_use: Collection[Path]) -> None:
    """Delete the works and uploads used longest ago, until the rest is within bounds.

    Works that were only looked at go first, so that passing visits do not push out real work.
    """
    entries = []
    for folder in [*home().glob("work/*/*"), *home().glob("uploads/*/*")]:
        with suppress(OSError):
            size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
            entries.append((_worth_keeping(folder), folder.stat().st_mtime, size, folder))
    count, total = len(entries), sum(entry[2] for entry in entries)
    for _, used_at, size, folder in sorted(entries):
        if count <= MOST_FOLDERS and total <= MOST_BYTES:
            return
        # An upload that is still arriving, or being read, belongs to no work yet.
        if folder not in in_use and not (folder.parts[-3] == "uploads" and time.time() - used_at < 600):
            shutil.rmtree(folder, ignore_errors=True)
            count, total = count - 1, total - size


def uploads_of(work: Work) -> list[Path]:
    """The upload folders that a work reads from."""
    paths = [work.section.path, work.section.options.coordinates_file] if work.section else []
    uploads = home() / "uploads"
    inside = [Path(path) for path in (*paths, work.batch) if path and Path(path).is_relative_to(uploads)]
    # Each upload's folder is uploads/owner/name.
    return [uploads.joinpath(*path.relative_to(uploads).parts[:2]) for path in inside]


def _worth_keeping(folder: Path) -> bool:
    try:
        return bool(records.read_record(folder)["edited"])
    except BMWError:
        return True


def _within_bounds(entries: list[dict[str, Any]], folder: Path, own: dict[str, Fit]) -> list[dict[str, Any]]:
    """The recent fits that take no more than half of the store. One that is too large pushes out no other."""
    kept: list[dict[str, Any]] = []
    room = MOST_BYTES // 2
    for entry in sorted(entries, key=lambda entry: (entry["finished_at"], entry["number"]))[::-1]:
        size = 0
        if entry["file"] in own:
            size = own[entry["file"]].result.adata.__sizeof__()
        else:
            with suppress(OSError):
                size = (folder / entry["file"]).stat().st_size
        if size <= room and len(kept) < RECENT_FITS:
            kept.append(entry)
            room -= size
    return kept[::-1]


def _stands_for(fit: Fit, entry: dict[str, Any]) -> bool:
    """Whether `fit` is the saved one, or its completion."""
    completes = entry.get("cut_short", False) and entry["number"] == fit.number
    return bool(completes or entry["finished_at"] == fit.finished_at)


def _files(entries: list[dict[str, Any]]) -> list[str]:
    return [entry["file"] for entry in entries]


def _is_unchanged(work: Work, then: dict[str, Any], time_then: float) -> bool:
    """Whether the input is as it was for a record, or for one fit's entry in it."""
    if work.section is None or work.stamp is None:
        return True
    if then["format_version"] < FIRST_WITH_FULL_STAMPS:
        return earlier_work.is_unchanged(work.section, then["stamp"], time_then)
    return bool(then["stamp"] == work.stamp)


def _brought_up_to_date(fit: Fit, entry: dict[str, Any], work: Work) -> Fit:
    if work.section is None:
        return fit
    fit = earlier_work.with_todays_genes_and_shapes(work.section, fit)
    if entry["format_version"] < FIRST_WITH_FULL_STAMPS:
        request = Request(fit.shapes, fit.settings)
        settings = earlier_work.settings_as_then(work.section, request, fit.result)
        moved = not earlier_work.is_placed_alike(work.section, fit.result)
        fit = replace(fit, settings=settings, outdated=fit.outdated or moved)
    if _is_unchanged(work, entry, fit.finished_at - (fit.seconds or 0)):
        return fit
    return replace(fit, outdated=True, settings=for_other_values(fit.settings, work.section))


def _write_references(folder: Path, work: Work, before: dict[str, Any]) -> dict[str, Any]:
    """Returns the record's entries. One of `before` goes only if the user has removed or replaced it."""
    entries = {kind: entry for kind, entry in before.items() if kind not in work.references}
    for kind, given in work.references.items():
        if given is not None:
            entries[kind] = {"name": given.name, "file": f"{kind}-{given.digest}"}
            if not (path := folder / entries[kind]["file"]).exists():
                write_bytes(given.content, path)
    return entries


def _rescue(result_file: Path, visitor: Visitor) -> Work:
    """Open a copy, so that the saved work stays whole for when its input is back."""
    copy = visitor.uploads / uuid.uuid4().hex / result_file.name
    with atomic_path(copy) as scratch:
        shutil.copyfile(result_file, scratch)
    return open_input(copy, ReadOptions(), visitor)
