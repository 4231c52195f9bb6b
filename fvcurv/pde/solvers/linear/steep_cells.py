"""A smoother that keeps multigrid effective where the slopes are steep.

Where |grad u|^2 is many times beta, the operator is weak, and far weaker across the level lines
than along them. Errors that are rough across an edge and smooth along it then escape both a
pointwise smoother and the coarse grids. But such cells form thin bands, which are cheap to solve
for by themselves. So each level solves on its steep cells, and then takes a Chebyshev polynomial,
which also smooths the seams that the solve has left.
"""

import numpy as np

from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.linear.direct import factorisation

# A diagonal entry is weak below this fraction of the largest, as at a slope of 4 sqrt(beta).
_WEAK = 1 / 25


def _polynomial(prefix: str, degree: int, lowest: float) -> dict[str, object]:
    """Options for Chebyshev iteration with l1-Jacobi, which bounds the eigenvalues by 1."""
    options = {
        "ksp_type": "chebyshev",
        "ksp_chebyshev_eigenvalues": f"{lowest},1",
        "ksp_max_it": degree,
        "ksp_norm_type": "none",
        "pc_type": "jacobi",
        "pc_jacobi_type": "rowl1",
    }
    return {prefix + name: value for name, value in options.items()}


def _factorised() -> dict[str, object]:
    """Options that solve on the bands of steep cells.

    Each rank takes a stretch of them. They are thin, so a long overlap costs little.
    """
    return {
        "mg_steep_ksp_type": "preonly",
        "mg_steep_pc_type": "asm",
        "mg_steep_pc_asm_overlap": 16,
        "mg_steep_sub_pc_type": "lu",
        **factorisation("mg_steep_sub_"),
        "mg_steep_sub_mat_mumps_icntl_7": 0,  # minimum degree: quick to find, and good on a band
    }


def _steep_rows(matrix: PETSc.Mat) -> np.ndarray:
    """This rank's rows with a weak diagonal, and those that they are coupled to."""
    with Scope() as scope:
        weak, coupled = scope.own(matrix.getDiagonal()), scope.own(matrix.createVecLeft())
        threshold = _WEAK * weak.max()[1]
        weak.setArray(weak.array_r < threshold)
        matrix.mult(weak, coupled)
        return matrix.getOwnershipRange()[0] + np.flatnonzero(coupled.array_r)


class SteepCellSmoother:
    """The context of a PC of type python. Its KSPs have the prefixes mg_all_ and mg_steep_."""

    @staticmethod
    def defaults(ndim: int) -> dict[str, object]:
        """The default options.

        In a volume the steep cells form sheets, which are too costly to factorise.
        """
        return {
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "python",
            "mg_all_ksp_initial_guess_nonzero": True,
            **_polynomial("mg_all_", degree=2, lowest=0.1),
            **(_polynomial("mg_steep_", degree=12, lowest=0.005) if ndim == 3 else _factorised()),
        }

    def __init__(self, scope: Scope, options: Options, comm: PETSc.Comm) -> None:
        self._options, self._prefix, self._comm = options, options.prefix, comm
        self._everywhere = self._new_ksp(scope, "mg_all_")
        self._temporary = scope.enter_context(Scope())
        self._steep: PETSc.KSP | None = None

    def _new_ksp(self, scope: Scope, prefix: str) -> PETSc.KSP:
        ksp = scope.own(PETSc.KSP().create(self._comm))
        ksp.setOptionsPrefix(self._prefix + prefix)
        ksp.setFromOptions()
        return ksp

    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        self._everywhere.setOperators(matrix)
        scope, self._steep = self._temporary, None
        scope.close()
        rows = self._shared_evenly(scope, _steep_rows(matrix))
        if not rows.getSize():
            return
        band = scope.own(matrix.createSubMatrix(rows, rows))
        self._right_side, self._correction = map(scope.own, band.createVecs())
        whole = scope.own(matrix.createVecLeft())
        self._to_band = scope.own(PETSc.Scatter().create(whole, rows, self._right_side, None))
        with self._options.in_force():  # needed if the user calls the SNES directly
            self._steep = self._new_ksp(scope, "mg_steep_")
            self._steep.setOperators(band)
            self._steep.setUp()

    def _shared_evenly(self, scope: Scope, mine: np.ndarray) -> PETSc.IS:
        """Redistribute the rows evenly among the ranks. An edge may lie all in one rank's block."""
        comm = self._comm.tompi4py()
        counts = comm.allgather(mine.size)
        places = sum(counts[: comm.rank]) + np.arange(mine.size)
        ends = np.searchsorted(places, np.linspace(0, sum(counts), comm.size + 1)[1:-1])
        rows = np.concatenate(comm.alltoall(np.split(mine, ends))).astype(PETSc.IntType)
        return scope.own(PETSc.IS().createGeneral(rows, self._comm))

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.set(0.0)
        if self._steep is not None:
            self._to_band.scatter(x, self._right_side)
            self._steep.solve(self._right_side, self._correction)
            self._to_band.scatter(self._correction, y, mode="reverse")
        self._everywhere.solve(x, y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for ksp in filter(None, (self._everywhere, self._steep)):
            ksp.view(viewer)
