"""A preconditioner for d''(u) + alpha R''(u) that allows for a blur and for varying coefficients.

With its coefficients frozen at one cell, that matrix has the symbol a |K|^2 + b Lambda. Here a is
the data term's second derivative at the cell, and b is the diagonal of alpha R''. |K|^2 is the
blur's power spectrum. Lambda is the Laplacian's symbol, squared for a fourth-order model, and
scaled to a mean of about one. The preconditioner is S C S:

    S^-2 = a + b,     C^-1 = mean(S^2 a) |K|^2 + mean(S^2 b) Lambda.

S is a diagonal scaling, and C is diagonal in the cosine basis. Without a blur, C is the identity.
"""

import numpy as np

from fvcurv.pde.data_terms.blurred import BlurredTerm
from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.models.problem import Metric
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes import cosine
from fvcurv.problem.observation import Kind

# C amplifies no frequency by more than the inverse of this. Under a likelihood, a varies quickly
# from cell to cell, so S C S is a poorer approximation and gets a tighter limit.
_SPECTRUM_FLOOR = {Kind.NONLOCAL: 0.01, Kind.LIKELIHOOD: 0.1}


class SpectralMetric(Metric):
    """S C S at the field u. ``b`` is as above, and ``order`` is that of the model's equation."""

    def __init__(self, data_term: DataTerm, u: PETSc.Vec, b: np.ndarray, order: int) -> None:
        self._grid = grid = data_term.grid
        a = data_term.local_curvature(u)
        squares = 1 / (a + b)
        self._scales, self._gains = np.sqrt(squares), None
        if isinstance(data_term, BlurredTerm):
            sums = np.array([np.sum(squares * a), squares @ b])
            of_blur, of_laplacian = grid.comm.allreduce(sums) / u.getSize()
            roughness = (2 * cosine.laplacian_spectrum(grid) / grid.laplacian_bound) ** (order // 2)
            power = of_blur * cosine.blur_spectrum(grid, data_term.psf) + of_laplacian * roughness
            self._gains = (1 / (power + _SPECTRUM_FLOOR[data_term.kind])).astype(np.float32)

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
        """The cosine transform of values / size. The division keeps them in float32's range."""
        block = np.empty((*self._grid.local_shape, self._grid.components), np.float32)
        np.multiply(values, 1 / size, out=block.reshape(-1), casting="same_kind")
        return cosine.transform(self._grid, block)
