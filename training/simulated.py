"""Random scenes with random noise, for fitting. They come from scikit-image and from formulas."""

from functools import cache

import numpy as np
import skimage.data
from scipy import ndimage
from skimage.transform import rescale

from fvcurv.studies import images, noises

PHOTOGRAPHS = (
    "astronaut camera cell chelsea clock coffee coins hubble_deep_field immunohistochemistry"
    " microaneurysms moon page retina rocket stereo_motorcycle text"
).split()
TEXTURES = ["brick", "grass", "gravel", "chelsea", "immunohistochemistry"]


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@cache
def picture(name, scale):
    image = getattr(skimage.data, name)()
    image = np.atleast_3d(image[0] if isinstance(image, tuple) else image).astype(float)
    return image if scale == 1 else rescale(image, scale, order=3, channel_axis=-1)


def crop(random, names, shape):
    """RGB. A grey picture gets a random tint."""
    image = picture(random.choice(names), random.choice([0.35, 0.5, 0.7, 1, 1, 1.5, 2.5, 2.5]))
    image = np.rot90(image, random.integers(4))
    padding = [(0, max(n - size, 0)) for n, size in zip(shape, image.shape, strict=False)]
    image = np.pad(image, [*padding, (0, 0)], "symmetric")
    top, left = random.integers(np.subtract(image.shape[:2], shape) + 1)
    image = image[top : top + shape[0], left : left + shape[1]]
    return image[..., random.permutation(3)] if image.shape[2] == 3 else image * tint(random)


def tint(random):
    return random.uniform(0.6, 1, 3)


def stretched(values):
    return 255 * (values - values.min()) / (np.ptp(values) + 1e-9)


def smooth_field(random, shape, width):
    field = noises.correlated(shape, 1, width, seed=random.integers(2**31))
    return field - field.mean()


def fractal(random, shape):
    squares = sum(np.square(k) for k in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    amplitude = (squares + 1e-5) ** (-(len(shape) + random.uniform(-0.3, 2)) / 4)
    return np.fft.ifftn(np.fft.fftn(random.standard_normal(shape)) * amplitude).real


def dead_leaves(random, shape):
    """Balls of all sizes that hide each other."""
    scene, smallest = np.zeros(shape), log_uniform(random, 1.5, 12)
    count = int(min(3000, 2 * np.prod(shape) / (2 * smallest) ** len(shape))) + 3
    for radius in np.sort(smallest / np.sqrt(random.uniform(0.004, 1, count)))[::-1]:
        centre = random.uniform(0, shape)
        box = tuple(
            slice(max(int(c - radius), 0), min(int(c + radius) + 1, n))
            for c, n in zip(centre, shape, strict=True)
        )
        distances = sum((x - c) ** 2 for x, c in zip(np.ogrid[box], centre, strict=True))
        scene[box][distances < radius**2] = random.random()
    return ndimage.gaussian_filter(scene, random.choice([0, 0.5, 0.8, 1.5]))


def waves(random, shape):
    axes, scene = np.indices(shape), np.zeros(shape)
    for _ in range(random.integers(1, 5)):
        direction = random.standard_normal(len(shape))
        phase = np.tensordot(direction / np.linalg.norm(direction), axes, 1)
        phase = phase + random.choice([0, 3]) * smooth_field(random, shape, 12)
        scene += random.random() * np.sin(phase * log_uniform(random, 0.01, 1.5))
    return scene


def specimen(random, shape):
    """Spots or membranes, as a microscope shows them."""
    field = smooth_field(random, shape, log_uniform(random, 2, 12))
    spots = random.random(shape) < log_uniform(random, 5e-4, 2e-2)
    parts = [spots * random.random(shape), np.exp(-30 * field**2), np.tanh(3 * field - 2) + 1]
    glow = np.exp(random.uniform(0, 0.8) * smooth_field(random, shape, 15))
    return ndimage.gaussian_filter(parts[random.integers(3)] * glow, random.uniform(0.8, 3))


def blobs(random, shape):
    return smooth_field(random, shape, log_uniform(random, 1.8, 12))


def from_photograph(random, names, shape):
    """Grey. A signal is rows end to end; a volume is two pictures drawn out along bent paths."""
    if len(shape) == 1:
        return crop(random, names, (256, 256))[::4, :, 0].ravel()[: shape[0]]
    if len(shape) == 2:
        return crop(random, names, shape) @ images.LUMA
    i, j, k = np.indices(shape, float)
    paths = [j + 0.6 * i, 9 + k + 9 * np.sin(i / 9)], [i + 0.4 * j, k + 0.01 * j**2]
    flats = (crop(random, names, (128, 128))[..., 0] for _ in paths)
    return sum(map(ndimage.map_coordinates, flats, paths)) / 2


def scene(random, shape, colour, odds):
    """On the scale 0 to 255, channels last. ``odds`` are for a photograph, texture or formula."""
    formulas = [fractal, dead_leaves, waves, specimen, blobs]
    kind = random.choice(["photograph", "texture", "formula"], p=odds)
    if kind == "formula" or (len(shape) != 2 and random.random() < 0.4):
        parts = random.choice(formulas, random.choice([1, 1, 2]))
        grey = stretched(sum(random.random() * stretched(part(random, shape)) for part in parts))
    elif colour and len(shape) == 2:
        return crop(random, PHOTOGRAPHS if kind == "photograph" else TEXTURES, shape).clip(0, 255)
    else:
        grey = from_photograph(random, PHOTOGRAPHS if kind == "photograph" else TEXTURES, shape)
    grey = grey.clip(0, 255)[..., None]
    if not colour:
        return grey
    hues = np.stack([smooth_field(random, shape, 6) for _ in range(3)], axis=-1)
    return (grey * tint(random) * (1 + random.uniform(0, 0.15) * hues)).clip(0, 255)


def coloured_noise(random, shape):
    """Of level one, with the channels last: blurred, interpolated or band-limited."""
    cells = shape[:-1]
    along = np.ones(len(cells)) if random.random() < 0.7 else random.permutation(len(cells)) > 0
    along = np.r_[along if along.any() else [1], 0]
    white, kind = random.standard_normal(shape), random.integers(6)
    if random.random() < 0.35:  # from few photons, and so skewed
        photons = log_uniform(random, 0.5, 30)
        white = random.poisson(photons, shape) - photons
    if kind < 3:
        noise = ndimage.gaussian_filter(white, log_uniform(random, 0.4, 2.2) * along)
    elif kind == 3:
        steps = 1 / (1 + along * random.choice([0.001, 0.3, 1, 2]))
        noise = ndimage.affine_transform(white, steps, 0.5 * along, order=1, mode="mirror")
    elif kind == 4:
        noise = ndimage.uniform_filter(white, (1 + along * random.integers(1, 4)).astype(int))
    else:
        waves = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
        limit = random.uniform(0.15, 0.42)
        inside = np.all([abs(k) * a < limit for k, a in zip(waves, along, strict=True)], axis=0)
        noise = np.fft.ifftn(np.fft.fftn(white) * inside).real
    noise += random.choice([0, 0, 1]) * noise.mean(axis=-1, keepdims=True)
    if random.random() < 0.25:  # a second source, such as the lines of a sensor
        widths = random.uniform(0, 3, len(along)) * along
        noise += (
            random.random()
            * noise.std()
            * noises.correlated(shape, 1, widths, random.integers(2**31))
        )
    floor = random.choice([0, random.uniform(0, 0.4)])
    return noise / noise.std() + floor * random.standard_normal(shape)


def noisy_pair(random, clean, kind):
    """The noisy data and their truth. ``kind`` is none, white, photon, coloured, jpeg or camera."""
    seed, sigma = random.integers(2**31), log_uniform(random, 2, 45)
    if kind == "none":
        return clean.round() if random.random() < 0.6 else clean, clean
    if kind == "photon":
        return noises.add_photon_noise(clean, log_uniform(random, 0.2, 100), seed=seed), clean
    if kind == "camera":
        return noises.photograph(
            clean,
            photons=log_uniform(random, 100, 4000),
            softening=random.uniform(0.2, 0.9),
            colour_softening=log_uniform(random, 0.5, 5),
            smoothing=random.choice([0, random.uniform(0.2, 0.8)]),
            quality=random.choice([None, 98, 95, 92, 88, 80]),
            seed=seed,
        )
    level = [1.0, 1.0, 1.0, np.sqrt(clean / 100 + random.uniform(0.02, 1))]
    level.append(noises.coil_profile(clean.shape[:-1], 0.5, random.uniform(0.8, 2))[..., None])
    noise = random.standard_normal(clean.shape)
    if kind == "coloured":
        noise = coloured_noise(random, clean.shape)
    noisy = clean + sigma * level[random.integers(len(level))] * noise
    if kind == "jpeg":
        return np.atleast_3d(noises.compressed(noisy.squeeze(), int(random.uniform(50, 95)))), clean
    return noisy.clip(0, 255).round() if random.random() < 0.3 else noisy, clean


def case(seed):
    """The kind of noise, the noisy data and their truth, with the channels last."""
    random = np.random.default_rng(seed)
    ndim = random.choice([1, 2, 3], p=[0.15, 0.7, 0.15])
    sides = {1: (200, 16000), 2: (48, 420), 3: (16, 56)}[ndim]
    shape = (round(log_uniform(random, *sides)),) * ndim
    if ndim == 2 and random.random() < 0.15:  # the patches are then JPEG's own blocks
        shape = 512, 512
    colour = random.random() < (0.4 if ndim == 2 else 0.1)
    odds = {"none": 2, "white": 6, "photon": 1, "coloured": 4, "jpeg": ndim == 2}
    odds["camera"] = 8 * (colour and ndim == 2)
    kind = random.choice(list(odds), p=np.divide(list(odds.values()), sum(odds.values())))
    clean = scene(random, shape, colour, [0.7, 0.1, 0.2] if kind == "camera" else [0.4, 0.2, 0.4])
    if kind not in ("none", "camera") and random.random() < 0.3:  # in faint light
        clean *= log_uniform(random, 0.1, 1)
    noisy, clean = noisy_pair(random, clean, kind)
    if kind == "camera" and random.random() < 0.2:
        return kind, noisy @ images.LUMA[:, None], clean @ images.LUMA[:, None]
    return kind, noisy, clean
