"""Routines that NumPy lacks and SciPy runs under the interpreter lock. ctypes releases it."""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


# By the size of a number in bytes.
_potrf, _trtri, _trmm, _lauum = (
    {4: _routine(library, f"s{name}", arguments), 8: _routine(library, f"d{name}", arguments)}
    for library, name, arguments in (
        ("lapack", "potrf", 5),
        ("lapack", "trtri", 6),
        ("blas", "trmm", 11),
        ("lapack", "lauum", 5),
    )
)
# OpenBLAS inverts a larger triangle at a fraction of the speed of its products, so that is done by halves.
SMALL_TRIANGLE = 64


def _int(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


def _real(value: float, width: int) -> object:
    return ctypes.byref(ctypes.c_float(value) if width == 4 else ctypes.c_double(value))


def invert_lower(matrix: np.ndarray) -> float:
    """Replace the lower triangle of a positive definite float32 or float64 matrix by its inverse's.

    Returns the log-determinant, or NaN if the matrix is not positive definite.
    """
    size, failed, width = _int(len(matrix)), ctypes.c_int(0), matrix.itemsize
    _potrf[width](b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))
    if failed.value:
        return np.nan
    log_determinant = 2 * np.log(matrix.diagonal(), dtype=float).sum()
    _invert_triangle(matrix.ctypes.data, len(matrix), len(matrix), width)
    _lauum[width](b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))
    return float(log_determinant)


def _invert_triangle(address: int, size: int, stride: int, width: int) -> None:
    """In place, for the upper triangle that Fortran sees: [A B; 0 C]⁻¹ has −A⁻¹ B C⁻¹ in B's place."""
    rows = _int(stride)
    if size <= SMALL_TRIANGLE:
        _trtri[width](b"U", b"N", _int(size), address, rows, _int(0))
        return
    half = (size + 16) // 32 * 16
    corner, last = address + width * half * stride, address + width * half * (stride + 1)
    sizes = _int(half), _int(size - half)
    for side, triangle, length, sign in ((b"L", address, half, -1.0), (b"R", last, size - half, 1.0)):
        _invert_triangle(triangle, length, stride, width)
        _trmm[width](side, b"U", b"N", b"N", *sizes, _real(sign, width), triangle, rows, corner, rows)
