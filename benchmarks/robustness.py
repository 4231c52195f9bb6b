"""The default call on many kinds of scene under many kinds of noise: its worst cases.

    python benchmarks/robustness.py [--kept] [--pictures FOLDER]

A case's *ratio* is the result's RMS error over the input's. A case is *harmed* if that is over
1.05, and *missed* if the best Gaussian blur has an error that is over 1 dB smaller. Either is
*silent* if the result has no doubt.

The first table is for photographs at half size, which are sharp down to the cell, under light white
noise. --pictures adds those of a folder. The second crosses scenes with noises. With --kept it has
other seeds and other kinds of scene, which no fit has seen. Tune nothing on those.
"""

import warnings
from typing import NamedTuple

import numpy as np
import skimage.data
from measure import Benchmark, photographs, side
from scipy import ndimage, spatial

import fvcurv
from fvcurv.studies import images, noises
from fvcurv.studies.script import table

HARMED, MISSED = 1.05, 10 ** (1 / 20)
PICTURES = (
    "astronaut brick camera cell chelsea clock coffee coins grass gravel hubble_deep_field"
    " immunohistochemistry moon page rocket text"
).split()


def grey(name):
    image = getattr(skimage.data, name)().astype(float)
    return image @ images.LUMA if image.ndim == 3 else image


def halved(image, how):
    rows, columns = np.array(image.shape[:2]) // 2 * 2
    parts = [image[i:rows:2, j:columns:2].astype(float) for i, j in np.ndindex(2, 2)]
    return parts[0] if how == "strided" else sum(parts) / 4


def stretched(values):
    return 20 + 215 * (values - values.min()) / np.ptp(values)


def blurred(random, shape, width):
    """Correlated noise of level one."""
    return noises.correlated(shape, 1, width, seed=random.integers(2**31))


def piece(random, image, n):
    top, left = random.integers(np.maximum(np.subtract(image.shape, n), 0) + 1)
    return image[top : top + n, left : left + n]


def disc(n):
    return np.hypot(*np.indices((n, n)) - n / 2) < 0.42 * n


def crystal(random, n):
    y, x = np.indices((n, n)) * 2 * np.pi / random.uniform(4, 9)
    angles = random.uniform(0, np.pi) + np.pi / 3 * np.arange(3)
    return stretched(np.exp(sum(np.cos(y * np.cos(a) + x * np.sin(a)) for a in angles) / 2))


def grains(random, n):
    """A metal under a microscope: polygons, each with scratches of its own."""
    cells = np.indices((n, n)).reshape(2, -1).T
    grain = spatial.KDTree(random.uniform(0, n, (40, 2))).query(cells)[1]
    phases = np.sum(cells * random.normal(0, 1, (40, 2))[grain], axis=1)
    values = random.random(40)[grain] + 0.1 * random.random(40)[grain] * np.sin(phases)
    return stretched(values.reshape(n, n))


def zone_plate(random, n):
    radii = np.hypot(*np.indices((n, n)) - random.uniform(0.3, 0.7, (2, 1, 1)) * n)
    return stretched(np.cos(radii**2 / n * random.uniform(0.6, 1.2)))


def tracks(random, n):
    """Thin random walks on a dark ground."""
    light = np.zeros((n, n))
    for _ in range(6):
        path = np.cumsum(np.exp(1j * np.cumsum(random.normal(0, 0.1, n)))) + complex(
            *random.uniform(0, n, 2)
        )
        light[path.real.astype(int) % n, path.imag.astype(int) % n] += random.random()
    return stretched(ndimage.gaussian_filter(light, 1))


def terrain(random, n):
    """A shaded relief, which is rough everywhere."""
    heights = sum(width * blurred(random, (n, n), width) for width in (1, 2, 4, 8, 16))
    return stretched(np.gradient(heights)[0])


def contours(random, n):
    return stretched(np.floor(2 * blurred(random, (n, n), n / 12)) % 3)


# By name, a function of a generator and a side. A masked scene has no noise outside its disc.
SCENES = {
    "sharp": lambda random, n: piece(random, grey(random.choice(PICTURES))[::2, ::2], n),
    "soft": lambda random, n: ndimage.gaussian_filter(piece(random, grey("astronaut"), n), 2),
    "periodic": crystal,
    "sparse": lambda random, n: stretched(
        ndimage.gaussian_filter(images.star_field(n, random.integers(99)), 1.3)
    ),
    "masked": lambda random, n: piece(random, grey("immunohistochemistry"), n),
    "drawn": lambda random, n: images.lettering(n),
}
KEPT_SCENES = {
    "sharp grains": grains,
    "sharp terrain": terrain,
    "soft brain": lambda random, n: ndimage.gaussian_filter(images.brain(n), 1.2),
    "periodic rings": zone_plate,
    "sparse tracks": tracks,
    "masked brain": lambda random, n: images.brain(2 * n)[n // 2 :, n // 2 :][:n, :n],
    "drawn contours": contours,
}


def with_gaps(random, clean, share):
    return np.where(random.random(clean.shape) < share, np.nan, random.normal(clean, 10))


# By name, a function of a generator and a clean scene.
NOISES = {
    **{f"white {s}": lambda random, u, s=s: random.normal(u, s) for s in (2, 5, 10, 25, 60)},
    "few photons": lambda random, u: 25.0 * random.poisson(u / 25),
    "many photons": lambda random, u: random.poisson(u) + random.normal(0, 2, u.shape),
    "magnitude": lambda random, u: np.hypot(random.normal(u, 12), random.normal(0, 12, u.shape)),
    "field": lambda random, u: random.normal(u, noises.coil_profile(u.shape, 5, 20)),
    "speckle": lambda random, u: u * sum(blurred(random, u.shape, 0.6) ** 2 for _ in "abcd") / 4,
    "blurred": lambda random, u: u + 15 * blurred(random, u.shape, 0.8),
    "along lines": lambda random, u: u + 15 * blurred(random, u.shape, (0, 1)),
    "white and blurred": lambda random, u: random.normal(u, 10) + 6 * blurred(random, u.shape, 1.2),
    "heavy tails": lambda random, u: u + 10 * random.standard_t(4, u.shape),
    "30% gaps": lambda random, u: with_gaps(random, u, 0.3),
    "90% gaps": lambda random, u: with_gaps(random, u, 0.9),
}


class Case(NamedTuple):
    scene: str
    noise: str
    ratio: float
    over_blur: float
    doubted: bool


def run(scene, noise, clean, noisy):
    def error(image):
        return np.sqrt(np.nanmean((image - clean + 0 * noisy) ** 2))

    with warnings.catch_warnings(action="ignore"):
        result = fvcurv.denoise(noisy)
    blurs = (ndimage.gaussian_filter(noisy, width) for width in (0.5, 0.7, 1, 1.5, 2, 3))
    blur = np.inf if np.isnan(noisy).any() else min(map(error, blurs))
    found = error(result.image)
    return Case(scene, noise, found / error(noisy), found / blur, bool(result.doubts))


def half_size_cases(folder):
    pictures = {name: grey(name) for name in PICTURES[: side(len(PICTURES), quick=1)]}
    pictures |= photographs(folder) if folder else {}
    for seed, (name, picture) in enumerate(pictures.items()):
        for how in "strided", "binned":
            clean = halved(picture, how)[: side(512), : side(512)]
            for sigma in 2, 5, 10:
                noisy = np.random.default_rng([seed, sigma]).normal(clean, sigma)
                yield run(f"{name}, {how}", f"white {sigma}", clean, noisy)


def crossed_cases(scenes, seeds):
    for seed in seeds:
        for k, (scene, make) in enumerate(scenes.items()):
            random = np.random.default_rng([seed, k])
            for noise, add in list(NOISES.items())[:: 8 if Benchmark.quick else 1]:
                clean = make(random, side(192))
                mask = disc(len(clean)) if scene.startswith("masked") else 1
                yield run(scene, noise, mask * clean, mask * add(random, clean))


def summary(name, cases):
    ratios = [case.ratio for case in cases]
    counts = []
    for failed in (
        [c for c in cases if c.ratio > HARMED],
        [c for c in cases if c.over_blur > MISSED],
    ):
        counts += [len(failed), sum(not case.doubted for case in failed)]
    return [name, len(cases), np.mean(ratios), max(ratios), *counts, sum(c.doubted for c in cases)]


def report(title, cases, groups):
    rows = [
        summary(name, [case for case in cases if getattr(case, group) == name])
        for group in groups
        for name in dict.fromkeys(getattr(case, group) for case in cases)
    ]
    heads = "cases", "mean ratio", "worst", "harmed", "silently", "missed", "silently", "doubted"
    print(table([title, *heads], [*rows, summary("all", cases)]))
    worst = sorted(cases, key=lambda case: -max(case.ratio / HARMED, case.over_blur / MISSED))[:8]
    rows = [
        [f"{c.scene}; {c.noise}", c.ratio, c.over_blur, "yes" if c.doubted else "no"] for c in worst
    ]
    print(table(["worst cases", "ratio", "over the blur", "doubted"], rows))


if __name__ == "__main__":
    parser = Benchmark(__doc__)
    parser.add_argument("--kept", action="store_true", help="the part that nothing is tuned on")
    parser.add_argument("--pictures", metavar="FOLDER")
    args = parser.arguments()
    if not args.kept:
        report("half size", list(half_size_cases(args.pictures)), ["noise"])
    scenes, first = (KEPT_SCENES, 1000) if args.kept else (SCENES, 0)
    seeds = range(first, first + side(2, quick=1))
    report("crossed", list(crossed_cases(scenes, seeds)), ["scene", "noise"])
