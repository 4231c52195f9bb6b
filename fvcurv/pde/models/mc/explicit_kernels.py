"""Compiled explicit steps for the mean-curvature equation, in single or double precision.

Arrays are flat, with one ghost layer, as in ``schemes.kernels``. No coefficient is stored. The
kernels work through the cells in chunks, so that the fluxes on a chunk's faces stay in the cache.
They leave meaningless values in the ghost cells.
"""

import numpy as np
from numba import uint64
from numpy import ndarray

from fvcurv.core.compiled.jit import inline, kernel
from fvcurv.pde.schemes.kernels import Faces, Stencil, derivative, dot, span


@inline
def _add_outflow(faces: Faces, flux: ndarray, first: int, count: int, out: ndarray) -> None:
    """Add one axis's part of div(flux) to ``count`` cells. ``flux[0]`` is below the first."""
    for i in range(count):
        out[first + i] += (flux[i + faces.strides[0]] - flux[i]) * faces.inverse_spacing[0]


@kernel
def curvature(
    stencil: Stencil, chunk: int, beta: float, u: ndarray, flux: ndarray, out: ndarray
) -> None:
    """``out`` = div(grad u / s). ``flux`` is work space."""
    end = uint64(span(stencil[0], u.size).stop)
    for first in range(uint64(u.size) - end, end, chunk):
        count = min(chunk, end - first)
        for i in range(count):
            out[first + i] = 0
        for faces in stencil:
            below = first - faces.strides[0]
            for face in range(count + faces.strides[0]):
                at = below + face
                flux[face] = derivative(faces, u, at, 0) / np.sqrt(dot(faces, u, u, at) + beta)
            _add_outflow(faces, flux, first, count, out)


@kernel
def step(
    stencil: Stencil,
    chunk: int,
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
    end = uint64(span(stencil[0], u.size).stop)
    for first in range(uint64(u.size) - end, end, chunk):
        count = min(chunk, end - first)
        for i in range(first, first + count):
            out[i] = u[i] - z[i]
        for faces in stencil:
            below = first - faces.strides[0]
            for face in range(count + faces.strides[0]):
                at = below + face
                squared = dot(faces, u, u, at) + beta
                along_u = dot(faces, u, w, at) * derivative(faces, u, at, 0)
                across = derivative(faces, w, at, 0) * squared - along_u
                flux[face] = alpha * across / (squared * np.sqrt(squared))
            _add_outflow(faces, flux, first, count, out)
        for i in range(first, first + count):
            velocity[i] = momentum * velocity[i] - length * out[i]
            out[i] = u[i] + velocity[i]
