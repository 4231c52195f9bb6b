"""Local pseudo-time steps for the curvature equation.

Newton's method fails in a few cells at a time: those where a step changes grad u by a good part of
s. There the Jacobian's indefinite term -M(E), defined in ``mc.primal``, gives a poor step. A line
search would shorten the step everywhere. A step in pseudo-time damps it in those cells only:

    (J + alpha M(c)) e = -F,    c = theta |grad w| / s^2.

The pseudo-time derivative acts on grad u, where the nonlinearity is, so the method does not slow
down as the grid is refined. At theta = 1, c outweighs E and the matrix is positive. After a step e,
each cell's theta is halved, and then raised if |grad e| / s was large there. As the steps shrink,
theta tends to zero and the method becomes Newton's.
"""

import numpy as np

from fvcurv.pde.grid import Halo
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes import kernels
from fvcurv.pde.schemes.scheme import Scheme

NORM_OF_E = 2 / np.sqrt(3)  # the largest |E| s^2 / |grad w| over all gradients
SENSITIVITY = 3.0  # theta is at least this times |grad e| / s, up to 1
_LEAST_FRACTION = 1e-3  # of a step, that ``trusted_fraction`` can return


class Damping:
    """Remembers the last iterate and each cell's theta."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._theta, self._previous = scheme.grid.vector(), scheme.grid.vector()
        self._change, self._halo = scheme.grid.vector(), Halo(scheme.grid)
        self._started = False

    def forget(self) -> None:
        self._started = False

    def trusted_fraction(self, step: PETSc.Vec, r: np.ndarray) -> float:
        """The fraction of a step that changes grad u by at most s. More can leave a spike."""
        scheme, change = self._scheme, self._change
        change.set(0.0)
        e = self._halo.fill(step)
        kernels.track_change(scheme.stencil, scheme.rows, e, r, _LEAST_FRACTION, change.getArray())
        return _LEAST_FRACTION / max(float(change.max()[1]), _LEAST_FRACTION)

    def move_to(self, x: PETSc.Vec, r: np.ndarray, factor: float) -> None:
        """Find each cell's theta for a step from x. ``r`` is 1 / s."""
        scheme = self._scheme
        if self._started:
            self._previous.axpy(-1.0, x)
            step, theta = self._halo.fill(self._previous), self._theta.getArray()
            kernels.track_change(scheme.stencil, scheme.rows, step, r, SENSITIVITY * factor, theta)
        else:
            self._theta.set(1.0)
        self._started = True
        x.copy(self._previous)

    def subtract_from(self, lower: np.ndarray, w: np.ndarray, r: np.ndarray, factor: float) -> None:
        """``lower`` holds the coefficient E on the faces. Overwrite it with E - factor c."""
        theta = self._halo.fill(self._theta)
        kernels.subtract_damping(self._scheme.stencil, w, r, theta, factor * NORM_OF_E, lower)
