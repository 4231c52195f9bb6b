"""Point-spread functions for ``deblur``. Sizes are in cells, and each kernel sums to one."""

from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.gaussian import gaussian_kernel
from fvcurv.inputs.layout import Layout


def gaussian(width: float, ndim: int = 2) -> np.ndarray:
    """The kernel of ``scipy.ndimage.gaussian_filter`` with this standard deviation.

    Example:
        >>> import fvcurv
        >>> fvcurv.psf.gaussian(1.5).shape
        (13, 13)
    """
    return gaussian_kernel(width, (1.0,) * ndim)


def box(side: float, ndim: int = 2) -> np.ndarray:
    """The mean over a square.

    Example:
        >>> import fvcurv
        >>> fvcurv.psf.box(4, ndim=1)
        array([0.25, 0.25, 0.25, 0.25])
    """
    if side != int(side):
        raise InputError(f"psf box needs a whole number of cells, not {side}")
    return np.full((int(side),) * ndim, 1 / side**ndim)


def motion(length: float, degrees: float = 0.0, ndim: int = 2) -> np.ndarray:
    """A straight streak in the last two axes, at an angle anticlockwise from the rows.

    Example:
        >>> import fvcurv
        >>> fvcurv.psf.motion(5).round(1)
        array([[0.2, 0.2, 0.2, 0.2, 0.2]])
    """
    steps = length * ((np.arange(64 * np.ceil(length)) + 0.5) / (64 * np.ceil(length)) - 0.5)
    angle = np.radians(degrees)
    path = np.outer(steps, [-np.sin(angle), np.cos(angle)]).round().astype(int)
    radii = np.abs(path).max(axis=0)
    kernel = np.zeros(2 * radii + 1)
    np.add.at(kernel, tuple((path + radii).T), 1 / len(path))
    return kernel.sum(axis=0) if ndim == 1 else kernel.reshape((1,) * (ndim - 2) + kernel.shape)


NAMED: dict[str, Any] = {"gaussian": gaussian, "box": box, "motion": motion}


def _from_text(text: str, ndim: int, extent: int) -> np.ndarray:
    name, *words = text.replace(",", ":").split(":")
    try:
        size, *rest = map(float, words)
        if name not in NAMED or len(rest) > (name == "motion") or not np.isfinite(rest).all():
            raise ValueError
    except ValueError:
        raise InputError(
            f"psf must be an array, gaussian:WIDTH, box:SIDE or motion:LENGTH:DEGREES; not {text!r}"
        ) from None
    if not 0 < size <= 2 * extent:
        raise InputError(f"psf {text}: the size must be positive and within twice the image's")
    return NAMED[name](size, *rest, ndim=ndim)


def checked(psf: Any, layout: Layout) -> np.ndarray:
    """The kernel on the grid's axes, from an array or from a text such as "gaussian:1.5"."""
    shape = layout.spatial_shape
    if isinstance(psf, str):
        psf = _from_text(psf, len(shape), max(shape))
    kernel = checks.real_array(psf, "psf").astype(float)
    if kernel.ndim != len(shape):
        raise InputError(f"psf has {kernel.ndim} axes, but the image has {len(shape)} spatial ones")
    if abs(kernel.sum()) <= 1e-8 * np.abs(kernel).sum():
        raise InputError("psf sums to zero, so the image's mean cannot be recovered")
    # Mirrored, an axis of length one is constant.
    return np.atleast_1d(kernel.sum(axis=tuple(k for k, n in enumerate(shape) if n == 1)))
