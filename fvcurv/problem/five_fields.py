"""The schemes in plain NumPy: the definition that the compiled kernels are tested against.

A padded array has one ghost layer on each spatial axis; trailing axes are channels. An array on
the faces normal to axis k has one entry more than the cells along that axis, walls included.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Spacing = Sequence[float]


class Fields(NamedTuple):
    """The unknowns of the mixed system: u and w on cells; v, p and t on each axis's faces."""

    u: np.ndarray
    w: np.ndarray
    v: tuple[np.ndarray, ...]
    p: tuple[np.ndarray, ...]
    t: tuple[np.ndarray, ...]


def mirrored(cells: np.ndarray, ndim: int, odd: bool = False) -> np.ndarray:
    """Pad so that the normal derivative vanishes on the walls, or the value if ``odd``."""
    sign = -1 if odd else 1
    for k in range(ndim):
        cells = np.concatenate([sign * cells.take([0], k), cells, sign * cells.take([-1], k)], k)
    return cells


def face_gradient(padded: np.ndarray, k: int, spacing: Spacing, scheme: str) -> np.ndarray:
    """All components of the gradient, along a new first axis, on the faces normal to axis k."""
    ndim = len(spacing)
    unit = np.eye(ndim, dtype=int)

    def at(offset: np.ndarray) -> np.ndarray:
        """Values at an offset from the cell below each face."""
        lower, upper = 1 - unit[k] + offset, np.array(padded.shape[:ndim]) - 1 + offset
        return padded[tuple(map(slice, lower, upper))]

    def difference(j: int) -> np.ndarray:
        if j == k or scheme == "forward":
            return at(unit[j]) - at(0 * unit[j])
        below = (at(unit[j]) - at(-unit[j])) / 2
        above = (at(unit[k] + unit[j]) - at(unit[k] - unit[j])) / 2
        if scheme == "minmod":
            return (np.sign(below) + np.sign(above)) / 2 * np.minimum(abs(below), abs(above))
        return (below + above) / 2

    return np.stack([difference(j) / h for j, h in enumerate(spacing)])


def divergence(normal_components: Sequence[np.ndarray], spacing: Spacing) -> np.ndarray:
    """The net outflow of each cell, per unit volume."""
    parts = enumerate(zip(normal_components, spacing, strict=True))
    return np.sum([np.diff(flux, axis=k) / h for k, (flux, h) in parts], axis=0)


def length(gradient: np.ndarray, beta: float) -> np.ndarray:
    """s = sqrt(|grad u|^2 + beta)."""
    return np.sqrt(np.sum(gradient**2, axis=0) + beta)


def five_fields(
    u: np.ndarray, spacing: Spacing, beta: float, boundary: str = "no-flux", scheme: str = "ccfd"
) -> Fields:
    """v = grad u / s, w = div v, p = grad w / s and t = (grad w . v) v / s."""
    axes = range(len(spacing))
    grad_u = [face_gradient(mirrored(u, len(axes)), k, spacing, scheme) for k in axes]
    s = [length(gradient, beta) for gradient in grad_u]
    v = tuple(grad_u[k][k] / s[k] for k in axes)
    w = divergence(v, spacing)
    padded_w = mirrored(w, len(axes), odd=boundary == "zero-curvature")
    grad_w = [face_gradient(padded_w, k, spacing, scheme) for k in axes]
    p = tuple(grad_w[k][k] / s[k] for k in axes)
    t = tuple(np.sum(grad_w[k] * grad_u[k], axis=0) * v[k] / s[k] ** 2 for k in axes)
    return Fields(u, w, v, p, t)
