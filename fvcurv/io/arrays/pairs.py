"""Complex numbers that a file holds as *pairs*: records of a real and an imaginary part.

The parts may be integers. MATLAB calls them real and imag, and h5py r and i.
"""

from typing import Any

import numpy as np

from fvcurv.io.picture import quantised

_NAMES = ("real", "imag"), ("r", "i")


def pair_of(part: np.dtype) -> np.dtype:
    return np.dtype([(name, part) for name in _NAMES[0]])


def is_pair(dtype: np.dtype) -> bool:
    return dtype.names in _NAMES and dtype[0] == dtype[1] and dtype[0].kind in "iuf"


def value_type(dtype: np.dtype) -> np.dtype:
    """The native type that holds such values: for pairs, a complex one."""
    return np.result_type(dtype[0], np.complex64) if is_pair(dtype) else dtype.newbyteorder("=")


def joined(stored: Any) -> np.ndarray:
    """Pairs as complex numbers. Any other values stay as they are."""
    if not is_pair(stored.dtype):
        return stored
    values = np.empty(stored.shape, value_type(stored.dtype))
    values.real, values.imag = (stored[name] for name in stored.dtype.names)
    return values


def split(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Complex numbers as pairs, if ``dtype`` is one. Integers are rounded and clipped."""
    if not is_pair(dtype):
        return values
    stored = np.empty(values.shape, dtype)
    for name, part in zip(dtype.names or (), (values.real, values.imag), strict=True):
        stored[name] = quantised(part, dtype[name])
    return stored
