"""The penalty Phi on the curvature of a cell.

    Phi(kappa) = (1 - m) kappa^2 / 2 + m (sqrt(kappa^2 + delta) - sqrt(delta))

m = 0 is the square and m = 1 the smoothed absolute value. With "local" coupling the cost of a cell
is sqrt(sum_l Phi(kappa_l) + floor) over its channels l (Brito-Loeza and Chen 2010).
"""

from typing import NamedTuple

import numpy as np

from fvcurv.pde.models.mc import penalty_kernels as kernels
from fvcurv.pde.schemes.averaging import Averaging
from fvcurv.pde.schemes.scheme import Scheme

# delta and floor, in units of 1 / h^2. The curvature of a sharp edge is 1 / h.
DELTA, JOINT_DELTA = 1e-2, 1e-1


class Hessian(NamedTuple):
    """In each cell, the matrix diag(``diagonal``) - ``rank_one`` ``rank_one``^T on its channels."""

    diagonal: np.ndarray
    rank_one: np.ndarray | None = None

    def apply(self, scheme: Scheme, padded: np.ndarray) -> None:
        """Multiply the owned cells of an array with a halo, in place."""
        if self.rank_one is None:
            scheme.owned(padded)[...] *= self.diagonal
            return
        group, diagonal = (0,) * self.rank_one.shape[-1], self.diagonal.ravel()
        kernels.multiply_within_cells(group, scheme.rows, diagonal, self.rank_one.ravel(), padded)

    def by_channel(self) -> "Hessian":
        return Hessian(self.diagonal)

    def averaged(self, averaging: Averaging) -> "Hessian":
        """It stays positive, since the square of a mean is at most the mean of the squares."""
        rank_one = None if self.rank_one is None else averaging.of_cells(self.rank_one)
        return Hessian(averaging.of_cells(self.diagonal), rank_one)


class Penalty:
    """Phi, with m = ``share``. ``joint`` is local coupling. Arrays have the channels last."""

    def __init__(self, share: float, spacing: float, joint: bool, delta: float = DELTA) -> None:
        self._share, self._delta, self._joint = share, delta / spacing**2, joint
        self._floor = JOINT_DELTA / spacing**2
        self.quadratic = share == 0 and not joint
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def in_unit_cells(self, spacing: float) -> tuple["Penalty", float]:
        """Return a penalty P and a factor c, such that c P(spacing kappa) is this penalty."""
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

    def _per_channel(self, kappa: np.ndarray) -> np.ndarray:
        cost = kappa * kappa
        cost *= 0.5 * (1 - self._share)
        if self._share:
            cost += self._share * (self._root(kappa) - np.sqrt(self._delta))
        return cost

    def _joint_cost(self, kappa: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("...c->...", self._per_channel(kappa)) + self._floor)[..., None]

    def cost(self, kappa: np.ndarray) -> np.ndarray:
        return self._joint_cost(kappa) if self._joint else self._per_channel(kappa)

    def lagged(self, kappa: np.ndarray) -> np.ndarray:
        """The derivative of the cost, divided by kappa."""
        ratio = 1 - self._share + (self._share / self._root(kappa) if self._share else 0 * kappa)
        return ratio / (2 * self._joint_cost(kappa)) if self._joint else ratio

    def differentiate(self, kappa: np.ndarray) -> None:
        """Overwrite kappa, which is contiguous, with the derivative of the cost."""
        if self._share:
            kappa *= self.lagged(kappa)
        elif self._joint:
            group, floor = (0,) * kappa.shape[-1], kappa.dtype.type(self._floor)
            kernels.differentiate_joint_square(group, floor, kappa.ravel())

    def hessian(self, kappa: np.ndarray, damped: bool) -> Hessian:
        """The cost's second derivative.

        At a large |kappa| it is tiny, and Newton's step overshoots. So if ``damped``, it is blended
        with ``lagged`` in the cells whose curvature has changed much since the last call.
        """
        newton = 1.0 - self._lagging(kappa) if damped else np.ones(1)
        lagged = self.lagged(kappa)
        excess = newton * self._share * kappa**2 / self._root(kappa) ** 3 if self._share else 0.0
        if not self._joint:
            return Hessian(lagged - excess)
        joint = self._joint_cost(kappa)
        return Hessian(lagged - excess / (2 * joint), lagged * kappa * np.sqrt(newton / joint))

    def _lagging(self, kappa: np.ndarray) -> np.ndarray:
        """The weight of ``lagged`` in that blend, from 0 to 1. It at most halves in one call."""
        lagging = np.ones_like(kappa)
        if self._last is not None:
            change = 2 * np.abs(kappa - self._last[0]) / self._root(kappa)
            lagging = np.clip(change, 0.5 * self._last[1], 1.0)
        if self._joint:
            lagging = lagging.max(axis=-1, keepdims=True)
        self._last = kappa.copy(), lagging
        return lagging
