"""Data that were rounded to steps. Patches are flat here, and of one channel."""

import numpy as np

ERROR = 12**-0.5  # the standard deviation of a rounding error, in steps


def step_of(patches: np.ndarray) -> float:
    """The gap between neighbouring values, if there are few distinct ones. Otherwise 0."""
    values = patches[:: 1 + len(patches) // 128]
    levels = np.unique(values)
    return float(np.median(np.diff(levels))) if 1 < len(levels) < values.size / 8 else 0.0


def shows_contours(patches: np.ndarray, step: float) -> bool:
    """Whether there are many levels and most jumps are one step, as in a quantised ramp."""
    sample = patches[:: 1 + len(patches) // 1024]
    jumps = np.abs(np.diff(sample))
    return len(np.unique(sample)) > 5 and bool(np.mean(jumps[jumps > 0] < 1.5 * step) > 0.6)
