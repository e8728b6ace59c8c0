"""Opening HDF5 files and Zarr stores, and checking that they lead nowhere else."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.formats.anndata_stores import attribute, memory_source, stored_source
from bmw_explorer.readers.formats.archives import gunzip
from bmw_explorer.readers.formats.modalities import modality_source
from bmw_explorer.readers.reading import Reading, failing, is_gzip
from bmw_explorer.readers.source import Source

ZARR_MARKS = (".zgroup", "zarr.json")
_ZARR_ARRAYS = (".zarray", "zarr.json")
_FOREIGN = {
    "row_attrs": "a loom file. Convert it with anndata.io.read_loom and write_h5ad",
    "assays": "an h5Seurat file. Convert it to .h5ad with SeuratDisk::Convert",
    "geneExp": "a Stereo-seq GEF file. Convert it to GEM with `saw convert gef2gem`",
    "cellBin": "a Stereo-seq GEF file. Convert it to GEM with `saw convert gef2gem`",
}


def open_hdf5(path: Path, reading: Reading) -> Any:
    import h5py

    path = reading.admit(path)
    with failing(path.name):
        if is_gzip(path):
            path = gunzip(path, reading)
        try:
            file = h5py.File(path, "r")
        except BlockingIOError as error:
            raise BMWError(f"{path.name} is open for writing in another program. Close it there.") from error
        reading.resources.enter_context(file)
        if reading.within is not None and (leak := file.visititems_links(_leak_finder(file))):
            raise BMWError(
                f"{path.name} keeps '{leak}' in another file. Save it as one file with write_h5ad."
            )
    return file


def _leak_finder(file: Any) -> Callable[[str, Any], str | None]:
    import h5py

    def leak(name: str, link: Any) -> str | None:
        if isinstance(link, h5py.HardLink):
            element = file[name]
            return (
                name
                if isinstance(element, h5py.Dataset) and (element.is_virtual or element.external)
                else None
            )
        return name if isinstance(link, h5py.ExternalLink) else None

    return leak


def h5ad_source(file: Any, name: str, label: str, reading: Reading) -> Source:
    if foreign := next((text for key, text in _FOREIGN.items() if key in file), None):
        raise BMWError(f"{label} is {foreign}.")
    if "mod" in file:
        return _mudata_source(file, name, label, reading)
    if "obs" not in file or "var" not in file:
        raise BMWError(f"{label} is HDF5 but not AnnData: it holds {listed(file)}. Give an .h5ad file.")
    if hasattr(file["obs"], "keys"):
        return stored_source(file, name, label, reading)
    import anndata

    # Before anndata 0.7 each table was one compound data set, which only the whole-file reader takes.
    with failing(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return memory_source(anndata.read_h5ad(file.filename), name)


def zarr_source(path: Path, name: str, reading: Reading, inside: str | None = None) -> Source:
    """A Zarr folder, or with `inside` the store at that place in a zip file."""
    import zarr

    with failing(path.name):
        if inside is None:
            _check_folder(path, reading)
            store: Any = zarr.storage.LocalStore(path, read_only=True)
        else:
            with zipfile.ZipFile(path) as archive:
                for member in archive.namelist():
                    if PurePosixPath(member).name in _ZARR_ARRAYS:
                        _check_codecs(archive.open(member).read(1 << 20), path)
            store = reading.resources.enter_context(zarr.storage.ZipStore(path, mode="r"))
        # SpatialData keeps Parquet files inside its store, and Zarr warns of each.
        reading.resources.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        root: Any = zarr.open_group(store, path=inside or None, mode="r", use_consolidated=False)
        folder = path if inside is None else None
        if "mod" in root:
            _note_files(folder, root, reading)
            return _mudata_source(root, name, path.name, reading)
        if "obs" in root and "var" in root:
            _note_files(folder, root, reading)
            return stored_source(root, name, path.name, reading)
        return _spatialdata_source(root, name, path.name, folder, reading)


def _mudata_source(root: Any, name: str, label: str, reading: Reading) -> Source:
    modalities = {
        key: partial(stored_source, root["mod"][key], name, f"the table '{key}' of {label}", reading)
        for key in sorted(root["mod"])
    }
    if not modalities:
        raise BMWError(f"{label} is MuData with no modality in it. Save it again with its tables.")
    key = choose_table(list(modalities), label, reading)
    shared = stored_source(root, name, label, reading) if "obs" in root else None
    return modality_source(key, dict(modalities), shared)


def _note_files(store: Path | None, table: Any, reading: Reading) -> None:
    """The files of one table of a Zarr folder. Its images and other tables may change without harm."""
    if store is not None and not any(map(store.is_relative_to, reading.scratch)):
        reading.files.update(file for file in (store / table.path).rglob("*") if file.is_file())


def _spatialdata_source(root: Any, name: str, label: str, folder: Path | None, reading: Reading) -> Source:
    groups = [root[key] for key in ("tables", "table") if key in root]
    tables = {key: group[key] for group in groups for key in sorted(group)}
    tables = {key: table for key, table in tables.items() if attribute(table, "encoding-type") == "anndata"}
    if not tables:
        raise BMWError(
            f"{label} is a Zarr store with no AnnData or SpatialData table in it: it holds {listed(root)}. "
            "Give a store that has a table of cells and genes."
        )
    key = choose_table(list(tables), label, reading)
    _note_files(folder, tables[key], reading)
    source = stored_source(tables[key], name, f"the table '{key}' of {label}", reading)
    advice = (
        "A SpatialData store may keep them only in its shapes or labels: copy the result of "
        "spatialdata.get_centroids into the table's obsm['spatial'], or save it as a table."
    )
    return replace(source, facts={**source.facts, "advice": advice})


def choose_table(names: list[str], label: str, reading: Reading, default: str | None = None) -> str:
    """The data set that the user named, by its name or a part of it that is found in no other."""
    wanted = reading.options.table
    if wanted is None:
        found = [default] if default else names
    else:
        found = [wanted] if wanted in names else [name for name in names if wanted.lower() in name.lower()]
    if len(found) != 1:
        problem = f"holds {len(names)} data sets" if wanted is None else f"has no single data set '{wanted}'"
        raise ChoiceNeeded(f"{label} {problem}. Which should be opened?", "table", names)
    if len(names) > 1:
        reading.log.note(f"Opened {found[0]}, of the data sets {listed(names)}.")
        reading.log.guess("table", found[0], names)
    return found[0]


def _check_folder(store: Path, reading: Reading) -> None:
    seen = set()
    for folder, folders, files in os.walk(store, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
        seen.add(real)
        for entry in (Path(folder, name) for name in (*folders, *files)):
            if entry.is_symlink() and not reading.allows(entry):
                raise BMWError(f"{store.name} links to a file outside the data folder. Copy it in whole.")
            if entry.name in _ZARR_ARRAYS:
                _check_codecs(entry.read_bytes(), store)


def _check_codecs(metadata: bytes, store: Path) -> None:
    import json

    # Unpickling runs whatever code the file's author put there.
    if re.search(r'"(id|name)": "(numcodecs\.)?pickle"', json.dumps(json.loads(metadata))):
        raise BMWError(f"{store.name} holds pickled objects, which are not safe to read. Save it as .h5ad.")
