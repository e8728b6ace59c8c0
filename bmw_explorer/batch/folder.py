"""Reading a batch folder, finished or not."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.batch.consensus import EDGE_COLUMNS, consensus, section_edges
from bmw_explorer.batch.manifest import FAILED, FINISHED, MANIFEST, PENDING, read_manifest, result_path
from bmw_explorer.readers.formats.containers import open_hdf5
from bmw_explorer.readers.reading import Reading, failing

CONSENSUS = "consensus_edges.csv"


@dataclass(frozen=True, eq=False)
class Batch:
    """`edges` has a row for each section and each pair that it tested; see `consensus.section_edges`."""

    path: Path
    genes: tuple[str, ...]
    notes: tuple[str, ...]
    simulated: bool
    results: dict[str, Path]
    failures: dict[str, str]
    pending: tuple[str, ...]
    edges: pd.DataFrame

    @cached_property
    def consensus(self) -> pd.DataFrame:
        return consensus(self.edges, len(self.results))


def is_batch(path: str | Path) -> bool:
    return (Path(path) / MANIFEST).is_file()


def read_batch(path: str | Path) -> Batch:
    """A result that has since been lost or damaged is listed among the failures."""
    folder = Path(path)
    manifest = read_manifest(folder)
    results, failures, tables = {}, {}, []
    for name, entry in manifest.sections.items():
        if entry.status == FAILED:
            failures[name] = entry.message
        elif entry.status == FINISHED:
            try:
                tables.append(_edges_of(name, folder))
                results[name] = result_path(folder, name)
            except BMWError as error:
                failures[name] = f"{error} Running the batch again restores it."
    pending = tuple(name for name, entry in manifest.sections.items() if entry.status == PENDING)
    tables = [table for table in tables if len(table)] or tables[:1]
    edges = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=EDGE_COLUMNS)
    genes, notes = tuple(manifest.genes), tuple(manifest.notes)
    return Batch(folder, genes, notes, manifest.simulated, results, failures, pending, edges)


def _edges_of(name: str, folder: Path) -> pd.DataFrame:
    from anndata.io import read_elem

    reading, path = Reading(within=[folder]), result_path(folder, name)
    with reading.resources, failing(path.name):
        return section_edges(name, read_elem(open_hdf5(path, reading)["uns/bmw/edges"]))
