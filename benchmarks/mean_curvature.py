"""Mean-curvature denoising beside scikit-image's Chambolle TV: time, scaling and memory."""

from functools import partial

import numpy as np
from measure import (
    Benchmark,
    best_time,
    grey_image,
    in_process,
    peak_growth,
    peak_memory,
    photographs,
    side,
)

import fvcurv
from fvcurv.studies.five_fields import PROBLEMS
from fvcurv.studies.images import add_noise
from fvcurv.studies.refinement import root_mean_square
from fvcurv.studies.script import table


def ours(path, sigma):
    noisy = add_noise(grey_image(path), sigma)
    fvcurv.denoise(noisy[:32, :32], "mc")
    memory = peak_growth(lambda: fvcurv.denoise(noisy, "mc"))
    return best_time(lambda: fvcurv.denoise(noisy, "mc"), 7)[0], memory / noisy.size


def peer(path, sigma, weight):
    from skimage.restoration import denoise_tv_chambolle  # kept out of our memory's count

    noisy = add_noise(grey_image(path), sigma)
    if weight is None:  # the default weight presumes values from 0 to 1
        return best_time(lambda: denoise_tv_chambolle(noisy / 255), 7)[0]
    return best_time(lambda: denoise_tv_chambolle(noisy, weight=weight), 7)[0]


def over_a_folder(folder, sigma, colour):
    """Seconds a megapixel: ours, and Chambolle's."""
    from skimage.restoration import denoise_tv_chambolle

    pictures = [add_noise(clean, sigma) for clean in photographs(folder, colour).values()]
    axis, seconds = -1 if colour else None, np.zeros(2)
    for z in pictures:
        calls = (
            partial(fvcurv.denoise, z, "mc", channel_axis=axis),
            partial(denoise_tv_chambolle, z, weight=0.8 * sigma, channel_axis=axis),
        )
        seconds += [best_time(call, 2)[0] for call in calls]
    return list(1e6 * seconds / sum(len(z) * len(z[0]) for z in pictures))


def colour_over_grey(folder, sigma):
    """For each picture, its seconds in colour over those for its grey version, taken in turns."""
    ratios = []
    for clean in photographs(folder, colour=True).values():
        calls = (
            partial(fvcurv.denoise, add_noise(clean, sigma), "mc", channel_axis=-1),
            partial(fvcurv.denoise, add_noise(clean.mean(axis=-1), sigma), "mc"),
        )
        colour, grey = (best_time(call)[0] for call in calls)
        ratios.append(colour / grey)
    return ratios


def five_fields(name, n, rival):
    """The mixed solver's seconds and peak memory, a rival's seconds, and their RMS distance."""
    z, how = PROBLEMS[name](n)
    solve = partial(fvcurv.denoise, z, "mc", solver="mixed", **how)
    solve()
    megabytes = peak_memory() / 1e6
    seconds, mixed = best_time(solve, 2)
    others, other = best_time(lambda: fvcurv.denoise(z, "mc", **how, **rival), 2)
    distance = root_mean_square(mixed.image - other.image) / root_mean_square(z - other.image)
    return [seconds, others, seconds / others, distance, round(megabytes)]


if __name__ == "__main__":
    parser = Benchmark(__doc__)
    parser.add_argument("image", nargs="?", help="a grey image; by default the cameraman")
    parser.add_argument("--sigma", type=float, default=25.0)
    parser.add_argument("--grey", help="a folder of grey images; by default scikit-image's")
    parser.add_argument("--colour", help="the same in colour")
    args = parser.arguments()
    raw = in_process(peer, args.image, args.sigma, 0.8 * args.sigma)
    unit = in_process(peer, args.image, args.sigma, None)
    one, memory = in_process(ours, args.image, args.sigma)
    two, _ = in_process(ours, args.image, args.sigma, ranks=2)
    rows = [
        ["seconds on 1 rank", one],
        ["time / Chambolle's, values 0 to 255, weight 0.8 sigma", one / raw],
        ["time / Chambolle's, values 0 to 1, default weight", one / unit],
        ["speed-up on 2 ranks", one / two],
        ["peak bytes a pixel", round(memory)],
    ]
    grey, chambolle = in_process(over_a_folder, args.grey, args.sigma, False)
    colour, _ = in_process(over_a_folder, args.colour, args.sigma, True)
    same = in_process(colour_over_grey, args.colour, args.sigma)
    rows += [
        ["seconds a megapixel over the grey folder", grey],
        ["that over Chambolle's, weight 0.8 sigma", grey / chambolle],
        ["seconds a megapixel in colour", colour],
        ["that over grey", colour / grey],
        ["colour over the same picture in grey: least", min(same)],
        ["most", max(same)],
    ]
    print(table(["mean curvature, default parameters", "measured"], rows))
    rivals = [
        (
            "our defaults",
            "u alone, assembled",
            {"solver": "homotopy", "petsc_options": "-mat_type aij"},
        ),
        ("Example 5.3", "the default", {}),
        ("Example 5.3, no flux", "the default", {}),
    ]
    rows = [
        [name, label, *in_process(five_fields, name, side(256, quick=16), rival)]
        for name, label, rival in rivals
    ]
    header = ["Five fields", "rival", "seconds", "rival's", "ratio", "distance / change", "peak MB"]
    print(table(header, rows))
