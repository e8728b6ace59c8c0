"""Two routines that NumPy lacks and SciPy runs under the interpreter lock. ctypes releases it."""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_sgemm = _routine("blas", "sgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)


def _int(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


def _float(value: float) -> object:
    return ctypes.byref(ctypes.c_float(value))


def add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, keep: float) -> None:
    """out = keep · out + left @ right, for float32 matrices whose rows are contiguous."""
    rows, columns = out.shape
    # Fortran sees the transposes, so the factors swap.
    _sgemm(
        b"N", b"N", _int(columns), _int(rows), _int(left.shape[1]), _float(1.0),
        right.ctypes.data, _int(max(right.strides[0] // 4, columns)),
        left.ctypes.data, _int(max(left.strides[0] // 4, left.shape[1])),
        _float(keep), out.ctypes.data, _int(max(out.strides[0] // 4, columns)),
    )  # fmt: skip


def invert_lower(matrix: np.ndarray) -> float:
    """Replace the lower triangle of a positive definite float64 matrix by its inverse's.

    Returns the log-determinant, or NaN if the matrix is not positive definite.
    """
    size, failed = _int(len(matrix)), ctypes.c_int(0)
    _dpotrf(b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))
    if failed.value:
        return np.nan
    log_determinant = 2 * np.log(matrix.diagonal()).sum()
    _dpotri(b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))
    return float(log_determinant)
