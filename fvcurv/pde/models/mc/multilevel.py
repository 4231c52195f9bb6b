"""The mean-curvature equation with what a multigrid cycle needs of it."""

from typing import Self

import numpy as np

from fvcurv.pde.grid import Grid
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.problem import MultilevelProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import StencilOperator

_EDGE = 0.5  # a cell gets extra sweeps if sqrt(beta) / s is below this on one of its upper faces


class MultilevelMeanCurvature(MeanCurvature, MultilevelProblem):
    """Under global coupling, all levels use the finest one's channel weights, fixed for a cycle."""

    _finest: "MultilevelMeanCurvature | None" = None
    _held: np.ndarray | None = None

    def weights(self) -> tuple[np.ndarray, float]:
        held = (self._finest or self)._held
        return super().weights() if held is None else (held, np.inf)

    def hold_coupling(self, hold: bool) -> None:
        if not hold:
            self._held = None
        elif self.coupling == "global":
            # A larger weight lowers Q_l, and so the next weight. Averaging stops the oscillation.
            latest = super().weights()[0]
            self._held = latest if self._held is None else (self._held + latest) / 2

    def on(self, grid: Grid, data: PETSc.Vec) -> Self:
        problem = super().on(grid, data)
        problem._finest = self._finest or self
        return problem

    def red_cells(self) -> np.ndarray:
        indices = np.ix_(*(np.arange(part.start, part.stop) for part in self.grid.owned))
        return np.repeat(np.ravel(sum(indices)) % 2 == 0, self.grid.components)

    def smoothing_matrix(self, gamma: float | None) -> tuple[StencilOperator, np.ndarray]:
        # Under global coupling, gamma follows each channel's weight.
        weights = self.weights()[0] if self.coupling == "global" else None
        steep = self.scheme.owned(self.geometry[2]) < _EDGE / np.sqrt(self.beta)
        return self.stabilised(weights, gamma), steep.any(axis=0).ravel()
