"""The whole guided model in plain NumPy: the definition that the compiled one is tested against.

The data are first mirrored along every axis. That makes them periodic, so no formula needs to know
of walls. Vertex i is the corner that cell i has at its upper end along every axis.
"""

from itertools import combinations, product

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, cg

from fvcurv.filters.guided.constants import Stage, schedule
from fvcurv.noise.cosines import cosine_basis

Offset = tuple[int, ...]


def guided(
    data: np.ndarray,
    noise_levels: np.ndarray,
    difficulty: float,
    spacing: tuple[float, ...],
    level_map: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Restore ``data``, which has its channels on the last axis. ``level_map`` has none."""
    *shape, channels = data.shape
    scales = min(spacing) / np.array(spacing)
    rotation = np.linalg.qr((cosine_basis(channels) / noise_levels).T)[0]
    periodic = np.pad(data, [*((0, n) for n in shape), (0, 0)], "symmetric")
    z = np.moveaxis(periodic / noise_levels @ rotation, -1, 0)
    say = [1.0] + [min(1, 2 / (channels - 1)) for _ in range(channels - 1)]
    precision = np.pad(
        np.broadcast_to(level_map, shape) ** -2.0, [(0, n) for n in shape], "symmetric"
    )
    at_vertices = np.min([_at(precision, c) for c in product((0, 1), repeat=len(shape))], axis=0)

    stages = schedule(difficulty, len(shape), channels)
    guide, u = z.copy(), np.array([_blur(one, stages[0][0].start, 1, scales) for one in z])
    for number, (luminance, *chrominance) in enumerate(stages, start=1):
        constants = [luminance, *chrominance * (channels - 1)]
        structure = sum(
            say[c] * _structure(_blur(guide[c], constants[c].blur, 2, scales), scales)
            for c in range(channels)
        )
        window = _blur(structure * at_vertices[..., None, None], luminance.window, 3, scales)
        for c, stage in enumerate(constants):
            diffusion = _Diffusion(_diffusivity(window, stage) * np.outer(scales, scales), stage)
            u[c] = diffusion.implicit(u[c]) if number == len(stages) else diffusion.explicit(u[c])
            variance = _blur(precision * (z[c] - u[c]) ** 2, 4.0, 4, scales)
            share = np.maximum(_chance(stage.share), 1 - stage.variance / (variance + 1e-9))
            guide[c] = u[c] + share * (z[c] - u[c])
            u[c] += _chance(stage.pull) * (guide[c] - u[c])
    restored = np.moveaxis(guide, 0, -1) @ rotation.T * noise_levels
    return restored[tuple(slice(n) for n in shape)]


def _chance(odds: float) -> float:
    return odds / (1 + odds)


def _at(field: np.ndarray, offset: Offset | np.ndarray) -> np.ndarray:
    """The value at i + offset, for every i."""
    return np.roll(field, tuple(-np.array(offset)), tuple(range(len(offset))))


def _blur(field: np.ndarray, width: float, radius: int, scales: np.ndarray) -> np.ndarray:
    axes = tuple(range(len(scales)))
    return gaussian_filter(field, width * scales, mode="wrap", radius=radius, axes=axes)


def _structure(guide: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """grad g grad g^T at the vertices, from the slopes along the edges round each."""
    ndim = guide.ndim
    slopes = [scales[k] * (np.roll(guide, -1, k) - guide) for k in range(ndim)]
    corners = list(product((0, 1), repeat=ndim))
    edges = np.array([[_at(slopes[k], c) for c in corners if not c[k]] for k in range(ndim)])
    mean = np.moveaxis(edges.mean(axis=1), 0, -1)
    tensor = mean[..., :, None] * mean[..., None, :]
    for k in range(ndim):  # the mean of the squares, so that a chessboard counts as structure
        tensor[..., k, k] = np.mean(edges[k] ** 2, axis=0)
    return tensor


def _diffusivity(structure: np.ndarray, stage: Stage) -> np.ndarray:
    """D = (I + gain (S - noise))^-2. The noise part is below both its limit and S's eigenvalues."""
    eigenvalues, axes = np.linalg.eigh(structure)
    eigenvalues = np.maximum(eigenvalues, 1e-30)
    noise = 1 / (1 / stage.noise + np.sum(1 / eigenvalues, axis=-1, keepdims=True))
    gain = np.minimum(stage.gain, 1e6 / eigenvalues.sum(axis=-1, keepdims=True))
    rates = (1 + gain * (eigenvalues - noise)) ** -2
    return (axes * rates[..., None, :]) @ axes.swapaxes(-1, -2)


class _Diffusion:
    """m du/dt = -L u, where L = -div(D grad .) is split among the links between cells."""

    def __init__(self, tensor: np.ndarray, stage: Stage) -> None:
        ndim = tensor.shape[-1]
        unit = np.eye(ndim, dtype=int)
        at_vertices = {tuple(unit[k]): tensor[..., k, k].copy() for k in range(ndim)}
        for j, k in combinations(range(ndim), 2):
            borrowed = np.abs(tensor[..., j, k]) / (ndim - 1)  # by the diagonals, from both axes
            at_vertices[tuple(unit[j])] -= borrowed
            at_vertices[tuple(unit[k])] -= borrowed
            at_vertices[tuple(unit[j] + unit[k])] = (borrowed + tensor[..., j, k]) / 2
            at_vertices[tuple(unit[j] - unit[k])] = (borrowed - tensor[..., j, k]) / 2
        # A link from cell i has the mean of the vertices that it touches.
        touched = {1: [0], -1: [-1], 0: [0, -1]}
        self._weights = {
            link: np.mean([_at(w, v) for v in product(*(touched[step] for step in link))], axis=0)
            for link, w in at_vertices.items()
        }
        sizes = [abs(w) + abs(_at(w, -np.array(link))) for link, w in self._weights.items()]
        self._mass = stage.mass + np.sum(sizes, axis=0)

    def _outflow(self, u: np.ndarray) -> np.ndarray:
        fluxes = {link: w * (u - _at(u, link)) for link, w in self._weights.items()}
        return np.sum([flux - _at(flux, -np.array(link)) for link, flux in fluxes.items()], axis=0)

    def explicit(self, u: np.ndarray) -> np.ndarray:
        """Eight steps of the fast semi-iterative scheme."""
        previous = u
        for step in range(8):
            stepped = u - self._outflow(u) / self._mass
            previous, u = u, stepped + (2 * step - 1) / (2 * step + 3) * (stepped - previous)
        return u

    def implicit(self, u: np.ndarray) -> np.ndarray:
        """Solve (m + 2.5 L) u_next = m u."""

        def apply(flat: np.ndarray) -> np.ndarray:
            x = flat.reshape(u.shape)
            return (self._mass * x + 2.5 * self._outflow(x)).ravel()

        matrix = LinearOperator((u.size, u.size), apply, dtype=float)
        return cg(matrix, (self._mass * u).ravel(), rtol=1e-12)[0].reshape(u.shape)
