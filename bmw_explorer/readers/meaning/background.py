"""Rows that are not cells of the tissue."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bmw_explorer.names import counted
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.meaning.groups import labels_of
from bmw_explorer.readers.reading import Reading

_NO = ("0", "0.0", "false")
_NO_CELLS = ("unassigned", "background", "no cell", "noise", "threshold", "cutoff")


def foreground(frame: pd.DataFrame, reading: Reading) -> np.ndarray:
    """False for spots off the tissue, transcripts that are in no cell, and QuPath's drawn regions."""
    keep = np.ones(len(frame), dtype=bool)
    rules = {
        "in_tissue": ("spot", "off the tissue", _NO),
        "in_cell": ("row", "of transcripts that are in no cell", _NO),
        "Object type": (
            "row",
            "of drawn regions or whole images",
            ("annotation", "tma core", "image", "root"),
        ),
    }
    if "cell_ID" in frame and any(map(vocabulary.is_field_of_view, frame)):
        rules["cell_ID"] = ("row", "of unassigned transcripts (cell_ID 0)", _NO)
    for name, (noun, what, marks) in rules.items():
        if not (column := vocabulary.match(name, frame)):
            continue
        labels = labels_of(frame[column])
        marked = [place for place, text in enumerate(labels.categories) if text.lower() in marks]
        background = np.isin(labels.codes, marked)
        # A table of nothing but drawn regions is about those.
        if background.any() and not (name == "Object type" and background.all()):
            keep &= _kept(background, noun, what, reading)
    return keep


def named_as_cells(ids: pa.Array | None, rows: int, reading: Reading) -> np.ndarray:
    """False for a first or last row whose name says that it is something else."""
    odd = np.zeros(rows, dtype=bool)
    if ids is None:
        return ~odd
    for row in (0, rows - 1):
        odd[row] = vocabulary.words(ids[row].as_py()) in _NO_CELLS
    return _kept(odd, "row", f"named '{ids[int(odd.argmax())]}'", reading) if odd.any() else ~odd


def _kept(background: np.ndarray, noun: str, what: str, reading: Reading) -> np.ndarray:
    kept = reading.options.keep_background
    reading.log.note(f"{'Kept' if kept else 'Left out'} {counted(int(background.sum()), noun)} {what}.")
    reading.log.guess("keep_background", kept, {False: "Leave background out", True: "Keep background"})
    return kept | ~background
