"""Predict each frame of a series from what it shares with the others.

A *window* is a run of frames. Within one:

1. The frames are aligned, if the scene moves and aligning makes them sparser (``motion``).
2. Their shared components are found (``components``). The filter restores each as one frame.
3. A frame's *prediction* is the sum of the restored components, with the frame's loadings.

The filter then restores what the frame has beyond its prediction (``predicted``). That keeps an
event, which no component holds. If nothing is shared there is no prediction, and the frame is
restored as if it were alone. So are the parts of it that would come out worse together (``risk``).

The windows of a long series overlap by half or more, and their predictions fade into each other.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import ceil, prod
from typing import NamedTuple, Self

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.filters.filter import filtered
from fvcurv.filters.series.components import Components, Sample
from fvcurv.filters.series.motion import rolled, shifts_of
from fvcurv.filters.series.risk import risk_of, trust_in
from fvcurv.filters.workspace import FilterWorkspace, filter_of
from fvcurv.noise.level_maps import FactorMap
from fvcurv.problem.description import Description, Prediction
from fvcurv.problem.observation import Observation

WINDOW = 64
"""The frames in a window. The directions of most diffusion scans fit into one."""
_FEWEST_CELLS = 4  # a frame of fewer has no cosines to tell its detail from its grain


class Frame(NamedTuple):
    """A frame as its filter sees it, over its noise ``levels``, and less its mean."""

    description: Description
    values: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, description: Description | None) -> Self | None:
        """None for a frame that can take no part."""
        if description is None:
            return None
        samples, noise, scales = description.samples, description.noise, description.channel_scales
        is_small = prod(samples.layout.cell_shape) < _FEWEST_CELLS
        if noise is None or is_small or not description.needs_solving or samples.lost_channels():
            return None
        levels = np.divide(noise.white_levels, np.where(scales, scales, np.inf))
        block = FilterWorkspace(description, collective.ALONE, speaks=False).data.block
        block -= block.mean(axis=tuple(range(block.ndim - 1)))
        return cls(description, (block / np.where(levels, levels, np.inf)).astype("f4"), levels)

    def factors(self, shift: np.ndarray) -> np.ndarray | None:
        """Those on its noise's level, once it is aligned; None if they are all one."""
        if (level_map := self.description.equation.observation.level_map) is None:
            return None
        return rolled(level_map.block(self.description.samples.own), -shift)


@dataclass(frozen=True, eq=False)
class Window:
    """``columns`` has, by a frame's number in the series, its place in the loadings and shifts."""

    start: int
    columns: dict[int, int]
    shifts: np.ndarray
    components: Components
    pictures: np.ndarray
    risks: np.ndarray

    @classmethod
    def of(cls, start: int, run: Sequence[Frame | None], comm: MPI.Comm) -> Self:
        """The ranks share the components among them. Collective."""
        members = {start + k: frame for k, frame in enumerate(run) if frame is not None}
        shifts, components = _analysed(frames := list(members.values()))
        tasks = list(zip(components.loadings, components.levels, strict=True))
        restored = list(collective.share_among(comm, partial(_restored, frames, shifts), tasks))
        pictures, risks = (np.array([pair[k] for pair in restored]) for k in range(2))
        columns = {number: column for column, number in enumerate(members)}
        return cls(start, columns, shifts, components, pictures, risks)

    def weight(self, number: int) -> float:
        """It falls to zero towards both ends."""
        return float(np.sin(np.pi * (number - self.start + 0.5) / WINDOW) ** 2)

    def predict(self, number: int) -> np.ndarray:
        """A frame's prediction, and the risk that the components leave in that."""
        column = self.columns[number]
        own, shift = self.components.loadings[:, column].astype(np.float32), self.shifts[column]
        sums = np.tensordot(own, self.pictures, 1), np.tensordot(own**2, self.risks, 1)
        return np.array([rolled(one, shift) for one in sums])


def _analysed(frames: Sequence[Frame]) -> tuple[np.ndarray, Components]:
    """The shifts and the components, with the frames aligned or as they are."""

    def components(shifts: np.ndarray) -> tuple[np.ndarray, Components]:
        pairs = zip(frames, shifts, strict=True)
        aligned = ((rolled(frame.values, -shift), frame.factors(shift)) for frame, shift in pairs)
        return shifts, Components.of(Sample.of(aligned))

    if len(frames) < 2:
        return np.empty(0), Components.none(len(frames))
    found = shifts_of([frame.values for frame in frames])
    choices = [0 * found, found] if found.any() else [found]
    return max(map(components, choices), key=lambda choice: choice[1].saving)


def _restored(
    frames: Sequence[Frame], shifts: np.ndarray, component: tuple[np.ndarray, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The picture and the risk of the component with these loadings and this level of noise."""
    (description, values, levels), (loadings, level) = frames[0], component
    values, variances = np.zeros(values.shape), np.zeros((*values.shape[:-1], 1))
    for frame, shift, loading in zip(frames, shifts, loadings / level, strict=True):
        values += loading * rolled(frame.values, -shift)
        if (factors := frame.factors(shift)) is not None:
            variances = variances + (level * loading * factors) ** 2
    level_map = FactorMap(np.sqrt(variances)) if variances.any() else None
    equation = replace(description.equation, observation=Observation(level_map=level_map))
    cells = description.samples.layout.cell_spacing, description.selection.discretisation.granule
    picture = filtered(filter_of(description), values * levels, equation, *cells)
    picture = (picture / np.where(levels, levels, np.inf)).astype(np.float32)
    return np.float32(level) * picture, np.float32(level**2) * risk_of(picture)


def _prediction(number: int, levels: np.ndarray, windows: Sequence[Window]) -> Prediction:
    total = sum(window.weight(number) for window in windows)
    sharing = [window for window in windows if len(window.pictures)]
    picture, risk = np.sum([w.weight(number) / total * w.predict(number) for w in sharing], axis=0)
    return Prediction(
        values=picture * levels,
        trust=trust_in(picture, risk),
        components=max(len(window.pictures) for window in sharing),
        is_whole=not any(window.columns[number] in window.components.own for window in windows),
    )


def with_predictions(
    descriptions: Iterator[Description | None], count: int, comm: MPI.Comm
) -> Iterator[Description | None]:
    """The same ``count`` frames, each with a prediction if there is one. None is a lost frame.

    It reads at most one window ahead. Collective.
    """
    last = max(count - WINDOW, 0)
    starts = np.linspace(0, last, ceil(2 * last / WINDOW) + 1).round().astype(int).tolist()
    waiting: deque[tuple[Description | None, Frame | None]] = deque()
    windows: list[Window] = []
    for start, stop in zip(starts, [*starts[1:], count], strict=True):
        waiting += [(one, Frame.of(one)) for one in islice(descriptions, WINDOW - len(waiting))]
        windows = [window for window in windows if start < window.start + WINDOW]
        windows.append(Window.of(start, [frame for _, frame in waiting], comm))
        for number in range(start, stop):
            description, frame = waiting.popleft()
            covering = [window for window in windows if number in window.columns]
            if frame is not None and any(len(window.pictures) for window in covering):
                predict = partial(_prediction, number, frame.levels, covering)
                description = replace(frame.description, predict=predict)
            yield description
