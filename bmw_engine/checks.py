"""Refusing bad input at the engine's door, with its cause."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from bmw_engine.errors import BMWError


def whole_number(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise BMWError(f"{name} is {value}. Give a whole number of at least {least}.")


def positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not float(value) > 0:
        raise BMWError(f"{name} is {value}. Give a positive number.")


def mask(name: str, value: Any, length: int) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype != bool or array.shape != (length,):
        raise BMWError(
            f"`{name}` has shape {array.shape} and type {array.dtype}. Give {length:,} true or false values."
        )
    return array


def numbers(value: Any, subject: str, dtype: type = np.float64) -> np.ndarray:
    """A dense array, which may share memory with `value`."""
    try:
        array = value.toarray() if sparse.issparse(value) else value
        if np.iscomplexobj(array):
            raise TypeError("they are complex")
        with np.errstate(over="ignore"):
            if isinstance(array, np.ma.MaskedArray):
                return np.ma.filled(array.astype(dtype), np.nan)
            return np.asarray(array, dtype)
    except (TypeError, ValueError) as error:
        raise BMWError(f"{subject} are not an array of real numbers: {error}.") from None


def points(value: Any) -> np.ndarray:
    array = numbers(value, "The points")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) < 2 or not array.shape[1]:
        raise BMWError(f"The points have shape {array.shape}. Give an (n, d) array of at least two.")
    bad = np.flatnonzero(~np.isfinite(array).all(axis=1))
    if len(bad):
        raise BMWError(f"Points with a NaN or infinite coordinate: {some(bad)}. Leave them out.")
    return array.copy()


def square(value: Any, subject: str) -> sparse.csr_array:
    matrix = value if sparse.issparse(value) else numbers(value, "The weights")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] < 2:
        raise BMWError(f"{subject} has shape {matrix.shape}. Give a square matrix over at least two nodes.")
    return sparse.csr_array(matrix, dtype=np.float64, copy=True)


def upper_weights(value: Any) -> sparse.coo_array:
    """The non-zero weights above the diagonal, of a matrix that is fit to be a graph."""
    matrix = square(value, "The matrix of weights")
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    for wrong, fault in ((~np.isfinite(entries.data), "NaN or infinite"), (entries.data < 0, "negative")):
        if wrong.any():
            row, column = (int(index[wrong.argmax()]) for index in entries.coords)
            raise BMWError(
                f"{wrong.sum():,} weights are {fault}, the first at ({row}, {column}). "
                "Give positive weights, and zero where there is no edge."
            )
    uneven = (abs(matrix - matrix.T) - 1e-5 * matrix).tocoo()
    if (uneven.data > 0).any():
        row, column = (int(index[uneven.data.argmax()]) for index in uneven.coords)
        raise BMWError(
            f"The weights are not symmetric: ({row}, {column}) is {matrix[row, column]:g} and "
            f"({column}, {row}) is {matrix[column, row]:g}. For a directed graph, give weights + weights.T."
        )
    upper = sparse.triu(matrix, k=1, format="coo")
    upper.eliminate_zeros()
    return upper


def values(value: Any, size: int) -> np.ndarray:
    """(n, p), in single precision only if it came so. A vector is one column."""
    single = getattr(value, "dtype", None) == np.float32
    array = numbers(value, "The values", np.float32 if single else np.float64)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != size or not array.shape[1]:
        advice = " They may be transposed." if array.ndim == 2 and array.shape[1] == size else ""
        raise BMWError(
            f"The values have shape {array.shape}, and the domain has {size:,} nodes. "
            f"Give one row for each node, and at least one column.{advice}"
        )
    infinite = np.flatnonzero(np.isinf(array).any(axis=0))
    if len(infinite):
        raise BMWError(f"Columns with infinite values: {some(infinite)}. Write NaN for a missing value.")
    return array


def varying(array: np.ndarray, seen: np.ndarray) -> None:
    """Refuse a column that takes fewer than two values where it is `seen`."""
    empty = np.flatnonzero(~seen.any(axis=0))
    if len(empty):
        raise BMWError(f"Empty columns, with every value missing or held out: {some(empty)}. Leave them out.")
    first = array[seen.argmax(axis=0), np.arange(array.shape[1])]
    constant = np.flatnonzero(~((array != first) & seen).any(axis=0))
    if len(constant):
        raise BMWError(f"Constant columns, which cannot be modelled: {some(constant)}. Leave them out.")


def some(positions: np.ndarray) -> str:
    shown = ", ".join(map(str, positions[:6].tolist()))
    return f"{shown} and {len(positions) - 6:,} more" if len(positions) > 6 else shown
