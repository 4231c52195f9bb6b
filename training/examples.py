"""Batches of noisy crops with their truth, as the model sees them.

That is in opponent channels, and in units of the noise level that the model is told of.
"""

from typing import NamedTuple

import numpy as np
import scenes
import simulated
from cameras import OPPONENT, correlated_pair, doubtful_pair
from scenes import SIDE, pick
from scipy import fft, ndimage, stats
from simulated import log_uniform

from fvcurv.filters.trained.constants import CELL
from fvcurv.noise.equivalent import noise_colour
from fvcurv.noise.model import NoiseModel
from fvcurv.studies import images

WHITE = noise_colour(NoiseModel(sigma=1))

# Ranges of white noise's level on the scale 0 to 255, and how often each is chosen.
LEVELS = {(0.1, 2): 3, (2, 9): 15, (9, 60): 77, (60, 200): 5}
CORRELATED = {1: 0.14, 3: 0.45}  # the share of the examples, by the number of channels

# Noise that is hard to judge comes mostly with smooth, sparse and periodic scenes.
_CORRELATED_IN_DOUBT = {1: 0.35, 3: 0.8}
_MORE_KINDS = {scenes.soft_photograph: 14, scenes.specimen: 9, scenes.blank: 3}
_MORE_KINDS |= {scenes.sky: 5, scenes.cloth: 7}

_PHOTONS = np.linspace(0, 8, 400) ** 2
_MEAN_ROOTS = stats.poisson.pmf(range(200), _PHOTONS[:, None]) @ np.sqrt(4 * np.arange(200) + 1.5)


class Example(NamedTuple):
    """Images are (channel, row, column)."""

    noisy: np.ndarray
    truth: np.ndarray
    colour: np.ndarray
    """The noise's, as ``noise_colour`` gives it."""
    negligible: float
    """The squared error below which little more is to be gained."""


class Examples:
    """Pools of clean scenes and of scenes under correlated noise, to crop at random."""

    def __init__(self, seed, count, doubting=False):
        random = np.random.default_rng(seed)
        kinds, pair = scenes.KINDS, correlated_pair
        if doubting:
            kinds, pair = kinds | _MORE_KINDS, doubtful_pair
        self._scenes = [scenes.scene(seed, kinds) for seed in random.integers(2**31, size=count)]
        self._pairs = {
            channels: [pair(random, scene, channels) for _, scene in self._scenes[part]]
            for channels, part in {3: slice(count // 2), 1: slice(-count // 3, None)}.items()
        }

    def draw(self, random, side, channels, doubt=0.0):
        """``doubt`` says how far the noise may be from what the model is told."""
        top, left = random.integers(SIDE - side + 1, size=2)
        box, forwards = np.s_[:, top : top + side, left : left + side], random.choice([1, -1], 2)

        def crop(image):
            return image[box][:, :: forwards[0], :: forwards[1]].astype("f4")

        if random.random() < (_CORRELATED_IN_DOUBT if doubt == 1 else CORRELATED)[channels]:
            pairs = self._pairs[channels]
            *pair, colour = pairs[random.integers(len(pairs))]
            misjudged = random.lognormal(0, 0.25)
            noise, truth = (misjudged * crop(part) for part in pair)
            truth *= random.choice([1, -1]) * random.lognormal(0, 0.2)
            colour, share = (1 + colour) * random.lognormal(0, 0.1, len(colour)) - 1, 0.1
        else:
            kind, scene = self._scenes[random.integers(len(self._scenes))]
            noise, truth = _under_white_noise(
                random, kind, crop(np.moveaxis(scene, -1, 0)), channels
            )
            detailed = kind in (scenes.photograph, scenes.collage, scenes.formula)
            colour, share = WHITE, 0.08 if detailed else 0.03
            if doubt:
                noise, share = _not_quite_white(random, noise, doubt), share / 2
        if random.random() < 0.15:  # an image of any size is mirrored out to a multiple of CELL
            extra = [(0, 0), *((0, count) for count in random.integers(CELL, size=2))]
            kept = tuple(slice(side - count) for _, count in extra)
            noise, truth = (np.pad(image[kept], extra, "symmetric") for image in (noise, truth))
        truth -= truth.mean(axis=(1, 2), keepdims=True)
        negligible = float(share / channels**0.5 * np.mean(noise**2) + 2e-3)
        noisy, truth = (np.ascontiguousarray(image, "f4") for image in (truth + noise, truth))
        return Example(noisy, truth, colour, negligible)


def _under_white_noise(random, kind, scene, channels):
    """The noise and the truth. Smooth grey scenes are often seen by few photons."""
    mixture = OPPONENT if channels == 3 else random.dirichlet(8 * images.LUMA)[None]
    clean = np.rot90(np.tensordot(mixture.astype("f4"), scene, 1), random.integers(2), (1, 2))
    smooth = kind in (scenes.specimen, scenes.soft_photograph)
    if channels == 1 and random.random() < (0.4 if smooth else 0.02):
        light = (clean - clean.min()) / (np.ptp(clean) + 20) + log_uniform(random, 0.005, 0.3)
        photons = light * log_uniform(random, 1, 45)
        truth = np.interp(photons, _PHOTONS, _MEAN_ROOTS)  # after Anscombe's transform
        return np.sqrt(4 * random.poisson(photons) + 1.5) - truth, truth
    noise = random.standard_normal(clean.shape, "f4") * random.lognormal(0, 0.025)
    return noise, clean / log_uniform(random, *pick(random, LEVELS))


def _not_quite_white(random, white, doubt):
    """Noise that a measurement at the top frequencies might call white, and of level one."""
    noise, kind = white, random.choice(3, p=[0.45, 0.35, 0.2])
    if random.random() < 0.35 * doubt:
        noise = simulated.heavy_tails(random, white.shape)
    widths = np.r_[0, random.choice([np.ones(2), random.uniform(0.2, 1, 2)])]
    if kind == 1:  # a second source, which is blurred
        second = random.standard_normal(white.shape)
        second = ndimage.gaussian_filter(second, log_uniform(random, 0.6, 2.2) * widths)
        noise = noise + doubt * random.uniform(0, 3.5) * second
    elif kind == 2:  # all of it is blurred
        blurred = ndimage.gaussian_filter(noise, random.uniform(0.3, 0.3 + 0.35 * doubt) * widths)
        noise = blurred * _top_level(noise) / _top_level(blurred)
    return noise * np.exp(doubt * random.uniform(-0.08, 0.33))


def _top_level(noise):
    """The RMS of the higher half of the frequencies."""
    high = np.add(*np.indices(noise.shape[1:])) >= noise.shape[1]
    return np.sqrt(np.mean(fft.dctn(noise, axes=(1, 2), norm="ortho")[:, high] ** 2))
