"""AnnData in memory, in HDF5 or in Zarr. From disk, only the elements that are needed are read."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.formats.images import RESOLUTIONS, histology
from bmw_explorer.readers.matrices import Loaded, Matrix, StoredDense, StoredSparse
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.source import Cells, Layer, Source
from bmw_explorer.readers.text.frames import as_text, text_of
from bmw_explorer.section import Histology

_NAMES_AT_ONCE = 1 << 18
_MOST_COMPARED = 500_000
_WIDEST_TABLE = 400


def memory_source(adata: Any, name: str) -> Source:
    def cells() -> Cells:
        arrays = {
            key: _narrow(
                value[:, :2] if isinstance(value, np.ndarray) and _is_components(key, value) else value
            )
            for key, value in adata.obsm.items()
        }
        names = vocabulary.made_unique([str(column) for column in adata.obs.columns])
        frame = adata.obs.reset_index(drop=True).set_axis(names, axis=1)
        return Cells(text_of(adata.obs_names), frame, arrays, sections=_region_key(adata.uns))

    matrices = {"X": adata.X, **{key: value for key, value in adata.layers.items() if key is not None}}
    layers = {key: Layer(_matrix(value), adata.var) for key, value in matrices.items() if value is not None}
    if adata.raw is not None:
        layers[_raw_name(layers)] = Layer(_matrix(adata.raw.X), adata.raw.var)
    return Source(name, cells, layers, _facts(adata.uns), _images(adata.uns), tables=_tables(adata.obsm))


def stored_source(root: Any, name: str, label: str, reading: Reading) -> Source:
    """`root` is an h5py or Zarr group, and `label` is what messages call it."""
    store = _Store(root, label, reading)
    genes = store.genes("var")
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
                        _matrix(root[key]), store.genes("raw/var") if key == "raw/X" else genes
                    )
        except BMWError as error:
            if layer == (reading.options.layer or "X"):
                raise
            reading.log.note(f"Left out the layer '{layer}'. {error}")
    uns = root["uns"] if "uns" in root else {}  # noqa: SIM401
    tables = _tables(root["obsm"]) if "obsm" in root else {}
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
            element = self.root["obsm"][key]
            table = attribute(element, "encoding-type") == "dataframe" and not vocabulary.is_embedding(key)
            narrow = not _is_group(element) and len(element.shape) == 2 and element.shape[1] in (2, 3)
            arrays[key] = None
            if (
                not _is_group(element)
                and len(element.shape) == 2
                and not narrow
                and _is_components(key, element)
            ):
                arrays[key] = _narrow(element[:, :2])
            elif table or narrow or (not _is_group(element) and element.dtype.names):
                arrays[key] = _narrow(self._optional(element, f"obsm['{key}']"))
            if (array := arrays[key]) is not None and len(array) != len(ids):
                raise BMWError(f"obsm['{key}'] in {self.label} lacks a row for each cell. Save it again.")
        return Cells(ids, frame, arrays, sections=sections)

    def genes(self, key: str) -> pd.DataFrame:
        names, frame = self._frame(key)
        return frame.set_axis(pd.Index(names.to_pylist(), dtype=object))

    def _frame(self, key: str) -> tuple[pa.Array, pd.DataFrame]:
        with failing(f"{key} in {self.label}"):
            group = self.root[key]
            index = group[attribute(group, "_index") or "_index"]
            ids = text_of(pd.Series(_decode(index))) if _is_group(index) else stored_names(index)
            order = [str(_plain(column)) for column in np.ravel(group.attrs.get("column-order", []))]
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
    return pd.Categorical.from_codes(element[:], categories)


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
        return pd.Categorical.from_codes(element["codes"][:], pd.Index(categories, dtype=object), ordered)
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
    return hasattr(element, "keys")


def _raw_name(layers: Mapping[str, Any]) -> str:
    return "raw.X" if "raw" in layers else "raw"


def _matrix(element: Any) -> Matrix:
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


def _tables(obsm: Any) -> dict[str, Any]:
    return {key: partial(_table_rows, obsm, key) for key in sorted(obsm)}


def _table_rows(obsm: Any, key: str, rows: np.ndarray) -> pd.DataFrame:
    """Some rows of an entry of obsm. One that is as wide as a matrix of genes is not read."""
    element = obsm[key]
    if isinstance(element, pd.DataFrame):
        return element.iloc[rows]
    if hasattr(element, "attrs") and attribute(element, "encoding-type") == "dataframe":
        order = [str(_plain(column)) for column in np.ravel(element.attrs.get("column-order", []))]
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
    matrix = _matrix(element)
    if matrix.shape[1] > _WIDEST_TABLE:
        return pd.DataFrame()
    values = matrix.take(rows, np.arange(matrix.shape[1]))
    return pd.DataFrame(values if isinstance(values, np.ndarray) else values.toarray())


def _is_components(key: str, array: Any) -> bool:
    """Whether to read an array's first two columns, in case a converter passed them off as positions."""
    return vocabulary.is_embedding(key) and len(array.shape) == 2 and array.shape[0] <= _MOST_COMPARED


def _narrow(value: Any) -> pd.DataFrame | None:
    """An entry of obsm as a frame, if it could hold positions."""
    if isinstance(value, pd.DataFrame):
        return value.reset_index(drop=True).rename(columns=str)
    if getattr(getattr(value, "dtype", None), "names", None):
        return pd.DataFrame(value)
    if value is None or len(value.shape) != 2 or value.shape[1] not in (2, 3):
        return None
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
            return _decode(_lookup(uns, *keys))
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
