"""A filter for a frame of which the rest of its series has made a prediction."""

from collections.abc import Callable

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.grid import BlockGrid
from fvcurv.filters.filter import Filter
from fvcurv.filters.linear import Solving
from fvcurv.problem.description import Prediction
from fvcurv.problem.equation import Equation
from fvcurv.problem.trace import Outcome, Trace


class Predicted(Filter):
    """With the filter D that ``build`` makes, a prediction p and a trust t, the result is

        t (p + D(z - p)) + (1 - t) D(z).

    A term whose weight is zero everywhere is not computed.
    """

    def __init__(
        self,
        prediction: Prediction,
        build: Callable[..., Filter],
        grid: BlockGrid,
        data: np.ndarray,
        equation: Equation,
    ) -> None:
        self.grid, self._build, self._data, self._equation = grid, build, data, equation
        self._components, trust = prediction.components, prediction.trust[grid.owned]
        terms = (trust, prediction.values[grid.owned]), (1 - trust, np.zeros(1))
        self._terms = [term for term in terms if grid.comm.allreduce(term[0].any(), MPI.LOR)]
        self._u = data.copy()
        self._running: Callable[[], np.ndarray] | None = None

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        for weights, known in self._terms:
            outcome = self._add(weights, known, trace, solving)
            if not outcome.converged:
                return outcome
        shared = f"{self._components} component{'s' * (self._components > 1)}"
        return outcome._replace(reason=f"{outcome.reason}; the frames share {shared}")

    def _add(
        self, weights: np.ndarray, known: np.ndarray, trace: Trace, solving: Solving
    ) -> Outcome:
        rest = self._data - known
        model = self._build(self.grid, rest, self._equation)
        self._running = lambda: weights * (model.image() - rest)
        with trace.continued() as part, part.interpolated(lambda _: self):
            outcome = model.run(part, solving)
        self._u += weights * (model.final_image() - rest)
        self._running = None
        return outcome

    def image(self) -> np.ndarray:
        """Weights that vary move the mean a little, so it is put right."""
        u = self._u if self._running is None else self._u + self._running()
        return u - self.grid.channel_sums(u - self._data) / np.prod(self.grid.shape)
