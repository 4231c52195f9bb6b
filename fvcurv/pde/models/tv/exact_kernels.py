"""Compiled steps of the first-order primal-dual method for total variation, on forward differences.

Arrays are flat, with one ghost layer, in single or double precision. ``group`` is a tuple whose
length is the number of channels that share one gradient norm.
"""

import numpy as np
from numba import uint64
from numpy import ndarray

from fvcurv.core.compiled.jit import inline, kernel

# The dual values of this many cells are still in cache when the primal step needs them.
_CHUNK = 2048

Strides = tuple[np.uint64, ...]
Numbers = tuple[float, ...]


@inline
def _divergence(strides: Strides, scales: Numbers, p: ndarray, i: int) -> float:
    total = scales[0] * (p[0, i] - p[0, i - strides[0]])
    for k in range(1, len(strides)):
        total += scales[k] * (p[k, i] - p[k, i - strides[k]])
    return total


@inline
def _ascent(strides: Strides, scales: Numbers, p: ndarray, u_bar: ndarray, k: int, i: int) -> float:
    return p[k, i] + scales[k] * (u_bar[i + strides[k]] - u_bar[i])


@kernel
def step(
    strides: Strides,
    group: tuple[int, ...],
    dual_scales: Numbers,
    primal_scales: Numbers,
    numbers: Numbers,
    z: ndarray,
    u: ndarray,
    u_bar: ndarray,
    p: ndarray,
) -> None:
    """One iteration of Chambolle and Pock, whose extrapolated iterate is ``u_bar``.

    p moves along grad u_bar and is projected onto the ball. Then u moves along div p + z - u.
    Only the ghosts of ``u_bar`` have to be up to date, since those of p are computed here.
    """
    radius, relaxation, theta, zero = numbers
    width = uint64(len(group))
    cells = (uint64(u.size) - strides[0]) // width
    for first in range(uint64(0), cells, uint64(_CHUNK)):
        last = min(first + uint64(_CHUNK), cells)
        for cell in range(first, last):
            squares = zero
            for c in range(len(group)):
                for k in range(len(strides)):
                    value = _ascent(strides, dual_scales, p, u_bar, k, cell * width + uint64(c))
                    squares += value * value
            shrink = radius / max(np.sqrt(squares), radius)
            for c in range(len(group)):
                i = cell * width + uint64(c)
                for k in range(len(strides)):
                    p[k, i] = shrink * _ascent(strides, dual_scales, p, u_bar, k, i)
        for j in range(max(first * width, strides[0]), last * width):
            change = relaxation * (z[j] - u[j] + _divergence(strides, primal_scales, p, j))
            u_bar[j] = u[j] + change + theta * change
            u[j] += change


@kernel
def gap(
    strides: Strides,
    group: tuple[int, ...],
    rows: ndarray,
    length: int,
    scales: Numbers,
    radius: float,
    z: ndarray,
    u: ndarray,
    p: ndarray,
) -> float:
    """The sum over owned cells of radius |grad u| - p . grad u + (u - z - div p)^2 / 2.

    That is the primal energy less the dual one, in terms that are each non-negative.
    """
    width, total = uint64(len(group)), 0.0
    for start in rows:
        for cell in range(uint64(length)):
            squares = along = misfit = 0.0
            for c in range(len(group)):
                i = start + cell * width + uint64(c)
                for k in range(len(strides)):
                    slope = scales[k] * (np.float64(u[i + strides[k]]) - np.float64(u[i]))
                    squares += slope * slope
                    along += slope * p[k, i]
                misfit += (np.float64(u[i]) - z[i] - _divergence(strides, scales, p, i)) ** 2
            total += radius * np.sqrt(squares) - along + 0.5 * misfit
    return total
