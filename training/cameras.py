"""Scenes under correlated noise, with what a measurement of that noise would say.

Whatever correlates the noise usually blurs the scene too. The measurement is rough, since it is
made where the scene is flat, and the noise is often stronger elsewhere. The model must learn both.
"""

import numpy as np
import simulated
from scenes import SHAPE, SIDE, pick
from scipy import fft, ndimage
from simulated import log_uniform

from fvcurv.noise.cosines import cosine_basis
from fvcurv.noise.equivalent import noise_colour, white_equivalent
from fvcurv.noise.model import NoiseModel
from fvcurv.studies import noises

OPPONENT = cosine_basis(3).astype("f4")


def _blurred(image, width):
    return ndimage.gaussian_filter(image, width, axes=(0, 1))


def _shaped(random, width, slope):
    """Blurred noise whose amplitude rises as a power towards low frequencies, up to one."""
    frequency = np.hypot(*np.indices(SHAPE) / SIDE)
    amplitude = np.exp(-((np.pi * frequency * width) ** 2) / 2)
    amplitude *= (1 + (frequency / log_uniform(random, 0.02, 0.15)) ** 2) ** (-slope / 2)
    return fft.idctn(random.standard_normal(SHAPE) * amplitude, norm="ortho")


def _grain_and_blotches(random, scene):
    """A camera's output, described by its spectrum."""
    width, spread = random.uniform(0.25, 0.8), log_uniform(random, 1.2, 4)
    planes = _blurred(scene, width * random.uniform(0.5, 1.5)) @ OPPONENT.T
    planes[..., 1:] = _blurred(planes[..., 1:], random.uniform(0.7, 1.5))
    grain = _shaped(random, width, random.uniform(0, 0.7))
    grain *= 0.4 / grain.std()
    strength = log_uniform(random, 1.2, 5)
    blotches = [strength * _shaped(random, spread, random.uniform(0, 0.5)) for _ in range(2)]
    slopes = _blurred(np.hypot(*np.gradient(_blurred(planes[..., 0], 1))), 2)
    level = log_uniform(random, 3, 30)
    busy = 1 + random.uniform(0, 0.8) * np.tanh(3 * slopes / level)
    lit = np.exp(random.normal(-0.2, 0.4) * (scene.mean(axis=-1) - scene.mean()) / 128)
    noise = level * (busy * lit)[..., None] * np.stack([grain, *blotches], axis=-1)
    return (planes + noise) @ OPPONENT, planes @ OPPONENT


def _camera(random, scene):
    scene = _blurred(scene, random.uniform(0, 1)).clip(0, 255)
    scene = 128 + random.uniform(0.4, 0.85) * (scene - 128)  # so that little is clipped
    if random.random() < 0.6:
        noisy, clean = _grain_and_blotches(random, scene)
    else:
        noisy, clean = noises.photograph(
            scene,
            photons=log_uniform(random, 60, 3000),
            softening=random.uniform(0.2, 0.8),
            colour_softening=log_uniform(random, 0.8, 4),
            smoothing=random.choice([0, random.uniform(0.2, 0.8)]),
            quality=None,
            seed=random.integers(2**31),
        )
    sharpening = random.choice([0, random.uniform(0, 1)])
    noisy, clean = (
        x + sharpening * (x - _blurred(x, 1)).mean(-1)[..., None] for x in (noisy, clean)
    )
    quality = random.choice([None, 98, 96, 94, 90])
    noisy = noisy.round() if quality is None else noises.compressed(noisy, quality)
    return noisy, clean.clip(0, 255) if quality else clean


def _filtered(random, scene):
    clean = _blurred(scene, random.choice([0, random.uniform(0.3, 1.5)]))
    noise = simulated.coloured_noise(random, scene.shape)
    return clean + log_uniform(random, 2, 35) * noise, clean


def _coherent(random, scene):
    """Speckle as a logarithm or a root shows it."""
    scene = _blurred(scene, random.uniform(0.5, 2)).clip(0, 255) / 255
    light = np.exp(random.uniform(1, 6) * scene)
    speckle = simulated.speckle(random, SHAPE)[..., None]
    if random.random() < 0.7:
        noise = np.log(speckle + log_uniform(random, 0.02, 0.4))
        return np.log(light) + noise, np.log(light) + noise.mean()
    return (light * speckle) ** 0.25, light**0.25 * np.mean(speckle**0.25)


def _white_and_blurred(random, scene):
    noise = simulated.white_and_blurred(random, scene.shape, log_uniform(random, 0.7, 5))
    clean = _blurred(scene, random.choice([0, random.uniform(0.3, 1.5)]))
    return clean + log_uniform(random, 3, 40) * noise, clean


def _raw(random, scene):
    return simulated.raw_photograph(random, _blurred(scene, random.uniform(0, 1.2)))


# How often each source of noise is chosen for the doubting constants, by the number of channels.
_SOURCES = {
    1: {_camera: 2, _raw: 1, _filtered: 3, _coherent: 2, _white_and_blurred: 2},
    3: {_camera: 10, _raw: 7, _filtered: 2, _white_and_blurred: 1},
}


def _measured(random, noise, clean, is_camera, leak=0.0):
    """The white equivalent in each opponent channel, and the noise's colour.

    ``leak`` is the share of the scene's power that the measurement takes for noise.
    """

    def powers(image):
        patches = image.reshape(SIDE // 8, 8, SIDE // 8, 8, -1).swapaxes(1, 2)
        return fft.dctn(patches, axes=(2, 3), norm="ortho").reshape(-1, 64, image.shape[-1]) ** 2

    flattest = np.argsort(powers(clean)[:, 1:].sum(axis=(1, 2)))[: SIDE**2 // 200]
    power = powers(noise + leak**0.5 * clean)[flattest].mean(axis=0).reshape(8, 8, -1) + 1e-6
    spectra = [power[..., 0]]
    if noise.shape[-1] > 1:  # a camera leaves little colour noise in the quietest patches
        seen = random.choice([0.1, random.random()]) if is_camera else 1
        spectra.append(seen**2 * power[..., 1:].mean(axis=-1))
    model = NoiseModel(sigma=1, spectrum=spectra)
    luminance, chrominance = white_equivalent(model)
    return np.array([luminance, chrominance, chrominance][: noise.shape[-1]]), noise_colour(model)


def correlated_pair(random, scene, channels):
    """Return the noise, the truth and the noise's colour.

    The images have their opponent channels first, each in units of its measured noise level.
    """
    is_camera = random.random() < (0.8 if channels == 3 else 0.35)
    pair = (_camera if is_camera else _filtered)(random, scene.astype(float))
    return _as_measured(random, pair, channels, is_camera)


def doubtful_pair(random, scene, channels):
    """As ``correlated_pair``, with more sources, and a measurement that texture can mislead."""
    source = pick(random, _SOURCES[channels])
    pair, leak = source(random, scene.astype(float)), random.choice([0, random.random() ** 2])
    return _as_measured(random, pair, channels, source is _camera, leak)


def _as_measured(random, pair, channels, is_camera, leak=0.0):
    noisy, clean = (image @ OPPONENT[:channels].T for image in pair)
    levels, colour = _measured(random, noisy - clean, clean, is_camera, leak)
    parts = noisy - clean, clean - clean.mean(axis=(0, 1))
    return *(np.moveaxis(part / levels, -1, 0).astype(np.float16) for part in parts), colour
