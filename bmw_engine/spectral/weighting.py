"""Weighted sums of a few dozen very long rows, which BLAS forms at a third of the memory's speed."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bmw_engine.compiling import kernel
from bmw_engine.spectral.kernels import in_every_lane

# So many sums of so many values fill twelve of AVX2's sixteen registers.
SUMS, LANES = 6, 16
# Values of each row that are taken at a time, so that they stay in the first cache.
STRETCH = 256


def _type_add_block(
    typing: Any, sums: Any, weights: Any, terms: Any, field: Any, start: Any, keep: Any
) -> Any:
    """For `SUMS` rows of `sums` from `field`, or as many as there are, and `LANES` values from `start`:

    sums[a, start + i] = Σ_t weights[t, a] · terms[t, start + i], plus what was there if `keep`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)
        sums, weights, terms = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(3)
        )
        field, start, keep = arguments[3:]

        def at(matrix: Any, row: Any, column: Any) -> Any:
            length = builder.extract_value(matrix.shape, 1)
            return builder.gep(matrix.data, [builder.add(builder.mul(row, length), column)])

        rows = [builder.add(field, index(offset)) for offset in range(SUMS)]
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(weights.shape, 0)) as loop:
            place = builder.bitcast(at(terms, loop.index, start), vector.as_pointer())
            term = builder.load(place, align=4, typ=vector)
            for row, total in zip(rows, totals, strict=True):
                weight = in_every_lane(builder, builder.load(at(weights, loop.index, row)), vector)
                product = builder.fmul(weight, term, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for row, total in zip(rows, totals, strict=True):
            with builder.if_then(builder.icmp_signed("<", row, builder.extract_value(sums.shape, 0))):
                place = builder.bitcast(at(sums, row, start), vector.as_pointer())
                with builder.if_then(keep):
                    before = builder.load(place, align=4, typ=vector)
                    builder.store(builder.fadd(builder.load(total), before), total)
                builder.store(builder.load(total), place, align=4)

    return types.void(sums, weights, terms, types.int64, types.int64, types.boolean), generate


_add_block: Any = intrinsic(_type_add_block)


@kernel()
def add_terms(
    fields: np.ndarray, weights: np.ndarray, terms: np.ndarray, keep: bool, first: int, last: int
) -> None:
    """fields[a, row] = Σ_t weights[a, t] · terms[t, row], plus what was there if `keep`.

    `fields` and `terms` are stacks of tiles, and the rows run from `first` to `last`.
    """
    width, count = terms.shape[2], len(fields)
    sources, sums = terms.reshape(len(terms), -1), fields.reshape(count, -1)
    by_term = np.zeros((weights.shape[1], count + SUMS), np.float32)
    for field in range(count):
        for term in range(len(by_term)):
            by_term[term, field] = weights[field, term]
    whole = last * width - (last - first) * width % LANES
    for start in range(first * width, whole, STRETCH):
        for field in range(0, count, SUMS):
            for place in range(start, min(start + STRETCH, whole), LANES):
                _add_block(sums, by_term, sources, field, place, keep)
    for place in range(whole, last * width):
        for field in range(count):
            total = sums[field, place] if keep else np.float32(0)
            for term in range(len(by_term)):
                total += by_term[term, field] * sources[term, place]
            sums[field, place] = total
