"""The mixtures of frames in which a series has its picture.

A *component* is a weighted sum of the frames, and its weights are its *loadings*. Loadings are
orthonormal, so every component has the noise of one frame. The principal components that rise above
that noise (Marchenko and Pastur 1967) hold the picture. They are then rotated among themselves
until their detail is as sparse as it can be, since a sum of two pictures is harder to restore than
each alone. That takes unrelated frames apart again, and the two scenes on either side of a cut.

All is read off patches, in units of the noise. Their *detail* is their low cosines.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.equivalent import DETAIL
from fvcurv.noise.sampling.sample import PatchSample

_PATCHES = 2048
_SILENT = 1e-2  # a patch with less of the noise's variance is a mask, or a gap that was filled
_DOUBT = 1.2  # the factor by which the noise's measured variance may be off
_ONE_FRAME = 0.9  # a component with this share of its weight in one frame is that frame's own
_QUIET = 0.1  # the share of the patches that show a component's noise
_MOST_ROTATIONS, _LEAST_GAIN = 50, 1e-4
_LEAST_CURVATURE, _LARGEST_ANGLE, _HALVINGS = 1e-2, 0.5, 4


class Sample(NamedTuple):
    """The same patches in all frames. With channels, each channel gives a patch of its own.

    Attributes:
        detail: the low cosines, as (frame, patch, cosine).
        grain: the high ones, likewise.
        independent: how many values of a frame's detail have noise of their own.
    """

    detail: np.ndarray
    grain: np.ndarray
    independent: float

    @classmethod
    def of(cls, frames: Iterable[tuple[np.ndarray, np.ndarray | None]]) -> Self:
        """From each frame with its factors on the noise's level, if that varies."""
        rows = []
        for frame, factors in frames:
            sample = PatchSample.of(frame, _PATCHES // frame.shape[-1] + 1)
            transform = cosines(sample.sides)
            found = transform.of(sample.patches.reshape(*sample.patches.shape[:2], -1))
            if factors is not None:
                variances = PatchSample.of(factors**2, _PATCHES // frame.shape[-1] + 1).patches
                found /= np.sqrt(variances.reshape(*variances.shape[:2], -1).mean(-1))[..., None]
            rows.append(found.reshape(-1, found.shape[-1]).astype(np.float32))
        stack = np.array(rows)
        detail, grain = (stack[..., transform.band(*band) > 0] for band in (DETAIL, (0.5, 1)))
        noisy = (powers := _powers(detail).mean(axis=0)) > _SILENT
        # Under one photon a cell, stabilised counts have less noise than they are meant to.
        units = np.sqrt(np.minimum(powers[noisy], 1))[:, None]
        independent = sample.independent / len(sample.patches) * noisy.sum() * detail.shape[-1]
        return cls(detail[:, noisy] / units, grain[:, noisy] / units, independent)


class Components(NamedTuple):
    """Those that several frames share.

    Attributes:
        loadings: as (component, frame).
        levels: the noise's level in each. It is above one only if the frames share noise too.
        own: the frames that have a component to themselves, which is not among these.
        saving: how much sparser the detail is in the components than in the frames.
    """

    loadings: np.ndarray
    levels: np.ndarray
    own: set[int]
    saving: float

    @classmethod
    def none(cls, frames: int) -> Self:
        return cls(np.empty((0, frames)), np.empty(0), set(), 0.0)

    @classmethod
    def of(cls, sample: Sample) -> Self:
        detail, count = sample.detail, len(sample.detail)
        if not detail.size:
            return cls.none(count)
        rows = detail.reshape(count, -1).astype(float)
        variances, vectors = np.linalg.eigh(rows @ rows.T / rows.shape[1])
        spread = np.sqrt(count / sample.independent)
        # Noise alone gives variances between these. The least one shows if it is a little stronger.
        low, high = max(1 - spread, 0) ** 2, (1 + spread) ** 2
        noise = np.clip(variances[0] / low if low else np.inf, 1, _DOUBT + spread)
        above = variances > high * noise
        loadings = _sparsest(vectors.T[above], detail)
        saving = _cost(detail) - _cost(_mixed(np.vstack([loadings, vectors.T[~above]]), detail))
        is_own = np.max(loadings**2, axis=1) >= _ONE_FRAME
        loadings, own = loadings[~is_own], set(np.argmax(loadings[is_own] ** 2, axis=1).tolist())
        # Noise that is absent from some mixtures, such as two copies' difference, is in others.
        absent = np.sum(1 - variances[variances < low / _DOUBT])
        return cls(loadings, _levels(loadings, sample.grain, absent), own, saving)


def _levels(loadings: np.ndarray, grain: np.ndarray, absent: float) -> np.ndarray:
    """From the quiet patches of each component, beside those of the frames."""
    if not absent or not len(loadings):
        return np.ones(len(loadings))
    own, frames = (
        np.quantile(_powers(g), _QUIET, axis=1) for g in (_mixed(loadings, grain), grain)
    )
    return np.sqrt(np.clip(own / (np.median(frames) or np.inf), 1, 1 + absent))


def _sparsest(loadings: np.ndarray, detail: np.ndarray) -> np.ndarray:
    """Rotate the loadings to a minimum of ``_cost``.

    Each step takes Newton's angle for every pair at once, with the curvature that a pair has where
    it is independent (after Ablin, Cardoso and Gramfort 2019).
    """
    from scipy.linalg import expm

    if (count := len(loadings)) < 2:
        return loadings
    mixed = _mixed(loadings, detail)
    cost = _cost(mixed)
    for _ in range(_MOST_ROTATIONS):
        powers = _powers(mixed)
        weights = 1 / (1 + powers)
        moments = (mixed * weights[..., None]).reshape(count, -1) @ mixed.reshape(count, -1).T
        slopes = (moments - moments.T) / mixed[0].size
        crossed = weights @ powers.T / powers.shape[1]
        curvatures = crossed + crossed.T - np.add.outer(crossed.diagonal(), crossed.diagonal())
        angles = -slopes / np.maximum(curvatures, _LEAST_CURVATURE).astype(float)
        angles /= max(np.abs(angles).max() / _LARGEST_ANGLE, 1)
        for halvings in range(_HALVINGS):
            rotation = expm(angles / 2**halvings)
            if (gain := cost - _cost(rotated := _mixed(rotation, mixed))) > 0:
                loadings, mixed, cost = rotation @ loadings, rotated, cost - gain
                break
        if gain < _LEAST_GAIN:
            break
    return loadings


def _cost(detail: np.ndarray) -> float:
    """It is least where each patch has its power in few of the rows."""
    return float(np.log1p(_powers(detail)).mean(axis=1, dtype=float).sum())


def _mixed(loadings: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.tensordot(loadings.astype(rows.dtype), rows, 1)


def _powers(rows: np.ndarray) -> np.ndarray:
    """The mean square of each patch."""
    return np.einsum("tpk,tpk->tp", rows, rows) / rows.shape[-1]
