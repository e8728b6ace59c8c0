"""Chosen rows and columns of a matrix, wherever it is stored, without loading the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.readers.limits import check_memory

Values: TypeAlias = np.ndarray | sparse.csr_array | sparse.csc_array
BLOCK_VALUES = 1 << 22
# A gap of more values than this between two wanted rows is skipped rather than read.
_GAP_VALUES = 1 << 16


class Matrix(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Values:
        """The values at increasing `rows` and `columns`."""


def is_worth_sparse(block: np.ndarray) -> bool:
    return block.shape[1] > 2000 and int(np.count_nonzero(block)) < block.size / 4


def stored_bytes(values: Values) -> int:
    return values.nbytes if isinstance(values, np.ndarray) else values.data.nbytes + values.indices.nbytes


def working_type(stored: Any) -> np.dtype:
    """The file's own type, unless SciPy and numba cannot work with it."""
    dtype = np.dtype(stored)
    if dtype.kind not in "biuf":
        raise BMWError(f"The expression values are of type {dtype}, not numbers. Save them as numbers.")
    return np.dtype(np.float32) if dtype.kind == "b" or dtype.name == "float16" else dtype.newbyteorder("=")


@dataclass(frozen=True)
class Loaded:
    """A NumPy array or SciPy matrix. Taking all of it shares its memory."""

    values: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Values:
        values = self.values
        if sparse.issparse(values):
            values = (sparse.csc_array if values.format == "csc" else sparse.csr_array)(values)
        else:
            values = np.asarray(np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values)
        values = _cut(values, rows, columns).astype(working_type(values.dtype), copy=False)
        if not isinstance(values, np.ndarray) and not values.has_canonical_format:
            # SciPy would later sort it in place, and it may be the caller's.
            values = values.copy()
            values.sum_duplicates()
        return values


@dataclass(frozen=True)
class StoredDense:
    """An HDF5, Zarr or Dask array. A wide one that is mostly zeros comes back sparse."""

    array: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Values:
        dtype, width = working_type(self.array.dtype), self.shape[1]
        first = next(self._blocks(rows[: max(1, _GAP_VALUES // width)], columns, dtype))
        if is_worth_sparse(first):
            check_memory(2 * len(rows) * np.count_nonzero(first) / len(first) * (dtype.itemsize + 4))
            pieces = [sparse.csr_array(block) for block in self._blocks(rows, columns, dtype)]
            return sparse.csr_array(sparse.vstack(pieces, format="csr"))
        check_memory(len(rows) * len(columns) * dtype.itemsize)
        values, done = np.empty((len(rows), len(columns)), dtype), 0
        for block in self._blocks(rows, columns, dtype):
            values[done : done + len(block)] = block
            done += len(block)
        return values

    def _blocks(self, rows: np.ndarray, columns: np.ndarray, dtype: np.dtype) -> Iterator[np.ndarray]:
        width = self.shape[1]
        # A compressed chunk is unpacked whole, so each is read once.
        height = (getattr(self.array, "chunks", None) or (1,))[0]
        height = height if isinstance(height, int) else 1
        span = max(1, BLOCK_VALUES // (width * height)) * height
        breaks = (np.diff(rows // span) > 0) | (np.diff(rows) > max(height, _GAP_VALUES // width))
        for run in np.split(rows, np.flatnonzero(breaks) + 1):
            block = self.array[run[0] : run[-1] + 1]
            block = block.compute() if hasattr(block, "compute") else block
            block = block.toarray() if sparse.issparse(block) else np.asarray(block)
            yield _cut(block, run - run[0], columns).astype(dtype, copy=False)


@dataclass(frozen=True)
class StoredSparse:
    """A group with `data`, `indices` and `indptr`, compressed by rows (CSR) or by columns (CSC)."""

    group: Any
    shape: tuple[int, int]
    by_rows: bool = True

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Values:
        major, minor = (rows, columns) if self.by_rows else (columns, rows)
        length, width = self.shape if self.by_rows else self.shape[::-1]
        data, indices = self.group["data"], self.group["indices"]
        starts = np.asarray(self.group["indptr"][:], dtype=np.int64)
        if len(starts) != length + 1 or (np.diff(starts) < 0).any() or starts[-1] > data.shape[0]:
            raise ValueError("its sparse index does not fit its shape")
        dtype = working_type(data.dtype)
        sizes = starts[major + 1] - starts[major]
        whole = len(major) == length and len(minor) == width
        check_memory(sizes.sum() * len(minor) / width * (dtype.itemsize + 4) * (1 if whole else 2))
        gaps = starts[major[1:]] - starts[major[:-1] + 1]
        breaks = (np.diff(starts[major] // BLOCK_VALUES) > 0) | (gaps > _GAP_VALUES)
        pieces = []
        for run in [major] if whole else np.split(major, np.flatnonzero(breaks) + 1):
            pointers = starts[run[0] : run[-1] + 2]
            stretch = slice(int(pointers[0]), int(pointers[-1]))
            index = np.int32 if stretch.stop - stretch.start < 2**31 else np.int64
            parts = np.asarray(data[stretch], dtype), np.asarray(indices[stretch], index)
            piece = sparse.csr_array(
                (*parts, (pointers - pointers[0]).astype(index)), (len(pointers) - 1, width)
            )
            # SciPy trusts the indices, and a damaged one would crash the process.
            piece.check_format(full_check=True)
            pieces.append(_cut(piece, run - run[0], minor))
        values = pieces[0] if len(pieces) == 1 else sparse.csr_array(sparse.vstack(pieces, format="csr"))
        values.sum_duplicates()
        return values if self.by_rows else values.T


def _cut(values: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    if len(rows) < values.shape[0]:
        values = values[rows]
    if len(columns) < values.shape[1]:
        values = values.take(columns, axis=1) if isinstance(values, np.ndarray) else values[:, columns]
    return values
