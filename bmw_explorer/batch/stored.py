"""The parts of a stored result that a batch needs, read without its maps."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine import LocalLinks
from bmw_explorer.batch.consensus import edges_as_links, section_edges, section_links
from bmw_explorer.readers.formats.containers import open_hdf5
from bmw_explorer.readers.reading import Reading, failing


@dataclass(frozen=True, eq=False)
class Stored:
    """`method` names the model and the transform. A result of the first release lacks `has_links`."""

    edges: pd.DataFrame
    links: pd.DataFrame
    has_links: bool
    method: str


def read_stored(section: str, path: Path) -> Stored:
    with _opened(path) as read:
        edges, links = section_edges(section, read("uns/bmw/edges")), read("uns/bmw/links", optional=True)
        settings = json.loads(read("uns/bmw/settings", optional=True) or "{}")
        model = read("uns/bmw/model", optional=True) or settings.get("model")
        method = f"model {model}, transform {read('uns/bmw/transform', optional=True)}"
        if links is None:
            return Stored(edges, edges_as_links(edges), False, method)
        return Stored(edges, section_links(section, links), True, method)


def measure_pairs(path: Path, pairs: pd.DataFrame) -> tuple[np.ndarray, int]:
    """`in_cell`, (m,), of any m pairs of modelled genes, candidates or not, and the number of cells."""
    with _opened(path) as read:
        var, surprise = read("var"), read("layers/bmw_surprise")
        modelled = len(var) - int(np.sum(var.get("bmw_mapped", 0)))
        ends = np.column_stack([var.index[:modelled].get_indexer(column) for _, column in pairs.items()])
        known, values = (ends >= 0).all(axis=1), np.full(len(pairs), np.nan)
        # Beside mapped genes it is stored sparse.
        precision = sparse.csr_array(read("varp/bmw_precision"))[:modelled, :modelled].toarray()
        values[known] = LocalLinks(surprise, precision).in_cell(ends[known])
        return values, int(np.median(np.isfinite(surprise[:, :modelled]).sum(axis=0)))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import anndata

    reading = Reading(within=[path.parent])
    with reading.resources, failing(path.name):
        file = open_hdf5(path, reading)
        yield (
            lambda key, optional=False: (
                None if optional and key not in file else anndata.io.read_elem(file[key])
            )
        )
