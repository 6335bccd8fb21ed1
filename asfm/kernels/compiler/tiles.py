"""The inner loop of dense linear algebra, on a tile that stays in vector registers.

The compiler's own vectoriser is several times slower on the short rows that a search works with.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from asfm.kernels.compiler.jit import Floats, compiled_as

TALL, WIDE = 4, 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDE)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row, column, start, stop = (
        context.cast(builder, arguments[at], signature.args[at], types.intp) for at in (1, 2, 5, 6)
    )

    def entry(which: int, i: Any, j: Any) -> Any:
        array = context.make_array(signature.args[which])(context, builder, arguments[which])
        return builder.gep(
            array.data, [builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)]
        )

    def vector(which: int, i: Any) -> Any:
        return builder.bitcast(entry(which, i, column), _VECTOR.as_pointer())

    rows = [builder.add(row, row.type(step)) for step in range(TALL)]
    sums = [cgutils.alloca_once_value(builder, builder.load(vector(0, i), align=8)) for i in rows]
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDE), None)
    with cgutils.for_range(builder, stop, start) as loop:
        across = builder.load(vector(4, loop.index), align=8)
        for i, total in zip(rows, sums, strict=True):
            weight = builder.load(entry(3, loop.index, i))
            weight = builder.insert_element(ir.Constant(_VECTOR, None), weight, cgutils.int32_t(0))
            product = builder.fmul(
                builder.shuffle_vector(weight, weight, everywhere), across, flags=["contract"]
            )
            builder.store(builder.fsub(builder.load(total), product, flags=["contract"]), total)
    for i, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), vector(0, i), align=8)
    return context.get_dummy_value()


@intrinsic
def _subtract_tile(
    _: Any, target: Any, row: Any, column: Any, left: Any, right: Any, start: Any, stop: Any
) -> Any:
    if all(matrix == types.float64[:, ::1] for matrix in (target, left, right)):
        return types.none(target, row, column, left, right, start, stop), _generate
    return None


@compiled_as(_subtract_tile)
def subtract_tile(
    target: Floats, row: int, column: int, left: Floats, right: Floats, start: int, stop: int
) -> None:
    """Take leftᵀ right, over rows `start` to `stop`, from one tile of `target`. All are contiguous and big enough."""
    rows, columns = slice(row, row + TALL), slice(column, column + WIDE)
    target[rows, columns] -= left[start:stop, rows].T @ right[start:stop, columns]
