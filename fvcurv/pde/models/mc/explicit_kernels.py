"""Compiled explicit steps for the mean-curvature equation, in single or double precision.

Arrays are flat, with one ghost layer, as in ``schemes.kernels``. No coefficient is stored. The
kernels work through the runs of ``mc.tiles``, which are short enough that the fluxes on a run's
faces stay in the cache. A run that passes through ghost cells leaves meaningless values there.
"""

from typing import Any

import numpy as np
from numba import uint64
from numpy import ndarray

from fvcurv.core.compiled.jit import inline, kernel
from fvcurv.pde.schemes.kernels import Faces, Stencil, derivative, dot


@inline
def _faces_of_run(faces: Faces, count: int) -> tuple[tuple[Any, Any], ...]:
    """The run's upper faces, and the lower ones besides those. Face 0 is below its first cell."""
    stride = faces.strides[0]
    return (stride, stride + count), (uint64(0), min(stride, count))


@inline
def _add_outflow(faces: Faces, flux: ndarray, first: int, count: int, out: ndarray) -> None:
    """Add one axis's part of div(flux) to ``count`` cells. ``flux[0]`` is below the first."""
    for i in range(count):
        out[first + i] += (flux[i + faces.strides[0]] - flux[i]) * faces.inverse_spacing[0]


@kernel
def curvature(
    stencil: Stencil, runs: ndarray, beta: float, u: ndarray, flux: ndarray, out: ndarray
) -> None:
    """``out`` = div(grad u / s). ``flux`` is work space."""
    for run in range(len(runs)):
        first, count = runs[run, 0], runs[run, 1]
        for i in range(count):
            out[first + i] = 0
        for faces in stencil:
            below = first - faces.strides[0]
            for start, stop in _faces_of_run(faces, count):
                for face in range(start, stop):
                    at = below + face
                    flux[face] = derivative(faces, u, at, 0) / np.sqrt(dot(faces, u, u, at) + beta)
            _add_outflow(faces, flux, first, count, out)


@kernel
def step(
    stencil: Stencil,
    runs: ndarray,
    numbers: tuple[float, float, float, float],
    z: ndarray,
    u: ndarray,
    w: ndarray,
    flux: ndarray,
    velocity: ndarray,
    out: ndarray,
) -> None:
    """``velocity`` = momentum velocity - length F(u), and ``out`` = u + ``velocity``."""
    alpha, beta, length, momentum = numbers
    for run in range(len(runs)):
        first, count = runs[run, 0], runs[run, 1]
        for i in range(first, first + count):
            out[i] = u[i] - z[i]
        for faces in stencil:
            below = first - faces.strides[0]
            for start, stop in _faces_of_run(faces, count):
                for face in range(start, stop):
                    at = below + face
                    squared = dot(faces, u, u, at) + beta
                    along_u = dot(faces, u, w, at) * derivative(faces, u, at, 0)
                    across = derivative(faces, w, at, 0) * squared - along_u
                    flux[face] = alpha * across / (squared * np.sqrt(squared))
            _add_outflow(faces, flux, first, count, out)
        for i in range(first, first + count):
            velocity[i] = momentum * velocity[i] - length * out[i]
            out[i] = u[i] + velocity[i]


@kernel
def copy_runs(runs: ndarray, spread: ndarray, packed: ndarray, packs: bool) -> None:
    """Copy the runs of ``spread`` one after another into ``packed``, or else back."""
    at = uint64(0)
    for run in range(len(runs)):
        first, count = runs[run, 0], runs[run, 1]
        for i in range(count):
            if packs:
                packed[at + i] = spread[first + i]
            else:
                spread[first + i] = packed[at + i]
        at += count
