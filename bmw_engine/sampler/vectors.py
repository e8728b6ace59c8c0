"""A multiply-add over the nodes, for loops too short for the compiler to vectorise by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The number of nodes must be a multiple of this.
LANES = 8


def _type_add_product(typing: Any, out: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """out[i] += left[j] · right[k], for the i-th, j-th and k-th rows of contiguous float64 arrays."""
    if any(array.layout != "C" or array.dtype != types.float64 for array in (out, left, right)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
        arrays = [context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 2, 4)]
        rows = [context.cast(builder, arguments[n], signature.args[n], types.int64) for n in (1, 3, 5)]
        nodes = cgutils.unpack_tuple(builder, arrays[0].shape)[-1]
        with cgutils.for_range_slice(builder, index(0), nodes, index(LANES)) as (node, _):
            target, first, second = (
                builder.bitcast(
                    builder.gep(array.data, [builder.add(builder.mul(row, nodes), node)]), vector.as_pointer()
                )
                for array, row in zip(arrays, rows, strict=True)
            )
            old, *factors = (
                builder.load(pointer, align=8, typ=vector) for pointer in (target, first, second)
            )
            product = builder.fmul(*factors, flags=["contract"])
            builder.store(builder.fadd(old, product, flags=["contract"]), target, align=8)

    return types.void(out, i, left, j, right, k), generate


add_product: Any = intrinsic(_type_add_product)
