"""The Krylov method and the preconditioner that a problem gets if the user names none."""

from fvcurv.errors import InputError
from fvcurv.pde.models.problem import EliminableProblem, NonlinearProblem
from fvcurv.pde.petsc import Options, PETSc
from fvcurv.pde.solvers.linear.direct import factorisation
from fvcurv.pde.solvers.linear.factored import Factored
from fvcurv.problem.method import Method

_STIFF = 5e3  # the condition number at which multigrid repays its set-up
# By the equation's order: the stiffness from which factorising is quicker in two dimensions.
_STIFF_PLANE = {2: 1e6, 4: 1e7}
_MILD = 300  # the stiffness up to which the diagonal needs only a few iterations

_STIFF_MULTIGRID = 5e4  # the stiffness from which a fourth-order equation gets geometric multigrid
# The most entries of multigrid's finest matrix on one rank, which then takes some 5 GB.
_MOST_ENTRIES = 1.2e8
_SMALL = 1024  # unknowns that are quickest to factorise, in any dimension

# A pattern for the options that are meant for a multigrid with matrices.
_NEED_ENTRIES = "mat_type|mg_(all|steep)_|mg_levels_([0-9]+_)?(pc_|ksp_type)"
_DEFAULT_SIDE = -1  # PC_SIDE_DEFAULT, which petsc4py does not name

# The default field split, in the form that can take its blocks from a MatNest.
_GAUSS_SEIDEL_AS_SCHUR = {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_u_ksp_type": "preonly",
}


def _preconditioner(
    problem: NonlinearProblem, kind: str, symmetric: bool, squared_slope: float
) -> str:
    """The default -pc_type for this kind of linearisation.

    Where only a small beta makes a problem stiff, the coefficients jump from cell to cell. Jacobi
    then does well, and multigrid badly.
    """
    stiffness, smooth = problem.stiffness(), problem.stiffness(squared_slope) > _STIFF
    if problem.splits():
        return "lu" if problem.saddle_point else "fieldsplit"
    # These linearisations are mild, and an assembled matrix would omit most of a nonlocal term.
    if kind in ("gradient", "stabilised") or problem.nonlocal_data_term:
        return "jacobi"
    if stiffness > _MILD and (direct := _cheap_factorisation(problem)):
        return direct
    if stiffness > _MILD and problem.uneven_cells:  # the diagonal and GAMG fail on thin cells
        return "lu" if problem.ndim == 2 else "asm"
    if problem.ndim == 2 and stiffness > _STIFF_PLANE[problem.order]:
        if problem.order == 2:
            return "cholesky" if symmetric else "lu"
        if not smooth:
            return "lu"
    fits_memory = _is_rediscretised(problem, kind) or _galerkin_fits_memory(problem)
    if smooth and problem.order == 4 and fits_memory:
        return "mg" if stiffness > _STIFF_MULTIGRID else "jacobi"
    return "python" if smooth else "jacobi"


def _cheap_factorisation(problem: NonlinearProblem) -> str | None:
    if problem.start.getSize() <= _SMALL:
        return "lu" if problem.start.comm.size == 1 else "redundant"
    return "lu" if problem.ndim == 1 else None


def prefer_for_complement(problem: NonlinearProblem, options: Options) -> None:
    """Choose the preconditioner of a mixed form's Schur complement, the Jacobian of ``problem``.

    An iteration on five fields costs several on u alone, so multigrid pays sooner here. So do
    stronger cycles, which keep the iterations from growing with the number of levels.
    """
    if problem.stiffness() <= _MILD:
        options.prefer(pc_type="jacobi")
    options.prefer(pc_type=_cheap_factorisation(problem) or "mg")
    if options.text("pc_type") == "mg":
        options.prefer(pc_mg_cycle_type="w", pc_mg_multiplicative_cycles=2, mg_all_ksp_max_it=4)
    _prefer_for_preconditioner(problem, options)


def _prefer_for_preconditioner(problem: NonlinearProblem, options: Options) -> None:
    pc = options.text("pc_type")
    if pc == "python":
        options.prefer(**Factored.defaults(problem.stiffness()))
    if pc == "redundant":
        options.prefer(**factorisation("redundant_"))
    if pc in ("bjacobi", "asm") and problem.order == 4:  # plain ILU meets negative pivots
        options.prefer(sub_pc_factor_shift_type="positive_definite")
    if pc in ("lu", "cholesky"):
        options.prefer(**factorisation())


def _prefer_for_unsplit_fields(options: Options) -> None:
    """The five fields' matrix has complex eigenvalues, and is far from diagonally dominant.

    That defeats BiCGStab, Chebyshev's smoother, and the smoothing of GAMG's aggregates.
    """
    if options.text("pc_type") in ("mg", "gamg"):
        options.prefer(ksp_type="fgmres", pc_gamg_agg_nsmooths=0)
        options.prefer(mg_levels_ksp_type="gmres", mg_levels_ksp_max_it=5, mg_levels_pc_type="none")
    if options.text("pc_type") == "mg":
        options.prefer(mg_coarse_pc_type="lu", **factorisation("mg_coarse_"))
    options.prefer(ksp_type="gmres", ksp_max_it=300)


def _is_rediscretised(problem: NonlinearProblem, kind: str) -> bool:
    """Whether multigrid is quicker without matrices.

    In a plane it is not: there the edges are lines, which the smoother can afford to factorise.
    """
    return problem.ndim == 3 and problem.has_principal_part(kind)


def _prefer_for_multigrid(problem: NonlinearProblem, kind: str, options: Options) -> None:
    """GMRES has it on the left, and so tests the error, which is mostly smooth."""
    if _is_rediscretised(problem, kind) and not options.given_like(_NEED_ENTRIES):
        options.prefer(pc_mg_galerkin="none")
    if options.text("pc_mg_galerkin") == "none" and not problem.has_principal_part(kind):
        raise InputError("-pc_mg_galerkin none needs the fourth-order Jacobian of mc, in u alone")
    options.prefer(ksp_type="gmres", ksp_rtol=0.05, ksp_max_it=60)
    if options.text("ksp_type") == "gmres":
        options.prefer(ksp_pc_side="left")


def _galerkin_fits_memory(problem: NonlinearProblem) -> bool:
    if (grid := problem.grid) is None:
        return False
    row = grid.components * (2 * problem.reach + 1) ** grid.ndim
    return bool(row * problem.start.getSize() <= _MOST_ENTRIES * grid.comm.size)


def prefer_linear_solver(
    problem: NonlinearProblem, method: Method, options: Options, squared_slope: float
) -> None:
    """Choose the Krylov method and preconditioner unless the options name them."""
    stiffness, symmetric = problem.stiffness(), problem.variational and not method.sweeps
    options.prefer(pc_type=_preconditioner(problem, method.linearisation, symmetric, squared_slope))
    pc = options.text("pc_type")
    _prefer_for_preconditioner(problem, options)
    if isinstance(problem, EliminableProblem) and pc != "fieldsplit":
        _prefer_for_unsplit_fields(options)
    if pc == "mg":
        _prefer_for_multigrid(problem, method.linearisation, options)
    if pc == "fieldsplit":
        if options.given_like("fieldsplit_|pc_fieldsplit_"):  # a split may have a Krylov method
            options.prefer(ksp_type="fgmres")
        if options.text("mat_type") == "nest" and "pc_fieldsplit_type" not in options:
            options.prefer(**_GAUSS_SEIDEL_AS_SCHUR)
        if isinstance(problem, EliminableProblem):  # GMRES would keep more vectors of five fields
            options.prefer(ksp_type="bcgs")
    if symmetric and pc in ("jacobi", "none"):
        options.prefer(ksp_type="cg", ksp_norm_type="unpreconditioned")
    options.prefer(ksp_type="bcgs" if pc == "jacobi" else "gmres")
    if "ksp_rtol" not in options:
        # A solve that needs many more iterations than the condition number suggests has met an
        # indefinite Jacobian, and its step will be cut short anyway.
        budget = 15 + min(stiffness**0.6, 1000)
        budget *= 10 if problem.order == 2 else 1
        options.prefer(ksp_rtol=0.1, ksp_max_it=round(budget * (1 if pc == "jacobi" else 3)))
    prefer_relative_test(options)


def prefer_relative_test(options: Options) -> None:
    """Have the chosen Krylov method stop on its true residual, relative to the right side."""
    options.prefer(ksp_atol=0)  # PETSc's 1e-50 would depend on the data's units
    if options.text("ksp_type") in ("gmres", "bcgs", "cgs"):
        options.prefer(ksp_pc_side="right")


def drop_unsupported_test(ksp: PETSc.KSP) -> None:
    """Go back to PETSc's side and norm, if the user's Krylov method does not support ours."""
    try:
        ksp.getPCSide()  # which checks the combination
    except PETSc.Error:
        ksp.setPCSide(_DEFAULT_SIDE)
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
