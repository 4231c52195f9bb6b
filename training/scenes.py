"""Clean RGB scenes on the scale 0 to 255, from scikit-image's pictures and from formulas.

The pictures hold only a few megapixels. They are therefore seen from many angles and distances,
and cut up into collages, so that the model cannot learn them by heart.
"""

import string
from functools import cache

import numpy as np
import simulated
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from simulated import log_uniform, smooth_field, stretched

SIDE = 160
SHAPE = SIDE, SIDE

# How often each picture is chosen.
PICTURES = {
    "astronaut": 14, "stereo_motorcycle": 20, "camera": 12, "coffee": 10, "chelsea": 6,
    "rocket": 5, "coins": 4, "immunohistochemistry": 3, "brick": 3, "grass": 2, "gravel": 3,
    "page": 1, "text": 1, "retina": 2, "hubble_deep_field": 1.5, "moon": 1, "cell": 0.5,
}  # fmt: skip


def pick(random, odds):
    """A key of ``odds``, as often as its value says."""
    shares = np.array(list(odds.values()), float)
    return list(odds)[random.choice(len(odds), p=shares / shares.sum())]


@cache
def _shots(name):
    found = getattr(skimage.data, name)()
    return [Image.fromarray(shot).convert("RGB") for shot in (
        found[:2] if isinstance(found, tuple) else [found]
    )]  # fmt: skip


def _view(random, zoom):
    """Part of a picture. A cell spans ``zoom`` of its pixels; None leaves them as they are."""
    shots = _shots(pick(random, PICTURES))
    shot = shots[random.integers(len(shots))]
    if zoom is None:
        left, top = random.integers(np.array(shot.size) - SIDE + 1)
        return np.asarray(shot.crop((left, top, left + SIDE, top + SIDE)), float)
    angle = random.choice([0, random.normal(0, 0.1), random.uniform(0, np.pi)])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    steps = turn * zoom * [1, log_uniform(random, 0.75, 1.33)]
    extent = np.abs(steps).sum(axis=1) * SIDE
    shrink = min(1.0, *(shot.size / extent))
    steps, extent = shrink * steps, shrink * extent
    centre = extent / 2 + random.random(2) * (shot.size - extent)
    fine = int(np.ceil(1.3 * shrink * zoom))  # sampled finely first, so that nothing aliases
    matrix = np.c_[steps / fine, centre - steps.sum(axis=1) * SIDE / 2]
    sampled = shot.transform((fine * SIDE,) * 2, Image.AFFINE, matrix.ravel(), Image.BICUBIC)
    lens = random.choice([Image.LANCZOS, Image.LANCZOS, Image.BICUBIC, Image.BOX])
    return np.asarray(sampled.resize(SHAPE, lens), float)


def _recoloured(random, image):
    """With another tone curve, hue and saturation. A grey picture is coloured by brightness."""
    image = 255 * (image.clip(0, 255) / 255) ** log_uniform(random, 0.65, 1.5)
    grey = image.mean(axis=-1, keepdims=True)
    colour = (image - grey)[..., random.permutation(3)] * random.uniform(0.4, 1.3)
    if np.abs(colour).max() < 1:
        colour = grey * (random.normal(0, 0.15, 3) + grey / 255 * random.normal(0, 0.1, 3))
    return grey + colour


def photograph(random):
    zoom = random.choice([None, log_uniform(random, 0.9, 2), log_uniform(random, 1.2, 3)])
    return _recoloured(random, _view(random, zoom))


def soft_photograph(random):
    """Out of focus, or oversampled."""
    image = _recoloured(random, _view(random, log_uniform(random, 0.5, 3)))
    return ndimage.gaussian_filter(image, log_uniform(random, 0.5, 3), axes=(0, 1))


def _leaves(random, side, count, smallest):
    """In each cell, the number of the topmost of ``count`` shapes, or zero for the ground."""
    canvas = Image.new("I", (side, side))
    pen, lean = ImageDraw.Draw(canvas), random.choice([0, random.uniform(0, np.pi)])
    odds = random.dirichlet([1, 1, 1, 1, 0.15])
    radii = smallest / np.sqrt(random.uniform(min(4 * smallest / side, 0.5) ** 2 / 4, 1, count))
    for number, radius in enumerate(radii * side / SIDE, start=1):
        kind, centre = random.choice(5, p=odds), random.uniform(0, side, 2)
        if kind == 4:
            font = ImageFont.load_default(int(np.clip(radius, 8 * side / SIDE, side / 2)))
            letters = "".join(random.choice(list(string.ascii_letters), 6))
            pen.fontmode = "1"
            pen.text(tuple(centre), letters, number, font, anchor="mm")
            continue
        turn = lean if random.random() < 0.6 else random.uniform(0, np.pi)
        corners = _outline(random, kind) * radius * np.exp(1j * turn) + complex(*centre)
        points = list(zip(corners.real.tolist(), corners.imag.tolist(), strict=True))
        if kind == 3:
            pen.line(points, number, round(log_uniform(random, 0.7, 6) * side / SIDE), "curve")
        else:
            pen.polygon(points, number)
    return np.asarray(canvas)


def _outline(random, kind):
    """Complex corners of a blob, a rectangle, a polygon or a stroke."""
    along = np.linspace(0, 2 * np.pi, 48)
    if kind == 0:
        ripples = random.normal(0, 0.1, 4) * random.integers(2)
        phases = np.outer(along, range(2, 6)) + random.uniform(0, 7, 4)
        oval = np.cos(along) + 1j * random.choice([1, random.uniform(0.3, 1)]) * np.sin(along)
        return oval * (1 + np.cos(phases) @ ripples)
    if kind == 1:
        aspect = log_uniform(random, 1, 3)
        return aspect * np.array([1, 1, -1, -1]) + 1j / aspect * np.array([1, -1, -1, 1])
    if kind == 2:
        return 1.4 * np.exp(1j * np.sort(random.uniform(0, 2 * np.pi, random.integers(3, 7))))
    bends = random.integers(2) * np.cumsum(random.normal(random.normal(0, 0.03), 0.04, 48))
    return np.cumsum(np.exp(1j * bends)) / 8 - 3


def _shrunk(image, factor):
    return sum(image[i::factor, j::factor] for i, j in np.ndindex(factor, factor)) / factor**2


def _stripes(random, leaf, count, y, x):
    """Each leaf's own weave, draped over a bent surface. Its level is about one."""
    drape = (random.uniform(0, 4) * smooth_field(random, SHAPE, 14)).repeat(2, 0).repeat(2, 1)
    waves = np.exp(random.uniform(np.log(0.35), np.log(2.4), count) + 7j * random.random(count))
    ky, kx = (part.astype("f4")[leaf] for part in (waves.real, waves.imag))
    y, x = y + drape.astype("f4"), x + drape.T.astype("f4")
    crossed = (random.random(count) < 0.25)[leaf]
    pattern = np.sin(ky * y + kx * x) + crossed * np.sin(kx * y - ky * x)
    return np.tanh(1.2 * pattern + random.normal(0, 0.6, count).astype("f4")[leaf])


def collage(random):
    """Dead leaves (Lee et al. 2001) that are shaded, striped or cut from photographs."""
    smallest = log_uniform(random, 2, 16)
    count = int(random.uniform(0.3, 1) * SIDE**2 / smallest**2 / 8) + 6
    leaf, count = _leaves(random, 2 * SIDE, count - 1, smallest), count
    y, x = np.indices(leaf.shape, "f4") / 2
    sources = [photograph(random).astype("f4") for _ in range(2)]
    palette = sources[0].reshape(-1, 3)[random.integers(SIDE**2, size=count)]
    palette += random.normal(0, random.uniform(0, 25), (count, 1))

    def some(share, level):
        chosen = random.random(count) < share
        return (chosen * level * random.exponential(1, count)).astype("f4")[leaf]

    light = smooth_field(random, SHAPE, log_uniform(random, 4, 25)).astype("f4")
    light = light.repeat(2, 0).repeat(2, 1)
    shade = some(0.8, 8) * light + some(0.6, 8) * light.T
    shade += some(random.choice([0, 0.15, 0.5]), 22) * _stripes(random, leaf, count, y, x)
    image = palette[leaf] + shade[..., None]
    for source in sources:
        detail = (source - source.mean(axis=(0, 1))).repeat(2, 0).repeat(2, 1)
        image += np.minimum(some(0.4, 0.4), 1)[..., None] * detail
    image = ndimage.gaussian_filter(image, log_uniform(random, 0.4, 1.8), axes=(0, 1))
    image = _shrunk(image, 2)
    sharpening = random.choice([0, random.uniform(0, 0.8)])
    image += sharpening * (image - ndimage.gaussian_filter(image, 1, axes=(0, 1)))
    grain = ndimage.gaussian_filter(random.standard_normal(SHAPE), random.uniform(0.2, 0.8))
    return image + log_uniform(random, 0.3, 4) * grain[..., None]


def drawing(random):
    """Flat shapes, lines and letters, with hard or smoothed edges. A few have ramps."""
    fine, count = random.choice([1, 1, 3]), int(log_uniform(random, 2, 50))
    leaf = _leaves(random, fine * SIDE, count, log_uniform(random, 5, 30))
    shades = random.integers(2, count + 2)
    palette = random.uniform(0, 255, (shades, 1)) + random.normal(0, 50, (shades, 3))
    image = palette[np.arange(count + 1) % shades][leaf]
    if random.random() < 0.25:
        y, x = np.indices(leaf.shape) / (fine * SIDE) - 0.5
        for term in y, x, x * x + y * y:
            image += (random.normal(0, 70, count + 1)[leaf] * term)[..., None]
    return _shrunk(image, fine)


def _stained(random, make):
    stains = [stretched(make())[..., None] * random.random(3) for _ in range(2)]
    return stains[0] + random.random() * stains[1]


def specimen(random):
    """Spots, membranes and fibres, with a grain of their own, through a microscope."""

    def structure():
        if random.random() < 0.5:
            shapes = stretched(simulated.specimen(random, SHAPE))
        else:
            count = int(log_uniform(random, 10, 200))
            leaf = _leaves(random, SIDE, count, log_uniform(random, 1.5, 8))
            shapes = np.r_[0, random.exponential(1, count)][leaf]
        grain = simulated.fractal(random, SHAPE)
        grain *= random.uniform(0, 0.8) / grain.std()
        mottled = shapes * np.exp(grain - grain.mean())
        return ndimage.gaussian_filter(mottled, log_uniform(random, 0.8, 3))

    return _stained(random, structure)


def formula(random):
    """Waves, clouds and smooth fields."""
    make = random.choice([simulated.waves, simulated.fractal, simulated.blobs])
    return _stained(random, lambda: make(random, SHAPE))


def blank(random):
    return np.zeros((*SHAPE, 3)) + random.uniform(0, 255, 3)


def sky(random):
    """Stars on a faint glow."""
    stars = (random.random(SHAPE) < log_uniform(random, 2e-4, 5e-3)) * random.pareto(1.2, SHAPE)
    width = random.uniform(0.9, 2.5)
    light = 150 * width**2 * ndimage.gaussian_filter(stars, width)
    light += random.uniform(0, 5) * smooth_field(random, SHAPE, log_uniform(random, 5, 30))
    return np.minimum(40 + light, 255)[..., None] * simulated.tint(random)


def cloth(random):
    """A weave that covers a whole picture, so that no part of it is flat."""
    pattern = simulated.lattice(random, SHAPE)
    light = 1 + log_uniform(random, 0.05, 0.4) * np.tanh(pattern / pattern.std())
    return soft_photograph(random) * 0.8 * light[..., None]


KINDS = {
    photograph: 53, collage: 26, soft_photograph: 7, drawing: 5, specimen: 5, formula: 3, blank: 1,
}  # fmt: skip


def scene(seed, kinds=KINDS):
    """Its kind, and the scene in half precision."""
    random = np.random.default_rng(seed)
    make = pick(random, kinds)
    return make, make(random).astype(np.float16)
