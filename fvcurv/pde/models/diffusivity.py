"""The three linearisations of v = grad u / s, which all have the form

    D = (I - (w v^T + v w^T) / 2) / s.

w = v is Newton's, w = 0 is lagged diffusivity (Vogel and Oman 1996), and in the primal-dual method
of Chan, Golub and Mulet (1999) w is an unknown of its own, which stays in the unit ball.
"""

import numpy as np

from fvcurv.pde.schemes.scheme import Scheme


class Diffusivity:
    """The coefficients of a linearised TV operator. With ``joint``, they sum over the channels."""

    def __init__(self, scheme: Scheme, joint: bool = False) -> None:
        self._scheme, self._joint = scheme, joint
        self.parts: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        """1 / s, v and w of the last tensor."""

    def forget(self) -> None:
        """Start the dual variable w afresh."""
        self.parts = None

    def inverse_length(self, u: np.ndarray, beta: float, out: np.ndarray) -> np.ndarray:
        """1 / s on the faces."""
        if not self._joint:
            return self._scheme.inverse_length(u, beta, out)
        squares = self._sum_channels(self._scheme.gradient_product(u, u, out))
        return np.divide(1.0, np.sqrt(squares + beta), out=out)

    def coefficient(self, kind: str, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        """A new array with D, without the terms that couple channels. ``r`` is 1 / s."""
        r = r.copy()
        if kind == "lagged":
            return r
        gradient = self._scheme.gradient(u)
        v = gradient * r[:, None]
        w = v if kind == "newton" else self._next_dual(gradient)
        self.parts = r, v, w
        tensor = w[:, :1] * v
        tensor += v[:, :1] * w
        tensor[:, 0] -= 2.0
        tensor *= -0.5 * r[:, None]
        return tensor

    def _next_dual(self, gradient: np.ndarray) -> np.ndarray:
        """w = v + D grad e, projected onto the unit ball, where e is the last step.

        v and D are from before that step. D has to be the symmetrised tensor that the step used, or
        the method does not converge.
        """
        if self.parts is None:
            return np.zeros_like(gradient)
        r, v, last = self.parts
        w = gradient * r[:, None]
        step = w - v
        w -= last * (0.5 * self._dot(v, step))
        w -= v * (0.5 * self._dot(last, step))
        w /= np.sqrt(np.maximum(self._dot(w, w), 1.0))
        return w

    def _dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._sum_channels(np.einsum("kji,kji->ki", a, b))[:, None]

    def _sum_channels(self, values: np.ndarray) -> np.ndarray:
        """If the channels are joint, overwrite each one's values with the sum over all."""
        if self._joint:
            channels = self._scheme.by_channel(values)
            channels[...] = (channels @ np.ones(channels.shape[-1]))[..., None]
        return values
