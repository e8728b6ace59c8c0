"""The columns and arrays that may hold positions, and how far the name of each is trusted."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.meaning.geometry import lattice_stretch, why_not_positions
from bmw_explorer.readers.meaning.spot_names import FROM_NAMES
from bmw_explorer.readers.missing import coded_positions
from bmw_explorer.readers.text.frames import numbers_of
from bmw_explorer.readers.text.numbers import NotANumber

# How far a name is trusted, best first. Squidpy's `spatial_fov` is, despite its name, global.
GLOBAL, STANDARD, NAMED, GRID, UNNAMED, LOCAL, EMBEDDING = range(7)
_RANKS = {
    LOCAL: r".*\blocal\b.*|.*\b[xy] ((in|within) )?(fov|tile)\b.*|.*\b(fov|tile) [xy]\b.*",
    GLOBAL: r"(x )?spatial fov|.*\b(global|slide|stitched)\b.*",
    STANDARD: r"(x )?spatial",
    GRID: r"array col|col|column",
}
_POSITION_WORDS = re.compile(r"^cell names$|spatial|coord|\bxy\b|\bpos|\bloc|centroid|cent(er|re)")
_NOT_A_CENTRE = re.compile(
    r"\b([xy]?min|[xy]?max|start|end|size|width|std|sd|offset|shift|scale|bbox|chr|chrom|score|pct|intensity)\b"
    # Merging two tables in pandas or R gives each column that both have the endings x and y.
    r"|\b(counts?|genes|area|volume|total|leiden|louvain|cluster|type|batch|sample|id|age|velocity)\b.* [xy]$"
)
BOX_CENTRES = "box-centres"
Arrays = dict[str, pd.DataFrame | None]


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
        """(n, 2 or 3), NaN where missing, and true to distances if the axes are a lattice's indices."""
        values = np.where(self.coded, np.nan, self._written)
        values[:, :2] *= self.stretch
        return values

    @cached_property
    def coded(self) -> np.ndarray:
        """Where the file has a code for a missing value."""
        return coded_positions(self._written)

    @property
    def code(self) -> float:
        return float(self._written[self.coded][0])

    @cached_property
    def stretch(self) -> tuple[float, float]:
        xy = np.where(self.coded, np.nan, self._written)[:, :2]
        return (1.0, 1.0) if self.solid else lattice_stretch(xy, (self.axes[0], self.axes[1]))

    @cached_property
    def objection(self) -> str:
        """Why the values cannot be what their name suggests. The standard place is taken at its word."""
        try:
            return "" if self.rank == STANDARD else why_not_positions(self.xy)
        except BMWError:
            return ""

    @cached_property
    def _written(self) -> np.ndarray:
        """A third axis that is not numeric is left out."""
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


def candidates_in(frame: pd.DataFrame, arrays: Arrays) -> Iterator[Candidate]:
    for name, array in arrays.items():
        if array is None:
            continue
        rank = rank_of(name)
        rank = UNNAMED if rank == NAMED and not _POSITION_WORDS.search(vocabulary.words(name)) else rank
        pairs = sorted(_pairs(array), key=lambda axes: rank_of(axes[0]))
        for axes in pairs:
            own = rank_of(axes[0])
            joint = max(rank, own) if max(rank, own) >= LOCAL else min(rank, own)
            yield Candidate(
                array, axes, joint, name, name if axes == pairs[0] else f"{name}:{axes[0]},{axes[1]}"
            )
        if not pairs and array.shape[1] in (2, 3):
            rank = EMBEDDING if vocabulary.is_embedding(array.columns[0]) else rank
            yield Candidate(array, tuple(array.columns), rank, name, name)
    for axes in _pairs(frame):
        yield Candidate(frame, axes, rank_of(axes[0]), key=f"{axes[0]},{axes[1]}")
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


def names_positions(array: str) -> bool:
    """Whether an entry of obsm is called nothing but a word for positions, or for a picture's axes."""
    pattern = r"(x )?(spatial|coord(inate)?s?|xyz?|pos(itions?)?|centroids?|locations?)( (fov|\d d|\w{1,2}))?"
    spoken = vocabulary.words(array)
    return (
        re.fullmatch(pattern, spoken) is not None or re.search(r"umap|t ?sne|draw graph", spoken) is not None
    )


def rank_of(name: str) -> int:
    if vocabulary.is_embedding(name):
        return EMBEDDING
    return next(
        (rank for rank, pattern in _RANKS.items() if re.fullmatch(pattern, vocabulary.words(name))), NAMED
    )


def has_numbers(candidate: Candidate) -> bool:
    """False for columns that are empty, constant or mostly words. An odd word is reported later."""
    step = max(1, len(candidate.frame) // 500)
    sample = candidate.frame[list(candidate.axes[:2])]
    sample = sample.iloc[::step] if sample.iloc[::step].notna().any(axis=None) else sample.dropna().iloc[:500]
    numbers = sample.astype(object).apply(pd.to_numeric, errors="coerce").astype(float)
    if (numbers.notna().sum() <= sample.notna().sum() / 2).any():
        return False
    return len(sample) == 1 or bool((numbers.nunique() > 1).any())


def with_depth(flat: Candidate, context: pd.DataFrame) -> Candidate | None:
    """The same positions in three dimensions, if they have a third axis that varies or there is a z."""
    if len(flat.axes) == 3:
        solid = replace(flat, key=flat.key_for(0, 1, 2), solid=True)
    elif flat.array and (depth := vocabulary.match("z", context)):
        solid = with_column(flat, context[depth])
    else:
        return None
    sample = solid.frame[solid.axes[2]].iloc[:: max(1, len(solid.frame) // 500)]
    return solid if pd.to_numeric(sample.astype(object), errors="coerce").nunique() > 1 else None


def with_column(flat: Candidate, depth: pd.Series) -> Candidate:
    """An entry of obsm for the plane, with an annotation for the depth."""
    name = str(depth.name)
    frame = flat.frame[list(flat.axes[:2])].assign(**{name: depth.array})
    return Candidate(frame, (*flat.axes[:2], name), flat.rank, flat.array, f"{flat.key},{name}", solid=True)


def has_coordinates(frame: pd.DataFrame, arrays: Arrays) -> bool:
    named = (found for found in candidates_in(frame, arrays) if found.rank < UNNAMED)
    return any(has_numbers(found) and not found.objection for found in named)
