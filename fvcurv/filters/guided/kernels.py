"""Compiled passes of the guided model, over flat single-precision arrays with ghosts.

Each covers the indices ``first`` to ``last``, so that threads can share it. Vertex ``i`` is the
corner that cell ``i`` has at its upper end along every axis. A symmetric tensor has its diagonal
first, then the entries 01, 02 and 12.
"""

from typing import Any

import numpy as np
from numba import float32, uint64
from numpy import ndarray

from fvcurv.core.compiled.jit import inline, kernel

Offsets = tuple[np.uint64, ...]
Numbers = tuple[Any, ...]

# Beyond this trace, a determinant would be lost to cancellation.
_LARGEST_TRACE = 1e6


@kernel
def smooth(first: int, last: int, stride: int, taps: Numbers, x: ndarray, out: ndarray) -> None:
    """A symmetric filter along one axis; ``taps`` starts at its centre."""
    for i in range(first, last):
        total = taps[0] * x[i]
        for m in range(1, len(taps)):
            total += taps[m] * (x[i + uint64(m) * stride] + x[i - uint64(m) * stride])
        out[i] = total


@kernel
def squared_difference(first: int, last: int, a: ndarray, b: ndarray, out: ndarray) -> None:
    for i in range(first, last):
        out[i] = (a[i] - b[i]) * (a[i] - b[i])


@kernel
def give_back(
    first: int, last: int, numbers: Numbers, variance: ndarray, z: ndarray, u: ndarray, out: ndarray
) -> None:
    """``out`` = u + share (z - u), and u moves by ``pull`` towards that.

    The share is ``least``, or the part of the variance of z - u that is more than ``expected``.
    """
    expected, least, pull = numbers
    for i in range(first, last):
        kept = min(float32(1) - least, expected / (variance[i] + float32(1e-9)))
        out[i] = z[i] + kept * (u[i] - z[i])
        u[i] += pull * (out[i] - u[i])


@inline
def _edges(corners: Offsets, scales: Numbers, g: ndarray, i: int, k: int) -> Numbers:
    """The mean and the mean square of the derivative along axis k, on the edges round a vertex."""
    total = squares = float32(0)
    for c in range(len(corners)):
        if not c >> k & 1:
            slope = scales[k] * (g[i + corners[c + (1 << k)]] - g[i + corners[c]])
            total += slope
            squares += slope * slope
    return total * float32(2 / len(corners)), squares * float32(2 / len(corners))


@kernel
def add_structure(
    first: int, last: int, corners: Offsets, scales: Numbers, keep: bool, g: ndarray, out: ndarray
) -> None:
    """Write grad g grad g^T at the vertices, or with ``keep`` add it."""
    d = len(scales)
    for i in range(first, last):
        for k in range(d):
            slope, square = _edges(corners, scales, g, i, k)
            out[k, i] = square + (out[k, i] if keep else float32(0))
            for j in range(d):
                if j < k:
                    product = slope * _edges(corners, scales, g, i, j)[0]
                    out[d + j + k - 1, i] = product + (
                        out[d + j + k - 1, i] if keep else float32(0)
                    )


@inline
def _doubles(s: ndarray, row: int, i: int) -> Numbers:
    return np.float64(s[row, i]), np.float64(s[row + 1, i]), np.float64(s[row + 2, i])


@inline
def _noise_part(smallest: Any, floor: float) -> Any:
    """Noise adds to all eigenvalues alike: as much as the smallest has, up to ``floor``."""
    return smallest * floor / (smallest + floor)


@kernel
def diffusivity_1d(
    first: int, last: int, scales: Numbers, numbers: Numbers, s: ndarray, out: ndarray
) -> None:
    """As ``diffusivity_2d``."""
    gain, floor = numbers
    for i in range(first, last):
        out[0, i] = (
            1.0 + min(gain * (s[0, i] - _noise_part(s[0, i], floor)), _LARGEST_TRACE)
        ) ** -2


@kernel
def diffusivity_2d(
    first: int, last: int, scales: Numbers, numbers: Numbers, s: ndarray, out: ndarray
) -> None:
    """Split D = (I + gain (S - noise))^-2 at each vertex among the links: axes, then diagonals."""
    (gain, floor), (h0, h1) = numbers, scales
    for i in range(first, last):
        a, b, c = _doubles(s, 0, i)
        trace = a + b + 1e-12
        noise = _noise_part(max(a * b - c * c, 0.0) / trace, floor)
        factor = min(gain, _LARGEST_TRACE / trace)
        a, b, c = 1.0 + factor * (a - noise), 1.0 + factor * (b - noise), factor * c
        norm = 1.0 / (a * b - c * c) ** 2
        across = -c * (a + b) * norm * h0 * h1
        out[0, i] = (b * b + c * c) * norm * h0 * h0 - abs(across)
        out[1, i] = (a * a + c * c) * norm * h1 * h1 - abs(across)
        out[2, i], out[3, i] = max(across, 0.0), max(-across, 0.0)


@kernel
def diffusivity_3d(
    first: int, last: int, scales: Numbers, numbers: Numbers, s: ndarray, out: ndarray
) -> None:
    """As ``diffusivity_2d``. The diagonals take half as much, or L could be indefinite."""
    (gain, floor), (h0, h1, h2) = numbers, scales
    for i in range(first, last):
        a, b, c = _doubles(s, 0, i)
        x, y, z = _doubles(s, 3, i)
        aa, bb, cc, xx, yy, zz, determinant = _adjugate(a, b, c, x, y, z)
        noise = _noise_part(max(determinant, 0.0) / (abs(aa + bb + cc) + 1e-24), floor)
        factor = min(gain, _LARGEST_TRACE / (a + b + c + 1e-12))
        noise = min(noise, a, b, c)
        a, b, c = 1.0 + factor * (a - noise), 1.0 + factor * (b - noise), 1.0 + factor * (c - noise)
        aa, bb, cc, xx, yy, zz, determinant = _adjugate(a, b, c, factor * x, factor * y, factor * z)
        norm = 1.0 / (determinant * determinant)
        x = (xx * (aa + bb) + yy * zz) * norm * h0 * h1
        y = (yy * (aa + cc) + xx * zz) * norm * h0 * h2
        z = (zz * (bb + cc) + xx * yy) * norm * h1 * h2
        out[0, i] = (aa * aa + xx * xx + yy * yy) * norm * h0 * h0 - 0.5 * (abs(x) + abs(y))
        out[1, i] = (bb * bb + xx * xx + zz * zz) * norm * h1 * h1 - 0.5 * (abs(x) + abs(z))
        out[2, i] = (cc * cc + yy * yy + zz * zz) * norm * h2 * h2 - 0.5 * (abs(y) + abs(z))
        out[3, i], out[4, i] = 0.25 * abs(x) + 0.5 * x, 0.25 * abs(x) - 0.5 * x
        out[5, i], out[6, i] = 0.25 * abs(y) + 0.5 * y, 0.25 * abs(y) - 0.5 * y
        out[7, i], out[8, i] = 0.25 * abs(z) + 0.5 * z, 0.25 * abs(z) - 0.5 * z


@inline
def _adjugate(a: float, b: float, c: float, x: float, y: float, z: float) -> Numbers:
    """The adjugate of a symmetric 3 x 3 matrix, and then its determinant."""
    aa, xx, yy = b * c - z * z, y * z - x * c, x * z - y * b
    return aa, a * c - y * y, a * b - x * x, xx, yy, x * y - a * z, a * aa + x * xx + y * yy


@kernel
def mean_behind(first: int, last: int, offsets: Offsets, x: ndarray, out: ndarray) -> None:
    for i in range(first, last):
        total = float32(0)
        for m in range(len(offsets)):
            total += x[i - offsets[m]]
        out[i] = total * float32(1 / len(offsets))


@kernel
def masses(first: int, last: int, links: Offsets, least: float, w: ndarray, out: ndarray) -> None:
    """``least`` plus the sum of each cell's |weights|."""
    for i in range(first, last):
        total = least
        for m in range(len(links)):
            total += abs(w[m, i]) + abs(w[m, i - links[m]])
        out[i] = total


@inline
def _outflow(links: Offsets, w: ndarray, x: ndarray, i: int) -> Any:
    total = float32(0)
    for m in range(len(links)):
        total += w[m, i] * (x[i] - x[i + links[m]]) + w[m, i - links[m]] * (x[i] - x[i - links[m]])
    return total


@kernel
def advance(
    first: int,
    last: int,
    links: Offsets,
    momentum: float,
    w: ndarray,
    mass: ndarray,
    u: ndarray,
    previous: ndarray,
) -> None:
    """Overwrite ``previous`` with an explicit step from u, extrapolated away from ``previous``."""
    for i in range(first, last):
        stepped = u[i] - _outflow(links, w, u, i) / mass[i]
        previous[i] = stepped + momentum * (stepped - previous[i])


@kernel
def implicit_product(
    first: int,
    last: int,
    links: Offsets,
    factors: Numbers,
    w: ndarray,
    mass: ndarray,
    x: ndarray,
    out: ndarray,
) -> None:
    """``out`` = factors[0] mass x + factors[1] L x."""
    for i in range(first, last):
        out[i] = factors[0] * mass[i] * x[i] + factors[1] * _outflow(links, w, x, i)
