"""Each channel on its own scale.

A model has one alpha and one beta for all channels, so it sees each divided by a *scale*. The
scales are those at which one alpha is the default of every channel by itself. Where alpha has no
units, as in the filters, they follow the noise levels. Their RMS is one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvcurv.api.request.checking import Request
from fvcurv.errors import InputError
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import contrast
from fvcurv.problem.description import Groups, Noise, Selection
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.samples import Samples
from fvcurv.problem.scales import Light, Scales

# Scales within these ratios count as equal, so that a colour picture keeps its units. Each ratio
# adds about 1% to TV's error on a photograph, with channels that are joined or apart.
_EQUAL_IF_JOINED, _EQUAL_IF_APART = 2.0, 1.25
# A filter divides by the noise levels anyway, and the scales only tell it which colours are grey.
# The data's own units tell that better, by 0.1 dB on photographs from cameras and phones. White
# balance set the levels of those up to 3.6 times apart.
_EQUAL_IN_A_FILTER = 4.0


@dataclass(frozen=True, eq=False)
class Defaults:
    """The default equation for any of the channels, on any scales."""

    request: Request
    selection: Selection
    samples: Samples
    observation: Observation
    noise: Noise | None
    spacing: tuple[float, ...]

    def channel_scales(self, groups: Groups) -> tuple[float, ...]:
        """Those of the call, or else the default ones. A channel without noise gets zero."""
        given, count = self.request.channel_scales, self.samples.layout.channels
        blurred, ones = self.observation.psf is not None, (1.0,) * count
        # One bound serves all channels, so it has to be the same on every scale.
        bounded = any(0 < abs(bound) < math.inf for bound in self.observation.bounds)
        if given is not None:
            if blurred and not all(given):
                raise InputError("deblur needs a positive number for each of channel_scales")
            if bounded and given != ones:
                raise InputError("channel_scales do not go with a bound other than zero")
            return given if count > 1 else ones
        if count == 1 or bounded or self.noise is None or self.request.states_equation:
            return ones
        if self._degree:
            scales = np.array([self._weight(c, 1.0) for c in range(count)]) ** (1 / self._degree)
        else:
            scales = np.array(self.noise.model.sigma)
        measured = scales > 0
        if blurred:  # every channel has to be solved for, and a constant one has no scale
            measured &= self._varies
        if not measured.any():
            return ones
        scales /= scales[measured].max()
        sets: Sequence[Sequence[int]] = [range(count)]  # the channels that one equation takes
        ratio = _EQUAL_IF_APART if self.selection.coupling == "channel" else _EQUAL_IF_JOINED
        if self.selection.discretisation.is_filter:
            sets, ratio = groups, _EQUAL_IN_A_FILTER
        for group in sets:
            some = [channel for channel in group if measured[channel]]
            if some and scales[some].max() <= ratio * scales[some].min():
                scales[some] = scales[some].max()
        scales /= np.sqrt(np.mean(scales[measured] ** 2))
        return tuple(np.where(measured, scales, float(blurred)).tolist())

    def equation(self, channels: Sequence[int], scales: Sequence[float]) -> Equation:
        """For these channels together. ``scales`` has an entry for every channel of the data."""
        rule, units = self.selection.discretisation.defaults, np.array(scales)
        if self.selection.coupling != "channel" or set(units[list(channels)]) == {1.0}:
            return rule(self._measures(channels, units))
        if not self._degree or not self._varies[list(channels)].any():
            return rule(self._measures(channels, units))
        # Their alphas agree. A beta that is too small for a channel costs only time.
        alone = {c: rule(self._measures([c], units)) for c in channels if self._varies[c]}
        chosen = min(alone, key=lambda c: alone[c].beta)
        gains = self._gains / np.where(units, units, 1)
        share = gains[chosen] / gains.mean() if self.observation.detector else 1.0
        return replace(alone[chosen], alpha=float(alone[chosen].alpha / share))

    @cached_property
    def _varies(self) -> np.ndarray:
        return np.ptp(self.samples.sampled_ranges(), axis=0) > 0

    @property
    def _gains(self) -> np.ndarray:
        detector = self.observation.detector
        return (
            np.ones(self.samples.layout.channels) if detector is None else np.array(detector.gain)
        )

    def _weight(self, channel: int, unit: float) -> float:
        """A channel's own default alpha. The Poisson term's factor, the gain, is taken out."""
        units = np.full(self.samples.layout.channels, unit)
        alpha = self.selection.discretisation.defaults(self._measures([channel], units)).alpha
        return alpha * unit / self._gains[channel] if self.observation.detector else alpha

    @cached_property
    def _degree(self) -> int:
        """The power of the data's units in that weight."""
        if self.noise is None or not self.selection.discretisation.alpha_has_units:
            return 0
        noisiest = int(np.argmax(self.noise.model.sigma))
        plain, doubled = (self._weight(noisiest, unit) for unit in (1.0, 0.5))
        return round(math.log2(doubled / plain)) if plain else 0

    @cached_property
    def _patches(self) -> np.ndarray:
        """Those in which the contrast is measured, as the model sees them but for the scales."""
        patches = self.samples.patch_sample.patches
        if self.noise is None or self.noise.stabiliser is None:
            return patches
        return np.moveaxis(self.noise.stabiliser.forward(np.moveaxis(patches[::4], 1, -1)), -1, 1)

    def _measures(self, channels: Sequence[int], units: np.ndarray) -> Scales:
        samples, noise, detector = self.samples, self.noise, self.observation.detector
        some, gain, patches = list(channels), abs(self.observation.gain), self._patches
        stabilised = patches is not samples.patch_sample.patches
        extent = samples.high - samples.low
        if len(some) < len(units) or np.any(units != 1):
            patches = patches[:, some] / units[some].reshape(-1, *[1] * (patches.ndim - 2))
            extent = float(np.ptp(patches, axis=(0, *range(2, patches.ndim))).max())
        whole = patches is samples.patch_sample.patches
        seen = samples.patch_sample.contrast if whole else contrast(patches)
        levels = [0.0] if noise is None else np.array(noise.white_levels)[some] / units[some] / gain
        return Scales(
            sigmas=tuple(map(float, levels)),
            contrast=(seen or extent or 1.0) / gain,
            range=extent,
            spacing=self.spacing,
            joined=1 if self.selection.coupling == "channel" else len(some),
            coupling=self.selection.coupling,
            observation=self.observation,
            light=None if detector is None else _light(samples, detector, some, units),
            penalty=self.request.constants.get("penalty", 0.0),
            patches=patches[:: 1 if stabilised else 4] if self.request.mesh is None else None,
            noise=None if noise is None else noise.model,
        )


def scaled_detector(detector: NoiseModel, scales: Sequence[float]) -> NoiseModel:
    """The photon model of the data over their scales."""
    parts = detector.sigma, detector.gain, detector.offset, detector.read_noise
    sigma, gain, offset, read_noise = np.divide(parts, scales)
    return replace(detector, sigma=sigma, gain=gain, offset=offset, read_noise=read_noise)


def _light(samples: Samples, detector: NoiseModel, channels: list[int], units: np.ndarray) -> Light:
    patches = samples.patch_sample.patches
    gain = float(np.mean((detector.gain / units)[channels]))
    counts = (
        np.array([detector.variance(patches[:, c], c) / units[c] ** 2 for c in channels]) / gain
    )
    mean = max(float(counts.mean()), 1e-3 * gain)
    return Light(mean, evenness=1 / max(float(np.mean((counts / mean) ** 2)) - gain / mean, 1.0))
