"""From a table's axis to the spacing of its samples, or to their positions if they are uneven."""

from typing import NamedTuple

import numpy as np

from fvcurv.errors import warn
from fvcurv.io.tables import headings
from fvcurv.io.tables.columns import Line
from fvcurv.io.tables.moments import DAY
from fvcurv.io.tables.roles import FLAGS

# An axis that is even to within this share of a step counts as even.
_JITTER = 0.05


class Sampling(NamedTuple):
    step: float | None = None
    positions: np.ndarray | None = None
    unit: str | None = None


def sampling_of(axes: list[Line]) -> Sampling:
    """The sampling from the first axis that changes at least half as often as any other.

    A column of dates and one of times of day count as one axis, which comes first.
    """
    if not axes:
        return Sampling()
    dated = [line for line in axes if line.is_dated]
    candidates = [
        (one.values, one, headings.unit_in(one.names)) for one in axes if not one.is_dated
    ]
    if dated:
        candidates.insert(0, (_seconds(dated), dated[0], "s"))

    def changes(values: np.ndarray) -> int:
        return int(np.count_nonzero(np.diff(values[~np.isnan(values)])))

    with np.errstate(all="ignore"):
        most = max(changes(values) for values, *_ in candidates)
        values, line, unit = next(one for one in candidates if 2 * changes(one[0]) >= most)
        line.check()
        known = np.flatnonzero(~np.isnan(values))
        if most < min(3, len(values) - 1) or not most or not np.isfinite(np.ptp(values[known])):
            return Sampling()
        positions = _filled(values, known)
        gaps = np.diff(positions)
        if gaps.min() < 0 < gaps.max():
            turn = np.flatnonzero(gaps * np.sign(np.median(np.sign(gaps)) or 1) < 0)[0] + 1
            warn(
                f"{line.title} turns back at row {line.place(turn)[0].line}; it is not restored,"
                f" and the samples are taken as even, in the order of the rows; see {FLAGS}"
            )
            return Sampling()
        step = float(abs(positions[-1] - positions[0]) / len(gaps))
        return Sampling(step or None, None if _is_even(positions, step) else positions, unit)


def _filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Interpolate missing positions by row number, and extrapolate them at the mean step."""
    rows = np.arange(len(values))
    slope = (values[known[-1]] - values[known[0]]) / (known[-1] - known[0])
    beyond = rows - rows.clip(known[0], known[-1])
    return np.interp(rows, known, values[known]) + slope * beyond


def _is_even(positions: np.ndarray, step: float) -> bool:
    """Whether a straight line gives the positions, but for the rounding of their last digit."""
    offsets = np.abs(positions - positions[0])
    misfit = np.abs(offsets - step * np.arange(len(positions))).max()
    if misfit <= _JITTER * step:
        return True
    gaps = np.diff(offsets)
    least = gaps[gaps > 0].min()
    if gaps.min() > 0 and np.mean(gaps < 1.01 * least) > 0.8:
        return False  # samples were lost, which rounding does not explain
    # Rounding leaves two sizes of gap, one digit apart.
    digit = gaps.max() - gaps.min()
    two_sizes = np.all(np.minimum(gaps - gaps.min(), gaps.max() - gaps) < 0.01 * digit)
    return bool(two_sizes and misfit <= 1.01 * digit and (digit <= 1.01 * least))


def _seconds(lines: list[Line]) -> np.ndarray:
    dates = next((line for line in lines if line.moments[:, 2].any()), None)
    clock = next((line for line in lines if not line.moments[:, 2].any()), None)
    times = np.zeros(len(lines[0].values)) if clock is None else clock.values.copy()
    if dates is None:
        known = ~np.isnan(times)
        if times[known].max() < DAY:  # the clock may have passed midnight
            times[known] = np.unwrap(times[known], period=DAY)
        return times
    readings = dates.moments[:, :2].T
    if not np.any(readings % DAY > 0):
        readings = readings + times
    if np.array_equal(readings[0], readings[1], equal_nan=True):
        return np.asarray(readings[0])
    first, second = sorted(readings, key=_implausibility)
    best, other = _implausibility(first), _implausibility(second)
    if best[:2] == other[:2] and best[2] > 0.2:
        warn(f"{dates.title} may have days or months first; the more even reading is taken")
    return np.asarray(first)


def _implausibility(times: np.ndarray) -> tuple[int, bool, float, float]:
    """A key to sort readings of dates: by impossible dates, reversals, unevenness and then span."""
    impossible, gaps = int(np.isnan(times).sum()), np.diff(times[~np.isnan(times)])
    if not gaps.any():
        return impossible, False, 0.0, 0.0
    unevenness = round(float(gaps.std() / np.abs(gaps).mean()), 6)
    return impossible, bool(gaps.min() < 0 < gaps.max()), unevenness, abs(gaps.sum())
