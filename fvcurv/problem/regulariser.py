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

    Example:
        >>> import fvcurv, numpy
        >>> class Membrane(fvcurv.Regulariser):  # |u'|^2 / 2, for signals
        ...     reach = 1
        ...
        ...     def density(self, u, spacing, beta):
        ...         return (numpy.diff(u, append=u[-1]) / spacing[0]) ** 2 / 2
        ...
        ...     def gradient(self, u, spacing, beta):
        ...         return -numpy.diff(numpy.diff(u), prepend=0, append=0) / spacing[0] ** 2
        >>> fvcurv.denoise([0, 4, 0], Membrane(), alpha=1, sigma=1).image.round(3)
        array([1., 2., 1.])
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
