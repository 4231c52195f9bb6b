"""The trained model's constants, which ``training/fit_trained.py`` fits, and their files.

There are two sets. One trusts the noise that it is told of, and the other doubts it. Stored reports
depend on both, so a new fit gets a file of its own.

A file is a NumPy archive of plain arrays, with a ``version``. To keep it small, the filters are
in half precision. The larger matrices are bytes, which ``NAME_unit`` scales column by column.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PATH = Path(__file__).with_suffix(".npz")
DOUBTING_PATH = PATH.with_name("doubting.npz")
FORMAT_VERSION = 1

STEPS = 5
LEVELS = 3
CELL = 2**LEVELS
"""The pixels along one side of a site on the coarsest level."""
WIDTH = 48
"""The filters at a site, and the numbers in its state."""
SIDE = 6
"""The pixels along one side of a filter."""
TIME_STEP = 1 / 6
LIMIT = 32.0
"""Larger responses count as this one, in units of the noise level."""


class Constants(NamedTuple):
    """``model`` has the equations. All but the last have axes for the step and the level.

    A matrix acts from the right. A part is the luminance or the chrominance.
    """

    filters: np.ndarray
    """K, as (pixel, filter)."""
    divergences: np.ndarray
    """Q, likewise."""
    sensing: np.ndarray
    """A, for each part."""
    bias: np.ndarray
    """What each of the ``conditions`` adds to the state."""
    stencil: np.ndarray
    """S, with a row for each of 3 x 3 sites."""
    threshold: np.ndarray
    """t, as one row."""
    mixing: np.ndarray
    """W."""
    gating: np.ndarray
    """B, for each part."""
    gating_bias: np.ndarray
    """b, as one row for each part."""
    reaction: np.ndarray
    """lambda, as (step, part)."""

    def at(self, step: int, level: int) -> "Constants":
        """The constants of one step on one level, without those two axes."""
        return Constants._make([*(array[step, level] for array in self[:-1]), self.reaction[step]])

    def towards(self, other: "Constants", share: float) -> "Constants":
        """The constants that lie this share of the way from these to the other ones."""
        return Constants(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))

    def centred(self) -> "Constants":
        """The same constants, with filters that sum to zero."""
        filters, divergences = (k - k.mean(axis=-2, keepdims=True) for k in self[:2])
        return self._replace(filters=filters, divergences=divergences)


_IN_BYTES = "sensing", "mixing", "gating"


def conditions(noise_colour: np.ndarray, channels: int) -> np.ndarray:
    """What the model knows of the whole image."""
    return np.array([*noise_colour, 1, channels > 1], np.float32)


def write_constants(constants: Constants, path: Path) -> None:
    arrays: dict[str, Any] = {"version": np.array(FORMAT_VERSION)}
    for name, values in constants._asdict().items():
        arrays[name] = values.astype(np.float16)
        if name in _IN_BYTES:
            unit = (np.abs(values).max(axis=-2, keepdims=True) / 126 + 1e-6).astype(np.float16)
            arrays |= {name: np.round(values / unit).astype(np.int8), f"{name}_unit": unit}
    np.savez_compressed(path, **arrays)


@cache
def read_constants(path: Path = PATH) -> Constants:
    with np.load(path, allow_pickle=False) as arrays:
        if (version := arrays["version"]) != FORMAT_VERSION:
            raise ValueError(f"{path} has version {version}; this fvcurv reads {FORMAT_VERSION}")
        found = {name: arrays[name].astype(np.float32) for name in Constants._fields}
        for name in _IN_BYTES:
            found[name] *= arrays[f"{name}_unit"]
    return Constants(**found).centred()


def constants_for(doubt: float) -> Constants:
    """The trusting constants at a doubt of 0, the doubting ones at 1, and a blend between."""
    trusting = read_constants()
    return trusting.towards(read_constants(DOUBTING_PATH), doubt) if doubt else trusting
