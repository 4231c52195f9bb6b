"""The measures of the data from which a model's default parameters are chosen."""

import math
from typing import NamedTuple

import numpy as np

from fvcurv.noise.model import NoiseModel
from fvcurv.problem.observation import Observation


class Light(NamedTuple):
    """How bright counted photons are. n is the Poisson term's datum, in the user's units."""

    mean: float
    evenness: float
    """mean(n)^2 / mean(n^2), without the noise: 1 for even light, and near 0 for a few stars."""


class Scales(NamedTuple):
    """What the rules for the default parameters know about the data."""

    sigmas: tuple[float, ...]
    """The noise level of each channel."""
    contrast: float
    range: float
    spacing: tuple[float, ...]
    joined: int
    """The number of channels that share the regulariser."""
    coupling: str
    observation: Observation
    penalty: float
    light: Light | None = None
    patches: np.ndarray | None = None
    """Samples of data on a grid, as (patch, channel, *sides), in the units of ``sigmas``."""
    noise: NoiseModel | None = None

    @property
    def sigma(self) -> float:
        return math.hypot(*self.sigmas) / len(self.sigmas) ** 0.5

    @property
    def cell(self) -> float:
        """The side of the square cells whose Laplacian has the same largest eigenvalue."""
        return (0.5 * sum(h**-2 for h in self.spacing)) ** -0.5

    @property
    def heavy_noise_factor(self) -> float:
        """A factor on the smoothing, from 1 to 1.5. It rises once sigma passes contrast / 10.

        Such noise has already hidden the detail that more smoothing would harm.
        """
        return min(max(self.sigma / (0.1 * self.contrast), 1.0), 1.5)

    def detail_factor(self, sensitivity: float) -> float:
        """A factor on the smoothing. It falls below 1 where fine detail shows through the noise.

        Detail raises the mean difference between neighbours above that of the noise. Differences
        are capped, so that a few edges, as in a drawing, count for little.
        """
        if self.patches is None or not all(self.sigmas) or max(self.patches.shape[2:]) < 2:
            return 1.0
        z = np.moveaxis(self.patches, 1, -1) / (math.sqrt(2) * np.array(self.sigmas))
        steps = [np.diff(z, axis=axis).ravel() for axis in range(1, z.ndim - 1)]
        excess = np.minimum(np.abs(np.concatenate(steps)), 3).mean() / math.sqrt(2 / math.pi) - 1
        return min(1.0, 1.3 / (1 + sensitivity * max(float(excess), 0.0)))

    @property
    def deblurring_weight(self) -> float:
        """Undoing a blur needs a regulariser even where there is no noise.

        A volume's blur averages the noise over many more cells than an image's, so it needs less.
        The Poisson term holds bright cells loosely, so sparse light such as stars needs less too.
        """
        sigma, psf = max(self.sigma, 1e-3 * self.contrast), self.observation.psf
        assert psf is not None
        factor = min(1.0, 2.8 * float(np.linalg.norm(psf))) if psf.ndim == 3 else 1.0
        if self.light is not None:
            mean, evenness = self.light
            factor = min(1.05 * factor, max(1.35 * evenness, 0.45)) / mean
        return factor * sigma * (sigma / self.contrast) ** 0.5
