"""Compiled steps of the first-order primal-dual method for total generalised variation.

Arrays are flat, with one ghost layer. The length of the tuple ``group`` is the number of channels
that share one norm. ``v[k]`` and ``p[k]`` sit on the upper faces along axis k. ``q[k * d + k]``
sits in the cell, and ``q[k * d + j]`` on its edge between the upper faces along k and j.
``inside[k]`` is 1 on a face between two cells, and 0 on a wall or beyond. A difference that would
need a value on a wall is zero.
"""

import numpy as np
from numba import uint64
from numpy import ndarray

from fvcurv.core.compiled.jit import inline, kernel

Axes = tuple[tuple[np.uint64, ...], tuple[float, ...]]
"""The strides, and one over the spacings."""


@inline
def _mismatch(axes: Axes, inside: ndarray, u: ndarray, v: ndarray, k: int, i: int) -> float:
    """grad u - v"""
    strides, scales = axes
    return inside[k, i] * (scales[k] * (u[i + strides[k]] - u[i]) - v[k, i])


@inline
def _strain(axes: Axes, inside: ndarray, v: ndarray, k: int, j: int, i: int) -> float:
    """The symmetric gradient of v."""
    strides, scales = axes
    if k == j:
        below = i - strides[k]
        return inside[k, i] * inside[k, below] * scales[k] * (v[k, i] - v[k, below])
    across = scales[j] * (v[k, i + strides[j]] - v[k, i])
    return (
        0.5 * inside[k, i] * inside[j, i] * (across + scales[k] * (v[j, i + strides[k]] - v[j, i]))
    )


@inline
def _dual_residual(axes: Axes, inside: ndarray, p: ndarray, q: ndarray, k: int, i: int) -> float:
    """p + div q, which vanishes at a solution."""
    strides, scales = axes
    total = p[k, i]
    for j in range(len(strides)):
        entry, below = k * len(strides) + j, i - strides[j]
        if j == k:
            total += scales[k] * (q[entry, i + strides[k]] - q[entry, i])
        else:
            total += scales[j] * (q[entry, i] - inside[j, below] * q[entry, below])
    return inside[k, i] * total


@kernel
def dual_step(
    axes: Axes,
    group: tuple[int, ...],
    rows: ndarray,
    length: int,
    numbers: tuple[float, float, float, float],
    inside: ndarray,
    u: ndarray,
    v: ndarray,
    p: ndarray,
    q: ndarray,
) -> None:
    """Move p along grad u - v and q along the strain, then project each onto its ball."""
    p_step, q_step, p_radius, q_radius = numbers
    d, width = len(axes[0]), uint64(len(group))
    for start in rows:
        for k in range(d):
            for i in range(start, start + length):
                p[k, i] += p_step * _mismatch(axes, inside, u, v, k, i)
            for j in range(d):
                for i in range(start, start + length):
                    q[k * d + j, i] += q_step * _strain(axes, inside, v, k, j, i)
        for cell in range(length // width):
            first, p_size, q_size = start + cell * width, 0.0, 0.0
            for c in range(len(group)):
                for k in range(d):
                    p_size += p[k, first + uint64(c)] ** 2
                for k in range(d * d):
                    q_size += q[k, first + uint64(c)] ** 2
            p_factor = p_radius / max(np.sqrt(p_size), p_radius)
            q_factor = q_radius / max(np.sqrt(q_size), q_radius)
            for c in range(len(group)):
                for k in range(d):
                    p[k, first + uint64(c)] *= p_factor
                for k in range(d * d):
                    q[k, first + uint64(c)] *= q_factor


@kernel
def primal_step(
    axes: Axes,
    rows: ndarray,
    length: int,
    step: float,
    inside: ndarray,
    p: ndarray,
    q: ndarray,
    v: ndarray,
    v_bar: ndarray,
    divergence: ndarray,
) -> None:
    """Move v along p + div q, and extrapolate it into ``v_bar``.

    div p is written to ``divergence``, which has no ghosts.
    """
    strides, scales = axes
    for row, start in enumerate(rows):
        target = uint64(row) * length
        for column in range(length):
            divergence[target + column] = 0.0
        for k in range(len(strides)):
            for column in range(length):
                i, below = start + column, start + column - strides[k]
                change = step * _dual_residual(axes, inside, p, q, k, i)
                v_bar[k, i] = v[k, i] + 2 * change
                v[k, i] += change
                divergence[target + column] += scales[k] * (
                    p[k, i] - inside[k, below] * p[k, below]
                )


@kernel
def sums(
    axes: Axes,
    group: tuple[int, ...],
    rows: ndarray,
    length: int,
    inside: ndarray,
    u: ndarray,
    v: ndarray,
    p: ndarray,
    q: ndarray,
    out: ndarray,
) -> None:
    """Write the five sums over the owned cells that make up the duality gap.

    With m = grad u - v and the strain e, they are of |m|, |e|, m.p + e:q, |v|^2 and |p + div q|^2.
    """
    d, width = len(axes[0]), uint64(len(group))
    out[:] = 0.0
    for start in rows:
        for cell in range(length // width):
            mismatches = strains = 0.0
            for c in range(len(group)):
                i = start + cell * width + uint64(c)
                for k in range(d):
                    mismatch = _mismatch(axes, inside, u, v, k, i)
                    mismatches += mismatch * mismatch
                    out[2] += mismatch * p[k, i]
                    out[3] += v[k, i] ** 2
                    out[4] += _dual_residual(axes, inside, p, q, k, i) ** 2
                    for j in range(d):
                        strain = _strain(axes, inside, v, k, j, i)
                        strains += strain * strain
                        out[2] += strain * q[k * d + j, i]
            out[0] += np.sqrt(mismatches)
            out[1] += np.sqrt(strains)
