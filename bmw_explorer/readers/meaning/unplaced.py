"""What to ask when no positions are found."""

import shlex
from itertools import pairwise

import pandas as pd
import pyarrow as pa

from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded, column_list
from bmw_explorer.readers.meaning.spot_names import FROM_NAMES, positions_in_names
from bmw_explorer.readers.source import Source


def no_coordinates(
    source: Source, name: str, frame: pd.DataFrame, arrays: dict, ids: pa.Array | None, spoiled: list[str]
) -> ChoiceNeeded:
    """`name` is the file that was searched, and `spoiled` says which likely positions were of no use."""
    held = {"arrays": list(arrays), "columns": list(frame)}
    found = " and ".join(f"the {noun} {listed(names, 8)}" for noun, names in held.items() if names)
    parts = [*spoiled, f"{name} has no spatial coordinates" + (f": it has only {found}." if found else ".")]
    if any(map(vocabulary.is_embedding, [*arrays, *frame])):
        parts.append("An embedding such as UMAP is not a position in the tissue.")
    if "spatial" in arrays and arrays["spatial"] is None:
        parts.append("obsm['spatial'] must be a dense array with two or three columns.")
    if "advice" in source.facts:
        parts.append(source.facts["advice"])
    choices = {column_list(pair): f"The columns {pair[0]} and {pair[1]}" for pair in _likely_pairs(frame)}
    if ids is not None and positions_in_names(ids, asked=True) is not None:
        choices[FROM_NAMES] = f"The two numbers in names like {ids[0]}"
    table = "a table of cell identifiers, x and y"
    if not choices:
        parts.append(
            f"If two columns hold them, name those with --coordinates X,Y. Otherwise supply {table}."
        )
        return ChoiceNeeded(" ".join(parts), "coordinates_file")
    key, label = next(iter(choices.items()))
    example = f", as in --coordinates {shlex.quote(key)}" if len(choices) > 1 else ""
    parts.append(
        f"{label} may be the positions. Supply {table} with --coordinates-file, or name them{example}."
    )
    return ChoiceNeeded(" ".join(parts), "coordinates", choices)


def _likely_pairs(frame: pd.DataFrame) -> list[tuple[str, str]]:
    """Neighbouring columns of many different numbers, whose names do not say that they are something else."""
    head = frame.iloc[:2000]
    likely = {
        name
        for name, column in head.items()
        if column.dtype.kind in "iuf" and column.nunique() > min(len(head) / 4, 10)
        if not vocabulary.is_annotation(str(name)) and not vocabulary.is_embedding(str(name))
    }
    return [pair for pair in pairwise(frame) if likely.issuperset(pair)][:12]
