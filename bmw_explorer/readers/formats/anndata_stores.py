"""AnnData in memory, in HDF5 or in Zarr. From disk, only the elements that are needed are read."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.formats.frames_in_memory import plain_frame
from bmw_explorer.readers.formats.images import RESOLUTIONS, histology
from bmw_explorer.readers.matrices import Loaded, Matrix, StoredDense, StoredSparse
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.source import Cells, Layer, Source
from bmw_explorer.readers.text.frames import as_text, text_of
from bmw_explorer.section import Histology

_NAMES_AT_ONCE = 1 << 18
_MOST_COMPARED = 500_000
_WIDEST_TABLE = 400
# Where the copy of an object says what it had to leave out.
NOTES = "bmw_notes"
USED_OF_UNS = ("bmw", "spatial", "spatial_units", "spatialdata_attrs", "simulated", "suggested_hold_out")


def memory_source(adata: Any, name: str, bare: bool = False) -> Source:
    """With `bare`, only what is known of the cells is taken, and no matrix."""
    notes: list[str] = []
    obs = plain_frame(adata.obs, "obs", notes)
    obsm = {key: held(value, key) for key, value in adata.obsm.items() if isinstance(key, str)}

    def cells() -> Cells:
        arrays = {
            key: _narrow(value[:, :2] if _is_components(key, value) else value) for key, value in obsm.items()
        }
        return Cells(text_of(obs.index), obs.reset_index(drop=True), arrays, sections=_region_key(adata.uns))

    layers = {}
    if not bare:
        var = plain_frame(adata.var, "var", notes)
        matrices = {"X": adata.X, **{key: value for key, value in adata.layers.items() if key is not None}}
        layers = {key: Layer(matrix_of(value), var) for key, value in matrices.items() if value is not None}
        if adata.raw is not None:
            layers[_raw_name(layers)] = Layer(
                matrix_of(adata.raw.X), plain_frame(adata.raw.var, "raw.var", [])
            )
        layers |= _counts_in_obsm(obsm, var)
    facts = _facts(adata.uns) | {"notes": notes, "held": True}
    return Source(name, cells, layers, facts, _images(adata.uns), tables=_tables(obsm, layers))


def held(value: Any, key: str) -> Any:
    """An entry of obsm as a plain frame or a matrix of numbers, or None if it is neither."""
    if isinstance(value, pd.DataFrame) or (hasattr(value, "columns") and hasattr(value, "to_memory")):
        return plain_frame(value, key, [])
    dtype = getattr(value, "dtype", None)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return plain_frame(pd.DataFrame(value), key, [])
    if len(getattr(value, "shape", ())) != 2:
        return None
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf" and not isinstance(value, np.ma.MaskedArray):
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    # Positions that were read as text, or that another library's tensor holds.
    return plain_frame(pd.DataFrame(np.asarray(value)), key, []) if value.shape[1] in (2, 3) else None


def stored_source(root: Any, name: str, label: str, reading: Reading) -> Source:
    """`root` is an h5py or Zarr group, and `label` is what messages call it."""
    store = _Store(root, label, reading)
    genes = store.genes("var") if "var" in root else pd.DataFrame()
    keys = {"X": "X"} if "X" in root else {}
    keys |= {key: f"layers/{key}" for key in sorted(root["layers"])} if "layers" in root else {}
    if "raw" in root and _is_group(root["raw"]) and "X" in root["raw"]:
        keys[_raw_name(keys)] = "raw/X"
    layers = {}
    for layer, key in keys.items():
        try:
            with failing(f"{key} in {label}"):
                if attribute(root[key], "encoding-type") != "null":
                    layers[layer] = Layer(
                        matrix_of(root[key]), store.genes("raw/var") if key == "raw/X" else genes
                    )
        except BMWError as error:
            if layer == (reading.options.layer or "X"):
                raise
            reading.log.note(f"Left out the layer '{layer}'. {error}")
    uns = root["uns"] if "uns" in root else {}  # noqa: SIM401
    obsm = root["obsm"] if "obsm" in root else {}  # noqa: SIM401
    layers |= _counts_in_obsm(obsm, genes)
    tables = _tables(obsm, layers)
    cells = partial(store.cells, _region_key(uns))
    return Source(name, cells, layers, _facts(uns), _images(uns), tables=tables)


def attribute(element: Any, name: str) -> str:
    """An attribute as text. Converters from R store these as bytes, or as arrays of one."""
    value = np.ravel(element.attrs.get(name, ""))
    first = value[0] if value.size else ""
    return first.decode() if isinstance(first, bytes) else str(first)


def stored_names(array: Any) -> pa.Array:
    """A long array of names, read in pieces: as Python strings they take several times the memory."""
    starts = range(0, max(1, array.shape[0]), _NAMES_AT_ONCE)
    pieces = (array[start : start + _NAMES_AT_ONCE] for start in starts)
    return pa.concat_arrays([as_text(pa.array(np.asarray(piece).tolist())) for piece in pieces])


class _Store:
    def __init__(self, root: Any, label: str, reading: Reading) -> None:
        self.root, self.label, self.reading = root, label, reading

    def cells(self, sections: str | None) -> Cells:
        ids, frame = self._frame("obs")
        arrays: dict[str, pd.DataFrame | None] = {}
        for key in sorted(self.root["obsm"]) if "obsm" in self.root else ():
            arrays[key] = self._positions(self.root["obsm"][key], key)
            if (array := arrays[key]) is not None and len(array) != len(ids):
                raise BMWError(f"obsm['{key}'] in {self.label} lacks a row for each cell. Save it again.")
        return Cells(ids, frame, arrays, sections=sections)

    def _positions(self, element: Any, key: str) -> pd.DataFrame | None:
        """An entry of obsm, if it could hold positions."""
        if _is_group(element):
            table = attribute(element, "encoding-type") == "dataframe" and not vocabulary.is_embedding(key)
            wanted = table or list(element.attrs.get("shape", ()))[1:] in ([2], [3])
        else:
            wanted = element.shape[1:] in ((2,), (3,)) or bool(element.dtype.names)
            if not wanted and _is_components(key, element):
                return _narrow(element[:, :2])
        return _narrow(self._optional(element, f"obsm['{key}']")) if wanted else None

    def genes(self, key: str) -> pd.DataFrame:
        names, frame = self._frame(key)
        return frame.set_axis(pd.Index(names.to_pylist(), dtype=object))

    def _frame(self, key: str) -> tuple[pa.Array, pd.DataFrame]:
        with failing(f"{key} in {self.label}"):
            group = self.root[key]
            index = group[attribute(group, "_index") or "_index"]
            ids = text_of(pd.Series(_decode(index))) if _is_group(index) else stored_names(index)
            order = _column_order(group)
        columns = {}
        for column in order:
            values = self._optional(group, f"{key}['{column}']", column)
            if np.shape(values) == (len(ids),):
                columns[column] = values
        return ids, pd.DataFrame(columns, index=pd.RangeIndex(len(ids)))

    def _optional(self, element: Any, key: str, column: str | None = None) -> Any:
        """The decoded element, or None with a note: one that cannot be read must not hide the others."""
        try:
            with failing(f"{key} in {self.label}"):
                return _decode(element) if column is None else _column(element, column)
        except BMWError as error:
            self.reading.log.note(str(error))
            return None


def _column(group: Any, name: str) -> Any:
    element = group[name]
    if "categories" not in element.attrs:
        return _decode(element)
    # Before anndata 0.8, and from SeuratDisk, the codes point to their categories.
    categories = pd.Index(_decode(group[f"__categories/{name}"]))
    return pd.Categorical.from_codes(np.maximum(element[:], -1), categories)


def _decode(element: Any) -> Any:
    """The value of a stored element. Anything already in memory passes through."""
    if not hasattr(element, "attrs") or isinstance(element, pd.DataFrame | pd.Series):
        return element
    # Importing anndata takes longer than opening most sections, so the commonest encodings do without.
    encoding = attribute(element, "encoding-type")
    if encoding in ("array", "numeric-scalar"):
        return element[()]
    if encoding == "string":
        return str(_plain(element[()]))
    if encoding == "string-array" and len(element.shape) == 1:
        return np.array([_plain(text) for text in element[:].tolist()], dtype=object)
    if encoding == "categorical" and attribute(element["categories"], "encoding-type") == "string-array":
        categories = _decode(element["categories"])
        ordered = attribute(element, "ordered").lower() in ("true", "1")
        # R writes its own NA among the codes.
        return pd.Categorical.from_codes(
            np.maximum(element["codes"][:], -1), pd.Index(categories, dtype=object), ordered
        )
    import anndata

    with warnings.catch_warnings():
        # Old files lack the encoding marks, which is nothing that the user can act on.
        warnings.simplefilter("ignore")
        return anndata.io.read_elem(element)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode() if isinstance(value, bytes) else value


def _is_group(element: Any) -> bool:
    """A view of a Dask array has keys too."""
    return hasattr(element, "keys") and not hasattr(element, "compute")


def _raw_name(layers: Mapping[str, Any]) -> str:
    return "raw.X" if "raw" in layers else "raw"


def matrix_of(element: Any) -> Matrix:
    if isinstance(element, pd.DataFrame):
        return Loaded(element.to_numpy())
    if isinstance(element, np.ndarray) or sparse.issparse(element):
        return Loaded(element)
    element = getattr(element, "group", element)
    if not _is_group(element):
        if len(element.shape) != 2:
            raise ValueError(f"it has shape {element.shape}, not cells × genes")
        return StoredDense(element)
    layout = attribute(element, "encoding-type") or attribute(element, "h5sparse_format")
    if layout[:3] not in ("csr", "csc"):
        raise ValueError(f"its encoding, '{layout}', is not that of a matrix")
    rows, columns = element.attrs["shape" if "shape" in element.attrs else "h5sparse_shape"]
    return StoredSparse(element, (int(rows), int(columns)), by_rows=layout.startswith("csr"))


def _counts_in_obsm(obsm: Any, genes: pd.DataFrame) -> dict[str, Layer]:
    """Counts are put in obsm so that they keep all their genes when the object loses some."""
    layers = {}
    for key in (key for key in sorted(obsm) if re.search(r"count|\braw\b|umi", vocabulary.words(key))):
        with suppress(BMWError), failing(key):
            element = obsm[key]
            if isinstance(element, pd.DataFrame) or (_is_group(element) and "column-order" in element.attrs):
                names = element.columns if isinstance(element, pd.DataFrame) else _column_order(element)
                if genes.index.isin(names).mean() > 0.5:
                    own = pd.DataFrame(index=pd.Index(names, dtype=object))
                    layers[f"obsm/{key}"] = Layer(Loaded(_decode(element).to_numpy()), own)
            elif element is not None and (matrix := matrix_of(element)).shape[1] == len(genes):
                layers[f"obsm/{key}"] = Layer(matrix, genes)
    return layers


def _column_order(group: Any) -> list[str]:
    return [str(_plain(column)) for column in np.ravel(group.attrs.get("column-order", []))]


def _tables(obsm: Any, layers: dict[str, Layer]) -> dict[str, Any]:
    return {key: partial(_table_rows, obsm, key) for key in sorted(obsm) if f"obsm/{key}" not in layers}


def _table_rows(obsm: Any, key: str, rows: np.ndarray) -> pd.DataFrame:
    """Some rows of an entry of obsm. One that is as wide as a matrix of genes is not read."""
    element = obsm[key]
    if isinstance(element, pd.DataFrame):
        return element.iloc[rows]
    if hasattr(element, "attrs") and attribute(element, "encoding-type") == "dataframe":
        order = _column_order(element)
        arrays = [
            name for name in order if not _is_group(element[name]) and element[name].dtype.kind in "biuf"
        ]
        arrays = [name for name in arrays if "categories" not in element[name].attrs]
        nullable = [name for name in order if attribute(element[name], "encoding-type") == "nullable-integer"]
        stretch = slice(int(rows[0]), int(rows[-1]) + 1)
        columns = {name: element[name][stretch][rows - rows[0]] for name in arrays[: _WIDEST_TABLE + 1]}
        columns |= {name: _decode(element[name])[rows] for name in nullable}
        table = pd.DataFrame({name: columns[name] for name in order if name in columns})
        return table if len(arrays) <= _WIDEST_TABLE else pd.DataFrame()
    matrix = matrix_of(element)
    if matrix.shape[1] > _WIDEST_TABLE:
        return pd.DataFrame()
    values = matrix.take(rows, np.arange(matrix.shape[1]))
    return pd.DataFrame(values if isinstance(values, np.ndarray) else values.toarray())


def _is_components(key: str, array: Any) -> bool:
    """Whether to read an array's first two columns, in case a converter passed them off as positions."""
    if array is None or isinstance(array, pd.DataFrame) or sparse.issparse(array) or hasattr(array, "group"):
        return False
    return vocabulary.is_embedding(key) and len(array.shape) == 2 and array.shape[0] <= _MOST_COMPARED


def _narrow(value: Any) -> pd.DataFrame | None:
    """An entry of obsm as a frame, if it could hold positions."""
    if isinstance(value, pd.DataFrame):
        return value.reset_index(drop=True).rename(columns=str)
    if getattr(getattr(value, "dtype", None), "names", None):
        return pd.DataFrame(value)
    if value is None or len(value.shape) != 2 or value.shape[1] not in (2, 3):
        return None
    value = value.compute() if hasattr(value, "compute") else value
    return pd.DataFrame(value.toarray() if sparse.issparse(value) else np.asarray(value)).rename(columns=str)


def _lookup(uns: Any, *keys: str) -> Any:
    """The element of uns at these keys, not yet decoded, or None."""
    for key in keys:
        if not _is_group(uns) or key not in uns:
            return None
        uns = uns[key]
    return uns


def _fact(uns: Any, *keys: str) -> Any:
    try:
        with failing("uns"):
            value = _decode(_lookup(uns, *keys))
            return value.compute() if hasattr(value, "compute") else value
    except BMWError:
        return None


def _region_key(uns: Any) -> str | None:
    key = _fact(uns, "spatialdata_attrs", "region_key")
    return None if key is None else str(_plain(key))


def _facts(uns: Any) -> dict[str, Any]:
    def text(*keys: str) -> str:
        value = _fact(uns, *keys)
        return "" if value is None else str(_plain(value))

    suggested = _fact(uns, "suggested_hold_out")
    facts = {
        "simulated": bool(
            {text("simulated").lower(), text("bmw", "source", "simulated").lower()} & {"true", "1"}
        ),
        "suggested_hold_out": () if suggested is None else tuple(str(gene) for gene in np.ravel(suggested)),
        "units": vocabulary.units_in(text("spatial_units") or text("bmw", "source", "units")),
        "notes": text(NOTES).splitlines(),
    }
    if text("bmw", "format_version"):
        # The fit has already settled which cells belong together and where they are.
        facts |= {"result": True, "kind": None if text("bmw", "transform") == "none" else "logged"}
    return facts


def _images(uns: Any) -> dict[str, Any]:
    libraries = _lookup(uns, "spatial")
    if not _is_group(libraries):
        return {}
    return {key: partial(_image, libraries[key]) for key in libraries if _is_group(libraries[key])}


def _image(library: Any) -> Histology | None:
    for resolution in RESOLUTIONS:
        pixels = _lookup(library, "images", resolution)
        scale = _fact(library, "scalefactors", f"tissue_{resolution}_scalef")
        if pixels is not None and scale is not None:
            return histology(pixels, float(_plain(scale)))
    return None
