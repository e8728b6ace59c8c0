"""Serial kernels on tiles: (n, width) float32 blocks of columns, with a width from `WIDTHS`."""

import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bmw_engine.compiling import kernel

WIDTHS = (4, 8, 16, 32)


def in_every_lane(builder: Any, value: Any, vector: Any) -> Any:
    spread = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(spread, spread, ir.VectorType(ir.IntType(32), vector.count)(None))


def _type_sparse_row(
    typing: Any, width: Any, columns: Any, weights: Any, first: Any, last: Any,
    source: Any, older: Any, out: Any, row: Any,
) -> Any:  # fmt: skip
    """out[row] = Σ_t weights[t] · source[columns[t]] − older[row], for t from `first` to `last`.

    Written with LLVM's vector type so that the sum stays in registers. Numba's own loop keeps it in
    memory, because it cannot know the width.
    """
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = width.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), lanes), ir.IntType(64)
        columns, weights, source, older, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (1, 2, 5, 6, 7)
        )
        first, last, row = (
            context.cast(builder, arguments[i], signature.args[i], types.int64) for i in (3, 4, 8)
        )

        def tile_row(tile: Any, number: Any) -> Any:
            return builder.bitcast(
                builder.gep(tile, [builder.mul(number, index(lanes))]), vector.as_pointer()
            )

        total = cgutils.alloca_once(builder, vector)
        builder.store(builder.fneg(builder.load(tile_row(older, row), align=4, typ=vector)), total)
        with cgutils.for_range(builder, last, start=first) as loop:
            column = builder.sext(builder.load(builder.gep(columns, [loop.index])), index)
            spread = in_every_lane(builder, builder.load(builder.gep(weights, [loop.index])), vector)
            term = builder.fmul(
                spread, builder.load(tile_row(source, column), align=4, typ=vector), flags=["contract"]
            )
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), tile_row(out, row), align=4)

    return types.void(width, columns, weights, first, last, source, older, out, row), generate


_sparse_row: Any = intrinsic(prefer_literal=True)(_type_sparse_row)


@kernel()
def chebyshev_step(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray,
    current: np.ndarray, older: np.ndarray, out: np.ndarray, first: int, last: int,
) -> None:  # fmt: skip
    """out = W current − older on rows `first` to `last`, for a CSR matrix W. `out` may be `older`."""
    if current.shape[1] == 32:
        for row in range(first, last):
            _sparse_row(32, columns, weights, starts[row], starts[row + 1], current, older, out, row)
    elif current.shape[1] == 16:
        for row in range(first, last):
            _sparse_row(16, columns, weights, starts[row], starts[row + 1], current, older, out, row)
    elif current.shape[1] == 8:
        for row in range(first, last):
            _sparse_row(8, columns, weights, starts[row], starts[row + 1], current, older, out, row)
    else:
        for row in range(first, last):
            _sparse_row(4, columns, weights, starts[row], starts[row + 1], current, older, out, row)


@kernel(fastmath=True)
def summing_step(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, current: np.ndarray, older: np.ndarray,
    total: np.ndarray, gains: np.ndarray, first: int, last: int,
) -> None:  # fmt: skip
    """older = W current − older, then total += gains · older, a few rows at a time while they are in cache.

    `gains` is flat: one gain for each lane, repeated for as many rows as are taken at a time.
    """
    width = current.shape[1]
    flat_total, flat_new = total.reshape(-1), older.reshape(-1)
    for start in range(first, last, len(gains) // width):
        stop = min(start + len(gains) // width, last)
        chebyshev_step(starts, columns, weights, current, older, older, start, stop)
        sums, new = flat_total[start * width : stop * width], flat_new[start * width : stop * width]
        for i in range(len(sums)):
            sums[i] += gains[i] * new[i]


@kernel(fastmath=True)
def moment_step(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, current: np.ndarray, older: np.ndarray,
    first: int, last: int,
) -> np.ndarray:  # fmt: skip
    """older = W current − older. Returns (2, width): each lane's older · current and older · older."""
    width, rows = current.shape[1], 256 // current.shape[1]
    flat_current, flat_new = current.reshape(-1), older.reshape(-1)
    sums = np.zeros((2, 256))
    cross, square = sums[0], sums[1]
    for start in range(first, last, rows):
        stop = min(start + rows, last)
        chebyshev_step(starts, columns, weights, current, older, older, start, stop)
        old, new = flat_current[start * width : stop * width], flat_new[start * width : stop * width]
        for i in range(len(new)):
            cross[i] += new[i] * old[i]
            square[i] += new[i] * new[i]
    for i in range(width, 256):
        cross[i % width] += cross[i]
        square[i % width] += square[i]
    return sums[:, :width]


@kernel()
def by_cell(fields: np.ndarray, lanes: int, first: int, last: int) -> np.ndarray:
    """Rows `first` to `last` of (r, n, width) fields, as a (rows, r · lanes) matrix."""
    matrix = np.empty((last - first, len(fields) * lanes), np.float32)
    for start in range(first, last, 64):
        for field in range(len(fields)):
            for row in range(start, min(start + 64, last)):
                source, target = fields[field, row], matrix[row - first, field * lanes :]
                for lane in range(lanes):
                    target[lane] = source[lane]
    return matrix


@kernel()
def gather(values: np.ndarray, columns: np.ndarray, tile: np.ndarray) -> None:
    """Copy `values[:, columns]` into the first lanes of a tile."""
    for row in range(len(values)):
        for lane in range(len(columns)):
            tile[row, lane] = values[row, columns[lane]]


@kernel()
def scatter_add(values: np.ndarray, columns: np.ndarray, tile: np.ndarray) -> None:
    """Add the first lanes of a tile to `values[:, columns]`."""
    for row in range(len(values)):
        for lane in range(len(columns)):
            values[row, columns[lane]] += tile[row, lane]


def empty_tiles(*shape: int) -> np.ndarray:
    """Uninitialised float32 that starts on a cache line, so that no row straddles more lines than it must."""
    size = int(np.prod(shape))
    memory = np.empty(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)


class Scratch(threading.local):
    """Each thread's memory for one pass over the tiles. New memory costs as much as several uses of it."""

    memory = np.empty(0, np.float32)

    def tiles(self, count: int, cells: int, width: int) -> np.ndarray:
        """Uninitialised, and in the place of those that were asked for before."""
        size = count * cells * width
        if len(self.memory) < size:
            self.memory = Scratch.memory
            self.memory = empty_tiles(size)
        return self.memory[:size].reshape(count, cells, width)
