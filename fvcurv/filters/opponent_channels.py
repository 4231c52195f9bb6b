"""Between the data's channels and those that the guided and the trained model work in.

Each channel is divided by its noise level. The channels are then rotated into their mean, the
luminance, and the rest, the chrominance. The noise stays white, with a level of one.
"""

from collections.abc import Sequence

import numpy as np

from fvcurv.core.threads import share_rows
from fvcurv.noise.cosines import cosine_basis


class OpponentChannels:
    """The luminance comes first. ``count`` says how many are kept, if not all."""

    def __init__(self, noise_levels: np.ndarray, count: int | None = None) -> None:
        # The first row is the direction of grey, once the channels are divided by their levels.
        rotation = np.linalg.qr((cosine_basis(len(noise_levels)) / noise_levels).T)[0].T[:count]
        self._forward, self._backward = rotation / noise_levels, (rotation * noise_levels).T

    def from_data(self, block: np.ndarray, out: Sequence[np.ndarray]) -> None:
        """``block`` has the data's channels on its last axis."""
        for row, channel in zip(self._forward, out, strict=True):
            _mix(row, list(np.moveaxis(block, -1, 0)), channel)

    def to_data(self, channels: Sequence[np.ndarray], block: np.ndarray) -> None:
        """The inverse of ``from_data``."""
        for row, channel in zip(self._backward, np.moveaxis(block, -1, 0), strict=True):
            _mix(row, channels, channel)


def _mix(factors: np.ndarray, parts: Sequence[np.ndarray], out: np.ndarray) -> None:
    def mix(total: np.ndarray, first: np.ndarray, *others: np.ndarray) -> None:
        np.multiply(first, factors[0], out=total, casting="same_kind")
        for factor, part in zip(factors[1:], others, strict=True):
            total += factor * part

    share_rows(mix, out, *parts)
