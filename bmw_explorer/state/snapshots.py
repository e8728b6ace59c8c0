"""A caller's object, kept as an upload is, so that the page neither touches it nor sees later changes."""

import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata.io import write_elem

from bmw_engine import BMWError
from bmw_explorer.atomic import atomic_path
from bmw_explorer.readers.formats.anndata_stores import NOTES, USED_OF_UNS, held, matrix_of
from bmw_explorer.readers.formats.frames_in_memory import plain_frame
from bmw_explorer.readers.formats.objects import tables_of
from bmw_explorer.readers.reading import IN_MEMORY, failing
from bmw_explorer.state.access import Visitor


def snapshot(data: Any, visitor: Visitor) -> Path:
    """Write what a reader could use of an AnnData, MuData or SpatialData object, and return the file."""
    tables = tables_of(data)
    name = "section.h5mu" if tables else "result.h5ad" if _is_result(data) else "section.h5ad"
    path = visitor.uploads / uuid.uuid4().hex / name
    try:
        path.parent.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise BMWError(
            f"Could not write in {visitor.uploads}: {error.strerror}. Set BMW_EXPLORER_HOME elsewhere."
        ) from error
    try:
        with atomic_path(path) as scratch, h5py.File(scratch, "w") as file:
            for key, table in (tables or {}).items():
                _write(file.create_group(f"mod/{key}"), table, bare=False)
            if hasattr(data, "obs"):
                _write(file, data, bare=tables is not None)
    except BaseException:
        shutil.rmtree(path.parent, ignore_errors=True)
        raise
    return path


def _is_result(adata: Any) -> bool:
    about = adata.uns.get("bmw")
    return isinstance(about, Mapping) and "format_version" in about


def _write(group: h5py.Group, adata: Any, bare: bool) -> None:
    """With `bare`, only what is known of the cells."""
    notes: list[str] = []
    group.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
    with failing("the object", IN_MEMORY):
        slots = {"obs": plain_frame(adata.obs, "obs", notes)}
        if not bare:
            slots["var"] = plain_frame(adata.var, "var", notes)
            slots |= {} if adata.X is None else {"X": _loaded(adata.X)}
    while slots:
        write_elem(group, *slots.popitem())
    if not bare and adata.raw is not None:
        raw = group.create_group("raw")
        raw.attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})
        write_elem(raw, "X", _loaded(adata.raw.X))
        write_elem(raw, "var", plain_frame(adata.raw.var, "raw.var", []))
    for slot in ("obsm",) if bare else ("obsm", "layers", *(("varm", "obsp", "varp") * _is_result(adata))):
        write_elem(group, slot, {})
        for key, value in getattr(adata, slot).items():
            if isinstance(key, str) and (value := held(value, key)) is not None:
                plain = value if isinstance(value, pd.DataFrame) else _loaded(value)
                write_elem(group[slot], key.replace("/", "_"), plain)
    used = {key: adata.uns[key] for key in USED_OF_UNS if key in adata.uns}
    _write_if_possible(group, "uns", used | ({NOTES: "\n".join(notes)} if notes else {}))


def _loaded(matrix: Any) -> Any:
    with failing("a matrix of the object", IN_MEMORY):
        rows, columns = matrix.shape
        return matrix_of(matrix).take(np.arange(rows), np.arange(columns)) if rows * columns else matrix


def _write_if_possible(group: h5py.Group, key: str, value: Any) -> None:
    """A notebook keeps models, figures and the like in uns, and no reader wants them."""
    if isinstance(value, Mapping):
        write_elem(group, key, {})
        for name, entry in value.items():
            _write_if_possible(group[key], str(name).replace("/", "_"), entry)
        return
    try:
        write_elem(group, key, plain_frame(value, key, []) if _has_nullable_text(value) else value)
    except OSError:
        raise
    # anndata's error for a type that it cannot write is not public.
    except Exception:
        with suppress(KeyError):
            del group[key]


def _has_nullable_text(value: Any) -> bool:
    if not isinstance(value, pd.DataFrame):
        return False
    return any(isinstance(dtype, pd.StringDtype) for dtype in (value.index.dtype, *value.dtypes))
