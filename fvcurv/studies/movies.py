"""Synthetic series and raw data without noise. A series has its frames on the first axis."""

import math

import numpy as np
from scipy import ndimage


def panned(picture: np.ndarray, frames: int, speed: float) -> np.ndarray:
    """A view that moves to the right across a picture, by ``speed`` pixels a frame.

    Example:
        >>> import numpy
        >>> from fvcurv.studies.movies import panned
        >>> panned(numpy.arange(8.0)[None], frames=3, speed=2)[:, 0, 0].round()
        array([0., 2., 4.])
    """
    width = picture.shape[1] - math.ceil(speed * (frames - 1))
    views = (ndimage.shift(picture, (0, -speed * k), mode="reflect") for k in range(frames))
    return np.array([view[:, :width] for view in views])


def flashing_cells(n: int = 128, frames: int = 48) -> tuple[np.ndarray, np.ndarray]:
    """Cells on a textured ground, each of which flashes once and fades. Also, where each lies.

    Example:
        >>> from fvcurv.studies.movies import flashing_cells
        >>> movie, cells = flashing_cells(64, frames=10)
        >>> movie.shape, cells.shape
        ((10, 64, 64), (9, 64, 64))
    """
    random, radius, fading = np.random.default_rng(0), 5, 5
    ground = ndimage.gaussian_filter(random.standard_normal((n, n)), 1.5)
    count = max(n // (4 * radius), 1)
    centres = (np.indices((count, count)).reshape(2, -1).T + 0.5) * n / count
    centres += random.uniform(-radius, radius, centres.shape) / 2
    cells = np.linalg.norm(np.indices((n, n)) - centres[..., None, None], axis=1) < radius
    since = np.arange(frames)[:, None] - random.integers(frames // 8, frames * 3 // 4, len(cells))
    courses = 30 + 90 * (since >= 0) * np.exp(-since / fading)
    return 50 + 12 * ground / ground.std() + np.tensordot(courses, cells, 1), cells


def mosaic_of(picture: np.ndarray, pattern: str = "RGGB") -> np.ndarray:
    """What a sensor with this pattern of filters records of an RGB picture.

    Example:
        >>> import numpy
        >>> from fvcurv.studies.movies import mosaic_of
        >>> mosaic_of(numpy.ones((2, 2, 1)) * [1, 2, 3], "GRBG")
        array([[2., 1.],
               [3., 2.]])
    """
    rows, columns = np.indices(picture.shape[:2])
    colours = np.array(["RGB".index(letter) for letter in pattern])
    return np.asarray(picture[rows, columns, colours[2 * (rows % 2) + columns % 2]])
