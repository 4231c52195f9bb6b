"""The part of a fourth-order operator that multigrid works on, if it has no matrices."""

from typing import Self

import numpy as np
from numba import uint64

from fvcurv.core import MPI
from fvcurv.core.compiled.jit import kernel
from fvcurv.pde.grid import Halo
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.averaging import Averaging
from fvcurv.pde.schemes.kernels import Stencil, normal_flux
from fvcurv.pde.schemes.operators import Amended, FourthOrder, Operator, Pointwise
from fvcurv.pde.schemes.scheme import Scheme


class PrincipalPart:
    """I + shift + weight M(outer) middle M(inner), where ``shift`` is diagonal. Collective.

    Without M(lower) it is positive, as a polynomial smoother needs. Its time goes into reading the
    coefficients, so those are kept in single precision, divided by their largest entry.
    """

    def __init__(
        self,
        scheme: Scheme,
        wall_sign: float,
        weight: float,
        coefficients: tuple[np.ndarray, np.ndarray],
        middle: Pointwise | None,
        shift: np.ndarray | None,
    ) -> None:
        self._scheme, self._wall_sign, self._middle, self._shift = scheme, wall_sign, middle, shift
        self._x, self._w = Halo(scheme.grid), Halo(scheme.grid, sign=wall_sign)
        outer, inner = coefficients
        largest = scheme.grid.comm.allreduce(max(outer.max(), inner.max()), MPI.MAX)
        self._outer = (outer / largest).astype(np.float32)
        self._inner = self._outer if inner is outer else (inner / largest).astype(np.float32)
        self._weight = float(weight * largest**2)

    @classmethod
    def of(cls, operator: Operator) -> Self:
        """Of the terms that have been added to it, only the diagonals are kept."""
        shift: np.ndarray | float = 0.0
        while isinstance(operator, Amended):
            shift = shift + operator.term_diagonal
            operator = operator.operator
        assert isinstance(operator, FourthOrder)
        return cls(
            operator.scheme,
            operator.wall_sign,
            operator.weight,
            (operator.outer, operator.inner),
            operator.middle,
            shift if isinstance(shift, np.ndarray) else None,
        )

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        scheme, padded = self._scheme, self._x.fill(x)
        length = scheme.grid.local_shape[-1] * scheme.grid.components
        layout = scheme.stencil, scheme.rows, np.uint64(length)
        _diffuse(*layout, self._inner, padded, 1.0, None, self._w.flat)
        if self._middle is not None:
            self._middle.apply(scheme, self._w.flat)
        _diffuse(*layout, self._outer, self._w.refresh(), self._weight, padded, y.getArray())
        if self._shift is not None:
            y.array += self._shift * x.array_r

    def row_sums(self) -> np.ndarray:
        """About the l1 norms of the rows. The magnitudes of M's entries are 2 diag(M) - M."""
        scheme, outer = self._scheme, self._magnitudes(self._outer)
        inner = 2 * scheme.diagonal(self._magnitudes(self._inner))
        if self._middle is not None:
            inner *= self._middle.diagonal.ravel()
        scheme.owned(self._x.flat)[...] = inner.reshape(scheme.grid.block_shape)
        sums = 2 * scheme.diagonal(outer) * inner
        scheme.diffuse(outer, self._x.refresh(), sums, -1.0, accumulate=True)
        return 1.0 + self._weight * sums + (0.0 if self._shift is None else self._shift)

    def averaged(self, averaging: Averaging) -> "PrincipalPart":
        """The operator on the next coarser grid, with this one's mean coefficients."""
        outer = averaging.of_faces(self._outer)
        inner = outer if self._inner is self._outer else averaging.of_faces(self._inner)
        return PrincipalPart(
            Scheme(averaging.coarse, self._scheme.name),
            self._wall_sign,
            self._weight,
            (outer, inner),
            self._middle and self._middle.averaged(averaging),
            None if self._shift is None else averaging.of_cells(self._shift).ravel(),
        )

    def _magnitudes(self, coefficient: np.ndarray) -> np.ndarray:
        """An isotropic coefficient whose fluxes have the same l1 norms as these, as stencils."""
        if coefficient.ndim == 2:
            return np.abs(coefficient, dtype=float)
        magnitudes = np.abs(coefficient[:, 0], dtype=float)
        spacing = np.array(self._scheme.grid.spacing)
        for j in range(1, len(spacing)):
            # A centred tangential difference has half the norm of a normal one.
            share = spacing / np.roll(spacing, -j) * (1 if self._scheme.name == "forward" else 0.5)
            magnitudes += share[:, None] * np.abs(coefficient[:, j])
        return magnitudes


@kernel
def _diffuse(
    stencil: Stencil,
    rows: np.ndarray,
    length: int,
    coefficient: np.ndarray,
    x: np.ndarray,
    weight: float,
    plus: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """As ``kernels.diffuse``, in half the time for a tensor in a volume.

    The flux on a row's upper faces is kept until the row above needs it. That rounds differently,
    and the stored results of some fixed-step models depend on the other kernel's last bits.
    """
    kept = np.empty((len(stencil), stencil[0].strides[0] + length))
    for row, start in enumerate(rows):
        target = start if out.size == x.size else uint64(row) * length
        for column in range(length):
            out[target + column] = 0.0 if plus is None else plus[start + column]
        period = uint64(x.size)  # that of the index along axis k
        for k, faces in enumerate(stencil):
            scale, stride = weight * faces.inverse_spacing[0], faces.strides[0]
            if k == len(stencil) - 1:  # these faces lie within the row
                for column in range(length + stride):
                    kept[k, column] = normal_flux(faces, coefficient, x, k, start + column - stride)
                for column in range(length):
                    out[target + column] -= scale * (kept[k, column + stride] - kept[k, column])
                continue
            place = start % stride
            if start % period < stride + stride:  # the row below is one of ghosts
                for column in range(length):
                    below = start + column - stride
                    kept[k, place + column] = normal_flux(faces, coefficient, x, k, below)
            for column in range(length):
                upper = normal_flux(faces, coefficient, x, k, start + column)
                out[target + column] -= scale * (upper - kept[k, place + column])
                kept[k, place + column] = upper
            period = stride
