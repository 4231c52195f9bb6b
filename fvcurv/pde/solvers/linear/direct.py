"""The settings of the sparse direct solver."""

from fvcurv.pde.petsc import PETSc

_MUMPS = {
    "pc_factor_mat_solver_type": "mumps",
    # MUMPS sizes its work space before it pivots, with 20% to spare, and fails if that is too
    # little. An indefinite Jacobian delays pivots. The space that stays untouched costs nothing.
    "mat_mumps_icntl_14": 100,
}


def factorisation(prefix: str = "") -> dict[str, object]:
    """Options for a PC that factorises.

    MUMPS pivots, runs in parallel, and is several times as fast as PETSc's own solver.
    """
    options = _MUMPS if PETSc.Sys.hasExternalPackage("mumps") else {}
    return {prefix + name: value for name, value in options.items()}
