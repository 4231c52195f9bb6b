"""Data that were rounded to steps. Patches are flat here, and of one channel."""

import numpy as np

_PATCHES = 128  # enough to see the steps
_REPEATS = 8  # in rounded data, a value occurs at least this often on average
_FEWEST_LEVELS = 6  # with fewer, the steps may be a drawing's own


def step_of(patches: np.ndarray) -> float:
    """The gap between neighbouring values, if there are few distinct ones. Otherwise 0."""
    values = patches[:: 1 + len(patches) // _PATCHES]
    levels = np.unique(values)
    return float(np.median(np.diff(levels))) if 1 < len(levels) < values.size / _REPEATS else 0.0


def exact_step(patches: np.ndarray) -> float:
    """The least gap between values, if all gaps are multiples of it. Otherwise 0."""
    gaps = np.diff(np.unique(patches))
    multiples = gaps / (step := gaps.min(initial=np.inf))
    is_exact = len(gaps) and np.allclose(multiples, multiples.round(), rtol=0, atol=0.1)
    return float(step) if is_exact else 0.0


def rounding_variance(patches: np.ndarray) -> float:
    """That of the rounding error if most jumps are one step, as in a rounded ramp; or else 0."""
    step, jumps = step_of(patches), np.abs(np.diff(patches[:: 1 + len(patches) // _PATCHES // 2]))
    contours = step and np.median(jumps[jumps > 0]) < 1.5 * step if jumps.any() else False
    return step**2 / 12 if contours and len(np.unique(patches)) >= _FEWEST_LEVELS else 0.0
