"""A filter for a frame of which the rest of its series has made a prediction."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.grid import BlockGrid
from fvcurv.filters.filter import Filter, with_mean_of
from fvcurv.filters.linear import Solving
from fvcurv.problem.description import Prediction
from fvcurv.problem.equation import Equation
from fvcurv.problem.trace import Outcome, Trace


class _Term(NamedTuple):
    weights: np.ndarray
    known: np.ndarray
    equation: Equation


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
        self.grid, self._build, self._data = grid, build, data
        self._components, trust = prediction.components, prediction.trust[grid.owned]
        of_rest = replace(equation.observation, is_blank=prediction.is_whole)
        terms = [
            _Term(trust, prediction.values[grid.owned], replace(equation, observation=of_rest)),
            _Term(1 - trust, np.zeros(1), equation),
        ]
        self._terms = [term for term in terms if grid.comm.allreduce(term.weights.any(), MPI.LOR)]
        self._u = data.copy()
        self._running: Callable[[], np.ndarray] | None = None

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        for term in self._terms:
            outcome = self._add(term, trace, solving)
            if not outcome.converged:
                return outcome
        shared = f"{self._components} component{'s' * (self._components > 1)}"
        return outcome._replace(reason=f"{outcome.reason}; the frames share {shared}")

    def _add(self, term: _Term, trace: Trace, solving: Solving) -> Outcome:
        weights, rest = term.weights, self._data - term.known
        model = self._build(self.grid, rest, term.equation)
        self._running = lambda: weights * (model.image() - rest)
        with trace.continued() as part, part.interpolated(lambda _: self):
            outcome = model.run(part, solving)
        self._u += weights * (model.final_image() - rest)
        self._running = None
        return outcome

    def image(self) -> np.ndarray:
        """Weights that vary move the mean a little, so it is put right."""
        u = self._u if self._running is None else self._u + self._running()
        return with_mean_of(self._data, u, self.grid)
