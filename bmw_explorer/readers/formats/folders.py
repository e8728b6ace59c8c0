"""Finding the data sets in a folder, and the files that go with each, by the names of the files present."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers.formats.containers import ZARR_MARKS
from bmw_explorer.readers.reading import Reading

TEXT = r"\.([ct]sv|txt)(\.gz)?"
MARKET = r"\.(mtx|mm)(\.gz)?$"
TABLE = r"\.(parquet|[ct]sv|txt|tab|gem|xlsx)(\.gz)?"
# Each file that holds a vendor's matrix, the better first where a folder has several.
_MATRICES = {
    r"(.*)cell_by_gene(.*?)" + TABLE: "merscope",
    r"(.*)exprmat_file(.*?)" + TABLE: "cosmx",
    r"(.*?)(?:(?:filtered|raw)_feature_(?:bc|cell)|cell_feature)_matrix(.*?)\.h5(\.gz)?": "10x",
    r"(.*?)(?:filtered_|raw_)?matrix(.*?)\.mtx(\.gz)?": "10x",
}
COMPANIONS = {
    "merscope": r".*cell_metadata.*" + TABLE,
    "cosmx": r".*metadata_file.*" + TABLE,
    "xenium": r"(.*[_.-])?cells" + TABLE,
    "visium": r".*tissue_positions.*" + TABLE,
    "outlines": r"(?!.*annotated).*cell_segmentations\.geojson(\.gz)?",
    "scales": r".*scalefactors_json\.json(\.gz)?",
    "hires": r".*tissue_hires_image\.(png|jpe?g)(\.gz)?",
    "lowres": r".*tissue_lowres_image\.(png|jpe?g)(\.gz)?",
    "experiment": r".*experiment\.xenium",
}
# The cells' outlines. They are no companions, since a section opens without them and before they are read.
BOUNDARIES = r".*(cell_boundaries|[-_]polygons|cellpose_micron_space)" + TABLE
_DEPTH, _MOST_FOLDERS = 5, 2000


@dataclass(frozen=True)
class DataSet:
    """A vendor's matrix file, the folder of its other files, and the sample's part of their names."""

    vendor: str
    matrix: Path
    home: Path
    prefix: str = ""
    suffix: str = ""

    def find(self, role: str, reading: Reading) -> Path | None:
        """The companion file for this sample."""
        path = self._own(COMPANIONS[role], reading)
        return reading.admit(path) if path else None

    def outline_file(self, reading: Reading) -> tuple[Path, None] | None:
        """The file is not opened, and nothing that is wrong with it stops the section from opening."""
        try:
            path = self._own(BOUNDARIES, reading) or self._own(COMPANIONS["outlines"], reading)
        except BMWError as error:
            reading.log.note(f"No cell outlines are drawn. {error}")
            return None
        return (path, None) if path and reading.allows(path) else None

    def _own(self, pattern: str, reading: Reading) -> Path | None:
        """Parquet is preferred, since it keeps every digit."""
        folders = [self.home, *(f for f in entries_of(self.home) if _is_spatial(f))]
        files = [file for place in folders if reading.allows(place) for file in entries_of(place)]
        files = [file for file in files if re.fullmatch(pattern, file.name, re.I) and file.is_file()]
        samples = {(other.prefix, other.suffix) for other in _matrices_in(self.matrix.parent)}
        samples.add((self.prefix, self.suffix))
        own = [file for file in files if _owner(file, samples) == (self.prefix, self.suffix)]
        files = own if own or len(samples) > 1 else files
        # A copy or an older version has the plain name with something added.
        stems = {file: re.sub(r"\.\w+(\.gz)?$", "", file.name.lower()) for file in files}
        plain = [file for file in files if all(stems[file] in other for other in stems.values())]
        if files and not plain:
            raise BMWError(
                f"Any of {listed(f.name for f in files)} may go with {self.matrix.name}. Keep one."
            )
        return min(plain, key=lambda file: file.suffix != ".parquet", default=None)


def _owner(file: Path, samples: set[tuple[str, str]]) -> tuple[str, str] | None:
    """The longest (prefix, suffix) that the file, or its `spatial` folder, is named with."""
    names = [file.name.lower(), *([file.parent.name.lower()] if _is_spatial(file.parent) else [])]
    fitting = [
        (prefix, suffix)
        for prefix, suffix in samples
        if any(name.startswith(prefix) and re.search(re.escape(suffix) + r"(\.|$)", name) for name in names)
    ]
    return max(fitting, key=lambda parts: len("".join(parts)), default=None)


def as_data_set(path: Path) -> DataSet | None:
    for pattern, vendor in _MATRICES.items():
        if found := re.fullmatch(pattern, path.name.lower()):
            prefix, suffix = found.group(1), found.group(2)
            holder = re.fullmatch(r"(.*?)((filtered|raw)_)?(cell_)?feature.*matrix", path.parent.name.lower())
            if holder and ".mtx" in path.name.lower():
                return DataSet(vendor, path, path.parent.parent, prefix or holder.group(1), suffix)
            return DataSet(vendor, path, path.parent, prefix, suffix)
    return None


def is_companion(name: str) -> bool:
    return any(re.fullmatch(pattern, name, re.I) for pattern in COMPANIONS.values())


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ZARR_MARKS)


def survey(folder: Path, reading: Reading, deepest: int = _DEPTH) -> tuple[dict[str, DataSet], list[Path]]:
    """The vendors' data sets at or below `folder` by name, and every other file or Zarr store there."""
    best: dict[tuple[Path, str, str], DataSet] = {}
    others = []
    queue = [(folder, 0)]
    for place, depth in queue:
        for entry in entries_of(place):
            if not reading.allows(entry):
                continue
            if entry.is_dir() and not is_zarr(entry):
                if depth < deepest and len(queue) < _MOST_FOLDERS:
                    queue.append((entry, depth + 1))
            elif found := as_data_set(entry):
                key = found.home, found.prefix, found.suffix
                best[key] = min(best.get(key, found), found, key=_preference)
            else:
                others.append(entry)
    return {_label(found, folder): found for found in best.values()}, others


def _preference(found: DataSet) -> tuple[bool, bool]:
    place = f"{found.matrix.parent.name}/{found.matrix.name}".lower()
    return re.search(r"raw_(feature|matrix)", place) is not None, ".mtx" in found.matrix.name


def _label(found: DataSet, folder: Path) -> str:
    parts = found.home.relative_to(folder).parts if found.home.is_relative_to(folder) else ()
    sample = found.matrix.name[: len(found.prefix)] if found.home == found.matrix.parent else found.prefix
    return "/".join(filter(None, [*parts, (sample + found.suffix).strip("_-. ")])) or folder.name


def _matrices_in(folder: Path) -> list[DataSet]:
    return [found for entry in entries_of(folder) if (found := as_data_set(entry))]


def _is_spatial(entry: Path) -> bool:
    return entry.name.lower().endswith("spatial") and entry.is_dir()


def entries_of(folder: Path) -> list[Path]:
    try:
        names = os.listdir(folder)
    except (PermissionError, NotADirectoryError):
        return []
    return [folder / name for name in sorted(names) if not name.startswith((".", "__MACOSX"))]
