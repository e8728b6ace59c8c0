"""Which format an input is, by its content and by the files present."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers.formats import containers, folders
from bmw_explorer.readers.formats.cell_tables import table_source
from bmw_explorer.readers.formats.folders import DataSet
from bmw_explorer.readers.formats.imagers import imager_source
from bmw_explorer.readers.formats.tenx import tenx_source
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.source import Source

FORMATS = (
    "an .h5ad file, a Zarr store, a table of cells, or the output folder of Xenium, MERSCOPE, CosMx or Visium"
)
_ENDINGS = r"(\.(h5ad|h5|zarr|zip|gz|csv|tsv|txt|parquet|mtx))+$"
_ANNDATA = r".*\.(h5ad(\.gz)?|zarr)"
_GENERIC_FOLDERS = re.compile(r"outs?|binned_outputs|segmented_outputs|square_\d+um", re.I)


def open_source(path: Path, reading: Reading) -> Source:
    """`path` is absolute."""
    path = reading.admit(path)
    with failing(path.name):
        return _folder_source(path, reading) if path.is_dir() else _file_source(path, reading)


def name_of(path: Path) -> str:
    """What the user calls this input: a folder named `outs` goes by its parent's name."""
    while _GENERIC_FOLDERS.fullmatch(path.name) and path.parent.name:
        path = path.parent
    return re.sub(_ENDINGS, "", path.name, flags=re.I) or path.name


def _file_source(path: Path, reading: Reading, nearby: Path | None = None) -> Source:
    if folders.is_companion(path.name) and reading.allows(path.parent):
        home = path.parent.parent if path.parent.name == "spatial" else path.parent
        for found in folders.survey(home, reading, deepest=1)[0].values():
            if found.home == home and path in (found.find(role, reading) for role in _ENTRIES[found.vendor]):
                return _vendor_source(found, _vendor_name(found), reading)
    content, name, vendor = content_of(path), name_of(path), folders.as_data_set(path)
    if content == "zip":
        return _zip_source(path, reading)
    if content == "hdf5":
        file = containers.open_hdf5(path, reading)
        if any(hasattr(file[key], "keys") and "barcodes" in file[key] for key in file if key != "obs"):
            vendor = vendor or DataSet("10x", path, path.parent, name.lower())
            return tenx_source(vendor, _vendor_name(vendor), reading)
        return containers.h5ad_source(file, name, path.name, reading)
    if content == "json":
        raise BMWError(
            f"{path.name} is JSON, not a section. If it holds shapes, open a section and import it."
        )
    if content == "text" and path.suffix.lower() in (".h5ad", ".h5", ".zip", ".zarr", ".parquet"):
        raise BMWError(
            f"{path.name} is named {path.suffix} but is not one: it holds text or damaged data. If it is a "
            "table, rename it to end in .csv; otherwise copy or download it again."
        )
    if vendor:
        return _vendor_source(vendor, _vendor_name(vendor), reading)
    return table_source(path, name, reading, nearby)


# The files that a user may point at in place of the folder that they are in.
_ENTRIES = {"10x": ("xenium", "visium", "experiment"), "merscope": ("merscope",), "cosmx": ("cosmx",)}


def _folder_source(folder: Path, reading: Reading) -> Source:
    if folders.is_zarr(folder):
        return containers.zarr_source(folder, name_of(folder), reading)
    data_sets, others = folders.survey(folder, reading)
    if data_sets:
        # Space Ranger's own analyses use the 8 µm bins.
        binned = all(re.search(r"square_\d+um$|segmented_outputs$", label) for label in data_sets)
        usual = [label for label in data_sets if label.endswith("square_008um")] if binned else []
        default = usual[0] if len(usual) == 1 else None
        found = data_sets[containers.choose_table(list(data_sets), folder.name, reading, default)]
        return _vendor_source(found, _vendor_name(found) if len(data_sets) > 1 else name_of(folder), reading)
    return _loose_source(folder, others, reading)


def _loose_source(folder: Path, entries: list[Path], reading: Reading) -> Source:
    """A folder that is no vendor's. If it has one matrix and one table of positions, they go together."""
    tables = [file for file in entries if re.fullmatch(".*" + folders.TABLE, file.name, re.I)]
    positions = [file for file in tables if folders.may_hold_positions(file)]
    files = [file for file in entries if re.fullmatch(rf"{_ANNDATA}(\.zip)?", file.name, re.I)]
    files = files or [
        file for file in tables if file not in positions and not folders.is_companion(file.name)
    ]
    files = files or (tables if len(entries) == len(tables) else [])
    if not files:
        raise BMWError(
            f"Found no matrix of cells and genes in {folder.name}, which holds "
            f"{listed(file.name for file in entries)}. Give {FORMATS}."
        )
    labels = {file.relative_to(folder).as_posix(): file for file in files}
    path = reading.admit(labels[containers.choose_table(list(labels), folder.name, reading)])
    nearby = positions[0] if len(files) == len(positions) == 1 and positions != files else None
    source = _folder_source(path, reading) if path.is_dir() else _file_source(path, reading, nearby)
    return replace(source, nearby=nearby)


def _zip_source(path: Path, reading: Reading) -> Source:
    members = containers.zip_members(path)
    names = {member: PurePosixPath(member.replace("\\", "/")).name for member in members}
    vendor = any(folders.as_data_set(Path(name)) for name in names.values())
    stores = [member.removesuffix(name) for member, name in names.items() if name in containers.ZARR_MARKS]
    if stores and not vendor:
        return containers.zarr_source(path, name_of(path), reading, min(stores, key=len).rstrip("/"))
    # A vendor's transcripts and microscope images are most of its output, and are not needed.
    if vendor:
        wanted = [
            m for m, name in names.items() if folders.as_data_set(Path(name)) or folders.is_companion(name)
        ]
    else:
        wanted = [m for m, name in names.items() if re.fullmatch(f"{_ANNDATA}|.*{folders.TABLE}", name, re.I)]
    if not wanted:
        raise BMWError(
            f"Found no section in {path.name}, which holds {listed(names.values())}. Give {FORMATS}."
        )
    return _folder_source(containers.unzip(path, wanted, reading), reading)


def _vendor_source(found: DataSet, name: str, reading: Reading) -> Source:
    return (tenx_source if found.vendor == "10x" else imager_source)(found, name, reading)


def _vendor_name(found: DataSet) -> str:
    sample = (
        found.matrix.name[: len(found.prefix)] if found.matrix.name.lower().startswith(found.prefix) else ""
    )
    return sample.strip("_-. ") or name_of(found.home)
