"""The smooth part of the phase of complex data.

Once it is divided out, the picture lies in the real part and has no ripples from the phase. That is
easier to restore. A constant factor on the data turns the smooth phase with it, so the quotient
does not depend on such a factor.
"""

from collections.abc import Iterator
from functools import reduce
from math import prod

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.sampling.sample import PatchSample

_AREAS = 1700, 440, 120, 25  # the cells in a box that the phase is averaged over, twice
# A local phase has noise of its own, which ends up in the result. So it has to make the data
# sparser by this factor on the share of the noise's variance that its average lets through.
_PENALTY = 5.0


def smooth_phase(cells: np.ndarray) -> np.ndarray:
    """Factors of modulus one for one channel: those that leave it sparsest in the cosines.

    Gaps have to be zero.
    """

    def cost(candidate: tuple[np.ndarray, float]) -> float:
        phase, noise = candidate
        sample = PatchSample.of((cells * phase.conj())[..., None].view(float))
        detail = cosines(sample.sides).of(sample.patches.reshape(-1, prod(sample.sides)))
        return float(np.abs(detail).sum() * (1 + _PENALTY * noise))

    return min(_candidates(cells), key=cost)[0]


def _candidates(cells: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """A constant phase, then ever more local ones; each with the share of the noise in it."""
    from scipy.ndimage import uniform_filter

    # Values of both signs along one direction cancel in the sum, but not in the sum of squares.
    axis = _unit(np.sqrt(np.sum(cells**2)))
    yield np.full(cells.shape, axis if (cells.sum() / axis).real >= 0 else -axis), 0.0
    carrier = _carrier(cells)
    slow = cells * carrier.conj()
    for area in _AREAS:
        sides = [min(int(area ** (1 / cells.ndim)), n - 1) | 1 for n in cells.shape]
        mean = uniform_filter(uniform_filter(slow, sides), sides)
        # Without a cell's own share in its phase, its noise stays even between the two parts.
        noise = prod((2 * side**2 + 1) / (3 * side**3) for side in sides)
        yield carrier * _unit(mean - slow / prod(sides)), noise


def _carrier(cells: np.ndarray) -> np.ndarray:
    """The plane wave with the phase's mean slope, as an echo off the centre of k-space gives."""
    waves = []
    for axis, count in enumerate(cells.shape):
        along = np.moveaxis(cells, axis, 0)
        waves.append(np.exp(1j * np.angle(np.vdot(along[:-1], along[1:])) * np.arange(count)))
    return reduce(np.multiply.outer, waves)


def _unit(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(1j * np.angle(values)))
