"""Products of small single-precision matrices, inside kernels.

A block of the result stays in the vector registers while its sum is formed. Unlike BLAS, this needs
no copy of operands whose rows overlap, as a stencil's do, and no row's value depends on which other
rows were computed with it.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fvcurv.runtime.jit import routine
from fvcurv.runtime.packs import FLOATS, FUSED, LANES, address, read, spread, write

ROWS = 8 if LANES == 16 else 4
"""In a block. With three packs in each, they fill three quarters of the registers."""


def _block(packs: int) -> Any:
    """An instruction that computes ROWS rows of ``packs`` packs, from a row and a column on."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row, column, depth, width, start_step, row_step, depth_step = values[4:]

        def entry(array: int, *terms: tuple[Any, Any]) -> Any:
            index = row.type(0)
            for count, step in terms:
                index = builder.add(index, builder.mul(count, step))
            return address(context, builder, signature.args[array], values[array], index)

        out, start, x, matrix = range(4)
        rows = [builder.add(row, row.type(k)) for k in range(ROWS)]
        columns = [(builder.add(column, row.type(k * LANES)), row.type(1)) for k in range(packs)]
        sums = [[cgutils.alloca_once(builder, FLOATS) for _ in columns] for _ in rows]
        for i, j in np.ndindex(ROWS, packs):
            first = entry(start, (rows[i], start_step), columns[j])
            builder.store(read(builder, first), sums[i][j])
        with cgutils.for_range(builder, depth) as loop:
            weights = [read(builder, entry(matrix, (loop.index, width), at)) for at in columns]
            for i in range(ROWS):
                value = builder.load(entry(x, (rows[i], row_step), (loop.index, depth_step)))
                for total, weight in zip(sums[i], weights, strict=True):
                    term = builder.fmul(spread(builder, value), weight, flags=FUSED)
                    builder.store(builder.fadd(builder.load(total), term, flags=FUSED), total)
        for i, j in np.ndindex(ROWS, packs):
            write(builder, entry(out, (rows[i], width), columns[j]), builder.load(sums[i][j]))

    @intrinsic
    def block(_: Any, arrays: Any, sizes: Any) -> Any:
        def unpacked(context: Any, builder: Any, _: Any, values: Any) -> None:
            parts = [part for group in values for part in cgutils.unpack_tuple(builder, group)]
            code(context, builder, types.none(*arrays, *sizes), parts)

        return types.none(arrays, sizes), unpacked

    return block


_ONE_PACK, _TWO_PACKS, _THREE_PACKS = map(_block, (1, 2, 3))


@routine
def multiply(
    out: np.ndarray,
    start: np.ndarray,
    x: np.ndarray,
    matrix: np.ndarray,
    rows: int,
    row_step: int,
    depth_step: int,
) -> None:
    """out[i] = start[i] + sum over k of x[i row_step + k depth_step] matrix[k], for ``rows`` rows.

    The arrays other than ``matrix`` are flat. ``start`` may be ``out``, or a single row for all.
    The matrix's width is a multiple of 16, and there is room for a multiple of ROWS rows.
    """
    depth, width = matrix.shape
    arrays, start_step = (out, start, x, matrix), 0 if start.size == width else width
    packs = 3 if width % (3 * LANES) == 0 else 2 if width % (2 * LANES) == 0 else 1
    for row in range(0, rows, ROWS):
        for column in range(0, width, packs * LANES):
            sizes = row, column, depth, width, start_step, row_step, depth_step
            if packs == 3:
                _THREE_PACKS(arrays, sizes)
            elif packs == 2:
                _TWO_PACKS(arrays, sizes)
            else:
                _ONE_PACK(arrays, sizes)
