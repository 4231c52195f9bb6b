"""Movies: restored together and frame by frame, beside the peers; faint events; and a long file.

The blur is a Gaussian in space and time. It and OpenCV's NL-means over several frames get the
settings that are best for each movie.
"""

import importlib.util
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from measure import Benchmark, in_process, peak_memory, photographs, side, tuned
from scipy.ndimage import gaussian_filter
from skimage.transform import rotate

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise
from fvcurv.studies.movies import panned
from fvcurv.studies.script import table

SIGMA, SIDE = 30, 256
SEARCHES = (1, 13), (3, 13), (3, 7), (11, 3)  # NL-means' frames on each side, and its window


def both_ways(noisy, **arguments):
    """Frame by frame, and together."""
    ways = (fvcurv.denoise(noisy, frame_axis=0, together=way, **arguments) for way in (False, True))
    return [result.image for result in ways]


def best_blur(clean, noisy):
    def at(duration):
        def score(width):
            return [psnr(clean, gaussian_filter(noisy, (duration, width, width)))]

        return tuned(score, 0.7)[0]

    return max(map(at, (0, 0.5, 1, 2, 4, 8, 16)))


def nl_means(clean, noisy):
    """It takes bytes, and as many frames on both sides, so it is scored on the middle one."""
    if not importlib.util.find_spec("cv2"):
        return np.nan
    import cv2

    frames, middle = list(noisy.round().clip(0, 255).astype("u1")), len(noisy) // 2

    def score(reach, window, h):
        count = 2 * min(reach, (len(noisy) - 1) // 2) + 1
        restored = cv2.fastNlMeansDenoisingMulti(frames, middle, count, None, h, 5, window)
        return [psnr(clean[middle], restored)]

    return max(tuned(partial(score, *search), 0.8 * SIGMA)[0] for search in SEARCHES)


def scores(clean):
    noisy = add_noise(clean, SIGMA)
    alone, together = both_ways(noisy)
    least = min(psnr(c, u) - psnr(c, f) for c, u, f in zip(clean, together, alone, strict=True))
    peers = best_blur(clean, noisy), nl_means(clean, noisy)
    return psnr(clean, alone), psnr(clean, together), *peers, least


def of_movies(pictures, count):
    def turning(picture):
        return np.array([rotate(picture, 3 * k, mode="reflect", order=3) for k in range(count)])

    def crossed(picture):
        """By a square of the same picture, upside down."""
        movie, size = np.array([picture] * count), len(picture) // 4
        for k, frame in enumerate(movie):
            left = 2 * size * k // count + size // 2
            frame[size : 2 * size, left : left + size] = picture[::-1][size : 2 * size, -size:]
        return movie

    unrelated = [*pictures, *(picture.T[::-1] for picture in pictures)]
    movies = {
        "still": [panned(picture, count, 0) for picture in pictures],
        "drift of 0.3 pixel a frame": [panned(picture, count, 0.3) for picture in pictures],
        "pan of 2 pixels a frame": [panned(picture, count, 2) for picture in pictures],
        "an object crosses": map(crossed, pictures),
        "turn of 3 degrees a frame": map(turning, pictures),
        "unrelated pictures": [np.array(unrelated[:count])],
    }
    for name, some in movies.items():
        found = np.array([scores(clean) for clean in some])
        gains = found[:, 1] - found[:, 0]
        yield name, *found[:, :4].mean(axis=0), gains.mean(), gains.min(), found[:, 4].min()


def of_events(picture, frames=20):
    """Spots of 6 x 6 pixels. Each appears in a frame of its own choice, at a place of its own."""
    corners = np.mgrid[12 : len(picture) - 12 : 24, 12 : len(picture) - 12 : 24].reshape(2, -1).T
    boxes = [np.s_[row : row + 6, column : column + 6] for row, column in corners]
    onsets = np.random.default_rng(0).integers(1, frames // 2, len(boxes))
    since = np.arange(frames)[:, None] - onsets
    courses = {"one frame": 1.0 * (since == 0), "fading": (since >= 0) * np.exp(-since / 5)}
    for (name, course), height in ((c, h) for c in courses.items() for h in (1, 2, 4, 7)):
        if Benchmark.quick and height < 7:
            continue
        movie = np.array([picture] * frames)
        for box, own in zip(boxes, course.T, strict=True):
            movie[:, *box] += height * SIGMA * own[:, None, None]
        # The same noise without the spots shows what the spots alone have changed.
        without = both_ways(add_noise(np.array([picture] * frames), SIGMA))
        changes = np.subtract(both_ways(add_noise(movie, SIGMA)), without) / (height * SIGMA)
        near = [changes[:, k - 1 : k + 2, *box] for k, box in zip(onsets, boxes, strict=True)]
        alone, together = np.mean(near, axis=(0, 3, 4))
        yield name, height, alone[1], *together


def file_to_file(source, together):
    """Seconds, and the process's peak megabytes."""
    start = time.perf_counter()
    fvcurv.restore_file(source, Path(source).with_name("out.tif"), together=together)
    return time.perf_counter() - start, peak_memory() / 1e6


def of_long_files(picture, counts):
    random = np.random.default_rng(0)
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            source, shape = f"{folder}/in.tif", (count, *picture.shape)
            frames = (random.normal(1000 + picture, SIGMA).astype("u2") for _ in range(count))
            tifffile.imwrite(source, frames, shape=shape, dtype="u2", metadata={"axes": "TYX"})
            alone, together = (in_process(file_to_file, source, k, cores=2) for k in (False, True))
        yield count, *alone, *together, together[0] / alone[0]


if __name__ == "__main__":
    parser = Benchmark(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="grey pictures; the middles are used")
    parser.add_argument("--long", type=int, nargs="+", metavar="FRAMES", help="only files so long")
    args = parser.arguments()
    whole = list(photographs(args.folder).values())
    if not args.long:
        n = side(min(SIDE, *(min(picture.shape) for picture in whole)))
        middles = [p[(len(p) - n) // 2 :, (p.shape[1] - n) // 2 :][:n, :n] for p in whole]
        header = "frame by frame", "together", "blur", "NL-means", "gain", "least", "in a frame"
        print(table(["dB", *header], list(of_movies(middles, side(24, quick=3)))), flush=True)
        header = "height / sigma", "kept frame by frame", "frame before", "kept", "frame after"
        print(table(["event", *header], list(of_events(middles[0], side(20, quick=4)))), flush=True)
    largest = max(whole, key=np.size)[: side(512), : side(512)]
    header = "seconds frame by frame", "its MB", "seconds together", "its MB", "ratio of times"
    print(table(["frames", *header], list(of_long_files(largest, args.long or [side(200, 3)]))))
