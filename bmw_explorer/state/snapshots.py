"""An AnnData object, kept as an upload is, so that the page neither touches it nor sees later changes."""

import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import pandas as pd
from anndata import AnnData
from anndata.io import write_elem

from bmw_engine import BMWError
from bmw_explorer.atomic import atomic_path
from bmw_explorer.results.encodings import widely_readable
from bmw_explorer.results.result import Result
from bmw_explorer.state.access import Visitor


def snapshot(adata: AnnData, visitor: Visitor) -> Path:
    """Write what a reader could use, and return the file."""
    path = visitor.uploads / uuid.uuid4().hex / "section.h5ad"
    adata = adata.to_memory() if adata.isbacked else adata
    try:
        path.parent.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise BMWError(
            f"Could not write in {visitor.uploads}: {error.strerror}. Set BMW_EXPLORER_HOME elsewhere."
        ) from error
    if "format_version" in adata.uns.get("bmw", {}):
        Result(adata).write(path := path.with_name("result.h5ad"))
        return path
    with atomic_path(path) as scratch, h5py.File(scratch, "w") as file:
        write_elem(file, "/", widely_readable(AnnData(obs=_table(adata.obs), var=_table(adata.var))))
        if adata.X is not None:
            write_elem(file, "X", adata.X)
        if adata.raw is not None:
            write_elem(file, "raw", adata.raw)
        for slot in ("layers", "obsm", "uns"):
            for key, value in getattr(adata, slot).items():
                _write_if_possible(file[slot], key, value)
    return path


def _table(table: pd.DataFrame) -> pd.DataFrame:
    """A file takes no dates or mixed objects, so they become text."""
    columns = {
        str(name).replace("/", "_"): column.map(str, na_action="ignore") if _is_objects(column) else column
        for name, column in table.items()
    }
    return pd.DataFrame(columns, index=table.index).rename_axis(None)


def _is_objects(column: pd.Series) -> bool:
    return column.dtype == object or column.dtype.kind in "mM"


def _write_if_possible(group: h5py.Group, key: Any, value: Any) -> None:
    """A notebook keeps models, figures and the like in these slots, and no reader wants them."""
    if isinstance(key, str):
        try:
            write_elem(group, key, value)
        except OSError:
            raise
        # anndata's error for a type that it cannot write is not public.
        except Exception:
            with suppress(KeyError):
                del group[key]
