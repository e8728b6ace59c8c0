"""The flags that say how to read an input and its shapes."""

import argparse
import re
import sys
from dataclasses import fields

from bmw_explorer.names import flag
from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.section import KINDS, READ_HELP, ReadOptions
from bmw_explorer.shapes import Shapes

_PLACEHOLDERS = {
    "coordinates": "KEY|X,Y[,Z]",
    "coordinates_file": "FILE",
    "annotation_columns": "A,B",
    "gene_columns": "A,B",
    "crop": "XMIN,YMIN,XMAX,YMAX",
    "bin_size": "N|cells",
    "kind": "|".join(KINDS),
}


def add_read_options(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"^-\.?\d")
    group = parser.add_argument_group("reading the input", "Each overrides one of the reader's guesses.")
    for spec in fields(ReadOptions):
        if spec.default is False:
            group.add_argument(flag(spec.name), action="store_true", help=READ_HELP[spec.name])
        else:
            placeholder = _PLACEHOLDERS.get(spec.name, "NAME")
            group.add_argument(flag(spec.name), metavar=placeholder, help=READ_HELP[spec.name])


def without_negative_words(parser: argparse.ArgumentParser, words: list[str]) -> list[str]:
    """The same command line, without a word such as -20,5, which argparse would take for an unknown flag."""
    mended: list[str] = []
    for word in words:
        before = mended[-1] if mended else ""
        switch = before.startswith("--no-") or parser.get_default(before[2:].replace("-", "_")) is False
        if not re.match(r"-\.?\d", word):
            mended.append(word)
        elif re.fullmatch(r"--[\w-]+", before) and not switch:
            mended[-1] = f"{before}={word}"
        else:
            mended.append(f"./{word}")
    return mended


def read_options_from(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(**{spec.name: getattr(arguments, spec.name) for spec in fields(ReadOptions)})


def add_shape_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("shapes", "On import they are flipped, then scaled, then moved.")
    group.add_argument("--shapes", metavar="FILE", help="GeoJSON, or Xenium Explorer's selection CSV.")
    group.add_argument("--shapes-flip-y", action="store_true", help="Change the sign of their y.")
    group.add_argument("--shapes-scale", type=float, default=1.0, metavar="S", help="Multiply them by S.")
    group.add_argument("--shapes-offset", type=_pair, default=(0.0, 0.0), metavar="X,Y", help="Move them.")


def shapes_from(arguments: argparse.Namespace) -> Shapes:
    if arguments.shapes is None:
        return ()
    notes: list[str] = []
    shapes = read_shapes(
        arguments.shapes,
        scale=arguments.shapes_scale,
        offset=arguments.shapes_offset,
        flip_y=arguments.shapes_flip_y,
        notes=notes,
        encoding=getattr(arguments, "encoding", None),
    )
    for note in notes:
        print(note, file=sys.stderr)
    return shapes


def _pair(text: str) -> tuple[float, float]:
    try:
        x, y = (float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not two numbers written as X,Y") from None
    return x, y
