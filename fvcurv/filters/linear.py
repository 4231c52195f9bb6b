"""The linear solves of the guided filter: conjugate gradients, with the diagonal as preconditioner.

They are written out so that the filter runs without PETSc. Where the user has Krylov options,
``pde.tuned_filters`` hands the same systems to a KSP instead.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from fvcurv.core.compiled.jit import kernel
from fvcurv.core.grid import BlockGrid
from fvcurv.core.log import event
from fvcurv.problem.fixed_point import LinearSolve
from fvcurv.problem.method import Method

_TOLERANCE, _MOST_ITERATIONS = 0.05, 10_000
ROUGH_CG_STEPS = Method(
    driver="steps",
    max_steps=30,
    options={
        "ksp_type": "cg",
        "pc_type": "jacobi",
        "ksp_rtol": _TOLERANCE,
        "ksp_norm_type": "natural",
    },
)
"""Its options make a KSP do what ``conjugate_gradients`` does."""


class FilterOperator(ABC):
    """A symmetric, positive definite matrix that acts on a grid's blocks."""

    grid: BlockGrid
    reach: int
    """How many cells along each axis a row reaches."""

    @abstractmethod
    def apply(self, x: np.ndarray, y: np.ndarray) -> None:
        """y = A x. Collective."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """A positive, approximate diagonal, as a flat array."""


Solve = Callable[[np.ndarray, np.ndarray], LinearSolve]
"""``solve(f, x)`` writes A^-1 f to x, for the operator as it is now. It may overwrite f."""


@event("fvCG")
def conjugate_gradients(operator: FilterOperator, f: np.ndarray, x: np.ndarray) -> LinearSolve:
    """Start from x = 0, and stop on the residual's norm in the preconditioner's inner product."""
    total, inverse = operator.grid.comm.allreduce, 1 / operator.diagonal()
    direction, product = (inverse * f.ravel()).reshape(f.shape), np.empty_like(f)
    p, q, residual = direction.ravel(), product.ravel(), f.ravel()
    squared = first = total(float(residual @ p))
    x.fill(0)
    if first == 0:
        return LinearSolve(0)
    for count in range(1, _MOST_ITERATIONS + 1):
        operator.apply(direction, product)
        if not 0 < (curvature := total(float(p @ q))) < math.inf:
            return LinearSolve(
                count, "the linear solver met a matrix that is not positive definite"
            )
        before = squared
        squared = total(_advance(squared / curvature, p, q, inverse, x.ravel(), residual))
        if squared <= _TOLERANCE**2 * first:
            return LinearSolve(count)
        _turn(squared / before, inverse, residual, p)
    return LinearSolve(count, "the linear solver reached its limit of iterations")


def _own_solver(operator: FilterOperator) -> AbstractContextManager[Solve]:
    return nullcontext(partial(conjugate_gradients, operator))


class Solving(NamedTuple):
    """How a filter takes its implicit steps. Without a ``tolerance`` it takes its own number."""

    method: Method = ROUGH_CG_STEPS
    tolerance: float | None = None
    solver_for: Callable[[FilterOperator], AbstractContextManager[Solve]] = _own_solver


@kernel
def _advance(
    length: float, p: np.ndarray, q: np.ndarray, inverse: np.ndarray, x: np.ndarray, r: np.ndarray
) -> float:
    """Move x along p. Return this rank's part of the new residual's squared norm."""
    squared = 0.0
    for i in range(len(x)):
        x[i] += length * p[i]
        r[i] -= length * q[i]
        squared += r[i] * inverse[i] * r[i]
    return squared


@kernel
def _turn(share: float, inverse: np.ndarray, r: np.ndarray, p: np.ndarray) -> None:
    """The next search direction."""
    for i in range(len(p)):
        p[i] = inverse[i] * r[i] + share * p[i]
