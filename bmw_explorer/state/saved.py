"""Work on disk: a folder with work.json and one result file for each recent fit, each written atomically."""

import json
import os
import re
import shutil
import time
import uuid
import zlib
from base64 import b64decode, b64encode
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmw_engine import BMWError
from bmw_explorer.analysis.clusters import Clusters
from bmw_explorer.atomic import atomic_path, write_bytes
from bmw_explorer.readers.shapes.files import shapes_from_geojson, shapes_to_geojson
from bmw_explorer.results.result import read_result
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.state.access import SAMPLES, Visitor, home
from bmw_explorer.state.fits import Fit, Request
from bmw_explorer.state.work import Work, open_input

FORMAT_VERSION = 2
# What a record of version 1 lacks.
ADDED_IN_VERSION_2: dict[str, Any] = {"gene_sets": {}, "clusters": None, "unfinished": None}
MOST_BYTES = 10 * 2**30
MOST_FOLDERS = 200
FIT_FACTS = ("number", "seconds", "finished_at", "outdated", "cut_short")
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
    """work.json names only whole result files, so a crash at any point leaves a work that opens."""
    wanted = _fits_to_keep(work.fits)
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _write_record(folder, work, [fit for fit in wanted if _file_of(folder, fit).exists()])
    for stale in {*folder.glob("fit-*.h5ad"), *folder.glob(".*.partial")} - {
        _file_of(folder, fit) for fit in wanted
    }:
        stale.unlink(missing_ok=True)
    if unwritten := [fit for fit in wanted if not _file_of(folder, fit).exists()]:
        for fit in unwritten:
            fit.result.write(_file_of(folder, fit))
        _write_record(folder, work, wanted)
    if work.fits and work.fits[-1].number and work.fits[-1] not in wanted:
        raise BMWError("The result is too large to keep automatically. Download it from the Export tab.")


def load(folder: Path, visitor: Visitor) -> Loaded:
    record, warnings, fits = _read_record(folder), [], []
    for entry in record["fits"]:
        try:
            fits.append(_read_fit(folder, entry))
        except BMWError:
            warnings.append(f"Fit {entry['number']} could not be read back. Fit again to replace it.")
    work, unchanged = Work(), True
    if record["input"] is not None:
        path = SAMPLES.get(record["input"]) or Path(record["input"])
        try:
            work = open_input(path, ReadOptions(**record["options"]), visitor)
        except BMWError as error:
            if not fits:
                raise
            warning = f"The input could not be opened again, so this is its last result. {error}"
            return Loaded(_rescue(_file_of(folder, fits[-1]), visitor), [warning], stands_in=True)
        unchanged = record["stamp"] == work.stamp
        if fits and not unchanged:
            warnings.append(f"{path.name} has changed since these fits were made. Fit again to update them.")
            fits = [replace(fit, outdated=True) for fit in fits]
        if record["clusters"] and not unchanged:
            warnings.append(f"{path.name} has changed since its cells were clustered. Cluster them again.")
    restored = replace(
        work,
        shapes=shapes_from_geojson(record["shapes"]),
        settings=Settings.from_json(record["settings"]),
        fits=(*work.fits, *fits),
        shown=record["shown"],
        batch=Path(record["batch"]) if record["batch"] else None,
        view={**record["view"], "colour_range": tuple(record["view"].get("colour_range", (None, None)))},
        edited=record["edited"],
        gene_sets={name: tuple(genes) for name, genes in record["gene_sets"].items()},
        clusters=_read_clusters(record["clusters"]) if record["clusters"] and unchanged else None,
        lost=_read_request(record["unfinished"]) if record["unfinished"] else None,
    )
    return Loaded(restored, warnings)


def recent(owner: str) -> list[Summary]:
    """One owner's edited works, newest first."""
    found = []
    for path in (home() / "work" / owner).glob("*/work.json"):
        with suppress(BMWError, OSError):
            record = _read_record(path.parent)
            if record["edited"]:
                counts = record["shape_count"], len(record["fits"]), bool(record["unfinished"])
                found.append(Summary(path.parent.name, record["name"], path.stat().st_mtime, *counts))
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
        return bool(_read_record(folder)["edited"])
    except BMWError:
        return True


def _fits_to_keep(fits: tuple[Fit, ...]) -> list[Fit]:
    """The newest fits that take no more than half of the store. Fit 0 is in the input itself."""
    kept: list[Fit] = []
    room = MOST_BYTES // 2
    for fit in reversed(fits):
        room -= fit.result.adata.__sizeof__()
        if fit.number and room >= 0:
            kept.insert(0, fit)
    return kept


def _file_of(folder: Path, fit: Fit) -> Path:
    ending = "-cut-short" if fit.cut_short else ""
    return folder / f"fit-{fit.number}-{int(fit.finished_at)}{ending}.h5ad"


def _rescue(result_file: Path, visitor: Visitor) -> Work:
    """Open a copy, so that the saved work stays whole for when its input is back."""
    copy = visitor.uploads / uuid.uuid4().hex / result_file.name
    with atomic_path(copy) as scratch:
        shutil.copyfile(result_file, scratch)
    return open_input(copy, ReadOptions(), visitor)


def _write_record(folder: Path, work: Work, fits: list[Fit]) -> None:
    section = work.section
    path = section.path if section else None
    samples = {file: name for name, file in SAMPLES.items()}
    unfinished = work.running.request if work.running and not work.running.ended else work.lost
    record = {
        "format_version": FORMAT_VERSION,
        "name": section.name if section else work.batch.name if work.batch else "",
        "input": None if path is None else samples.get(path, str(path)),
        "stamp": work.stamp,
        "options": asdict(section.options) if section else {},
        "shapes": shapes_to_geojson(work.shapes),
        "shape_count": len(work.shapes),
        "settings": work.settings.to_json(),
        "fits": [_describe_fit(folder, fit) for fit in fits],
        "shown": work.shown,
        "batch": str(work.batch or ""),
        "view": dict(work.view),
        "edited": work.edited,
        "gene_sets": dict(work.gene_sets),
        "clusters": _describe_clusters(work.clusters) if work.clusters else None,
        "unfinished": _describe_request(unfinished) if unfinished else None,
    }
    write_bytes(json.dumps(record).encode(), folder / "work.json")
    for upload in uploads_of(work):
        with suppress(OSError):
            os.utime(upload)


def _describe_request(request: Request) -> dict[str, str]:
    return {"shapes": shapes_to_geojson(request.shapes), "settings": request.settings.to_json()}


def _read_request(entry: dict[str, str]) -> Request:
    return Request(shapes_from_geojson(entry["shapes"]), Settings.from_json(entry["settings"]))


@lru_cache(maxsize=4)
def _describe_clusters(clusters: Clusters) -> dict[str, str]:
    """The codes are little-endian int16, deflated, in base 64. The record is written at every change."""
    packed = zlib.compress(clusters.codes.astype("<i2").tobytes())
    return {"blind_to": clusters.blind_to, "codes": b64encode(packed).decode()}


def _read_clusters(entry: dict[str, str]) -> Clusters:
    return Clusters(np.frombuffer(zlib.decompress(b64decode(entry["codes"])), "<i2"), entry["blind_to"])


def _describe_fit(folder: Path, fit: Fit) -> dict[str, Any]:
    facts = {name: getattr(fit, name) for name in FIT_FACTS}
    return {"file": _file_of(folder, fit).name, "settings": fit.settings.to_json(), **facts}


def _read_fit(folder: Path, entry: dict[str, Any]) -> Fit:
    result, settings = read_result(folder / entry["file"]), Settings.from_json(entry["settings"])
    return Fit(result, result.shapes, settings, **{name: entry[name] for name in FIT_FACTS if name in entry})


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / "work.json").read_text(encoding="utf-8"))
        version = record["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise BMWError("That work is not saved here, or no longer is. Open its section again.") from error
    if version > FORMAT_VERSION:
        raise BMWError("That work was saved by a newer BMW Explorer. Upgrade to open it.")
    return ADDED_IN_VERSION_2 | record
