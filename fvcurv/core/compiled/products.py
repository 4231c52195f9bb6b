"""Products of small single-precision matrices, inside kernels.

A block of the result stays in the vector registers while its sum is formed. Unlike BLAS, this needs
no copy of operands whose rows overlap, as a stencil's do, and no row's value depends on which other
rows were computed with it.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fvcurv.core.compiled.jit import COMPILES, routine
from fvcurv.core.compiled.packs import FLOATS, FUSED, LANES, address, read, spread, write

ROWS = 8 if LANES == 16 else 4
"""The rows in a block. With three packs in each, they fill three quarters of the registers."""


def _block(packs: int) -> Any:
    """An instruction that computes ROWS rows of ``packs`` packs, from a row and a column on."""

    @intrinsic
    def block(_: Any, arrays: Any, sizes: Any) -> Any:
        return types.none(arrays, sizes), partial(_block_code, packs)

    return block


def _block_code(packs: int, context: Any, builder: Any, signature: Any, values: Any) -> None:
    arrays, sizes = (cgutils.unpack_tuple(builder, group) for group in values)
    row, column, depth, width, start_step, row_step, depth_step = sizes
    out, start, x, matrix = zip(signature.args[0], arrays, strict=True)

    def entry(array: tuple[Any, Any], line: Any, step: Any, offset: Any) -> Any:
        return address(context, builder, *array, builder.add(builder.mul(line, step), offset))

    rows = [builder.add(row, row.type(i)) for i in range(ROWS)]
    columns = [builder.add(column, row.type(j * LANES)) for j in range(packs)]
    sums = [[cgutils.alloca_once(builder, FLOATS) for _ in columns] for _ in rows]
    for i, j in np.ndindex(ROWS, packs):
        builder.store(read(builder, entry(start, rows[i], start_step, columns[j])), sums[i][j])
    with cgutils.for_range(builder, depth) as k:
        weights = [read(builder, entry(matrix, k.index, width, first)) for first in columns]
        for line, totals in zip(rows, sums, strict=True):
            value = builder.load(entry(x, line, row_step, builder.mul(k.index, depth_step)))
            for total, weight in zip(totals, weights, strict=True):
                term = builder.fmul(spread(builder, value), weight, flags=FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=FUSED), total)
    for i, j in np.ndindex(ROWS, packs):
        write(builder, entry(out, rows[i], width, columns[j]), builder.load(sums[i][j]))


_ONE_PACK, _TWO_PACKS, _THREE_PACKS = map(_block, (1, 2, 3))


def multiply_in_numpy(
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
    The matrix's width is a multiple of 16. The arrays have room for a multiple of ROWS rows, and
    those beyond ``rows`` may be overwritten.
    """
    (depth, width), size = matrix.shape, rows * matrix.shape[1]
    left = x[np.add.outer(row_step * np.arange(rows), depth_step * np.arange(depth))]
    out[:size] = (start[:size].reshape(-1, width) + left @ matrix).ravel()


def _multiply_in_blocks(
    out: np.ndarray,
    start: np.ndarray,
    x: np.ndarray,
    matrix: np.ndarray,
    rows: int,
    row_step: int,
    depth_step: int,
) -> None:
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


multiply = routine(_multiply_in_blocks) if COMPILES else multiply_in_numpy
