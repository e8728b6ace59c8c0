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

import bmw_engine
from bmw_engine import BMWError
from bmw_explorer.analysis.counting import counting_of
from bmw_explorer.batch.consensus import edges_as_links, section_edges, section_links
from bmw_explorer.readers.formats.containers import open_hdf5
from bmw_explorer.readers.reading import Reading, failing


@dataclass(frozen=True, eq=False)
class Stored:
    """`method` names the model and the transform. A result of the first release lacks `has_links`, and only
    one that kept its expected counts is `free_of_depth`.
    """

    edges: pd.DataFrame
    links: pd.DataFrame
    has_links: bool
    method: str
    free_of_depth: bool = False


def read_stored(section: str, path: Path) -> Stored:
    with _opened(path) as (file, read):
        edges, links = section_edges(section, read("uns/bmw/edges")), read("uns/bmw/links", optional=True)
        settings = json.loads(read("uns/bmw/settings", optional=True) or "{}")
        model = read("uns/bmw/model", optional=True) or settings.get("model")
        method = f"model {model}, transform {read('uns/bmw/transform', optional=True)}"
        if links is None:
            return Stored(edges, edges_as_links(edges), False, method)
        return Stored(edges, section_links(section, links), True, method, "layers/bmw_expected" in file)


def read_local_links(path: Path, genes: pd.Index) -> "bmw_engine.LocalLinks":
    """With its columns in the order of `genes`, which must be the modelled ones."""
    with _opened(path) as (_, read):
        var = read("var")
        modelled = var.index[: len(var) - int(np.sum(var.get("bmw_mapped", 0)))]
        if set(modelled) != set(genes):
            raise BMWError(f"{path.name} has other genes than its batch. Run the batch again.")
        order = modelled.get_indexer(genes)

        def layer(name: str) -> np.ndarray | None:
            found = read(f"layers/{name}", optional=True)
            return None if found is None else found.take(order, axis=1)

        # Beside mapped genes it is stored sparse.
        precision = sparse.csr_array(read("varp/bmw_precision"))[order][:, order].toarray()
        surprise = read("layers/bmw_surprise").take(order, axis=1)
        return bmw_engine.LocalLinks(surprise, precision, counting=counting_of(layer, var.iloc[order]))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    import anndata

    reading = Reading(within=[path.parent])
    with reading.resources, failing(path.name):
        file = open_hdf5(path, reading)

        def read(key: str, optional: bool = False) -> Any:
            return None if optional and key not in file else anndata.io.read_elem(file[key])

        yield file, read
