"""The format of work.json."""

import json
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.analysis.clusters import Clusters
from bmw_explorer.analysis.named_clusters import packed, unpacked
from bmw_explorer.atomic import write_bytes
from bmw_explorer.readers.shapes.files import shapes_from_geojson, shapes_to_geojson
from bmw_explorer.results.result import read_result
from bmw_explorer.settings import Settings
from bmw_explorer.state.access import SAMPLES
from bmw_explorer.state.fits import Fit, Request
from bmw_explorer.state.work import Work

FORMAT_VERSION = 3
# What an earlier record may lack.
ADDED_SINCE: dict[str, Any] = {"gene_sets": {}, "clusters": None, "unfinished": None, "references": {}}
FIT_FACTS = ("number", "seconds", "finished_at", "outdated", "cut_short")


class NotSaved(BMWError):
    """The folder holds no record, as against one that cannot be read just now."""


def file_of(folder: Path, fit: Fit) -> Path:
    ending = "-cut-short" if fit.cut_short else ""
    return folder / f"fit-{fit.number}-{int(fit.finished_at)}{ending}.h5ad"


def write_record(folder: Path, work: Work, fits: list[dict[str, Any]], references: dict[str, Any]) -> None:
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
        "fits": fits,
        "shown": work.shown,
        "batch": str(work.batch or ""),
        "view": dict(work.view),
        "edited": work.edited,
        "gene_sets": dict(work.gene_sets),
        "references": references,
        "clusters": _describe_clusters(work.clusters) if work.clusters else None,
        "unfinished": _describe_request(unfinished) if unfinished else None,
    }
    write_bytes(json.dumps(record).encode(), folder / "work.json")


def _describe_request(request: Request) -> dict[str, str]:
    return {"shapes": shapes_to_geojson(request.shapes), "settings": request.settings.to_json()}


def read_request(entry: dict[str, str]) -> Request:
    return Request(shapes_from_geojson(entry["shapes"]), Settings.from_json(entry["settings"]))


@lru_cache(maxsize=4)
def _describe_clusters(clusters: Clusters) -> dict[str, str]:
    """The record is written at every change, and the clusters seldom change."""
    return {"blind_to": clusters.blind_to, "codes": packed(clusters.codes)}


def read_clusters(entry: dict[str, str]) -> Clusters:
    return Clusters(unpacked(entry["codes"]), entry["blind_to"])


def describe_fit(folder: Path, fit: Fit, stamp: str | None) -> dict[str, Any]:
    """An entry has its own stamp and version, so that it can be carried into a later record unread."""
    facts = {name: getattr(fit, name) for name in FIT_FACTS}
    origin = {"format_version": FORMAT_VERSION, "stamp": stamp}
    return {"file": file_of(folder, fit).name, "settings": fit.settings.to_json(), **facts, **origin}


def read_fit(folder: Path, entry: dict[str, Any]) -> Fit:
    result, settings = read_result(folder / entry["file"]), Settings.from_json(entry["settings"])
    return Fit(result, result.shapes, settings, **{name: entry[name] for name in FIT_FACTS if name in entry})


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / "work.json"
    try:
        record, saved_at = json.loads(path.read_text(encoding="utf-8")), path.stat().st_mtime
        version = record["format_version"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError) as error:
        raise NotSaved("That work is not saved here, or no longer is. Open its section again.") from error
    except OSError as error:
        raise BMWError(f"Could not read the saved work in {folder}: {error.strerror}. Try again.") from error
    if version > FORMAT_VERSION:
        raise BMWError("That work was saved by a newer BMW Explorer. Upgrade to open it.")
    fits = [{"format_version": version, "stamp": record["stamp"], **entry} for entry in record["fits"]]
    return ADDED_SINCE | record | {"fits": fits, "saved_at": saved_at}
