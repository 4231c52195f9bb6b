"""The kernels of one scheme, bound to one rank's block of a grid."""

from typing import Any

import numpy as np

from fvcurv.core.log import event
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes import kernels

STENCILS = {"ccfd": kernels.Centred, "forward": kernels.Forward, "minmod": kernels.Minmod}


class Scheme:
    """The operator -div(D grad .) and the coefficients D that the models hand to it.

    Cell arguments are flat arrays from ``Halo.fill``. A coefficient has shape ``(d, n)``, one
    number a face, or ``(d, d, n)``, where ``[k, j]`` multiplies the derivative along axis
    (k + j) mod d on the faces normal to axis k.
    """

    def __init__(self, grid: Grid, name: str) -> None:
        self.grid, self.name = grid, name
        self._padded = padded = (*(n + 2 for n in grid.local_shape), grid.components)
        self._size = int(np.prod(padded))
        strides = np.cumprod(padded[::-1], dtype=np.uint64)[-2::-1]
        self.strides = tuple(strides)
        self.stencil = self.stencil_in(np.float64, unit=1.0)
        self.rows = np.array([strides[-1]])
        for count, stride in zip(grid.local_shape[:-1], strides, strict=False):
            offsets = np.arange(1, count + 1, dtype=np.uint64) * stride
            self.rows = np.add.outer(self.rows, offsets).ravel()

    def stencil_in(self, precision: type, unit: float) -> tuple[Any, ...]:
        """The faces of each axis, for arrays of this precision and lengths in this unit."""
        inverse_spacing = (unit / np.array(self.grid.spacing, dtype=float)).astype(precision)
        return tuple(
            STENCILS[self.name](
                tuple(np.roll(self.strides, -k)), tuple(np.roll(inverse_spacing, -k))
            )
            for k in range(self.grid.ndim)
        )

    def scalars(self) -> np.ndarray:
        """A new isotropic coefficient, of zeros."""
        return np.zeros((self.grid.ndim, self._size))

    def tensors(self) -> np.ndarray:
        """A new anisotropic coefficient, of zeros."""
        return np.zeros((self.grid.ndim, self.grid.ndim, self._size))

    def owned(self, padded: np.ndarray) -> np.ndarray:
        """A view without the ghosts. Of a coefficient, it has each owned cell's upper faces."""
        box = padded.reshape(*padded.shape[:-1], *self._padded)
        inside: Any = (..., *(slice(1, -1),) * self.grid.ndim, slice(None))
        return box[inside]

    def inverse_length(self, u: np.ndarray, beta: float, out: np.ndarray) -> np.ndarray:
        """1 / s, the lagged diffusivity."""
        kernels.inverse_length(self.stencil, u, float(beta), out)
        return out

    def projection(self, u: np.ndarray, inverse_length: np.ndarray, out: np.ndarray) -> np.ndarray:
        """D = (I - v v^T) / s, the derivative of v = grad u / s with respect to grad u."""
        kernels.projection(self.stencil, u, inverse_length, out)
        return out

    def projection_derivative(
        self, u: np.ndarray, inverse_length: np.ndarray, w: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """The derivative of D grad w with respect to grad u."""
        kernels.projection_derivative(self.stencil, u, inverse_length, w, out)
        return out

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """grad u on the faces, laid out like an anisotropic coefficient."""
        out = self.tensors()
        kernels.gradient(self.stencil, u, out)
        return out

    def add_outflow(self, flux: np.ndarray, out: PETSc.Vec, weight: float) -> None:
        """Add weight div(flux) to ``out``, from the normal components of a flux."""
        kernels.add_outflow(self.stencil, self.rows, flux, float(weight), out.getArray())

    def by_channel(self, flat: np.ndarray) -> np.ndarray:
        """A view with the channels on a last axis of their own."""
        return flat.reshape(*flat.shape[:-1], -1, self.grid.components)

    def gradient_product(self, u: np.ndarray, w: np.ndarray, out: np.ndarray) -> np.ndarray:
        """grad u . grad w."""
        kernels.gradient_product(self.stencil, u, w, out)
        return out

    @event("fvDiffuse")
    def diffuse(
        self,
        coefficient: np.ndarray,
        x: np.ndarray,
        out: PETSc.Vec | np.ndarray,
        weight: float = 1.0,
        plus: np.ndarray | None = None,
        accumulate: bool = False,
    ) -> None:
        """Set ``out`` to plus - weight div(coefficient grad x), or add that to it.

        ``out`` is a vector, or a halo's array, whose ghosts are then out of date.
        """
        length = np.uint64(self.grid.local_shape[-1] * self.grid.components)
        terms = coefficient, x, float(weight), plus, accumulate
        target = out if isinstance(out, np.ndarray) else out.getArray()
        kernels.diffuse(self.stencil, self.rows, length, *terms, target)

    def diagonal(self, outer: np.ndarray, inner: np.ndarray | None = None) -> np.ndarray:
        """The diagonal of the operator, or of the product of two, for preconditioning.

        It is approximate: tangential derivatives are left out, and a wall counts as an inner face.
        """
        sums = np.empty(self.grid.components * int(np.prod(self.grid.local_shape)))
        kernels.face_sums(self.stencil, self.rows, outer, None, sums)
        if inner is not None:
            sums *= self.diagonal(inner)
            products = np.empty_like(sums)
            kernels.face_sums(self.stencil, self.rows, outer, inner, products)
            sums += products
        return sums
