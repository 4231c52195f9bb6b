"""What a cell's curvature costs.

    Phi(kappa) = (1 - m) kappa^2 / 2 + m (sqrt(kappa^2 + delta) - sqrt(delta))

m = 0 is the square and m = 1 the smoothed absolute value. With "local" coupling the cost of a cell
is sqrt(sum_l Phi(kappa_l) + floor) over its channels l (Brito-Loeza and Chen 2010).
"""

from typing import NamedTuple

import numpy as np

from fvcurv.pde.models.mc import penalty_kernels
from fvcurv.pde.schemes.scheme import Scheme

SHARES = {"square": 0.0, "blend": 0.5, "absolute": 1.0}
# The floors under the roots, in units of 1 / h^2. The curvature of a sharp edge is 1 / h.
DELTA, JOINT_DELTA = 1e-2, 1e-1


class Hessian(NamedTuple):
    """diag(``diagonal``) - ``across`` ``across``^T over the channels of each cell."""

    diagonal: np.ndarray
    across: np.ndarray | None = None

    def apply(self, scheme: Scheme, padded: np.ndarray) -> None:
        """Multiply the owned cells of an array with a halo, in place."""
        if self.across is None:
            scheme.owned(padded)[...] *= self.diagonal
            return
        group, entries = (0,) * self.across.shape[-1], (self.diagonal.ravel(), self.across.ravel())
        penalty_kernels.multiply_within_cells(group, scheme.rows, *entries, padded)


class Penalty:
    """Arrays have the channels on their last axis."""

    def __init__(self, share: float, spacing: float, joint: bool, delta: float = DELTA) -> None:
        self._share, self._delta, self._joint = share, delta / spacing**2, joint
        self._floor = JOINT_DELTA / spacing**2
        self.quadratic = share == 0 and not joint
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def in_unit_cells(self, spacing: float) -> tuple["Penalty", float]:
        """The penalty of kappa times the spacing, and the factor that makes it equal this one."""
        factor = (1 - self._share) / spacing**2 + self._share / spacing
        other = Penalty(self._share / (spacing * factor), 1.0, self._joint)
        other._floor = self._floor / factor
        return other, factor**0.5 if self._joint else factor

    def forget(self) -> None:
        """Drop the last curvature, which ``hessian`` compares with."""
        self._last = None

    @property
    def steepest(self) -> float:
        """The largest second derivative."""
        single = 1 - self._share + self._share / np.sqrt(self._delta)
        return float(single / (2 * np.sqrt(self._floor)) if self._joint else single)

    def _root(self, kappa: np.ndarray) -> np.ndarray:
        return np.sqrt(kappa**2 + self._delta)

    def _each(self, kappa: np.ndarray) -> np.ndarray:
        cost = kappa * kappa
        cost *= 0.5 * (1 - self._share)
        if self._share:
            cost += self._share * (self._root(kappa) - np.sqrt(self._delta))
        return cost

    def _together(self, kappa: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("...c->...", self._each(kappa)) + self._floor)[..., None]

    def cost(self, kappa: np.ndarray) -> np.ndarray:
        return self._together(kappa) if self._joint else self._each(kappa)

    def lagged(self, kappa: np.ndarray) -> np.ndarray:
        """The derivative of the cost, divided by kappa."""
        ratio = 1 - self._share + (self._share / self._root(kappa) if self._share else 0 * kappa)
        return ratio / (2 * self._together(kappa)) if self._joint else ratio

    def differentiate(self, kappa: np.ndarray) -> None:
        """Overwrite kappa, which is contiguous, with the derivative of the cost."""
        if self._share:
            kappa *= self.lagged(kappa)
        elif self._joint:
            group, floor = (0,) * kappa.shape[-1], kappa.dtype.type(self._floor)
            penalty_kernels.differentiate_joint_square(group, floor, kappa.ravel())

    def hessian(self, kappa: np.ndarray, damped: bool) -> Hessian:
        """The cost's second derivative.

        If ``damped``, it moves towards ``lagged`` in the cells whose curvature just changed.

        Far from zero the true second derivative is tiny, and Newton's step overshoots.
        """
        trust = 1.0 - self._doubt(kappa) if damped else np.ones(1)
        lagged = self.lagged(kappa)
        bend = trust * self._share * kappa**2 / self._root(kappa) ** 3 if self._share else 0.0
        if not self._joint:
            return Hessian(lagged - bend)
        together = self._together(kappa)
        return Hessian(lagged - bend / (2 * together), lagged * kappa * np.sqrt(trust / together))

    def _doubt(self, kappa: np.ndarray) -> np.ndarray:
        doubt = np.ones_like(kappa)
        if self._last is not None:
            change = 2 * np.abs(kappa - self._last[0]) / self._root(kappa)
            doubt = np.clip(change, 0.5 * self._last[1], 1.0)
        if self._joint:
            doubt = doubt.max(axis=-1, keepdims=True)
        self._last = kappa.copy(), doubt
        return doubt
