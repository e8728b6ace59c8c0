"""The cells' outlines in a vendor's folder. They are read only when a map is near enough to show them."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmw_engine import BMWError
from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.formats import archives
from bmw_explorer.readers.formats.position_tables import is_cell_header
from bmw_explorer.readers.formats.tenx import segmented_barcode
from bmw_explorer.readers.limits import check_memory
from bmw_explorer.readers.reading import Reading, failing, open_bytes
from bmw_explorer.readers.signatures import content_of
from bmw_explorer.readers.text.frames import as_text, identifiers_of, numbers_in
from bmw_explorer.readers.text.tables import Table, open_table
from bmw_explorer.section import Outlines, ReadOptions, Section

# For each vertex, the name of its cell and its (x, y). A cell's vertices are together, in order.
_Vertices = Iterator[tuple[pa.Array, np.ndarray]]
_SHAPES_AT_ONCE = 20_000


def read_outlines(section: Section) -> Outlines:
    """What a section's `outline_file` holds, in its coordinates. Raises BMWError if that is of no use."""
    assert section.outline_file is not None
    path, member = section.outline_file
    reading = Reading(ReadOptions(encoding=section.options.encoding))
    name = Path(member or path).name
    with reading.resources, failing(name):
        if member is not None:
            path = archives.place_of(member, archives.unzip(path, [member], reading))
        owners, vertices = _gathered(_vertices(reading.admit(path), reading), section.cells)
        starts = np.append(0, np.cumsum(np.bincount(owners, minlength=len(section.cells))))
        if not (np.diff(starts) >= 3).any():
            raise BMWError(f"{name} has an outline for none of the cells, such as {section.cells[0]}.")
        return Outlines(section.xy, _placed(vertices, starts, section.xy, name), starts)


def _gathered(pieces: _Vertices, cells: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The increasing row of each vertex's cell, and the vertices. Other cells' are dropped as they come."""
    owners, vertices = [np.empty(0, np.int32)], [np.empty((0, 2), np.float32)]
    for names, xy in pieces:
        encoded = names.dictionary_encode()
        rows = cells.get_indexer(pd.Index(encoded.dictionary.to_pylist(), dtype=object))
        rows = rows.astype(np.int32)[encoded.indices.to_numpy()]
        wanted = (rows >= 0) & np.isfinite(xy).all(axis=1)
        owners.append(rows[wanted])
        vertices.append(xy[wanted].astype(np.float32))
        check_memory(32 * sum(map(len, owners)))
    rows = np.concatenate(owners)
    order = np.argsort(rows, kind="stable")
    return rows[order], np.concatenate(vertices)[order]


def _vertices(path: Path, reading: Reading) -> _Vertices:
    content = content_of(path)
    if content == "json":
        return _from_geojson(path)
    if content == "parquet":
        from pyarrow import parquet

        if geometry := vocabulary.match("geometry", parquet.read_schema(path).names):
            return _from_shapes(path, geometry)
    return _from_table(open_table(path, reading, is_cell_header))


def _from_table(table: Table) -> _Vertices:
    """Xenium and CosMx have a row for each vertex. CosMx numbers its cells afresh in each field of view."""
    pairs = sorted(vocabulary.axis_pairs(table.columns), key=lambda pair: "global" not in pair[0].lower())
    cell, field = (vocabulary.match(name, table.columns) for name in ("cell_id", "fov"))
    if not pairs or cell is None:
        raise BMWError(f"{table.name} lacks the columns cell_id, x and y: it has {listed(table.columns)}.")
    axes = [table.columns.index(axis) for axis in pairs[0][:2]]
    keys = [table.columns.index(key) for key in (field, cell) if key]
    mark, rows = table.decimal(axes), 0
    for block in table.blocks():
        parts = (identifiers_of(as_text(block.column(key))) for key in keys)
        names = pc.binary_join_element_wise(*parts, pa.scalar("_", pa.large_string()))
        yield names, numbers_in(table, block, axes, mark, rows)
        rows += block.num_rows


def _from_shapes(path: Path, geometry: str) -> _Vertices:
    """MERSCOPE has a polygon for each cell in each focal plane. The one nearest the middle is taken."""
    import shapely
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        key, plane = (vocabulary.match(name, file.schema_arrow.names) for name in ("EntityID", "ZIndex"))
        if key is None:
            raise BMWError(
                f"{path.name} lacks the column EntityID: it has {listed(file.schema_arrow.names)}."
            )
        about = file.read(list(filter(None, [key, plane]))).to_pandas(ignore_metadata=True)
        off_middle = (about[plane] - about[plane].median()).abs() if plane else pd.Series(0, about.index)
        wanted, done = np.zeros(len(about), dtype=bool), 0
        wanted[off_middle.groupby(about[key]).idxmin()] = True
        for batch in file.iter_batches(_SHAPES_AT_ONCE, columns=[key, geometry]):
            own, done = batch.filter(wanted[done : done + batch.num_rows]), done + batch.num_rows
            shapes = shapely.from_wkb(
                own.column(geometry).to_numpy(zero_copy_only=False), on_invalid="ignore"
            )
            yield _rings(identifiers_of(as_text(own.column(key))), shapes)


def _from_geojson(path: Path) -> _Vertices:
    """Space Ranger's segmented cells."""
    import shapely

    with open_bytes(path) as file:
        features = json.load(file)["features"]
    names = [segmented_barcode(feature["properties"]["cell_id"]) for feature in features]
    shapes = np.array([shapely.geometry.shape(feature["geometry"]) for feature in features])
    yield _rings(pa.array(names, pa.large_string()), shapes)


def _rings(names: pa.Array, shapes: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    """The outer ring of each shape's largest part, without detail below a hundredth of its width."""
    import shapely

    parts, owners = shapely.get_parts(shapes, return_index=True)
    areas = pd.Series(shapely.area(parts))
    largest = areas.groupby(owners).idxmax().to_numpy(int)
    rings = shapely.get_exterior_ring(parts[largest])
    rings = shapely.simplify(rings, np.sqrt(areas.to_numpy()[largest]) / 100, preserve_topology=False)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return names.take(owners[largest][ring]), xy


def _placed(vertices: np.ndarray, starts: np.ndarray, xy: np.ndarray, name: str) -> np.ndarray:
    """The vertices, moved onto the cells if the positions are in another unit or the other way up."""
    drawn = np.flatnonzero(np.diff(starts))
    low, high = (extreme.reduceat(vertices, starts[drawn]) for extreme in (np.minimum, np.maximum))
    centres, widths = (low + high).astype(np.float64) / 2, np.hypot(*(high - low).T)

    def fits(moved: np.ndarray, scale: float) -> bool:
        return bool(np.median(np.hypot(*(moved - xy[drawn]).T) - 0.25 * scale * widths) < 0)

    if fits(centres, 1):
        return vertices
    middle = centres.mean(axis=0)
    design = np.column_stack([centres - middle, np.ones(len(drawn))])
    affine = np.linalg.lstsq(design, xy[drawn], rcond=None)[0]
    larger, smaller = np.linalg.svd(affine[:2], compute_uv=False)
    if len(drawn) < 10 or smaller < 0.9 * larger or not fits(design @ affine, smaller):
        raise BMWError(f"The outlines in {name} do not lie on the cells' positions.")
    return ((vertices - middle) @ affine[:2] + affine[2]).astype(np.float32)
