"""Xenium, Visium, Visium HD, and any other matrix in one of 10x's two formats."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import Log
from bmw_explorer.readers.formats.anndata_stores import stored_names
from bmw_explorer.readers.formats.containers import open_hdf5
from bmw_explorer.readers.formats.folders import DataSet
from bmw_explorer.readers.formats.images import RESOLUTIONS, histology_from_file
from bmw_explorer.readers.formats.loose import positions_beside
from bmw_explorer.readers.formats.matrix_market import read_market, tenx_features
from bmw_explorer.readers.formats.position_tables import is_cell_header, read_positions
from bmw_explorer.readers.limits import check_cells
from bmw_explorer.readers.matrices import StoredSparse
from bmw_explorer.readers.reading import Reading, failing, open_bytes
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.source import Cells, Layer, Positions, Source
from bmw_explorer.readers.text.encodings import encoding_of, open_text
from bmw_explorer.readers.text.frames import text_of
from bmw_explorer.readers.text.tables import open_table
from bmw_explorer.section import Histology

_Barcodes = Callable[[], pa.Array | None]


def tenx_source(found: DataSet, name: str, reading: Reading) -> Source:
    with failing(found.matrix.name):
        barcodes, layer = (_hdf5 if content_of(found.matrix) == "hdf5" else _matrix_market)(found, reading)
    if reading.options.crop is None:
        check_cells(layer.matrix.shape[0], name)
    files = {role: found.find(role, reading) for role in ("visium", "outlines", "xenium")}
    files["xenium"] = files["xenium"] if _is_xenium_table(files["xenium"], reading) else None
    role = next((role for role, file in files.items() if file), None)
    table = None if role is None or reading.options.coordinates_file else files[role]

    def cells() -> Cells:
        ids = barcodes()
        if table is None:
            positions = None
        elif role == "outlines":
            positions = _centroids(table, reading)
        else:
            positions = read_positions(table, reading)
            key = vocabulary.match("barcode" if role == "visium" else "cell_id", positions.frame)
            if key and not reading.options.id_column:
                positions = Positions(
                    positions.name, positions.frame.drop(columns=key), text_of(positions.frame[key])
                )
        return Cells(
            ids, pd.DataFrame(index=pd.RangeIndex(layer.matrix.shape[0])), positions=positions, named=True
        )

    facts: dict[str, Any] = {
        "advice": "Beside a 10x matrix there should be cells.parquet or cells.csv.gz (Xenium), or "
        "spatial/tissue_positions.csv (Visium; unpack spatial.tar.gz). For Visium HD, open binned_outputs."
    }
    if table is not None:
        vendor = "Xenium" if role == "xenium" else "Visium"
        reading.log.note(f"Read {found.matrix.name} and {table.name} as {vendor} output.")
        facts |= {"units": "µm" if role == "xenium" else "px", "y_down": True}
    images = {name: partial(_image, found, reading)} if role in ("visium", "outlines") else {}
    nearby = partial(positions_beside, found.matrix, found.home, reading)
    return Source(
        name, cells, {"X": layer}, facts, dict(images), nearby, outline_file=found.outline_file(reading)
    )


def _hdf5(found: DataSet, reading: Reading) -> tuple[_Barcodes, Layer]:
    file = open_hdf5(found.matrix, reading)
    # Before Cell Ranger 3 the group was named after the genome.
    groups = [file[key] for key in file if hasattr(file[key], "keys") and "barcodes" in file[key]]
    if len(groups) != 1:
        raise BMWError(f"{found.matrix.name} is not a 10x feature matrix. Give the file as 10x wrote it.")
    group = groups[0]
    keys = {"id": "features/id", "name": "features/name", "feature_type": "features/feature_type"}
    keys = keys if "features" in group else {"id": "genes", "name": "gene_names"}
    columns = {column: stored_names(group[key]).to_pylist() for column, key in keys.items() if key in group}
    genes, cells = (int(size) for size in group["shape"][:])
    layer = Layer(StoredSparse(group, (cells, genes)), tenx_features(columns))
    return partial(stored_names, group["barcodes"]), layer


def _matrix_market(found: DataSet, reading: Reading) -> tuple[_Barcodes, Layer]:
    barcodes, layer = read_market(reading.admit(found.matrix), reading)
    return lambda: barcodes, layer


def _is_xenium_table(path: Path | None, reading: Reading) -> bool:
    """Others call a table cells.csv too, and their positions need not be in µm."""
    if path is None:
        return False
    columns = open_table(path, replace(reading, log=Log()), is_cell_header, glance=True).columns
    return vocabulary.match("x_centroid", columns) is not None


def segmented_barcode(cell_id: object) -> str:
    return f"cellid_{int(str(cell_id)):09d}-1" if str(cell_id).isdigit() else str(cell_id)


def _centroids(path: Path, reading: Reading) -> Positions:
    """Space Ranger's segmented output has outlines, but no table of positions."""
    import shapely

    with failing(path.name), open_bytes(path) as file:
        features = json.load(file)["features"]
        ids = [segmented_barcode(feature["properties"]["cell_id"]) for feature in features]
        centres = shapely.centroid([shapely.geometry.shape(feature["geometry"]) for feature in features])
    reading.log.note(f"Positions are the centroids of the outlines in {path.name}.")
    frame = pd.DataFrame({"x": np.asarray(shapely.get_x(centres)), "y": np.asarray(shapely.get_y(centres))})
    return Positions(path.name, frame, pa.array(ids, pa.large_string()))


def _image(found: DataSet, reading: Reading) -> Histology | None:
    scales_file = found.find("scales", reading)
    for resolution in RESOLUTIONS:
        if picture := found.find(resolution, reading):
            if scales_file is None:
                raise ValueError("scalefactors_json.json is missing")
            with open_text(scales_file, encoding_of(scales_file, reading)) as file:
                return histology_from_file(picture, float(json.load(file)[f"tissue_{resolution}_scalef"]))
    return None
