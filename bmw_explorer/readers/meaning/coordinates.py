"""Finding the cells' positions, by name and by value."""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.meaning.groups import combined, labels_of, spread_within
from bmw_explorer.readers.meaning.spot_names import FROM_NAMES
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.frames import numbers_of
from bmw_explorer.readers.text.numbers import NotANumber

# How far a name is trusted, best first. Squidpy's `spatial_fov` is, despite its name, global.
GLOBAL, STANDARD, NAMED, GRID, UNNAMED, LOCAL, EMBEDDING = range(7)
_RANKS = {
    LOCAL: r".*\blocal\b.*|.*\b[xy] fov\b.*|.*\bfov [xy]\b.*",
    GLOBAL: r"(x )?spatial fov|.*\b(global|slide|stitched)\b.*",
    STANDARD: r"(x )?spatial",
    GRID: r"array col|col|column",
}
_POSITION_WORDS = re.compile(r"^cell names$|spatial|coord|\bxy\b|\bpos|\bloc|centroid|cent(er|re)")
_NOT_A_CENTRE = re.compile(
    r"\b([xy]?min|[xy]?max|start|end|size|width|std|sd|offset|shift|scale|bbox|chr|chrom|score|pct|intensity)\b"
)
BOX_CENTRES = "box-centres"
_Arrays = dict[str, pd.DataFrame | None]


@dataclass(frozen=True, eq=False)
class Candidate:
    """Two or three columns of a frame. `array` names the entry of obsm that the frame is, if any.

    `solid` says that the user asked for the third axis to be used.
    """

    frame: pd.DataFrame
    axes: tuple[str, ...]
    rank: int
    array: str = ""
    key: str = ""
    solid: bool = False

    @cached_property
    def values(self) -> np.ndarray:
        """(n, 2 or 3), NaN where missing. A third axis that is not numeric is left out."""
        columns = []
        for axis in self.axes:
            try:
                columns.append(numbers_of(self.frame[axis]))
            except NotANumber as bad:
                if len(columns) < 2 or self.solid:
                    raise BMWError(
                        f"The positions in {self.label} have '{bad.text[:40]}' in row {bad.position + 1:,}, "
                        "which is not a number. Correct it, or choose others with --coordinates."
                    ) from None
        return np.column_stack(columns)

    @property
    def xy(self) -> np.ndarray:
        return self.values[:, :2]

    @property
    def label(self) -> str:
        if self.array == FROM_NAMES:
            return "the cells' names"
        if self.key == BOX_CENTRES:
            return "the centres of the cells' bounding boxes"
        if self.solid:
            axes = f"{self.axes[0]}, {self.axes[1]} and {self.axes[2]}"
            source = f"obsm['{self.array}'] ({axes})" if self.array else f"the columns {axes}"
            return f"{source}, in three dimensions"
        return f"obsm['{self.array}']" if self.array else f"the columns {self.axes[0]} and {self.axes[1]}"

    @property
    def units(self) -> str:
        return vocabulary.units_in(self.axes[0]) or vocabulary.units_in(self.array)

    def key_for(self, *places: int) -> str:
        """The value of the `coordinates` option that selects these axes."""
        axes = ",".join(self.axes[place] for place in places)
        return f"{self.array}:{axes}" if self.array else axes


def choose_coordinates(
    frame: pd.DataFrame,
    arrays: _Arrays,
    context: pd.DataFrame,
    absent: Callable[[list[str]], ChoiceNeeded],
    reading: Reading,
) -> Candidate:
    """The positions among a frame's columns and the arrays.

    `context` has all that is known of the cells. `absent` makes the question to ask if there are none.
    """
    named = list(_candidates(frame, arrays))
    found = [candidate for candidate in named if _has_numbers(candidate)]
    spoiled = [
        f"The values in {candidate.label} are empty, constant or not numbers."
        for candidate in named
        if candidate not in found and candidate.rank < UNNAMED
    ]
    for note in spoiled:
        reading.log.note(note)
    offered = {candidate.key: candidate.label for candidate in found if candidate.rank < EMBEDDING}
    rivals = len(offered)
    solids = [solid for flat in found if flat.rank < LOCAL and (solid := _with_depth(flat, context))]
    offered |= {solid.key: solid.label for solid in solids}
    if given := reading.options.coordinates:
        chosen = _given(given, found + solids, context, arrays, offered)
        if chosen.rank == EMBEDDING:
            reading.log.note(
                f"{chosen.label} looks like an embedding: distances in it are not those in tissue."
            )
    elif rivals:
        chosen = _best(found, context, reading)
    else:
        raise absent(spoiled)
    reading.log.guess("coordinates", chosen.key, {**offered, chosen.key: chosen.label})
    if chosen.key != "spatial" or rivals > 1:
        reading.log.note(f"Positions come from {chosen.label}.")
    return chosen


def _with_depth(flat: Candidate, context: pd.DataFrame) -> Candidate | None:
    """The same positions in three dimensions, if they have a third axis that varies or there is a z."""
    if len(flat.axes) == 3:
        solid = replace(flat, key=flat.key_for(0, 1, 2), solid=True)
    elif flat.array and (depth := vocabulary.match("z", context)):
        solid = _beside(flat, context[depth])
    else:
        return None
    sample = solid.frame[solid.axes[2]].iloc[:: max(1, len(solid.frame) // 500)]
    return solid if pd.to_numeric(sample.astype(object), errors="coerce").nunique() > 1 else None


def _beside(flat: Candidate, depth: pd.Series) -> Candidate:
    """An entry of obsm for the plane, with an annotation for the depth."""
    name = str(depth.name)
    frame = flat.frame[list(flat.axes[:2])].assign(**{name: depth.array})
    return Candidate(frame, (*flat.axes[:2], name), flat.rank, flat.array, f"{flat.key},{name}", solid=True)


def has_coordinates(frame: pd.DataFrame, arrays: _Arrays) -> bool:
    return any(found.rank < UNNAMED and _has_numbers(found) for found in _candidates(frame, arrays))


def _best(found: list[Candidate], context: pd.DataFrame, reading: Reading) -> Candidate:
    plausible = sorted((candidate for candidate in found if candidate.rank < EMBEDDING), key=lambda c: c.rank)
    local = [candidate for candidate in plausible if _is_local(candidate, found, context, reading)]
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


def _candidates(frame: pd.DataFrame, arrays: _Arrays) -> Iterator[Candidate]:
    for name, array in arrays.items():
        if array is None:
            continue
        rank = _rank(name)
        rank = UNNAMED if rank == NAMED and not _POSITION_WORDS.search(vocabulary.words(name)) else rank
        pairs = sorted(_pairs(array), key=lambda axes: _rank(axes[0]))
        for axes in pairs:
            own = _rank(axes[0])
            joint = max(rank, own) if max(rank, own) >= LOCAL else min(rank, own)
            yield Candidate(
                array, axes, joint, name, name if axes == pairs[0] else f"{name}:{axes[0]},{axes[1]}"
            )
        if not pairs and array.shape[1] in (2, 3):
            rank = EMBEDDING if vocabulary.is_embedding(array.columns[0]) else rank
            yield Candidate(array, tuple(array.columns), rank, name, name)
    for axes in _pairs(frame):
        yield Candidate(frame, axes, _rank(axes[0]), key=f"{axes[0]},{axes[1]}")
    if not _pairs(frame) and (centres := _box_centres(frame)) is not None:
        yield Candidate(centres, tuple(centres), GRID, key=BOX_CENTRES)


def _box_centres(frame: pd.DataFrame) -> pd.DataFrame | None:
    """HALO gives each cell's bounding box, and no centre."""
    centres = {}
    for axis in "xy":
        ends = [
            vocabulary.match(f"{axis} {end}", frame) or vocabulary.match(f"{end} {axis}", frame)
            for end in ("min", "max")
        ]
        if not all(end and frame[end].dtype.kind in "iuf" for end in ends):
            return None
        centres[f"box centre {axis}"] = frame[ends[0]] / 2 + frame[ends[1]] / 2
    return pd.DataFrame(centres)


def _pairs(frame: pd.DataFrame) -> list[tuple[str, ...]]:
    pairs = vocabulary.axis_pairs(frame.columns)
    return [
        tuple(filter(None, axes)) for axes in pairs if not _NOT_A_CENTRE.search(vocabulary.words(axes[0]))
    ]


def _rank(name: str) -> int:
    if vocabulary.is_embedding(name):
        return EMBEDDING
    return next(
        (rank for rank, pattern in _RANKS.items() if re.fullmatch(pattern, vocabulary.words(name))), NAMED
    )


def _has_numbers(candidate: Candidate) -> bool:
    """False for columns that are empty, constant or mostly words. A stray word is reported later."""
    step = max(1, len(candidate.frame) // 500)
    sample = candidate.frame[list(candidate.axes[:2])]
    sample = sample.iloc[::step] if sample.iloc[::step].notna().any(axis=None) else sample.dropna().iloc[:500]
    numbers = sample.astype(object).apply(pd.to_numeric, errors="coerce").astype(float)
    if (numbers.notna().sum() <= sample.notna().sum() / 2).any():
        return False
    return len(sample) == 1 or bool((numbers.nunique() > 1).any())


def _given(
    key: str, found: list[Candidate], frame: pd.DataFrame, arrays: _Arrays, offered: dict[str, str]
) -> Candidate:
    key = re.sub(r"^obsm\[['\"]?(.*?)['\"]?\]$", r"\1", key.strip())
    for candidate in found:
        if key == candidate.key:
            return candidate
    array, _, columns = key.partition(":") if key.partition(":")[0] in arrays else ("", "", key)
    holder = arrays[array] if array else frame
    axes = [] if holder is None else vocabulary.names_in(columns, list(holder))
    if holder is not None and len(axes) in (2, 3) and len(set(axes) & set(holder)) == len(axes):
        return Candidate(holder, tuple(axes), _rank(array or axes[0]), array, key, solid=len(axes) == 3)
    plane, _, last = key.rpartition(",")
    for flat in found:
        if flat.array and flat.key == plane and (depth := vocabulary.match(last.strip(), frame)):
            return _beside(flat, frame[depth])
    # An array's axes have no names, and people call them x, y and z all the same.
    solids = sorted((candidate for candidate in found if candidate.solid), key=lambda solid: solid.rank)
    if vocabulary.words(key) == "x y z" and solids and all(s.rank > solids[0].rank for s in solids[1:]):
        return solids[0]
    there = listed([*arrays, *(name for name in frame if frame[name].dtype.kind in "iuf")], 12)
    raise ChoiceNeeded(f"'{key}' is not a set of positions. The input has {there}.", "coordinates", offered)


def _is_local(candidate: Candidate, found: list[Candidate], context: pd.DataFrame, reading: Reading) -> bool:
    """Whether the fields of view of one section lie on top of each other in these positions."""
    fields = [name for name in context if vocabulary.is_field_of_view(name)]
    if not fields:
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
    codes = [labels_of(context[name]).codes[placed] for name in (fields[0], *sections)]
    by_field, by_section = combined(codes, cells), combined(codes[1:], cells)
    if by_field.max() == by_section.max():
        return False
    if candidate.rank == LOCAL:
        return True
    within, overall = (spread_within(candidate.xy[placed], groups) for groups in (by_field, by_section))
    # Two square fields side by side leave 0.4 of the spread within them; fields on top of each other, all.
    return cells > 3 * by_field.max() and within > 0.62 * overall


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
