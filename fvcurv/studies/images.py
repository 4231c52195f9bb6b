"""Test images on the scale 0 to 255, and seeded noise."""

import gzip
from pathlib import Path

import numpy as np

from fvcurv.io.files import read
from fvcurv.io.formats import FORMATS

_PHOTOS = FORMATS["pngs"].suffixes + FORMATS["photos"].suffixes + FORMATS["tiffs"].suffixes
LUMA = np.array([0.299, 0.587, 0.114])
_COLOUR = ("astronaut", "chelsea", "coffee", "rocket")
_GREY = ("camera", "coins", "brick", "page", "gravel")


def add_noise(image: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    """White Gaussian noise, unclipped, and the same on every rank.

    Example:
        >>> from fvcurv.studies import images
        >>> round(images.add_noise(0 * images.triangle(), sigma=5).std())
        5
    """
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def noisy_at(clean: np.ndarray, snr: float, seed: int = 0) -> np.ndarray:
    """The image with the white Gaussian noise that gives this SNR, in dB.

    Example:
        >>> from fvcurv.metrics import snr
        >>> from fvcurv.studies import images
        >>> round(snr(images.triangle(), images.noisy_at(images.triangle(), snr=13)))
        13
    """
    return add_noise(clean, np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20), seed)


def brain(n: int | None = None) -> np.ndarray:
    """The 256 x 256 MRI slice in Matplotlib's sample data, or that resized to n cells a side.

    Example:
        >>> from fvcurv.studies import images
        >>> images.brain().shape
        (256, 256)
    """
    from matplotlib.cbook import get_sample_data

    with gzip.open(str(get_sample_data("s1045.ima.gz", asfileobj=False))) as file:
        values = np.frombuffer(file.read(), ">u2").reshape(256, 256)
    image = values * (255.0 / values.max())
    if n is None:
        return image
    from skimage.transform import resize

    return resize(image, (n, n))


def _coordinates(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Down and across, from 0 to 1."""
    y, x = (np.indices((n, n)) + 0.5) / n
    return y, x


def triangle(n: int = 128) -> np.ndarray:
    """A triangle of 50 on a ground of 200.

    Example:
        >>> from fvcurv.studies import images
        >>> images.triangle(32).shape
        (32, 32)
    """
    y, x = _coordinates(n)
    return np.where((y < 0.8) & (np.abs(x - 0.5) < 0.55 * (y - 0.2)), 50.0, 200.0)


def circle_and_box(n: int = 128) -> np.ndarray:
    """A disc of 220 and a square of 140, on a ground of 40.

    Example:
        >>> from fvcurv.studies import images
        >>> images.circle_and_box(32).shape
        (32, 32)
    """
    y, x = _coordinates(n)
    box = (np.abs(x - 0.68) < 0.2) & (np.abs(y - 0.68) < 0.2)
    return np.where(np.hypot(x - 0.3, y - 0.3) < 0.2, 220.0, np.where(box, 140.0, 40.0))


def lettering(n: int = 128) -> np.ndarray:
    """The letters "UoL" in bright strokes.

    Example:
        >>> from fvcurv.studies import images
        >>> images.lettering(32).shape
        (32, 32)
    """
    y, x = _coordinates(n)
    u = (y > 0.3) & (np.abs(np.hypot(x - 0.2, np.maximum(y - 0.58, 0)) - 0.1) < 0.025)
    o = np.abs(np.hypot(x - 0.5, y - 0.6) - 0.08) < 0.025
    ell = (x > 0.68) & (y < 0.7) & (((x < 0.73) & (y > 0.3)) | ((x < 0.9) & (y > 0.65)))
    return 255.0 * (u | o | ell)


def ramp_and_dome(n: int = 128) -> np.ndarray:
    """A sloping block with sharp corners, and a dome, on a flat ground.

    Example:
        >>> from fvcurv.studies import images
        >>> images.ramp_and_dome(32).shape
        (32, 32)
    """
    y, x = _coordinates(n)
    block = (np.abs(x - 0.25) < 0.19) & (np.abs(y - 0.5) < 0.42)
    dome = 200 * np.maximum(1 - ((x - 0.73) / 0.24) ** 2 - ((y - 0.5) / 0.42) ** 2, 0)
    return 20 + np.where(block, 40 + 220 * (y - 0.08), dome)


def star_field(n: int = 128, seed: int = 0) -> np.ndarray:
    """Point stars of 1e3 to 1e5 photons on a sky of 100, and one of 2e6 in the middle.

    Example:
        >>> from fvcurv.studies import images
        >>> images.star_field(32).shape
        (32, 32)
    """
    random, sky = np.random.default_rng(seed), np.full((n, n), 100.0)
    places = random.integers(4, n - 4, (2, n * n // 400))
    sky[tuple(places)] += 10 ** random.uniform(3, 5, places.shape[1])
    sky[n // 2, n // 2] += 2e6
    return sky


def widefield_psf(shape: tuple[int, int, int] = (21, 15, 15)) -> np.ndarray:
    """A tilted hourglass, which is neither separable nor symmetric, as a measured one is not.

    Example:
        >>> from fvcurv.studies import images
        >>> images.widefield_psf().shape
        (21, 15, 15)
    """
    z, y, x = (np.indices(shape).T - np.array(shape) // 2).T
    widths = 1.3 * np.hypot(1, (z - 0.4) / 3.5)
    kernel = np.exp(-((x - 0.1 * z) ** 2 + y**2) / (2 * widths**2) - z**2 / 72) / widths**2
    return kernel / kernel.sum()


def photographs(folder: Path | None = None, colour: bool = False) -> dict[str, np.ndarray]:
    """The images in a folder, or else the photographs that scikit-image ships.

    Example:
        >>> from fvcurv.studies import images
        >>> images.photographs(colour=True)["astronaut"].shape
        (512, 512, 3)
    """
    import skimage.data

    if folder is None:
        names = _COLOUR if colour else _COLOUR + _GREY
        found = {name: getattr(skimage.data, name)() for name in names}
    else:
        paths = [path for path in sorted(Path(folder).iterdir()) if path.suffix.lower() in _PHOTOS]
        pictures = {path.stem: read(path).data for path in paths}
        found = {k: v / 257 if v.dtype == np.uint16 else v for k, v in pictures.items()}
    if not colour:
        found = {k: v[..., :3] @ LUMA if v.ndim == 3 else v for k, v in found.items()}
    return {name: image.astype(float) for name, image in found.items()}


def photograph(name: str, n: int, colour: bool = False) -> np.ndarray:
    """The middle square of one of scikit-image's, resized to n cells a side.

    Example:
        >>> from fvcurv.studies import images
        >>> images.photograph("camera", 32).shape
        (32, 32)
    """
    import skimage.data
    from skimage.transform import resize

    image = getattr(skimage.data, name)().astype(float)
    image = image @ LUMA if image.ndim == 3 and not colour else image
    side = min(image.shape[:2])
    top, left = ((length - side) // 2 for length in image.shape[:2])
    return resize(image[top : top + side, left : left + side], (n, n))


def weak_channel(n: int = 128) -> np.ndarray:
    """A faint step in red, a hill with a cliff in green, and a strong block in blue.

    Example:
        >>> from fvcurv.studies import images
        >>> images.weak_channel(32).shape
        (32, 32, 3)
    """
    y, x = _coordinates(n)
    red = 120 + 15.0 * (x > 0.5)
    green = 50 + 130 * np.sin(np.pi * x) * np.sin(np.pi * y) + 50 * (x > 0.7)
    blue = 20 + 215.0 * ((np.abs(x - 0.4) < 0.22) & (np.abs(y - 0.5) < 0.3))
    return np.stack([red, green, blue], axis=-1)
