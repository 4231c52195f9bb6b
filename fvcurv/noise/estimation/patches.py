"""A sample of patches, with the statistics that the estimators share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fvcurv.noise.cosines import cosine_basis, cosines
from fvcurv.noise.estimation import texture
from fvcurv.noise.estimation.white import white_level
from fvcurv.noise.sampling import backgrounds, rounding
from fvcurv.noise.sampling.sample import PatchSample, contrast
from fvcurv.noise.spectrum import Floor

_FEWEST_COEFFICIENTS, _FEWEST_PATCHES = 15, 64


class Patches:
    """Arrays have the channels first, then the patches, and then a patch's cells or cosines.

    To save time, a small image's sample is thinned. Only ``white_levels`` uses all its patches.
    """

    def __init__(self, sample: PatchSample) -> None:
        self.transform = cosines(sample.sides)
        channels = sample.patches.reshape(*sample.patches.shape[:2], -1).swapaxes(0, 1)
        self._all_values = list(channels)
        if channels.shape[-1] > _FEWEST_COEFFICIENTS:
            self._all_values = [
                backgrounds.with_constant_background(c, self.transform) for c in channels
            ]
        kept = _thinning(sample)
        self.patch_sample = replace(
            sample, patches=sample.patches[kept], centres=sample.centres[kept]
        )
        self.values = np.array([channel[kept] for channel in self._all_values])

    @cached_property
    def white_levels(self) -> np.ndarray:
        return np.array(
            [white_level(channel, self.patch_sample.sides) for channel in self._all_values]
        )

    def unmeasured_levels(self) -> np.ndarray:
        """A new array with the white level of each unmeasurable channel. Callers set the rest."""
        levels = np.zeros(len(self.values))
        return levels if len(self.measurable) == len(levels) else levels + self.white_levels

    @cached_property
    def means(self) -> np.ndarray:
        return self.values.mean(axis=-1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.transform.of(self.values)

    @cached_property
    def showing(self) -> np.ndarray:
        """Whether a patch shows noise in a channel."""
        return np.array([backgrounds.showing_noise(one, self.transform) for one in self.values])

    @cached_property
    def independent(self) -> np.ndarray:
        """For each channel, how many independent patches show noise."""
        return self.patch_sample.independent * self.showing.mean(axis=1)

    @cached_property
    def measurable(self) -> np.ndarray:
        """The channels that have enough noisy patches to estimate more than a level."""
        if self.values.shape[-1] <= _FEWEST_COEFFICIENTS:
            return np.array([], int)
        enough = (self.showing.sum(axis=1) >= _FEWEST_PATCHES) & (self.independent >= 8)
        return np.flatnonzero(enough)

    @cached_property
    def _spreads(self) -> list[np.ndarray]:
        """For each channel, the standard deviations of the patches that show noise, sorted."""
        energies = np.einsum("cpk,cpk->cp", self.coefficients, self.coefficients)
        spreads = np.sqrt(energies / self.coefficients.shape[-1])
        return [np.sort(one[showing]) for one, showing in zip(spreads, self.showing, strict=True)]

    @cached_property
    def roughness(self) -> np.ndarray:
        """For each channel, the standard deviation in its quieter patches."""
        return np.array([one[len(one) // 5] if len(one) else 0.0 for one in self._spreads])

    @cached_property
    def steps(self) -> np.ndarray:
        """For each measurable channel, its quantisation step, or 0 if it has none."""
        return np.array(
            [rounding.step_of(self.values[c, self.showing[c]]) for c in self.measurable]
        )

    @cached_property
    def coarse(self) -> np.ndarray:
        """For each measurable channel, whether most patches vary by less than a step."""
        return [np.median(self._spreads[channel]) for channel in self.measurable] < 0.6 * self.steps

    @cached_property
    def _rows(self) -> np.ndarray:
        """The patches that show noise in most of the measurable channels."""
        showing = self.showing[self.measurable].sum(axis=0)
        return np.flatnonzero(showing >= np.sort(showing)[-_FEWEST_PATCHES])

    def _mixed(self, array: np.ndarray, which: int) -> np.ndarray:
        """The luminance (0) or a chrominance of the channels, each in units of its roughness."""
        weights = np.zeros(len(array))
        basis = cosine_basis(len(self.measurable))[which]
        weights[self.measurable] = basis / self.roughness[self.measurable]
        return np.tensordot(weights, array, axes=1)[self._rows]

    def _floor(self, which: int) -> Floor:
        groups = int(np.clip(self.independent.max() // 64, 1, 8))
        coefficients, means = self._mixed(self.coefficients, which), self._mixed(self.means, 0)
        return Floor(coefficients, means, self.transform, min(groups, len(means) // 64))

    @cached_property
    def luminance(self) -> Floor:
        return self._floor(0)

    @cached_property
    def chrominance(self) -> Floor | None:
        """The floor of the last chrominance, whose signs alternate. It has the least picture."""
        return self._floor(-1) if len(self.measurable) > 1 else None

    def evidence(self) -> np.ndarray:
        """The features by which correlated noise is told from texture."""
        extent = max(contrast(self._mixed(self.values[..., ::7], 0)), 1.0)
        return texture.evidence(self.luminance, self.chrominance, extent, self.independent.max())


def _thinning(sample: PatchSample) -> slice:
    """The patches to keep. Overlapping ones add little, and below a megapixel 2000 are enough."""
    wanted = max(2 * sample.independent, 500)
    if len(sample.shape) == 2 and sample.frames * np.prod(sample.shape) < 1e6:
        wanted = min(wanted, 2000)
    return slice(None, None, max(int(len(sample.patches) / wanted + 0.2), 1))
