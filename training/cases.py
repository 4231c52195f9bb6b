"""Scenes under noise of a known law, on which the estimator's networks are fitted.

The scenes come from scikit-image's pictures and from formulas. Arrays have the channels last.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import simulated
import skimage.data
from PIL import Image
from scenes import pick
from scipy import ndimage, special
from simulated import log_uniform, smooth_field, stretched

import fvcurv.psf
from fvcurv.studies import images, noises

PHOTOGRAPHS = (
    "astronaut camera cell chelsea clock coffee coins hubble_deep_field immunohistochemistry"
    " microaneurysms moon page retina rocket stereo_motorcycle text"
).split()
TEXTURES = ["brick", "grass", "gravel", "chelsea", "immunohistochemistry", "page"]
# How often a picture is seen at each scale. Striding and binning make it sharp, down to the cell.
SCALES = {
    ("stride", 2): 3, ("stride", 3): 1, ("bin", 2): 2, ("bin", 3): 1, ("bin", 1): 4,
    ("zoom", 0.7): 1, ("zoom", 1.5): 1, ("zoom", 2.5): 2,
}  # fmt: skip


class Case(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    """The mean of many such data."""
    law: str = "constant"
    """One of "constant", "counts", "line", "curve", "rician", "field" and "rician field".
    It is "any" if none of them is right."""
    coloured: bool = False
    psf: np.ndarray | None = None


@cache
def _original(name):
    image = getattr(skimage.data, name)()
    return np.atleast_3d(image[0] if isinstance(image, tuple) else image)[:900, :900].astype("f4")


@cache
def picture(name, how, factor):
    image = _original(name)
    if how == "zoom":
        size = [round(factor * n) for n in image.shape[1::-1]]
        planes = (Image.fromarray(plane) for plane in np.moveaxis(image, -1, 0))
        return np.dstack([plane.resize(size, Image.BICUBIC) for plane in planes])
    rows, columns = np.array(image.shape[:2]) // factor * factor
    parts = [image[i:rows:factor, j:columns:factor] for i, j in np.ndindex(factor, factor)]
    return parts[0] if how == "stride" else sum(parts) / len(parts)


def crop(random, names, shape):
    """RGB. A grey picture gets a random tint."""
    image = np.rot90(picture(random.choice(names), *pick(random, SCALES)), random.integers(4))
    padding = [(0, max(n - size, 0)) for n, size in zip(shape, image.shape, strict=False)]
    image = np.pad(image, [*padding, (0, 0)], "symmetric")
    top, left = random.integers(np.subtract(image.shape[:2], shape) + 1)
    image = image[top : top + shape[0], left : left + shape[1]].astype(float)
    image = 255 - image if random.random() < 0.3 else image
    grey = image.shape[2] == 1
    return image * simulated.tint(random) if grey else image[..., random.permutation(3)]


def from_photograph(random, names, shape):
    """Grey. A signal is rows end to end; a volume is two pictures drawn out along bent paths."""
    if len(shape) == 1:
        return crop(random, names, (256, 256))[::2, :, 0].ravel()[: shape[0]]
    if len(shape) == 2:
        return crop(random, names, shape) @ images.LUMA
    i, j, k = np.indices(shape, float)
    paths = [j + 0.6 * i, 9 + k + 9 * np.sin(i / 9)], [i + 0.4 * j, k + 0.01 * j**2]
    flats = (crop(random, names, (128, 128))[..., 0] for _ in paths)
    return (
        sum(ndimage.map_coordinates(*pair, order=1) for pair in zip(flats, paths, strict=True)) / 2
    )


def anatomy(random, shape):
    """Folded tissues of three kinds, seen at a coarse resolution."""
    folds = smooth_field(random, shape, log_uniform(random, 0.8, 3))
    folds += random.uniform(0, 1.2) * smooth_field(random, shape, 6)
    steepness, contrast = log_uniform(random, 1, 5), random.normal(0, 1.5)
    tissues = np.tanh(steepness * folds) + contrast * special.expit(steepness * (folds - 1.2))
    tissues += random.uniform(0, 0.6) * smooth_field(random, shape, random.uniform(0.6, 1.2))
    return ndimage.gaussian_filter(tissues, random.uniform(0, 0.8, len(shape)))


def beads(random, shape):
    """A few bright spots on an even ground."""
    spots = np.zeros(shape)
    count = 1 + int(spots.size * log_uniform(random, 1e-4, 5e-3))
    spots.flat[random.integers(spots.size, size=count)] = random.lognormal(0, 0.7, count)
    return ndimage.gaussian_filter(
        spots, random.uniform(0.9, 3) * random.uniform(0.6, 1.4, len(shape))
    )


def plain(random, shape):
    """Large shapes on a ramp."""
    x = np.meshgrid(*[np.linspace(-1, 1, n) for n in shape], indexing="ij")
    ramp = sum(random.normal(0, random.choice([0, 0.3])) * along for along in x)
    return ramp + (sum((along - random.normal(0, 0.3)) ** 2 for along in x) < random.random())


FORMULAS = {
    simulated.fractal: 3, simulated.dead_leaves: 2, simulated.waves: 1, simulated.specimen: 3,
    simulated.blobs: 1, simulated.lattice: 3, anatomy: 2, beads: 5, plain: 4,
}  # fmt: skip


def scene(random, shape, channels):
    """On the scale 0 to 255."""
    names = TEXTURES if random.random() < 0.22 else PHOTOGRAPHS
    if random.random() < (0.4 if len(shape) == 2 else 0.75):
        parts = (pick(random, FORMULAS)(random, shape) for _ in range(random.choice([1, 1, 1, 2])))
        grey = stretched(sum(random.random() * stretched(part) for part in parts))
    elif channels == 3 and len(shape) == 2:
        return crop(random, names, shape).clip(0, 255)
    else:
        grey = from_photograph(random, names, shape)
    grey = grey.clip(0, 255)[..., None]
    if channels == 1:
        return grey
    width, depth = random.choice([1.5, 6]), random.uniform(0, 0.1)
    hues = ndimage.gaussian_filter(
        random.normal(size=(*shape, channels)), [*[width] * len(shape), 0]
    )
    return (grey * random.uniform(0.6, 1, channels) * (1 + depth * hues / hues.std())).clip(0, 255)


def _level(random):
    return log_uniform(random, 1.2, 50)


def _profile(random, shape):
    if random.random() < 0.6:
        return noises.coil_profile(shape[:-1], log_uniform(random, 0.25, 0.7), 1)[..., None]
    x = np.meshgrid(*[np.linspace(-1, 1, n) for n in shape[:-1]], indexing="ij")
    bend = sum(random.normal() * np.sin(2 * random.random() * a + 6 * random.random()) for a in x)
    return log_uniform(random, 1.8, 5) ** (stretched(bend)[..., None] / 255 - 1)


def _additive(random, clean, noise, coloured):
    """Noise of level one, times a level that may depend on the place or on the signal."""
    law = pick(random, {"constant": 16, "field": 2, "curve": 2, "line": coloured})
    signal = stretched(clean) / 255
    factor = {
        "constant": lambda: 1,
        "field": lambda: _profile(random, clean.shape),
        "line": lambda: np.sqrt(signal + random.uniform(0.02, 0.5)),
        "curve": lambda: np.interp(signal, np.linspace(0, 1, 4), random.uniform(0.2, 1.2, 4)),
    }[law]()
    return Case(clean + _level(random) * factor * noise, clean, law, coloured)


def white(random, clean):
    if random.random() < 0.12:
        return _additive(random, clean, simulated.heavy_tails(random, clean.shape), False)
    noise = random.standard_normal(clean.shape)
    if random.random() < 0.1:
        noise += random.uniform(0, 2) * random.standard_normal(clean.shape[:-1])[..., None]
    return _additive(random, clean, noise, False)


def coloured(random, clean):
    if (kind := random.random()) < 0.3:
        noise = simulated.white_and_blurred(random, clean.shape, log_uniform(random, 1.2, 6))
    elif kind < 0.4:  # all but white
        widths = [*random.uniform(0.3, 0.42, clean.ndim - 1), 0]
        noise = ndimage.gaussian_filter(random.standard_normal(clean.shape), widths)
    else:
        noise = simulated.coloured_noise(random, clean.shape)
    blur = random.choice([0, random.uniform(0.3, 1.2)])
    clean = ndimage.gaussian_filter(clean, blur, axes=range(clean.ndim - 1))
    return _additive(random, clean, noise / noise.std(), True)


def photons(random, clean):
    light = (clean - clean.min()) / (np.ptp(clean) + 1) + log_uniform(random, 0.001, 0.4)
    light *= log_uniform(random, 0.1, 1000) / light.mean()
    if random.random() < 0.4:
        return Case(1.0 * random.poisson(light), light, "counts")
    gain = log_uniform(random, 0.2, 12)
    offset = random.choice([0, 1, 100, gain * random.uniform(0, 2)])
    read_noise = random.choice([0, log_uniform(random, 0.2, 4)])
    sharpness = random.choice([1e4, log_uniform(random, 1.5, 10)])  # a multiplier's pulses vary
    counted = random.gamma(sharpness * random.poisson(light)) / sharpness
    counted += read_noise * random.standard_normal(light.shape)
    return Case(gain * counted + offset, gain * light + offset, "line")


def blurred_photons(random, clean):
    """A detector that spreads each photon, over an area or along its lines."""
    widths = np.full(clean.ndim - 1, log_uniform(random, 0.32, 1.1))
    if random.random() < 0.4:
        widths *= random.permutation(len(widths)) == 0
    pair = photons(random, ndimage.gaussian_filter(clean, [*np.ones(len(widths)), 0]))[:2]
    return Case(*(ndimage.gaussian_filter(x, [*widths, 0]) for x in pair), "line", True)


def speckle(random, clean):
    """Its intensity, its amplitude or its logarithm."""
    light = np.exp(random.uniform(0.5, 5) * clean / 255)
    grains, is_coloured = simulated.speckle(random, clean.shape[:-1])[..., None], True
    if random.random() < 0.25:
        grains, is_coloured = random.permutation(grains.ravel()).reshape(grains.shape), False
    power = random.choice([1, 0.5, 0])
    if power:
        truth = light**power * np.mean(grains**power)
        return Case(9 * (light * grains) ** power, 9 * truth, "curve", is_coloured)
    logs = np.log(grains + log_uniform(random, 0.01, 0.3))
    return Case(
        30 * (np.log(light) + logs), 30 * (np.log(light) + logs.mean()), coloured=is_coloured
    )


def magnitude(random, clean):
    ground = smooth_field(random, clean.shape[:-1], min(clean.shape[:-1]) / 6) < random.normal()
    clean, varies = (clean + 30) * ~ground[..., None], random.random() < 0.25
    level = log_uniform(random, 2, 40) * (_profile(random, clean.shape) if varies else 1)
    x = (clean / level) ** 2 / 4
    mean = level * np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    noisy = noises.add_rician_noise(clean, level, seed=random.integers(2**31))
    kept = np.where(ground[..., None], random.choice([1, 1, 1, 1, random.uniform(0.05, 0.7)]), 1)
    return Case(kept * noisy, kept * mean, "rician field" if varies else "rician")


def jpeg(random, clean):
    noisy = (clean + _level(random) * random.standard_normal(clean.shape)).squeeze()
    noisy = noises.compressed(noisy, int(random.uniform(50, 95)))
    return Case(np.atleast_3d(noisy), clean, coloured=True)


def camera(random, clean):
    clean = ndimage.gaussian_filter(clean, log_uniform(random, 0.4, 2.5), axes=(0, 1))
    clean = clean.mean() + log_uniform(random, 0.3, 1) * (clean - clean.mean())
    if random.random() < 0.2:
        pattern = random.choice([simulated.lattice, anatomy])(random, clean.shape[:2])[..., None]
        clean = (
            0.8 * clean * (1 + log_uniform(random, 0.05, 0.4) * np.tanh(pattern / pattern.std()))
        )
    if random.random() < 0.35:
        return Case(*simulated.raw_photograph(random, clean), "any", True)
    pair = noises.photograph(
        clean,
        photons=log_uniform(random, 100, 5000),
        softening=random.uniform(0.2, 0.9),
        colour_softening=log_uniform(random, 0.5, 5),
        smoothing=random.uniform(-0.2, 0.85),
        quality=random.choice([None, 98, 96, 94, 92, 88, 80]),
        seed=random.integers(2**31),
    )
    grey = random.random() < 0.15
    return Case(*(x @ images.LUMA[:, None] if grey else x for x in pair), "any", True)


def none(random, clean):
    return Case(clean, clean)


def under_noise(random, clean, masked):
    is_image, channels = clean.ndim == 3, clean.shape[-1]
    odds = {none: 0.4, white: 16, photons: 8, magnitude: 3 * (channels == 1), speckle: 2}
    odds |= {coloured: 8, blurred_photons: 3, jpeg: 0.6 * (is_image and channels in (1, 3))}
    add, psf = pick(random, odds | {camera: 40 * (is_image and channels == 3)}), None
    if add in (white, coloured) and random.random() < 0.3:  # in faint light
        clean = clean * log_uniform(random, 0.05, 1)
    if add in (white, coloured) and random.random() < 0.15 * (is_image and add is coloured) + 0.02:
        clean = np.full(clean.shape, 100.0)
    if add in (white, photons) and random.random() < 0.15:
        psf = fvcurv.psf.gaussian(random.uniform(0.7, 2), ndim=clean.ndim - 1)
        clean = ndimage.gaussian_filter(clean, _width(psf), axes=range(psf.ndim))
    noisy, clean, law, is_coloured, _ = add(random, clean)
    stored = random.random()
    if add is white and stored < 0.04:
        step = np.std(noisy - clean) * log_uniform(random, 1, 8)
        noisy = step * np.round(noisy / step)
    elif add in (white, coloured) and stored < 0.3:
        noisy, clean = noisy.clip(0, 255).round(), clean.clip(0, 255)
    elif stored < 0.5 and np.std(noisy - clean) > 0.25:
        noisy = noisy.round()
    if masked:
        inside = smooth_field(random, clean.shape[:-1], min(clean.shape[:-1]) / 6)[..., None] > 0
        noisy, clean = noisy * inside, clean * inside
    return Case(noisy, clean, law, is_coloured, psf)


def _width(psf):
    offsets = np.arange(len(psf)) - len(psf) // 2
    return np.sqrt(psf.reshape(len(psf), -1).sum(axis=1) @ offsets**2)


def organ(random, shape):
    """Anatomy with little noise, masked or cropped so that no background is left."""
    clean = 40 + stretched(anatomy(random, shape))[..., None]
    noisy = random.normal(clean, log_uniform(random, 1.2, 12))
    inside = smooth_field(random, shape, min(shape) / 6)[..., None] > random.choice([-9, 0, 0.5])
    return Case(inside * noisy.round(), inside * clean)


def cases(seed):
    """One scene under two noises."""
    random = np.random.default_rng(seed)
    ndim = pick(random, {1: 1, 2: 8, 3: 3})
    sides = {1: (200, 30000), 2: (28, 330), 3: (12, 50)}[ndim]
    shape = (round(max(log_uniform(random, *sides) for _ in range(2))),) * ndim
    channels = pick(random, {1: 12, 3: 7 if ndim == 2 else 0.5})
    if random.random() < {1: 0, 2: 0.04, 3: 0.25}[ndim] and channels == 1:
        return [organ(random, shape) for _ in range(2)]
    clean = scene(random, shape, channels)
    return [under_noise(random, clean, masked=random.random() < 0.1) for _ in range(2)]
