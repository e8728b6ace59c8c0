"""The command, and the Python lines, that repeat a fit from its input and the exported files."""

import shlex
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.names import flag
from bmw_explorer.results.result import Result
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import GENE_CHOICES, Settings

SHAPES_FILE, CANDIDATES_FILE, CLUSTERS_FILE = "shapes.geojson", "candidates.csv", "clusters.json"
# Stands in for the input of a fit that was made on an object in memory.
UNSAVED_INPUT = "your_section.h5ad"


def input_files(result: Result) -> dict[str, bytes]:
    """The files that the command and the Python lines name, apart from the section itself."""
    files = {SHAPES_FILE: str(result.info["shapes"]).encode()}
    if result.settings.edges is not None:
        files[CANDIDATES_FILE] = csv_bytes(
            pd.DataFrame(list(result.settings.edges), columns=["parent", "child"])
        )
    if result.settings.named_clusters is not None:
        files[CLUSTERS_FILE] = result.settings.named_clusters.encode()
    return files


def command(result: Result) -> str:
    """For a POSIX shell, in the folder of `input_files`."""
    words = ["bmw-explorer", "fit", _input(result), "--out", "repeated.h5ad"]
    words += ["--shapes", SHAPES_FILE] if result.shapes else []
    return shlex.join([*words, *read_flags(_reading(result)), *fit_flags(result.settings)])


def python_lines(result: Result) -> str:
    options: dict[str, Any] = {"shapes": SHAPES_FILE} if result.shapes else {}
    for chosen in (_reading(result), result.settings):
        values = {spec.name: (getattr(chosen, spec.name), spec.default) for spec in fields(chosen)}
        options |= {name: value for name, (value, default) in values.items() if value != default}
    if "named_clusters" in options:
        options["named_clusters"] = CLUSTERS_FILE
    arguments = [repr(_input(result)), *(f"{name}={_listed(value)!r}" for name, value in options.items())]
    return (
        "import bmw_explorer\n\nresult = bmw_explorer.fit(\n"
        + "".join(f"    {a},\n" for a in arguments)
        + ")\n"
    )


def fit_flags(settings: Settings) -> list[str]:
    """The words of a command line that give `settings`. Edges and named clusters are in files."""
    words = []
    for spec in fields(settings):
        value = getattr(settings, spec.name)
        if value == spec.default:
            continue
        if isinstance(value, bool):
            words.append(flag(spec.name if value else f"no_{spec.name}"))
            continue
        if spec.name == "edges":
            value = CANDIDATES_FILE
        elif spec.name == "named_clusters":
            value = CLUSTERS_FILE
        elif isinstance(value, tuple):
            # A trailing comma keeps a lone gene named 12 or "all" from being read as a count.
            ending = "," if spec.name in GENE_CHOICES and len(value) == 1 else ""
            value = ",".join(name.replace(",", "\\,") for name in value) + ending
        words += _flag_with(spec.name, str(value))
    return words


def read_flags(options: ReadOptions) -> list[str]:
    """The words of a command line that give `options`."""
    words = []
    for spec in fields(options):
        value = getattr(options, spec.name)
        if value is True:
            words.append(flag(spec.name))
        elif isinstance(value, str):
            words += _flag_with(spec.name, value)
    return words


def _flag_with(option: str, value: str) -> list[str]:
    """A value that starts with a dash would be taken for a flag, unless it is joined to its own."""
    return [f"{flag(option)}={value}"] if value.startswith("-") else [flag(option), value]


def _reading(result: Result) -> ReadOptions:
    """Releases that knew no cell types took X unless told otherwise, even with the counts in a layer."""
    options = result.section.options
    return options if "cell_types" in result.info else replace(options, layer=options.layer or "X")


def _input(result: Result) -> str:
    return str(result.info["source"]["path"]) or UNSAVED_INPUT


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
