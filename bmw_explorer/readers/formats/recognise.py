"""Which format an input is, by its content and by the files present."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.formats import archives, containers, folders
from bmw_explorer.readers.formats.cell_tables import table_source
from bmw_explorer.readers.formats.folders import DataSet
from bmw_explorer.readers.formats.imagers import imager_source
from bmw_explorer.readers.formats.loose import Loose, positions_beside
from bmw_explorer.readers.formats.tenx import tenx_source
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.source import Source
from bmw_explorer.readers.text.workbooks import unpack_sheets

FORMATS = (
    "an .h5ad file, a Zarr store, a table of cells, or the output folder of Xenium, MERSCOPE, CosMx or Visium"
)
_ENDINGS = r"(\.(h5ad|h5mu|h5|zarr|zip|gz|csv|tsv|txt|parquet|mtx|mm|gem|tab|xlsx|xls|ods))+$"
_ANNDATA = r".*\.(h5(ad|mu)(\.gz)?|zarr)"
_MARKET = ".*" + folders.MARKET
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


def _file_source(path: Path, reading: Reading, nearby: Callable[[], Path | None] | None = None) -> Source:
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
        if any(
            hasattr(file[key], "keys") and "barcodes" in file[key]
            for key in file
            if key not in ("obs", "mod")
        ):
            vendor = vendor or DataSet("10x", path, path.parent, name.lower())
            return tenx_source(vendor, _vendor_name(vendor), reading)
        return containers.h5ad_source(file, name, path.name, reading)
    if content == "matrix market":
        found = vendor or DataSet("10x", path, path.parent)
        return tenx_source(found, _vendor_name(found) if vendor else name, reading)
    if content == "workbook" and not vendor:
        return _workbook_source(path, reading, nearby)
    if content == "json":
        raise BMWError(
            f"{path.name} is JSON, not a section. If it holds shapes, open a section and import it."
        )
    if content == "text" and path.suffix.lower() in (
        ".h5ad",
        ".h5mu",
        ".h5",
        ".zip",
        ".zarr",
        ".parquet",
        ".mtx",
    ):
        raise BMWError(
            f"{path.name} is named {path.suffix} but is not one: it holds text or damaged data. If it is a "
            "table, rename it to end in .csv; otherwise copy or download it again."
        )
    if vendor and vendor.vendor != "10x":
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
        if len(data_sets) > 1:
            return _vendor_source(found, _vendor_name(found), reading)
        source = _vendor_source(found, name_of(folder), reading)
        if source.nearby is None or found.home == folder or not found.home.is_relative_to(folder):
            return source
        beside = source.nearby
        return replace(source, nearby=lambda: beside() or positions_beside(found.matrix, folder, reading))
    return _loose_source(folder, others, reading)


def _loose_source(folder: Path, entries: list[Path], reading: Reading) -> Source:
    """A folder that is no vendor's. A matrix goes with the table of positions that is beside it."""
    tables = [file for file in entries if re.fullmatch(".*" + folders.TABLE, file.name, re.I)]
    others = [file for file in entries if re.fullmatch(rf"{_ANNDATA}(\.zip)?", file.name, re.I)]
    others = others or [file for file in entries if re.fullmatch(_MARKET, file.name, re.I)]
    loose = Loose(folder, tables, others, reading)
    if not (files := loose.matrices()):
        raise BMWError(
            f"Found no matrix of cells and genes in {folder.name}, which holds "
            f"{listed(file.name for file in entries)}. Give {FORMATS}."
        )
    labels = {file.relative_to(folder).as_posix(): file for file in files}
    path = reading.admit(labels[containers.choose_table(list(labels), folder.name, reading)])
    nearby = partial(loose.positions_for, path)
    source = _folder_source(path, reading) if path.is_dir() else _file_source(path, reading, nearby)
    return replace(source, nearby=nearby)


def _workbook_source(path: Path, reading: Reading, nearby: Callable[[], Path | None] | None) -> Source:
    """Sheets are taken as the files of a folder are."""
    sheets = unpack_sheets(path, reading)
    if len(sheets) == 1:
        return table_source(sheets[0], name_of(path), reading, nearby)
    loose = Loose(sheets[0].parent, sheets, [], reading)
    labels = {sheet.name: sheet for sheet in loose.matrices() or sheets}
    # The option may have been used up on choosing the workbook from its folder.
    own = reading if nearby is None else replace(reading, options=replace(reading.options, table=None))
    try:
        sheet = labels[containers.choose_table(list(labels), path.name, own)]
    except ChoiceNeeded:
        if nearby is None:
            raise
        raise BMWError(f"{path.name} has several sheets of cells. Open it itself, not its folder.") from None
    reading.log.note(f"Read the sheet '{sheet.name}' of {path.name}.")
    name = name_of(path) if len(labels) == 1 else f"{name_of(path)} {sheet.name}"
    return table_source(sheet, name, reading, partial(loose.positions_for, sheet))


def _zip_source(path: Path, reading: Reading) -> Source:
    members = archives.zip_members(path)
    names = {member: PurePosixPath(member.replace("\\", "/")).name for member in members}
    vendor = any(folders.as_data_set(Path(name)) for name in names.values())
    stores = [member.removesuffix(name) for member, name in names.items() if name in containers.ZARR_MARKS]
    if stores and not vendor:
        inside = min(stores, key=len).rstrip("/")
        if archives.is_readable_in_place(path):
            return containers.zarr_source(path, name_of(path), reading, inside)
        folder = archives.unzip(path, members, reading)
        marks = [mark for name in containers.ZARR_MARKS for mark in folder.rglob(name)]
        return containers.zarr_source(
            min(marks, key=lambda mark: len(mark.parts)).parent, name_of(path), reading
        )
    wanted = _worth_unpacking(names, vendor)
    if not wanted:
        raise BMWError(
            f"Found no section in {path.name}, which holds {listed(names.values())}. Give {FORMATS}."
        )
    folder = archives.unzip(path, wanted, reading)
    places = {archives.place_of(member, folder): member for member in members}
    # Outlines stay packed until a map needs them. An empty file in their place says whose they are.
    for place in places if vendor else ():
        if re.fullmatch(folders.BOUNDARIES, place.name, re.I) and place.parent.is_dir():
            place.touch()
    source = _folder_source(folder, reading)
    member = places.get(source.outline_file[0]) if source.outline_file else None
    return replace(source, outline_file=(path, member) if member else None)


def _worth_unpacking(names: dict[str, str], vendor: bool) -> list[str]:
    """A vendor's transcripts, analyses and microscope images are most of its output, and are not needed."""
    markets = {m.removesuffix(name) for m, name in names.items() if re.fullmatch(_MARKET, name, re.I)}
    complete = vendor and any(map(folders.is_companion, names.values()))

    def is_wanted(member: str, name: str) -> bool:
        if folders.as_data_set(Path(name)) or (vendor and folders.is_companion(name)):
            return True
        if re.fullmatch(f"{_ANNDATA}|{_MARKET}", name, re.I):
            return not vendor
        if vendor and re.fullmatch(folders.BOUNDARIES, name, re.I):
            return False
        is_table = re.fullmatch(rf".*({folders.TABLE}|\.mtx_(rows|cols))", name, re.I) is not None
        return is_table and (not complete or member.removesuffix(name) in markets)

    return [member for member, name in names.items() if is_wanted(member, name)]


def _vendor_source(found: DataSet, name: str, reading: Reading) -> Source:
    return (tenx_source if found.vendor == "10x" else imager_source)(found, name, reading)


def _vendor_name(found: DataSet) -> str:
    sample = (
        found.matrix.name[: len(found.prefix)] if found.matrix.name.lower().startswith(found.prefix) else ""
    )
    return sample.strip("_-. ") or name_of(found.home)
