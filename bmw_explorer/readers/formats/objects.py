"""The objects that a Python caller may hold: AnnData in memory, backed or lazy; MuData; SpatialData."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.readers.formats.anndata_stores import memory_source
from bmw_explorer.readers.formats.containers import choose_table
from bmw_explorer.readers.formats.modalities import modality_source
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Source


def tables_of(data: Any) -> Mapping[str, Any] | None:
    """The AnnData objects in a MuData or SpatialData object, or None for an AnnData object itself."""
    for slot in ("mod", "tables"):
        if isinstance(tables := getattr(data, slot, None), Mapping) and tables:
            return tables
    if all(hasattr(type(data), slot) for slot in ("X", "obs", "var", "layers", "raw")):
        return None
    advice = " Call its to_adata() first." if hasattr(data, "to_adata") else ""
    raise BMWError(f"The data is a {type(data).__name__}. Give an AnnData object or a path.{advice}")


def object_source(data: Any, name: str, reading: Reading) -> Source:
    tables = tables_of(data)
    if tables is None:
        return memory_source(data, name)
    key = choose_table(list(tables), f"The {type(data).__name__} object", reading)
    modalities = {each: partial(memory_source, table, name) for each, table in tables.items()}
    return modality_source(
        key, modalities, memory_source(data, name, bare=True) if hasattr(data, "obs") else None
    )
