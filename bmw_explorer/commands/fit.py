"""`bmw-explorer fit`."""

import argparse
import os
import sys
import time
from pathlib import Path

from bmw_engine import BMWError, Monitor, Progress
from bmw_explorer.analysis.estimate import estimate
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.scores import verdict
from bmw_explorer.commands.fit_options import add_fit_options, settings_from
from bmw_explorer.commands.read_options import (
    add_read_options,
    add_shape_options,
    read_options_from,
    shapes_from,
)
from bmw_explorer.readers.named_columns import section_for_fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="A file or a vendor's output folder.")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="RESULT.h5ad", help="Where to write the result."
    )
    add_fit_options(parser)
    add_shape_options(parser)
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> int:
    _check_destination(arguments)
    settings, shapes, say = settings_from(arguments), shapes_from(arguments), _Narrator()
    section = section_for_fit(arguments.input, read_options_from(arguments), settings)
    say.held.append(estimate(section, shapes, settings).sentence)
    result = fit_section(section, shapes, settings, monitor=Monitor(say.progress))
    result.write(arguments.out)
    for note in result.notes:
        print(f"Note: {note}", file=sys.stderr)
    if result.held_out_genes:
        print(verdict(result), file=sys.stderr)
    say.line(f"Wrote {arguments.out}")
    return 0


class _Narrator:
    """Prints each stage as it starts, and a line every few seconds of a long one.

    Lines are held back until the request has passed its checks, so that bad input gets one message alone.
    """

    def __init__(self) -> None:
        self.start = self.latest = time.monotonic()
        self.stage, self.held = "", list[str]()

    def progress(self, report: Progress) -> None:
        if report.fraction >= 0.03 and (report.stage != self.stage or time.monotonic() - self.latest > 5):
            self.stage = report.stage
            self.line(f"{report.fraction:4.0%} {report.stage}")

    def line(self, text: str) -> None:
        self.latest = time.monotonic()
        print(*self.held, f"{self.latest - self.start:6.1f} s  {text}", sep="\n", file=sys.stderr, flush=True)
        self.held.clear()


def _check_destination(arguments: argparse.Namespace) -> None:
    """Fail now rather than after the fit."""
    out = arguments.out
    if out.is_dir():
        raise BMWError(f"--out {out} is a folder. Give a file name ending in .h5ad.")
    for given in (arguments.input, arguments.shapes, arguments.edges, arguments.coordinates_file):
        if given and out.exists() and Path(given).exists() and out.samefile(given):
            raise BMWError(f"--out {out} is one of the inputs, which are never changed. Give another name.")
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise BMWError(
            f"Cannot write {out}: {folder} is not a folder that you can write in. Choose another place."
        )
