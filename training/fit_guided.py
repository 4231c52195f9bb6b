"""Fit the guided model's constants on images that scikit-image ships, and print them.

Levenberg-Marquardt on the logarithms maximises the mean PSNR. Grey images come first; signals,
volumes and colour then get their factors. Paste the output into fvcurv/filters/guided/constants.py.
"""

import numpy as np
import skimage.data
from scipy.ndimage import map_coordinates
from skimage.transform import downscale_local_mean

import fvcurv
from fvcurv.filters.guided.constants import FACTORS, STAGES, Stage
from fvcurv.studies.images import LUMA, add_noise
from fvcurv.studies.script import Parser

SIDE = 112
# name, reduction, top, left
CROPS = [
    ("astronaut", 2, 10, 55),
    ("coffee", 2, 30, 90),
    ("stereo_motorcycle", 2, 60, 70),
    ("astronaut", 1, 330, 100),
    ("chelsea", 1, 80, 120),
    ("rocket", 1, 260, 240),
    ("stereo_motorcycle", 1, 150, 300),
    ("coffee", 1, 230, 420),
    ("astronaut", 1, 20, 360),
    ("camera", 2, 20, 70),
    ("coins", 1, 90, 20),
    ("camera", 1, 370, 200),
]
LARGEST = Stage(1e4, 10, 10, 8, 3, 3, 1, 30, 3)  # beyond these, a constant has no further effect


def crop(name, reduction, top, left):
    image = getattr(skimage.data, name)()
    image = np.atleast_3d(image[0] if isinstance(image, tuple) else image) * np.ones(3)
    return downscale_local_mean(image, (reduction, reduction, 1))[top:, left:][:SIDE, :SIDE]


def mosaic(crops, columns):
    rows = [np.hstack(crops[start : start + columns]) for start in range(0, len(crops), columns)]
    return np.vstack(rows)


def volume(grey):
    """scikit-image ships none. This has photographs drawn out along bent paths, beside solids."""
    i, j, k = np.indices((36, 48, 56), float)
    first = map_coordinates(grey, [30 + j + 0.6 * i, 30 + k + 9 * np.sin(i / 9)], order=3)
    second = map_coordinates(grey, [130 + i + 0.4 * j, 130 + k + 0.01 * j**2], order=3)
    solids = np.full(i.shape, 60.0)
    for centre, radii, value in zip(*np.random.default_rng(0).random((3, 9, 3)), strict=True):
        axes = zip((i, j, k), centre * i.shape, 5 + 14 * radii, strict=True)
        solids[sum(((x - c) / r) ** 2 for x, c, r in axes) < 1] = 255 * value[0]
    return np.dstack([0.6 * first + 0.4 * second, solids])


def fit(tables, clean, sigmas, rounds, **how):
    """Adjust the arrays in ``tables`` in place."""
    noisy = [add_noise(clean, sigma, seed) for seed, sigma in enumerate(sigmas)]
    options = "-ksp_rtol 1e-9 -ksp_max_it 4 -ksp_converged_maxits"  # smooth in the constants

    def errors(logs):
        for table, row in zip(tables, np.exp(logs).reshape(len(tables), -1), strict=True):
            table[:] = row
        pairs = zip(noisy, sigmas, strict=True)
        images = [
            fvcurv.denoise(z, "guided", sigma=s, petsc_options=options, **how).image
            for z, s in pairs
        ]
        return np.array([(image - clean).ravel() for image in images], np.float32)

    def loss(error):
        return np.mean(10 * np.log10(np.mean(error**2, axis=1, dtype=float)))

    logs, damping = np.log(np.ravel(tables)), 2e-3
    ceiling = np.log(np.tile(LARGEST, len(tables)))
    error, live = errors(logs), np.ones(logs.size, bool)
    for _ in range(rounds):
        unit = np.linalg.norm(error, axis=1, keepdims=True) * len(sigmas) ** 0.5
        nudges = 0.03 * np.eye(logs.size)[live]
        jacobian = np.array([((errors(logs + n) - error) / (0.03 * unit)).ravel() for n in nudges])
        normal, slope = jacobian @ jacobian.T, jacobian @ (error / unit).ravel()
        for _ in range(6):
            step = np.zeros(logs.size)
            step[live] = np.linalg.solve(normal + damping * np.eye(live.sum()), slope)
            trials = [np.minimum(logs - length * step, ceiling) for length in (1, 2)]
            best, trial = min(((errors(t), t) for t in trials), key=lambda pair: loss(pair[0]))
            if loss(best) < loss(error):
                error, logs, damping = best, trial, max(damping / 2.5, 3e-5)
                break
            damping *= 4
        live[live] = normal.diagonal() > 0
    errors(logs)
    print(f"# {clean.shape}: mean PSNR {20 * np.log10(255) - loss(error):.3f} dB", flush=True)


if __name__ == "__main__":
    parser = Parser(__doc__)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--only", nargs="+", default=["grey", "signal", "volume", "colour"])
    args = parser.arguments()
    crops = [crop(*place) for place in CROPS]
    grey = mosaic(crops, 4) @ LUMA
    problems = {
        "grey": ([*STAGES, FACTORS["noisier"]], grey, [6, 15, 25, 50], {}),
        "signal": ([FACTORS["signal"]], grey[::4].ravel(), [10, 25], {}),
        "volume": ([FACTORS["volume"], FACTORS["volume, last stage"]], volume(grey), [10, 25], {}),
        "colour": (
            [FACTORS["luminance"], FACTORS["chrominance"]],
            mosaic(crops[:9], 3),
            [12, 30],
            {"channel_axis": -1},
        ),
    }
    for name in args.only:
        *problem, how = problems[name]
        fit(*problem, args.rounds, **how)
    for label, row in [
        *(("", row) for row in STAGES),
        *((f'"{k}": ', v) for k, v in FACTORS.items()),
    ]:
        print(f"    {label}[{', '.join(f'{value:.3g}' for value in row)}],")
