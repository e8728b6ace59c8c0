"""`bmw-explorer inspect`: what the readers make of an input."""

import argparse
import json
import shlex
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from bmw_explorer.commands.read_options import add_read_options, read_options_from
from bmw_explorer.names import flag, listed
from bmw_explorer.readers import read_section
from bmw_explorer.readers.kinds import detect_kind
from bmw_explorer.readers.matrices import BLOCK_VALUES
from bmw_explorer.section import Section


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="A file or a vendor's output folder.")
    parser.add_argument("--json", action="store_true", help="Print one JSON object.")
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> int:
    summary = summarise(read_section(arguments.input, read_options_from(arguments)))
    text = json.dumps(summary) if arguments.json else _prose(summary)
    # The reader may be `head`, which stops listening.
    with suppress(BrokenPipeError):
        print(text, flush=True)
    return 0


def summarise(section: Section) -> dict[str, Any]:
    stored = section.values if isinstance(section.values, np.ndarray) else section.values.data
    blocks = np.array_split(stored, max(1, stored.size // BLOCK_VALUES))
    return {
        "name": section.name,
        "cells": len(section.cells),
        "genes": len(section.genes),
        "total": float(sum(np.nansum(block, dtype=np.float64) for block in blocks)),
        "kind": section.kind or detect_kind(section.values),
        "first_cell": section.cells[0],
        "first_xy": section.xy[0].tolist(),
        "extent": [*section.xy.min(axis=0).tolist(), *section.xy.max(axis=0).tolist()],
        "depth": None if section.z is None else [float(section.z.min()), float(section.z.max())],
        "units": section.units,
        "gene_names": list(section.genes),
        "gene_ids": None if section.gene_ids is None else list(section.gene_ids),
        "annotations": list(section.annotations.columns),
        "doubts": [asdict(doubt) for doubt in section.roles.doubts],
        "image": section.image is not None,
        "simulated": section.simulated,
        "notes": list(section.notes),
        "guesses": {
            guess.option: {"value": guess.value, "choices": list(guess.choices)} for guess in section.guesses
        },
    }


def _prose(summary: dict[str, Any]) -> str:
    left, low, right, high = summary["extent"]
    depth = ", z {:g} to {:g}".format(*summary["depth"]) if summary["depth"] else ""
    lines = [
        f"{summary['name']} (simulated)" if summary["simulated"] else summary["name"],
        f"  cells        {summary['cells']:,}, starting with {summary['first_cell']}",
        f"  genes        {summary['genes']:,}: {listed(summary['gene_names'], 8)}",
        f"  values       {summary['kind']}, adding up to {summary['total']:,.10g}",
        f"  positions    x {left:g} to {right:g}, y {low:g} to {high:g}{depth} {summary['units']}".rstrip(),
        f"  annotations  {listed(summary['annotations'], 12)}",
        f"  histology    {'yes' if summary['image'] else 'none'}",
        "Notes",
        *(f"  {note}" for note in summary["notes"]),
        "Choices that a flag overrides",
    ]
    for option, guess in summary["guesses"].items():
        others = [choice for choice in guess["choices"] if choice != guess["value"]]
        if isinstance(guess["value"], bool):
            lines.append(f"  {flag(option)} is {'on' if guess['value'] else 'off'}")
        else:
            alternatives = f" (or {listed(others)})" if others else ""
            lines.append(f"  {flag(option)} {shlex.quote(guess['value'])}{alternatives}")
    return "\n".join(lines)
