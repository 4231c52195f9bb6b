"""A filter for data whose channels do not all share their edges."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fvcurv.core.grid import BlockGrid
from fvcurv.filters.filter import Filter
from fvcurv.filters.linear import Solving
from fvcurv.noise.level_maps import LevelMap
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.trace import Outcome, Trace


class GroupByGroup(Filter):
    """Runs the filter that ``build`` makes on each of the equation's groups in turn."""

    def __init__(
        self, build: Callable[..., Filter], grid: BlockGrid, data: np.ndarray, equation: Equation
    ) -> None:
        self.grid, self._build, self._equation = grid, build, equation
        self._u = data.copy()
        self._running: tuple[list[int], Filter] | None = None

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        outcomes = []
        for group, equation in self._equation.by_group.items():
            channels = list(group)
            observation = _of_channels(self._equation.observation, channels)
            model = self._build(
                self.grid.with_components(len(channels)),
                self._u.take(channels, axis=-1),
                replace(equation, observation=observation),
            )
            self._running = channels, model
            with trace.continued() as part, part.interpolated(lambda _: self):
                outcomes.append(model.run(part, solving))
            self._u[..., channels], self._running = model.final_image(), None
            if not outcomes[-1].converged:
                return outcomes[-1]
        return max(outcomes, key=lambda outcome: outcome.residual)

    def image(self) -> np.ndarray:
        image = self._u.copy()
        if self._running is not None:
            channels, model = self._running
            image[..., channels] = model.image()
        return image

    def final_image(self) -> np.ndarray:
        return self._u


def _of_channels(observation: Observation, channels: list[int]) -> Observation:
    gaps, level_map = observation.gaps, observation.level_map
    return replace(
        observation,
        gaps=None if gaps is None else lambda cells: gaps(cells).take(channels, axis=-1),
        level_map=None if level_map is None else _SomeLevels(level_map, channels),
    )


class _SomeLevels(LevelMap):
    def __init__(self, whole: LevelMap, channels: list[int]) -> None:
        self._whole, self._channels = whole, channels

    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray:
        factors = self._whole.block(cells)
        return factors if factors.shape[-1] == 1 else factors[..., self._channels]
