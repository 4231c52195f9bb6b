"""Signals whose samples are unevenly spaced.

The models compare each sample with its neighbours, as if all were equally far apart. On a slope,
uneven steps would then look like noise, and be smoothed into an error. So a trend is fitted on the
true positions and taken out. What is left has no slope to speak of, and is restored in the order of
the samples. Jumps are left out of the trend, and so stay sharp.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fvcurv.api.halves import ELEMENT_SCHEMES
from fvcurv.api.pipeline import restore_quietly
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.checking import sets_own_equation
from fvcurv.api.request.constant_regions import ConstantRegions
from fvcurv.errors import InputError
from fvcurv.filters.catalogue import FILTERS
from fvcurv.noise.sampling.scattered import NORMAL_MAD
from fvcurv.problem.description import Task
from fvcurv.problem.samples import SamplesInMemory
from fvcurv.result import Result

_AS_EVEN = "--spacing (spacing= in Python) takes them as even"
_LEVEL_WINDOW = 61  # samples in each local measure of the noise
_WINDOW = 12  # samples in each straight-line fit
_CHUNK = 1 << 14  # windows that are fitted at a time, to bound the memory
_GOOD_FIT, _NO_FIT = 1.3, 30.0  # mean squared misfits, in units of the noise's variance


def restore_unevenly(given: Arguments, samples: SamplesInMemory, positions: np.ndarray) -> Result:
    """``given`` holds the samples, and their mean spacing."""
    if given.scheme in ELEMENT_SCHEMES:  # finite elements take the positions as they are
        import meshio

        ends = np.arange(len(positions) - 1)[:, None] + [0, 1]
        line = meshio.Mesh((positions - positions.min())[:, None], [("line", ends)])
        return restore_quietly(replace(given, mesh=line, spacing=None))[0]
    if given.psf is not None:
        gaps = np.abs(np.diff(positions))
        if np.abs(gaps - np.median(gaps)).max() < 0.35 * gaps.mean():
            return restore_quietly(given)[0]
        raise InputError(f"deblurring needs evenly spaced samples; {_AS_EVEN}")
    if given.noise not in (None, "gaussian", "correlated"):
        raise InputError(
            f"Poisson and Rician noise, and a NoiseModel, need evenly spaced samples; {_AS_EVEN}"
        )

    values, known = samples.cells.ravel(), samples.known(()).ravel()
    fitted, sigma = trend(positions, known), given.sigma
    if sigma is None and given.noise != "correlated" and given.task is Task.RESTORE:
        if given.record is None:
            sigma = None if sets_own_equation(given) else _level(given, positions, known)
        elif np.shape(stored := given.record.parameters.get("sigma", ())) == values.shape:
            sigma = np.array(stored)  # one level is in the record's noise model, but a map is not
    rest, keeps_constant = values - fitted, given.keep_constant
    if keeps_constant is None:
        is_open = all(part is None for part in (given.sigma, given.alpha))
        keeps_constant = is_open and given.model in (None, *FILTERS) and given.task is Task.RESTORE
    result = restore_quietly(
        replace(
            given,
            image=SamplesInMemory(rest, samples.layout, np.isnan(known)),
            sigma=sigma,
            # The trend hides what is constant.
            keep_constant=None if given.task is Task.INPAINT else False,
            guess=None if given.guess is None else given.guess - fitted,
        )
    )[0]
    kept = result.image == rest
    if keeps_constant:
        kept |= ConstantRegions(samples, ((0,),))(()).ravel()
    return replace(
        result,
        image=np.where(kept, values, result.image + fitted),
        parameters=result.parameters | ({"keep_constant": True} if keeps_constant else {}),
    )


def _misfits(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each inner sample's distance to the line through its neighbours. Their median is sigma."""
    span = x[2:] - x[:-2]
    share = np.divide(x[2:] - x[1:-1], span, out=np.full(len(span), 0.5), where=span != 0)
    distances = np.abs(share * y[:-2] + (1 - share) * y[2:] - y[1:-1])
    return distances / np.sqrt(1 + share**2 + (1 - share) ** 2) / NORMAL_MAD


def _level(
    given: Arguments, positions: np.ndarray, values: np.ndarray
) -> float | np.ndarray | None:
    """One sigma; or for the default model a map, if the level clearly varies, as with counts."""
    from scipy.ndimage import median_filter

    known = np.flatnonzero(np.isfinite(values))
    misfits = _misfits(positions[known], values[known])
    if not misfits.size or not (level := float(np.median(misfits))):
        return None
    local = median_filter(misfits, _LEVEL_WINDOW, mode="mirror")
    low, high = np.quantile(local, [0.1, 0.9])
    if given.model is not None or not 0 < 2.5 * low < high:
        return level
    return np.interp(np.arange(len(values)), known[1:-1], local.clip(low / 2))


def _line_fits(x: np.ndarray, y: np.ndarray, width: int) -> list[np.ndarray]:
    """For each window: the spread of its positions, its slope, and a weight for its fit."""
    across, up = (
        w - w.mean(axis=1, keepdims=True) for w in (sliding_window_view(v, width) for v in (x, y))
    )
    spread = np.maximum(np.sum(across**2, axis=1), 1e-30)
    slopes = np.sum(across * up, axis=1) / spread
    misfit = np.sum((up - slopes[:, None] * across) ** 2, axis=1) / (width - 2)
    return [spread, slopes, np.maximum(misfit, _GOOD_FIT) ** -4]


def trend(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The integral of a local slope, at every position.

    Each step between two samples takes the mean slope of the windows that hold it, weighted by how
    well a line fits them. A slope that noise alone could give is shrunk towards zero.
    """
    known = np.isfinite(values)
    x, y = positions[known], values[known]
    if len(x) < 4 or not np.ptp(x) or not np.ptp(y):
        return np.zeros(len(values))
    origin, extent, width = x[0], x[-1] - x[0], min(_WINDOW, len(x))
    sigma = np.median(_misfits(x, y)) or 1e-6 * np.ptp(y)
    x, y = (x - origin) / extent, y / sigma
    spread, slopes, weights = fits = np.empty((3, len(x) - width + 1))
    for start in range(0, len(slopes), _CHUNK):
        samples = slice(start, start + _CHUNK + width - 1)
        fits[:, start : start + _CHUNK] = _line_fits(x[samples], y[samples], width)

    def over_windows(terms: np.ndarray) -> np.ndarray:
        return np.convolve(terms, np.ones(width - 1))

    total = over_windows(spread * (weights + _NO_FIT**-4))
    slope, variance = over_windows(weights * spread * slopes) / total, over_windows(weights) / total
    slope *= slope**2 / np.maximum(slope**2 + variance, 1e-300)
    rise = sigma * np.r_[0, np.cumsum(slope * np.diff(x))]
    return np.interp((positions - origin) / extent, x, rise - rise.mean())
