"""MuData, in which each modality is an AnnData, and what they share is kept once beside them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bmw_explorer.readers.meaning.candidates import has_coordinates
from bmw_explorer.readers.source import Cells, Source


def modality_source(
    key: str, modalities: Mapping[str, Callable[[], Source]], shared: Source | None
) -> Source:
    """One modality, with the annotations and arrays of the whole, and another's positions if it has none."""
    own = modalities[key]()
    if shared is None:
        return own
    own_cells, shared_cells = cache(own.cells), cache(shared.cells)

    def cells() -> Cells:
        merged = _with(own_cells(), shared_cells(), tuple(modalities))
        for other in modalities:
            if other != key and not has_coordinates(merged.frame, merged.arrays):
                merged = _with(merged, modalities[other]().cells(), ())
        return merged

    def shared_table(name: str, rows: np.ndarray) -> pd.DataFrame:
        places = _places(own_cells(), shared_cells())[rows]
        wanted = np.unique(places[places >= 0])
        return shared.tables[name](wanted).set_axis(wanted).reindex(places)

    tables = {name: partial(shared_table, name) for name in shared.tables if name not in modalities}
    facts = {**shared.facts, **{name: fact for name, fact in own.facts.items() if fact}}
    return replace(
        own, cells=cells, tables=tables | own.tables, facts=facts, images=own.images or shared.images
    )


def _places(ours: Cells, theirs: Cells) -> np.ndarray:
    """The other table's row for each of our cells, or −1."""
    if ours.ids is None or theirs.ids is None or ours.ids.equals(theirs.ids):
        return np.arange(len(ours.frame))
    return pc.index_in(ours.ids, theirs.ids).fill_null(-1).to_numpy()


def _with(ours: Cells, theirs: Cells, modalities: tuple[str, ...]) -> Cells:
    """The whole repeats each modality's columns under a prefix, and has a mask by each one's name."""
    places = _places(ours, theirs)

    def aligned(frame: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if frame is None else frame.reindex(places).reset_index(drop=True)

    fresh = [
        name for name in theirs.frame if name not in ours.frame and name.partition(":")[0] not in modalities
    ]
    arrays = {name: aligned(array) for name, array in theirs.arrays.items() if name not in modalities}
    frame = pd.concat([ours.frame, theirs.frame[fresh].reindex(places).reset_index(drop=True)], axis=1)
    return replace(ours, frame=frame, arrays=arrays | ours.arrays)
