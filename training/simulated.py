"""Random patterns and random noises in one to three dimensions, for fitting."""

import numpy as np
from scipy import ndimage

from fvcurv.studies import noises


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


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


def lattice(random, shape):
    """A crystal or a weave: a few plane waves, their sums, and slight bends."""
    axes, period = np.indices(shape), log_uniform(random, 3, 16)
    directions = np.linalg.qr(random.standard_normal((len(shape),) * 2))[0]
    directions += random.uniform(0, 0.6) * directions[0]
    bend = random.choice([0, 0.5, 1.5]) * smooth_field(random, shape, 8)
    phases = np.tensordot(directions, axes, 1) * 2 * np.pi / period / 1.3 + bend
    spots = np.exp(random.uniform(0.1, 1.5) * np.cos(phases).sum(axis=0))
    return spots - spots.mean()


def speckle(random, shape):
    """The intensity of coherent light, with a mean of one. Its grains span a cell or a few."""
    widths = log_uniform(random, 0.45, 1.4) * random.uniform(0.6, 1.2, len(shape))
    parts = random.standard_normal((2 * random.choice([1, 1, 2, 4]), *shape))
    intensity = np.sum(ndimage.gaussian_filter(parts, (0, *widths)) ** 2, axis=0)
    return intensity / intensity.mean()


def heavy_tails(random, shape):
    """White noise whose core has a level of about one, with some values far out."""
    kind, white = random.integers(3), random.standard_normal(shape)
    if kind == 0:
        return random.standard_t(random.uniform(2.5, 8), shape).clip(-25, 25) / 1.1
    if kind == 1:
        return random.laplace(0, 0.75, shape)
    faulty = random.random(shape) < log_uniform(random, 0.002, 0.06)
    return white + faulty * random.normal(random.uniform(-6, 6), random.uniform(1, 5), shape)


def white_and_blurred(random, shape, excess):
    """White noise of level one, plus blurred noise with ``excess`` times its amplitude at low
    frequencies. The channels come last."""
    widths = log_uniform(random, 0.6, 2.2) * np.r_[np.ones(len(shape) - 1), 0]
    if random.random() < 0.3:  # as along a scanner's lines
        widths[random.integers(len(shape) - 1)] *= random.uniform(0, 0.6)
    white, other = random.standard_normal((2, *shape))
    return white + excess * ndimage.gaussian_filter(other, widths)


def raw_photograph(random, scene):
    """A small sensor in poor light, without any denoising. Also the mean of many shots."""
    balance = np.array([random.uniform(0.6, 1), 1, random.uniform(0.6, 1)])
    noisy, clean = noises.photograph(
        scene * balance * log_uniform(random, 0.3, 1),
        photons=log_uniform(random, 30, 1500),
        softening=random.uniform(0, 0.45),
        colour_softening=random.uniform(0, 0.8),
        quality=None,
        seed=random.integers(2**31),
    )
    for channel in range(3):  # the tone curve and clipping shift the mean
        signal, noise = clean[..., channel], (noisy - clean)[..., channel]
        powers = np.polynomial.polynomial.polyvander(signal / 128 - 1, 3)
        rows = powers[::3, ::3].reshape(-1, 4)
        signal += powers @ np.linalg.lstsq(rows, noise[::3, ::3].ravel(), rcond=1e-3)[0]
    return (noisy / balance).round(), clean / balance


def specimen(random, shape):
    """Spots or membranes, as a microscope shows them."""
    field = smooth_field(random, shape, log_uniform(random, 2, 12))
    spots = random.random(shape) < log_uniform(random, 5e-4, 2e-2)
    parts = [spots * random.random(shape), np.exp(-30 * field**2), np.tanh(3 * field - 2) + 1]
    glow = np.exp(random.uniform(0, 0.8) * smooth_field(random, shape, 15))
    return ndimage.gaussian_filter(parts[random.integers(3)] * glow, random.uniform(0.8, 3))


def blobs(random, shape):
    return smooth_field(random, shape, log_uniform(random, 1.8, 12))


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
