"""The energy, the residual and their derivatives at a given u, in the user's units."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fvcurv.core.distributed import Field
from fvcurv.pde.models.problem import NonlinearProblem, Problem
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.solvers.linear.spectrum import extreme_eigenvalues
from fvcurv.pde.workspace import PdeWorkspace

# For each parameter: multiples of it, and the weights of the residuals there whose sum is the
# parameter times the derivative. F is affine in alpha. It is analytic in beta, with singularities
# only at beta <= 0, so the error of this central difference is near that of its rounding.
_STEP = 1 / 1024
_DIFFERENCES = {
    "alpha": ((0.0, 1.0), (-1.0, 1.0)),
    "beta": (
        1 + _STEP * np.array([-3, -2, -1, 1, 2, 3]),
        np.array([-1, 9, -45, 45, -9, 1]) / (60 * _STEP),
    ),
}


class Evaluation:
    """It has a problem of its own, so that a callback does not disturb a solve. Collective."""

    def __init__(self, workspace: PdeWorkspace) -> None:
        self._workspace, self._domain = workspace, workspace.domain

    def energy(self, u: Field) -> float:
        with self._at(u) as (problem, x):
            return self._workspace.energy_scale * problem.energy(x)

    def residual(self, u: Field) -> Any:
        return self._weighted_residuals(u, "alpha", multiples=[1.0], weights=[1.0])

    def derivative(self, u: Field, name: str) -> Any:
        (multiples, weights), value = (
            _DIFFERENCES[name],
            self._workspace.description.parameters[name],
        )
        return self._weighted_residuals(u, name, multiples, np.divide(weights, value))

    def jacobian(self, u: Field) -> PETSc.Mat:
        with self._at(u) as (problem, x):
            assert isinstance(problem, NonlinearProblem)
            return self._assembled(problem, x)

    def eigenvalues(self, u: Field) -> tuple[float, float]:
        with self._at(u) as (problem, x), Scope() as scope:
            assert isinstance(problem, NonlinearProblem)
            matrix = scope.own(self._assembled(problem.in_u_alone(), problem.solution(x)))
            return extreme_eigenvalues(matrix, self._workspace.options)

    def _assembled(self, problem: NonlinearProblem, x: PETSc.Vec) -> PETSc.Mat:
        matrix = problem.linearise(x, "newton").assemble()
        matrix.scale(self._workspace.energy_scale)
        return matrix

    def _weighted_residuals(self, u: Field, name: str, multiples: Any, weights: Any) -> Any:
        """The sum of the residuals at these multiples of a parameter."""
        problem = self._workspace.second_problem
        assert isinstance(problem, NonlinearProblem)
        usual = {"alpha": problem.alpha, "beta": problem.beta}
        with Scope() as scope:
            x, f, total = (scope.own(problem.start.duplicate()) for _ in range(3))
            total.set(0.0)
            try:
                for multiple, weight in zip(multiples, weights, strict=True):
                    problem.change(**usual | {name: multiple * usual[name]})
                    self._domain.load(problem, u, x)  # the other fields of a mixed form change too
                    problem.residual(x, f)
                    total.axpy(weight * self._workspace.energy_scale, f)
            finally:
                problem.change(**usual)
            return self._domain.rows(problem, total)

    @contextmanager
    def _at(self, u: Field) -> Iterator[tuple[Problem, PETSc.Vec]]:
        problem = self._workspace.second_problem
        with Scope() as scope:
            self._domain.load(problem, u, x := scope.own(problem.start.duplicate()))
            yield problem, x
