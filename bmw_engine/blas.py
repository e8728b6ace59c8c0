"""Routines that NumPy lacks and SciPy runs under the interpreter lock. ctypes releases it."""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_sgemm = _routine("blas", "sgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrtri = _routine("lapack", "dtrtri", 6)
_dtrmm = _routine("blas", "dtrmm", 11)
_dlauum = _routine("lapack", "dlauum", 5)
# OpenBLAS inverts a larger triangle at a fraction of the speed of its products, so that is done by halves.
SMALL_TRIANGLE = 64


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
    _invert_triangle(matrix.ctypes.data, len(matrix), len(matrix))
    _dlauum(b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))
    return float(log_determinant)


def _invert_triangle(address: int, size: int, stride: int) -> None:
    """In place, for the upper triangle that Fortran sees: [A B; 0 C]⁻¹ has −A⁻¹ B C⁻¹ in B's place."""
    if size <= SMALL_TRIANGLE:
        _dtrtri(b"U", b"N", _int(size), address, _int(stride), _int(0))
        return
    half = (size + 16) // 32 * 16
    corner, last = address + 8 * half * stride, address + 8 * half * (stride + 1)
    for side, triangle, length, sign in ((b"L", address, half, -1.0), (b"R", last, size - half, 1.0)):
        _invert_triangle(triangle, length, stride)
        _dtrmm(
            side, b"U", b"N", b"N", _int(half), _int(size - half), ctypes.byref(ctypes.c_double(sign)),
            triangle, _int(stride), corner, _int(stride),
        )  # fmt: skip
