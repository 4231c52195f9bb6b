"""The interface of a regulariser that is written outside the package."""

from abc import ABC, abstractmethod

import numpy as np


class Regulariser(ABC):
    """R(u), written in plain NumPy. Pass an instance as the ``model`` of a call.

    fvcurv then minimises the data term plus alpha R(u) by Newton's method, along a homotopy that
    lowers beta. It finds the Hessian by differences of ``gradient``.

    Both methods get ``u``, one channel with its spatial axes longer than one, and the cell size
    along each of those. They treat the ends of the array as walls, and must not modify it. Under
    MPI ``u`` is a rank's block with a margin, whose results are discarded.

    Attributes:
        reach: how many cells away, along any axis, a value of u still changes the gradient.
    """

    reach: int = 2

    @abstractmethod
    def density(self, u: np.ndarray, spacing: tuple[float, ...], beta: float) -> np.ndarray:
        """The cost of each cell, in the shape of u. R is their sum."""

    @abstractmethod
    def gradient(self, u: np.ndarray, spacing: tuple[float, ...], beta: float) -> np.ndarray:
        """The derivative of R with respect to each value of u. It has to be smooth in u."""

    def __str__(self) -> str:
        return type(self).__name__
