"""A preconditioner for d''(u) + alpha R''(u) that knows the blur, and what varies in space.

Near a cell, that matrix acts on a wave as hold |K|^2 + tension Lambda. |K|^2 is the blur's power at
the wave's frequency. Lambda is the Laplacian, squared for a fourth-order model, and scaled to a
mean of about one. The *hold* is the curvature of the data's cost there, and the *tension* is the
regulariser's diagonal. The preconditioner is S C S:

    S^-2 = hold + tension,     C^-1 = mean(S^2 hold) |K|^2 + mean(S^2 tension) Lambda.

S is diagonal in the cells, and C in the cosines. Without a blur there is no C.
"""

import numpy as np

from fvcurv.pde.data_terms.blurred import BlurredTerm
from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.models.problem import Metric
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes import cosine
from fvcurv.problem.observation import Kind

# C amplifies no wave by more than the inverse of this. Under a likelihood the hold changes quickly
# from cell to cell, and S C S is then trusted less.
_LEAST_POWER = {Kind.NONLOCAL: 0.01, Kind.LIKELIHOOD: 0.1}


class SpectralMetric(Metric):
    """``tension`` is alpha times the regulariser's diagonal at u, and ``order`` is the model's."""

    def __init__(self, data_term: DataTerm, u: PETSc.Vec, tension: np.ndarray, order: int) -> None:
        self._grid = grid = data_term.grid
        hold = data_term.hold_on_cells(u)
        squares = 1 / (hold + tension)
        self._scales, self._gains = np.sqrt(squares), None
        if isinstance(data_term, BlurredTerm):
            sums = np.array([np.sum(squares * hold), squares @ tension])
            of_blur, of_laplacian = grid.comm.allreduce(sums) / u.getSize()
            roughness = (2 * cosine.laplacian_spectrum(grid) / grid.laplacian_bound) ** (order // 2)
            power = of_blur * cosine.blur_spectrum(grid, data_term.psf) + of_laplacian * roughness
            self._gains = (1 / (power + _LEAST_POWER[data_term.kind])).astype(np.float32)

    def apply(self, x: PETSc.Vec, free: np.ndarray | None) -> None:
        scales = self._scales if free is None else self._scales * free
        x.array *= scales
        if self._gains is not None and (size := x.norm()):
            spectrum = self._spectrum(x.array_r, size)
            spectrum *= self._gains
            smoothed = cosine.transform(self._grid, spectrum, inverse=True)
            np.multiply(smoothed, size, out=self._grid.block(x), dtype=float)
        x.array *= scales

    def squared_length(self, x: PETSc.Vec) -> float:
        comm, scaled = self._grid.comm, self._scales * x.array_r
        squares = comm.allreduce(float(scaled @ scaled))
        if self._gains is None or not squares:
            return float(squares)
        spectrum = self._spectrum(scaled, squares**0.5)
        return float(squares * comm.allreduce(float(np.vdot(spectrum, self._gains * spectrum))))

    def _spectrum(self, values: np.ndarray, size: float) -> np.ndarray:
        """The cosine spectrum, of values that are divided by ``size`` so that single precision
        holds them.
        """
        block = np.empty((*self._grid.local_shape, self._grid.components), np.float32)
        np.multiply(values, 1 / size, out=block.reshape(-1), casting="same_kind")
        return cosine.transform(self._grid, block)
