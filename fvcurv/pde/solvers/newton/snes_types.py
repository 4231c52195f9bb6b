"""What each type of SNES needs in order to work on our equations."""

from fvcurv.errors import InputError
from fvcurv.pde.models.problem import NonlinearProblem
from fvcurv.pde.petsc import Options, PETSc
from fvcurv.problem.method import Method

NEWTON = "newtonls"
_TRUST_REGIONS = "newtontr", "newtontrdc"
# PETSc's first trust region has this radius, whatever the data's size and units.
_PETSC_RADIUS = 0.2
# The types that step along the residual, each with its default line search. The residual is far
# too long a step, so the line search has to find the scale.
_WITHOUT_JACOBIAN = {"qn": "cp", "ncg": "cp", "nrichardson": "cp", "ngmres": "cp", "anderson": None}
_SCHWARZ_DEFAULTS = {
    "snes_nasm_type": "restrict",  # PETSc's own adds up the overlapping corrections, and diverges
    "sub_snes_rtol": 1e-2,
    "sub_ksp_type": "preonly",
    "sub_pc_type": "lu",
}
_REFUSED = {
    "fas": "needs coarse equations and a smoother, which solver multigrid has",
    "aspin": "stops on a preconditioned residual, not on the equation's; nasm does not",
}


def prefer_for_type(problem: NonlinearProblem, method: Method, options: Options) -> None:
    """Set the defaults of the type that the options name."""
    kind = options.text("snes_type") or NEWTON
    if search := _default_search(kind, problem, method):
        options.prefer(snes_linesearch_type=search)
    if kind == "anderson":
        options.prefer(snes_anderson_beta=2 / (1 + problem.stiffness()))
    for prefix in "", "npc_":
        if options.text(f"{prefix}snes_type") == "nasm":
            options.prefer(**{prefix + name: value for name, value in _SCHWARZ_DEFAULTS.items()})


def adapt_to_type(
    snes: PETSc.SNES, problem: NonlinearProblem, method: Method, options: Options
) -> None:
    """Complete a SNES for its present type, which may have been set on the object."""
    kind = snes.getType()
    if kind in _REFUSED:
        raise InputError(f"-snes_type {kind} {_REFUSED[kind]}")
    # After a bare setType the line search has no type, and PETSc would crash on it.
    if (search := _default_search(kind, problem, method)) and not snes.getLineSearch().getType():
        snes.getLineSearch().setType(search)
    if kind in _TRUST_REGIONS and not options.given("ksp_pc_side"):
        snes.ksp.setPCSide(PETSc.PC.Side.LEFT)  # they have to see each Krylov iterate's length
    if kind == "newtontr" and snes.getTRTolerances()[2] == _PETSC_RADIUS:
        radius = problem.start.norm()
        snes.setTRTolerances(1e-14 * radius, 10 * radius, radius)


def step_allowance(snes: PETSc.SNES) -> int:
    """The factor by which this type's step limit exceeds that of Newton's method."""
    if snes.getType() == NEWTON:
        return 1
    cheap = snes.getType() in (*_WITHOUT_JACOBIAN, "ngs") and not snes.hasNPC()
    return 100 if cheap else 10


def searches_energy(problem: NonlinearProblem, method: Method) -> bool:
    variational = problem.in_u_alone().variational
    return method.line_search == "energy" or (method.line_search == "auto" and variational)


def _default_search(kind: str, problem: NonlinearProblem, method: Method) -> str | None:
    if kind != NEWTON:
        return _WITHOUT_JACOBIAN.get(kind)
    if searches_energy(problem, method):
        return "none"
    return "bt" if method.line_search == "auto" else method.line_search
