"""Whether an iterate is near the solution, which a small relative residual does not prove.

On a fine grid F(z) is so large that any smooth field has a small share of it as its residual. So
the error is estimated too, and compared with what was removed, u - z. The Jacobian is the identity
plus a term that is positive, or nearly so. For any correction e, the error is therefore at most
about |e| + |F - J e|. With e = 0 that is the residual itself, and in a mild problem it is enough.
"""

import math

from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc

INACCURATE = "the residual is below the tolerance, but the error is not yet small"

_ALLOWANCE = 3  # the error may be this many times the tolerance, as a share of u - z
# An error of this share is always small enough, unless the tolerance is a hundred times smaller.
_FINE = 1e-5
# This share has to do where the steps are not Newton's.
_ROUGH = 1e-2


def size_of_u(problem: Problem, x: PETSc.Vec, less: PETSc.Vec | None = None) -> float:
    """The norm of the rows of x, or of x - ``less``, that belong to the field u."""
    values = x.array_r if less is None else x.array_r - less.array_r
    values = values[problem.splits().get("u", slice(None))]
    return math.sqrt(x.comm.tompi4py().allreduce(float(values @ values)))


def allowed_error(problem: Problem, x: PETSc.Vec, tolerance: float, newton: bool) -> float:
    """The error that a converged x may have.

    More is allowed without ``newton`` steps, since only their correction keeps the estimate from
    being far too large.
    """
    share = max(_ALLOWANCE * tolerance, min(_FINE, 100 * tolerance) if newton else _ROUGH)
    return share * size_of_u(problem, x, less=problem.start)
