"""Cases from three instruments, which mixing scenes and noises at random makes too seldom."""

import numpy as np
import simulated
from cases import Case, anatomy, beads
from scipy import ndimage
from simulated import log_uniform, smooth_field, stretched


def confocal(random, shape):
    """A few counts in the dark, at a gain near one, rounded."""
    make = random.choice([beads, beads, simulated.specimen])
    light = stretched(make(random, shape))[..., None] / 255 * log_uniform(random, 10, 600)
    light += log_uniform(random, 0.02, 2)
    gain, offset = log_uniform(random, 0.3, 2), random.choice([0, 1, 10])
    sharpness = random.choice([1e4, log_uniform(random, 2, 10)])
    counted = random.gamma(sharpness * random.poisson(light)) / sharpness
    counted += random.choice([0, 0.5]) * random.standard_normal(light.shape)
    return Case(np.round(gain * counted + offset), gain * light + offset, "line")


def telescope(random, shape):
    """Stars on a sky whose noise has heavy tails, and cold pixels."""
    level = log_uniform(random, 0.3, 30)
    clean = stretched(beads(random, shape))[..., None] * log_uniform(random, 0.1, 30)
    cold = (random.random(clean.shape) < random.uniform(0, 0.01)) * random.uniform(3, 10)
    return Case(clean + level * (simulated.heavy_tails(random, clean.shape) - cold), clean)


def scanner(random, shape):
    """The magnitude of a sum over a few coils, after a slight filter in k-space."""
    inside = smooth_field(random, shape, min(shape) / 5) > random.uniform(-0.3, 0.7)
    clean = ndimage.gaussian_filter(inside * (60 + stretched(anatomy(random, shape))), 0.6)
    parts, level = 2 * random.choice([1, 1, 2]), log_uniform(random, 1.5, 20)
    widths = [0, *[random.uniform(0, 0.48)] * 2, 0][: len(shape) + 1]
    noise = ndimage.gaussian_filter(random.standard_normal((parts, *shape)), widths)
    noise *= level / noise.std()
    noise[0] += clean
    mean = np.sqrt(clean**2 + (parts - 0.5) * level**2)
    return Case(np.linalg.norm(noise, axis=0).round()[..., None], mean[..., None], "rician")


def instruments(seed):
    """Two cases of one size."""
    random = np.random.default_rng([1, seed])
    image, volume = (round(log_uniform(random, 64, 280)),) * 2, (random.integers(20, 50),) * 3
    shape = image if random.random() < 0.5 else volume
    return [random.choice([confocal, telescope, scanner])(random, shape) for _ in range(2)]
