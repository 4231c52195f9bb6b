"""A preconditioner whose iteration counts do not grow as the grid is refined.

Multigrid does poorly on a fourth-order operator and well on a second-order one. So the operator
is approximated by a product of second-order factors, and each gets a KSP with the prefix -factor_.
Choose it with -pc_type python.
"""

from collections.abc import Callable

from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.schemes.operators import Operator


class Factored:
    """The context of a PETSc PC of type python."""

    @staticmethod
    def defaults(stiffness: float) -> dict[str, object]:
        """Each factor gets a Krylov solve, since the other would magnify one cycle's residual."""
        return {
            "ksp_type": "fgmres",
            "ksp_rtol": 1e-2,
            "ksp_max_it": 60,
            "factor_ksp_type": "bcgs",
            "factor_ksp_pc_side": "right",
            "factor_ksp_rtol": max(min(stiffness**-0.5, 1e-2), 1e-8),
            "factor_ksp_max_it": 30,
            "factor_pc_type": "gamg",
        }

    def __init__(self, scope: Scope, options: Options, operator: Callable[[], Operator]) -> None:
        self._scope, self._options, self._operator = scope, options, operator
        self._solvers: list[tuple[PETSc.KSP, PETSc.Vec]] = []

    def setUp(self, pc: PETSc.PC) -> None:
        factors = self._operator().factors()
        while len(self._solvers) < len(factors):
            work = self._scope.own(pc.getOperators()[0].createVecLeft())
            ksp = self._scope.own(PETSc.KSP().create(pc.comm))
            ksp.setOptionsPrefix(f"{pc.getOptionsPrefix() or ''}factor_")
            ksp.incrementTabLevel(1, pc)
            with self._options.in_force():  # needed if the user calls the SNES directly
                ksp.setFromOptions()
            self._solvers.append((ksp, work))
        for factor, (ksp, _) in zip(factors, self._solvers, strict=True):
            with Scope() as scope:  # the KSP keeps its own reference
                ksp.setOperators(scope.own(factor.assemble()))

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)
        for ksp, work in self._solvers:
            ksp.solve(y.copy(work), y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for ksp, _ in self._solvers:
            ksp.view(viewer)
