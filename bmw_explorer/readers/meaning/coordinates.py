"""Finding the cells' positions, by name and by value."""

import re
import shlex
from collections.abc import Callable

import numpy as np
import pandas as pd

from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.meaning.candidates import (
    EMBEDDING,
    LOCAL,
    UNNAMED,
    Arrays,
    Candidate,
    candidates_in,
    has_numbers,
    rank_of,
    with_column,
    with_depth,
)
from bmw_explorer.readers.meaning.geometry import lie_on_each_other
from bmw_explorer.readers.meaning.groups import combined, labels_of
from bmw_explorer.readers.reading import Reading


def choose_coordinates(
    frame: pd.DataFrame,
    arrays: Arrays,
    context: pd.DataFrame,
    fields: np.ndarray | None,
    absent: Callable[[list[str]], ChoiceNeeded],
    reading: Reading,
) -> Candidate:
    """The positions among a frame's columns and the arrays.

    `context` has all that is known of the cells, and `fields` their fields of view. `absent` makes the
    question to ask if there are none.
    """
    named = list(candidates_in(frame, arrays))
    found = [candidate for candidate in named if has_numbers(candidate)]
    spoiled = [
        f"The values in {candidate.label} are empty, constant or not numbers."
        for candidate in named
        if candidate not in found and candidate.rank < UNNAMED
    ]
    doubted = [c for c in found if c.rank < EMBEDDING and not reading.options.coordinates and c.objection]
    spoiled += [f"Did not take {c.label} for positions: {c.objection}." for c in doubted if c.rank != UNNAMED]
    found = [candidate for candidate in found if candidate not in doubted]
    for note in spoiled:
        reading.log.note(note)
    offered = {candidate.key: candidate.label for candidate in found if candidate.rank < EMBEDDING}
    rivals = len(offered)
    solids = [solid for flat in found if flat.rank < LOCAL and (solid := with_depth(flat, context))]
    offered |= {solid.key: solid.label for solid in solids}
    if given := reading.options.coordinates:
        chosen = _given(given, found + solids, context, arrays, offered)
        if chosen.rank == EMBEDDING:
            reading.log.note(
                f"{chosen.label} looks like an embedding: distances in it are not those in tissue."
            )
    elif rivals:
        chosen = _best(found, context, fields, reading)
    else:
        raise absent(spoiled)
    reading.log.guess("coordinates", chosen.key, {**offered, chosen.key: chosen.label})
    if chosen.key != "spatial" or rivals > 1:
        reading.log.note(f"Positions come from {chosen.label}.")
    if chosen.stretch != (1, 1):
        axis = "x" if chosen.stretch[0] > 1 else "y"
        reading.log.note(
            f"The positions are the indices of a hexagonal lattice, as Visium's are. Its rows ({axis}) were "
            "multiplied by √3, so that each spot has six nearest neighbours."
        )
    return chosen


def _best(
    found: list[Candidate], context: pd.DataFrame, fields: np.ndarray | None, reading: Reading
) -> Candidate:
    plausible = sorted((candidate for candidate in found if candidate.rank < EMBEDDING), key=lambda c: c.rank)
    local = [candidate for candidate in plausible if _is_local(candidate, found, context, fields, reading)]
    usable = [candidate for candidate in plausible if candidate not in local]
    if local and all(candidate.rank == UNNAMED for candidate in usable):
        field = next((name for name in context if vocabulary.is_field_of_view(name)), None)
        flags = f"--section-column {shlex.quote(field or '')} --coordinates {shlex.quote(local[0].key)}"
        one_field = f"To open one field at a time, give {flags}. " if field else ""
        raise ChoiceNeeded(
            f"The only positions found, {local[0].label}, are local to each field of view, so they would put "
            f"distant cells side by side. {one_field}To open them together, supply a table of global "
            "positions.",
            "coordinates_file",
        )
    for candidate in local:
        reading.log.note(f"Did not use {candidate.label}: those positions are local to a field of view.")
    trusted = [candidate for candidate in usable if not _may_be_embedding(candidate, found)]
    rivals = [candidate for candidate in trusted if candidate.rank == trusted[0].rank]
    if not rivals:
        question = f"The values in {usable[0].label} may be an embedding rather than positions in the tissue."
    elif not all(_same_layout(rivals[0].xy, other.xy) for other in rivals[1:]):
        question = "There are several sets of positions, and they differ."
    else:
        return rivals[0]
    raise ChoiceNeeded(
        f"{question} Which are the positions?", "coordinates", {c.key: c.label for c in usable}
    )


def _given(
    key: str, found: list[Candidate], frame: pd.DataFrame, arrays: Arrays, offered: dict[str, str]
) -> Candidate:
    key = re.sub(r"^obsm\[['\"]?(.*?)['\"]?\]$", r"\1", key.strip())
    for candidate in found:
        if key == candidate.key:
            return candidate
    array, _, columns = key.partition(":") if key.partition(":")[0] in arrays else ("", "", key)
    holder = arrays[array] if array else frame
    axes = [] if holder is None else vocabulary.names_in(columns, list(holder))
    if holder is not None and len(axes) in (2, 3) and len(set(axes) & set(holder)) == len(axes):
        return Candidate(holder, tuple(axes), rank_of(array or axes[0]), array, key, solid=len(axes) == 3)
    plane, _, last = key.rpartition(",")
    for flat in found:
        if flat.array and flat.key == plane and (depth := vocabulary.match(last.strip(), frame)):
            return with_column(flat, frame[depth])
    # An array's axes have no names, and people call them x, y and z all the same.
    solids = sorted((candidate for candidate in found if candidate.solid), key=lambda solid: solid.rank)
    if vocabulary.words(key) == "x y z" and solids and all(s.rank > solids[0].rank for s in solids[1:]):
        return solids[0]
    there = listed([*arrays, *(name for name in frame if frame[name].dtype.kind in "iuf")], 12)
    raise ChoiceNeeded(f"'{key}' is not a set of positions. The input has {there}.", "coordinates", offered)


def _is_local(
    candidate: Candidate,
    found: list[Candidate],
    context: pd.DataFrame,
    fields: np.ndarray | None,
    reading: Reading,
) -> bool:
    """Whether the fields of view of one section lie on top of each other in these positions."""
    if fields is None:
        return any(other.rank == LOCAL and _equal(candidate, other) for other in found)
    sections = [name for name in context if vocabulary.section_tier(name) <= vocabulary.SPECIMEN]
    sections += [
        name
        for name in context
        if vocabulary.section_tier(name) == vocabulary.GROUP and context[name].iloc[:2000].nunique() <= 50
    ]
    sections += [
        name for name in vocabulary.names_in(reading.options.section_column, list(context)) if name in context
    ]
    placed = np.isfinite(candidate.xy).all(axis=1)
    cells = int(placed.sum())
    if not cells:
        return False
    codes = [fields[placed], *(labels_of(context[name]).codes[placed] for name in sections)]
    by_field, by_section = combined(codes, cells), combined(codes[1:], cells)
    if by_field.max() == by_section.max():
        return False
    return candidate.rank == LOCAL or lie_on_each_other(candidate.xy[placed], by_field, by_section)


def _may_be_embedding(candidate: Candidate, found: list[Candidate]) -> bool:
    """Embeddings are small and lie about the origin. People also copy real positions to X_umap."""
    copied = any(other.rank == EMBEDDING and _equal(candidate, other) for other in found)
    if candidate.rank != UNNAMED and not copied:
        return False
    low, high = np.nanmin(candidate.xy), np.nanmax(candidate.xy)
    if copied:
        return bool(high - low < 100 or (low < 0 and high - low < 300))
    return bool(high - low < 300 or np.nanmin(np.nanmax(candidate.xy, 0) - np.nanmin(candidate.xy, 0)) < 30)


def _equal(one: Candidate, other: Candidate) -> bool:
    return np.allclose(one.xy[:1000], other.xy[:1000], rtol=1e-5, atol=0, equal_nan=True)


def _same_layout(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether one set of positions is the other moved, turned, mirrored or in another unit."""
    both = np.hstack([one, other])[:: max(1, len(one) // 5000)]
    both = both[np.isfinite(both).all(axis=1)]
    if not len(both):
        return False
    first, second = np.hsplit(both - both.mean(axis=0), 2)
    agreement = np.linalg.svd(first.T @ second, compute_uv=False).sum()
    return bool(agreement >= 0.9999 * np.linalg.norm(first) * np.linalg.norm(second))


def plane_of(candidate: Candidate, values: np.ndarray, reading: Reading, settled: bool) -> np.ndarray:
    """One section's (n, 2) positions out of its rows of `candidate.values`, which may have a third axis.

    `settled` says that the first two axes are known to be the plane.
    """
    if settled or candidate.solid or values.shape[1] == 2 or not np.isfinite(values[:, 2]).any():
        return np.ascontiguousarray(values[:, :2])
    spreads = np.nanstd(values, axis=0)
    if spreads[:2].min() == 0 < np.median(spreads):
        flat = int(spreads.argmin())
        reading.log.note(f"The axis '{candidate.axes[flat]}' is constant, so the other two are used.")
        return np.delete(values, flat, axis=1)
    thick = spreads[2] > 0.5 * spreads[:2].min() and len(np.unique(values[:, 2])) > np.clip(
        len(values) / 2, 10, 50
    )
    if thick and not reading.options.coordinates:
        planes = {candidate.key_for(*pair): candidate.key_for(*pair) for pair in ((0, 1), (0, 2), (1, 2))}
        planes[candidate.key_for(0, 1, 2)] = "All three: a graph in three dimensions, seen from above"
        raise ChoiceNeeded(
            f"The positions in {candidate.label} have three axes, and the first two are not clearly the "
            "plane of the section. They may be in an atlas's space, as in ccf_coordinates.csv, where "
            "cell_metadata.csv is the table to use. Otherwise, which two are the plane, or are all three "
            "to be used?",
            "coordinates",
            planes,
        )
    if spreads[2] > 1e-9 * spreads.max():
        reading.log.note(
            f"The third axis of the positions ({candidate.axes[2]}) is ignored. For a graph in three "
            f"dimensions, give --coordinates {shlex.quote(candidate.key_for(0, 1, 2))}."
        )
    return np.ascontiguousarray(values[:, :2])
