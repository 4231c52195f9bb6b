"""Armijo's line search on the energy.

PETSc's own search makes no allowance for rounding, and near the solution the energy's changes are
smaller than that.
"""

import math

from fvcurv.pde.models.problem import NonlinearProblem
from fvcurv.pde.petsc import PETSc


def backtrack(
    problem: NonlinearProblem, x: PETSc.Vec, f: PETSc.Vec, step: PETSc.Vec, trial: PETSc.Vec
) -> bool:
    """Halve the step until x - step lowers the energy enough. Return whether it changed.

    ``f`` is the energy's gradient at x, and ``trial`` is work space.
    """
    energy, slope = problem.energy(x), f.dot(step)
    # CG returns an ascent direction if it meets negative curvature at once, so reverse that.
    length = math.copysign(1.0, slope)
    for _ in range(30):
        trial.waxpy(-length, step, x)
        if problem.energy(trial) <= energy + 1e-13 * abs(energy) - 1e-4 * length * slope:
            break
        length /= 2
    step.scale(length)
    return length != 1.0
