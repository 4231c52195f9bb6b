"""Stabilise the variance before a solve, and transform the result back without bias."""

from collections.abc import Iterator

import numpy as np

from fvcurv.core import MPI
from fvcurv.noise import rice
from fvcurv.noise.equivalent import white_equivalent
from fvcurv.noise.level_maps import LevelMap
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.transforms.stabilising import SquareRoot, Tabulated

# This many cells are transformed at a time, so that no temporary array is large.
_CHUNK = 2**15


class Stabiliser:
    """Arrays have the channels last. The model has an entry for each of them.

    Each channel is transformed so that its noise does not depend on the signal. The differences
    between the channels are then scaled, so that they are as noisy as the channels' mean.
    """

    def __init__(self, model: NoiseModel, sample: PatchSample, level_map: LevelMap | None) -> None:
        self._model, self._level_map, self._sigma = model, level_map, np.array(model.sigma)
        noisy = np.flatnonzero(self._sigma).tolist()
        self._means = np.moveaxis(sample.patches, 1, 0).reshape(len(self._sigma), -1).mean(axis=1)
        self._transforms = {c: found for c in noisy if (found := self._transform(c))}
        luminance, chrominance = white_equivalent(model)
        self._mixing = None
        if chrominance != luminance and len(noisy) > 1:
            ratio, sigma = luminance / chrominance, self._sigma[noisy]
            self._mixing = np.eye(len(self._sigma))
            mean = np.outer(1 / sigma, sigma) / len(noisy)
            self._mixing[np.ix_(noisy, noisy)] = ratio * np.eye(len(noisy)) + (1 - ratio) * mean

    @staticmethod
    def is_needed(model: NoiseModel, mean_drifts: bool) -> bool:
        """``mean_drifts`` says that the solver keeps the mean only under uniform white noise."""
        luminance, chrominance = white_equivalent(model)
        mixes = luminance != chrominance and len(model.sigma) > 1
        drifts = mean_drifts and (model.is_coloured or model.field is not None)
        return any(model.sigma) and (
            mixes or drifts or model.depends_on_signal or model.removes_bias
        )

    def _transform(self, channel: int) -> SquareRoot | Tabulated | None:
        model, sigma, middle = self._model, self._sigma[channel], self._means[channel]
        if model.gain is not None:
            variance = float(model.variance(middle, channel))
            return SquareRoot(sigma, model.gain[channel], middle, variance)
        if model.curve is not None:
            return Tabulated(sigma, *np.array(model.curve[channel]))
        return None

    def forward(self, data: np.ndarray) -> np.ndarray:
        """A new array."""
        stabilised = np.array(data, float, order="C")
        for rows in _chunks(stabilised):
            for channel, transform in self._transforms.items():
                rows[:, channel] = transform.forward(rows[:, channel])
            if self._mixing is not None:
                rows[...] = (rows - self._means) @ self._mixing + self._means
        return stabilised

    def invert(
        self,
        restored: np.ndarray,
        data: np.ndarray | None,
        cells: tuple[slice, ...],
        comm: MPI.Comm,
    ) -> None:
        """Undo ``forward`` in place, on a contiguous block. Collective.

        ``cells`` says where the block lies. ``data`` are the block's noisy values, with NaN in the
        gaps. Unless they are None, the result is corrected to have their mean.
        """
        if self._mixing is not None:
            unmixing = np.linalg.inv(self._mixing)
            for rows in _chunks(restored):
                rows[...] = (rows - self._means) @ unmixing + self._means
        for rows in _chunks(restored):
            for channel, transform in self._transforms.items():
                rows[:, channel] = transform.back(rows[:, channel])
        if data is not None:
            for channel in np.flatnonzero(self._sigma).tolist():
                self._keep_mean(restored[..., channel], data[..., channel], channel, comm)
        if self._model.removes_bias:
            self._remove_bias(restored, cells)

    def _keep_mean(
        self, restored: np.ndarray, data: np.ndarray, channel: int, comm: MPI.Comm
    ) -> None:
        """Give a channel the mean of its data, since real noise never quite follows its law.

        Each cell's share of the correction is proportional to its noise level.
        """
        shares = np.sqrt(self._model.variance(restored, channel)) + 1e-3 * self._sigma[channel]
        known = ~np.isnan(data)
        sums = np.sum(data - restored, where=known), shares.sum(where=known)
        deficit, total = comm.allreduce(np.array(sums))
        shares *= deficit / total
        restored += shares

    def _remove_bias(self, restored: np.ndarray, cells: tuple[slice, ...]) -> None:
        factors = np.ones(1) if self._level_map is None else self._level_map.block(cells)
        levels = np.broadcast_to(factors * self._sigma, restored.shape)
        for rows, sigma in zip(_chunks(restored), _chunks(levels), strict=True):
            noisy = sigma > 0
            rows[noisy] = sigma[noisy] * rice.amplitude(rows[noisy] / sigma[noisy])


def _chunks(array: np.ndarray) -> Iterator[np.ndarray]:
    rows = array.reshape(-1, array.shape[-1])
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))
