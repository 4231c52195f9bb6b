"""Whether an iterate is near the solution, which a small relative residual does not prove.

On a fine grid F(z) is so large that any smooth field has a small residual relative to it. So the
error is estimated too, and compared with what was removed, u - z. The Jacobian J is the identity
plus a term that is positive, or nearly so. For any correction e, the error is therefore at most
about |e| + |F - J e|. With e = 0 that bound is the residual, which is enough in a mild problem.
"""

import math

from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc

INACCURATE = "the residual is below the tolerance, but the error is not yet small"

# Errors are relative to |u - z|. The error may be this many times the tolerance.
_TOLERANCE_FACTOR = 3
# After Newton's steps this error is accepted too, but not more than 100 times the tolerance.
_NEWTON_ERROR = 1e-5
# After any other steps, this error is accepted.
_OTHER_ERROR = 1e-2


def size_of_u(problem: Problem, x: PETSc.Vec, less: PETSc.Vec | None = None) -> float:
    """The norm of the rows of x, or of x - ``less``, that belong to the field u."""
    values = x.array_r if less is None else x.array_r - less.array_r
    values = values[problem.splits().get("u", slice(None))]
    return math.sqrt(x.comm.tompi4py().allreduce(float(values @ values)))


def allowed_error(problem: Problem, x: PETSc.Vec, tolerance: float, newton: bool) -> float:
    """The error that a converged x may have.

    Without ``newton`` steps there is no correction e. The estimate is then far too large, so a
    larger error is allowed.
    """
    floor = min(_NEWTON_ERROR, 100 * tolerance) if newton else _OTHER_ERROR
    return max(_TOLERANCE_FACTOR * tolerance, floor) * size_of_u(problem, x, less=problem.start)
