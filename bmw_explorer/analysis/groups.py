"""The groups of cells in which links are compared: the labels of an annotation, or drawn regions."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed, positions_of
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import REGIONS, Shapes, means_regions, region_labels

ELSEWHERE = "Elsewhere"
# Five blocks of ten cells: with fewer, the jackknife has too little to go on.
FEWEST_CELLS = 50
MOST_GROUPS = 100
CELL_TYPES = re.compile("type|cluster|class|leiden|louvain|annot", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Groups:
    """`codes`, (n,), are positions in `labels`, or −1. The labels in `left_out` had too few cells."""

    name: str
    labels: tuple[str, ...]
    codes: np.ndarray
    left_out: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, labels: pd.Series | pd.Categorical) -> "Groups":
        """Raises `BMWError` unless at least two labels have enough cells."""
        labels = pd.Categorical(labels).remove_unused_categories()
        names = np.array([str(label) for label in labels.categories], object)
        sizes = np.bincount(labels.codes[labels.codes >= 0], minlength=len(names))
        largest = np.argsort(-sizes, kind="stable")[:MOST_GROUPS]
        kept = np.sort(largest[sizes[largest] >= FEWEST_CELLS])
        if len(kept) < 2:
            raise BMWError(
                f"Links cannot be compared by '{name}': that takes two groups of at least {FEWEST_CELLS} "
                f"fitted cells, and it has {len(kept)} among its {counted(len(names), 'label')}. "
                "Choose an annotation of labels with larger groups, such as cell types, or draw regions."
            )
        codes = np.full(len(names) + 1, -1)
        codes[kept] = np.arange(len(kept))
        return cls(name, tuple(names[kept]), codes[labels.codes], tuple(np.delete(names, kept)))

    def same_as(self, other: "Groups") -> bool:
        return (self.name, self.labels) == (other.name, other.labels) and np.array_equal(
            self.codes, other.codes
        )

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes + 1)[1:]

    @property
    def notes(self) -> list[str]:
        if not self.left_out:
            return []
        cause = f"fewer than {FEWEST_CELLS} cells"
        if len(self.labels) == MOST_GROUPS:
            cause = f"fewer cells than the {MOST_GROUPS} largest"
        return [f"Links were not measured in groups of '{self.name}' with {cause}: {listed(self.left_out)}."]


def groups_by(name: str, annotations: pd.DataFrame, xy: np.ndarray, shapes: Shapes) -> Groups:
    """The groups among the cells at `xy`, (n, 2). Drawn regions come before an annotation of their name."""
    columns = annotations.columns.astype(str)
    if means_regions(name):
        labels = region_labels(shapes, xy)
        if len(labels.categories):
            return Groups.of(
                REGIONS,
                labels.set_categories(labels.categories.union([ELSEWHERE], sort=False)).fillna(ELSEWHERE),
            )
        if name.strip().casefold() not in columns.str.casefold():
            raise BMWError(
                "Links are to be compared by regions, but there are none. Draw two or more, or give --shapes "
                "a file whose polygons have the role 'named_region'."
            )
    if not len(columns):
        raise BMWError(
            f"Links are to be compared by '{name}', but the section has no annotations. Compare by "
            f"'{REGIONS}', and draw some."
        )
    position = positions_of([name], columns, "annotation")[0]
    return Groups.of(columns[position], annotations.iloc[:, position])


def groups_on_offer(annotations: pd.DataFrame, xy: np.ndarray, shapes: Shapes) -> dict[str, Groups]:
    """Each way of grouping these cells that gives two groups or more, by its name."""
    offered = {}
    for name in (REGIONS, *annotations.select_dtypes(exclude="floating").columns):
        with suppress(BMWError):
            groups = groups_by(str(name), annotations, xy, shapes)
            offered[groups.name] = groups
    return offered


def likeliest(offered: dict[str, Groups], result: Result) -> str:
    """The grouping that the fit compared by, or else one like cell types, or one that it was given."""
    typed = [name for name in offered if CELL_TYPES.search(name)]
    compared = result.info.get("compared_by")
    wishes = (REGIONS if means_regions(compared) else None, compared, *typed, *result.adjusted_for, *offered)
    return next(str(name) for name in wishes if name in offered)
