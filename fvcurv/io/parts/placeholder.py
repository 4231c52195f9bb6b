"""What a picture has for its data while the values stay in the file."""

from collections.abc import Callable
from typing import Any

import numpy as np


class _Zero(np.ndarray):
    load: Callable[[], np.ndarray] | None = None


def placeholder(array: Any, load: Callable[[], np.ndarray] | None = None) -> np.ndarray:
    """Zeros in the array's shape and native type, in no memory. ``load`` reads the values."""
    zero = _Zero(1, array.dtype.newbyteorder("="))
    zero[0], zero.load = 0, load
    stand_in = np.ndarray(array.shape, zero.dtype, zero, strides=(0,) * len(array.shape))
    stand_in.flags.writeable = False
    return stand_in


def with_values(data: np.ndarray) -> np.ndarray:
    """The array itself, or for a placeholder the values that it stands for."""
    return data.base.load() if isinstance(data.base, _Zero) and data.base.load else data
