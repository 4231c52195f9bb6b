"""Compiled stencils. ``problem.five_fields`` has the same formulas in NumPy.

Cell arrays are flat and carry one ghost layer. Face ``(k, i)`` lies between cell ``i`` and its
successor along axis ``k``. A scheme is a rule for the gradient on a face; only the normal component
of a flux is ever needed. On each family of faces the axes are renumbered so that 0 is the normal.

The loops over axes run over tuples, so Numba compiles one unrolled kernel for each dimension and
scheme. Indices are unsigned: a signed one needs a wrap-around test, which stops vectorisation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numba.extending import overload
from numpy import ndarray

from fvcurv.core.compiled.jit import INLINE, inline, kernel

_QUARTER = np.float32(0.25)  # a Python float would turn single precision into double


class Faces(NamedTuple):
    """The faces normal to one axis. Each subclass names a rule for the tangential derivatives."""

    strides: tuple[np.uint64, ...]
    inverse_spacing: tuple[float, ...]


class Centred(Faces):
    """CCFD: a tangential derivative is the mean of the four differences around the face."""


class Forward(Faces):
    """The upper faces of a cell all take the cell's forward differences."""


class Minmod(Faces):
    """The smaller of the two cells' central differences, or zero if their signs differ.

    This rule is not linear, so only isotropic coefficients give linear operators.
    """


Stencil = tuple[Faces, ...]


def _centred(faces: Faces, x: ndarray, i: int, j: int) -> float:
    along, beyond = faces.strides[j], i + faces.strides[0]
    return _QUARTER * (x[i + along] - x[i - along] + (x[beyond + along] - x[beyond - along]))


def _forward(faces: Faces, x: ndarray, i: int, j: int) -> float:
    return x[i + faces.strides[j]] - x[i]


def _minmod(faces: Faces, x: ndarray, i: int, j: int) -> float:
    along, beyond = faces.strides[j], i + faces.strides[0]
    below, above = x[i + along] - x[i - along], x[beyond + along] - x[beyond - along]
    return 0.5 * (max(min(below, above), 0.0) + min(max(below, above), 0.0))


_RULES = {Centred: _centred, Forward: _forward, Minmod: _minmod}


def _tangential(faces: Faces, x: ndarray, i: int, j: int) -> float:
    """The tangential difference along axis j. Compiled code uses the overload below instead."""
    return _RULES[type(faces)](faces, x, i, j)


@overload(_tangential, jit_options=INLINE, strict=False)
def _tangential_by_scheme(faces: Any, x: Any, i: Any, j: Any) -> Callable[..., float]:
    return _RULES[faces.instance_class]


@inline
def derivative(faces: Faces, x: ndarray, i: int, j: int) -> float:
    """The derivative along axis j, on the upper face of cell i."""
    difference = _tangential(faces, x, i, j) if j else x[i + faces.strides[0]] - x[i]
    return difference * faces.inverse_spacing[j]


@inline
def dot(faces: Faces, x: ndarray, y: ndarray, i: int) -> float:
    """grad x . grad y"""
    total = derivative(faces, x, i, 0) * derivative(faces, y, i, 0)
    for j in range(1, len(faces.strides)):
        total += derivative(faces, x, i, j) * derivative(faces, y, i, j)
    return total


@inline
def span(faces: Faces, size: int) -> range:
    """One run of indices that covers the faces of every owned cell."""
    corner = uint64(0)
    for stride in faces.strides:
        corner += stride
    return range(corner - faces.strides[0], uint64(size) - corner)


@kernel
def inverse_length(stencil: Stencil, u: ndarray, beta: float, out: ndarray) -> None:
    """``out[k]`` = 1 / s = 1 / sqrt(|grad u|^2 + beta)."""
    for k, faces in enumerate(stencil):
        for i in span(faces, u.size):
            out[k, i] = 1.0 / np.sqrt(dot(faces, u, u, i) + beta)


@kernel
def projection(stencil: Stencil, u: ndarray, r: ndarray, out: ndarray) -> None:
    """``out[k]`` = the normal row of (I - v v^T) / s, with ``r`` = 1 / s and v = grad u / s."""
    for k, faces in enumerate(stencil):
        for i in span(faces, u.size):
            normal = derivative(faces, u, i, 0) * r[k, i]
            for j in range(len(stencil)):
                v = derivative(faces, u, i, j) * r[k, i]
                out[k, j, i] = ((0.0 if j else 1.0) - normal * v) * r[k, i]


@kernel
def projection_derivative(
    stencil: Stencil, u: ndarray, r: ndarray, w: ndarray, out: ndarray
) -> None:
    """``out[k]`` = the derivative of the normal part of D(g) grad w by g, at g = grad u."""
    for k, faces in enumerate(stencil):
        for i in span(faces, u.size):
            normal = derivative(faces, u, i, 0) * r[k, i]
            along_v = dot(faces, u, w, i) * r[k, i]
            for j in range(len(stencil)):
                v = derivative(faces, u, i, j) * r[k, i]
                crossed = derivative(faces, w, i, 0) * v + derivative(faces, w, i, j) * normal
                curved = along_v * (3.0 * normal * v - (0.0 if j else 1.0))
                out[k, j, i] = (curved - crossed) * r[k, i] * r[k, i]


@kernel
def gradient(stencil: Stencil, u: ndarray, out: ndarray) -> None:
    """``out[k]`` = grad u."""
    for k, faces in enumerate(stencil):
        for i in span(faces, u.size):
            for j in range(len(stencil)):
                out[k, j, i] = derivative(faces, u, i, j)


@kernel
def gradient_product(stencil: Stencil, u: ndarray, w: ndarray, out: ndarray) -> None:
    """``out[k]`` = grad u . grad w."""
    for k, faces in enumerate(stencil):
        for i in span(faces, u.size):
            out[k, i] = dot(faces, u, w, i)


@inline
def normal_flux(faces: Faces, coefficient: ndarray, x: ndarray, k: int, i: int) -> float:
    if coefficient.ndim == 2:
        return coefficient[k, i] * derivative(faces, x, i, 0)
    total = 0.0
    for j in range(len(faces.strides)):
        total += coefficient[k, j, i] * derivative(faces, x, i, j)
    return total


@kernel
def diffuse(
    stencil: Stencil,
    rows: ndarray,
    length: int,
    coefficient: ndarray,
    x: ndarray,
    weight: float,
    plus: ndarray | None,
    accumulate: bool,
    out: ndarray,
) -> None:
    """``out`` = plus - weight div(coefficient grad x), or that added to ``out``.

    The owned cells' rows start at ``rows``. ``out`` may or may not have a ghost layer.
    """
    for row, start in enumerate(rows):
        target = start if out.size == x.size else uint64(row) * length
        for column in range(length):
            before = out[target + column] if accumulate else 0.0
            out[target + column] = before if plus is None else before + plus[start + column]
        for k, faces in enumerate(stencil):
            scale = weight * faces.inverse_spacing[0]
            for column in range(length):
                upper = normal_flux(faces, coefficient, x, k, start + column)
                lower = normal_flux(faces, coefficient, x, k, start + column - faces.strides[0])
                out[target + column] -= scale * (upper - lower)


@kernel
def add_outflow(
    stencil: Stencil, rows: ndarray, flux: ndarray, weight: float, out: ndarray
) -> None:
    """Add weight div(flux) to ``out``."""
    length = uint64(out.size // rows.size)
    for row, start in enumerate(rows):
        target = uint64(row) * length
        for k, faces in enumerate(stencil):
            scale = weight * faces.inverse_spacing[0]
            for column in range(length):
                i = start + column
                out[target + column] += scale * (flux[k, i] - flux[k, i - faces.strides[0]])


@kernel
def coupled_flux(
    stencil: Stencil, channels: int, r: ndarray, v: ndarray, w: ndarray, x: ndarray, out: ndarray
) -> None:
    """``out[k]`` = the normal part of r (I - (w v^T + v w^T) / 2) grad x, across all channels."""
    for k, faces in enumerate(stencil):
        run = span(faces, x.size)
        for cell in range(uint64(run.start), uint64(run.stop), uint64(channels)):
            along_v = along_w = 0.0
            for i in range(cell, cell + uint64(channels)):
                for j in range(len(stencil)):
                    along_v += v[k, j, i] * derivative(faces, x, i, j)
                    along_w += w[k, j, i] * derivative(faces, x, i, j)
            for i in range(cell, cell + uint64(channels)):
                correction = 0.5 * (w[k, 0, i] * along_v + v[k, 0, i] * along_w)
                out[k, i] = r[k, i] * (derivative(faces, x, i, 0) - correction)


@inline
def _normal(coefficient: ndarray, k: int, i: int) -> float:
    if coefficient.ndim == 2:
        return coefficient[k, i]
    return coefficient[k, 0, i]


@kernel
def face_sums(stencil: Stencil, rows: ndarray, a: ndarray, b: ndarray | None, out: ndarray) -> None:
    """``out`` = the sum over each cell's faces of a / h^2, or of a b / h^4, normal parts only."""
    length = uint64(out.size // rows.size)
    for row, start in enumerate(rows):
        target = uint64(row) * length
        for column in range(length):
            out[target + column] = 0.0
        for k, faces in enumerate(stencil):
            scale = faces.inverse_spacing[0] ** 2
            for column in range(length):
                for i in (start + column, start + column - faces.strides[0]):
                    term = _normal(a, k, i) * scale
                    if b is not None:
                        term *= _normal(b, k, i) * scale
                    out[target + column] += term


@kernel
def track_change(
    stencil: Stencil, rows: ndarray, e: ndarray, r: ndarray, gain: float, theta: ndarray
) -> None:
    """theta = max(theta / 2, min(1, gain |grad e| / s)), at the worst of each cell's faces."""
    length = uint64(theta.size // rows.size)
    for row, start in enumerate(rows):
        target = uint64(row) * length
        for column in range(length):
            theta[target + column] *= 0.5
        for k, faces in enumerate(stencil):
            for column in range(length):
                upper, lower = start + column, start + column - faces.strides[0]
                above = dot(faces, e, e, upper) * r[k, upper] * r[k, upper]
                below = dot(faces, e, e, lower) * r[k, lower] * r[k, lower]
                change = min(1.0, gain * np.sqrt(max(above, below)))
                theta[target + column] = max(theta[target + column], change)


@kernel
def subtract_damping(
    stencil: Stencil, w: ndarray, r: ndarray, theta: ndarray, factor: float, out: ndarray
) -> None:
    """Subtract factor theta |grad w| / s^2, with the larger theta of a face's two cells."""
    for k, faces in enumerate(stencil):
        for i in span(faces, w.size):
            weight = factor * max(theta[i], theta[i + faces.strides[0]])
            out[k, 0, i] -= weight * np.sqrt(dot(faces, w, w, i)) * r[k, i] * r[k, i]
