"""A sample of patches, with the statistics that the estimators share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fvcurv.noise.cosines import Cosines, cosine_basis, cosines
from fvcurv.noise.estimation import texture
from fvcurv.noise.sampling import backgrounds
from fvcurv.noise.sampling.rounding import exact_step
from fvcurv.noise.sampling.sample import PATCHES, PatchSample, contrast
from fvcurv.noise.spectrum import QUIET, Floor

# With less than this, a channel shows only a level: cells in a patch, patches, independent patches.
_FEWEST_CELLS, FEWEST_PATCHES, _FEWEST_INDEPENDENT = 16, 64, 8
# To save time, patches overlap at most this many deep, and below a megapixel half of them are used.
_OVERLAP, _MEGAPIXEL = 4, 1e6
MOST_COLOURS = 4
# A colour picture with less than one step at its top frequencies has been through a camera or a
# codec, and has no white noise. These are the prior log odds that its floor is the camera's noise.
_CAMERA_ODDS = 4.0
DEVIATIONS = 3.0  # what lies this many standard errors out is not put down to chance


class Patches:
    """Arrays have the channels first, then the patches, and then a patch's cells or cosines.

    In a series, the coefficients are those of the difference from the next frame, over the root of
    two. That keeps the noise's level and its spectrum, and cancels what the frames have in common.
    More channels than a colour picture has are a series too, though each may have its own units.
    """

    def __init__(self, sample: PatchSample, psf: np.ndarray | None = None) -> None:
        whole = sample
        most = PATCHES if sample.frames * np.prod(sample.shape) > _MEGAPIXEL else PATCHES / 2
        wanted = min(_OVERLAP * max(sample.independent, FEWEST_PATCHES), most)
        self.patch_sample = sample = sample.only(np.s_[:: round(len(sample.patches) / wanted) or 1])
        self.transform = cosines(sample.sides) if psf is None else Cosines(sample.sides, psf)
        channels = sample.patches.reshape(*sample.patches.shape[:2], -1).swapaxes(0, 1)
        if channels.shape[-1] >= _FEWEST_CELLS:
            plain = cosines(sample.sides)
            channels = np.array([backgrounds.with_constant_background(c, plain) for c in channels])
        self.values = channels
        self.showing = np.array([backgrounds.showing_noise(c, sample.sides) for c in channels])
        self.coefficients = self.transform.of(channels)
        self.means = channels @ np.mean(self.transform.basis**2, axis=1)
        if whole.next_frame is not None:
            other = Patches(replace(whole, patches=whole.next_frame, next_frame=None), psf)
            paired = other.showing & np.any(other.values != channels, axis=-1)
            self.coefficients[paired] = (self.coefficients - other.coefficients)[paired] / 2**0.5
            self.means[paired] = (self.means + other.means)[paired] / 2
        self.independent = sample.independent * self.showing.mean(axis=1)
        enough = self.showing.sum(axis=1) >= FEWEST_PATCHES
        enough &= (self.independent >= _FEWEST_INDEPENDENT) & (channels.shape[-1] >= _FEWEST_CELLS)
        self.measurable = np.flatnonzero(enough)
        """The channels that have enough noisy patches to estimate more than a level."""
        self.is_few = bool(self.independent.max() < FEWEST_PATCHES)
        """Whether the data are too few to show a whole function, or how sure a reading is."""
        self.is_colour = 1 < len(self.measurable) <= MOST_COLOURS
        self.has_many_channels = len(self.measurable) > MOST_COLOURS
        if self.has_many_channels:
            self.coefficients[self.measurable] = _unexplained(self.coefficients[self.measurable])

    @cached_property
    def steps(self) -> np.ndarray:
        """For each measurable channel, its quantisation step, or 0 if it has none."""
        steps = []
        for channel in self.measurable:
            rows = np.flatnonzero(self.showing[channel])
            steps.append(exact_step(self.values[channel, rows[:: len(rows) // FEWEST_PATCHES]]))
        return np.array(steps)

    @cached_property
    def contrasts(self) -> np.ndarray:
        """For each measurable channel, the range of most of its patches' values."""
        spaced = self.values[..., :: self.transform.sides[-1] + 1]
        return np.array([contrast(spaced[channel]) for channel in self.measurable])

    @cached_property
    def roughness(self) -> np.ndarray:
        """For each measurable channel, the standard deviation in its lower quartile of patches."""
        energies = np.einsum("cpk,cpk->cp", self.coefficients, self.coefficients)
        quartiles = [np.quantile(energies[c, self.showing[c]], 1 / 4) for c in self.measurable]
        return np.sqrt(np.divide(quartiles, self.coefficients.shape[-1]))

    @cached_property
    def high_pass(self) -> np.ndarray:
        """The matrix that takes the lowest cosines out of a patch, and so most of the picture."""
        basis = self.transform.basis[:, self.transform.band(QUIET, 1) > 0]
        return basis @ basis.T

    @cached_property
    def cell_moments(self) -> np.ndarray:
        """For the measurable channels, three traits of each patch after ``high_pass``: skewness,
        the logarithm of kurtosis over 3, and how many cells lie over DEVIATIONS below the mean."""
        values = self.values[self.measurable]
        cells = (values - values[..., :1]) @ self.high_pass
        cells /= (
            np.sqrt(np.einsum("cpk,cpk->cp", cells, cells) / cells.shape[-1])[..., None] + 1e-300
        )
        squares = cells * cells
        third, fourth = (
            np.einsum("cpk,cpk->cp", squares, x) / x.shape[-1] for x in (cells, squares)
        )
        return np.array([third, np.log(fourth / 3 + 1e-9), np.sum(cells < -DEVIATIONS, axis=-1)])

    def _floor(self, which: int) -> Floor:
        """Of the luminance (0) or a chrominance of the channels, each in units of its roughness."""
        showing = self.showing[self.measurable].sum(axis=0)
        rows = showing >= np.sort(showing)[-FEWEST_PATCHES]
        mixtures = np.zeros((len(self.measurable), len(self.values)))
        mixtures[:, self.measurable] = cosine_basis(len(self.measurable)) / self.roughness
        coefficients = np.tensordot(mixtures[which], self.coefficients, axes=1)[rows]
        groups = int(min(self.independent.max(), rows.sum()) // FEWEST_PATCHES)
        return Floor(coefficients, (mixtures[0] @ self.means)[rows], self.transform, groups)

    @cached_property
    def luminance(self) -> Floor:
        """In a series of channels, whose mean has been cancelled, another mixture stands in."""
        return self._floor(0 if self.is_colour else -1)

    @cached_property
    def chrominance(self) -> Floor | None:
        """The floor of the last chrominance, whose signs alternate. It has the least picture."""
        return self._floor(-1) if self.is_colour else None

    def evidence(self) -> np.ndarray:
        """The features by which correlated noise is told from texture."""
        contrast, step = np.mean([self.contrasts, self.steps] / self.roughness, axis=1)
        count, masked = self.independent.max(), 1 - self.showing.any(axis=0).mean()
        return texture.evidence(self.luminance, self.chrominance, contrast, step, count, masked)

    @cached_property
    def floor_verdict(self) -> np.ndarray:
        """The log odds that the floor is noise, and if so, its ``texture.leak``."""
        verdict = texture.log_odds(self.evidence(), texture.fitted_weights("floor"))
        if self.is_colour:
            top = self.luminance.lowest(QUIET) @ self.transform.band(1 - QUIET, 1)
            verdict[0] += _CAMERA_ODDS * np.all(np.sqrt(top) * self.roughness < self.steps)
        return verdict


def _unexplained(coefficients: np.ndarray) -> np.ndarray:
    """What least squares on all the others leaves of each channel (Roger and Arnold 1996).

    The others' noise is independent of a channel's own, so that is left whole. A channel that is a
    copy of another is kept as it is.
    """
    rows = coefficients.reshape(len(coefficients), -1)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    inverse = np.linalg.inv((units := rows / norms) @ units.T + 1e-12 * np.eye(len(rows)))
    growths = np.diag(inverse)[:, None]  # a channel's power over that of its remainder
    left = np.where(growths < 1e10, norms * (inverse @ units) / growths, rows)
    return left.reshape(coefficients.shape)
