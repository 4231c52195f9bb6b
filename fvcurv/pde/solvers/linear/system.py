"""The matrices that PETSc's Krylov solvers and preconditioners work on."""

from fvcurv.core.log import event
from fvcurv.pde.models.problem import NonlinearProblem, Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.schemes.assembly import assembler_for
from fvcurv.pde.schemes.operators import Operator, StencilOperator
from fvcurv.pde.schemes.pattern import FixedPattern
from fvcurv.pde.solvers.linear.factored import Factored
from fvcurv.pde.solvers.linear.geometric import supply_levels
from fvcurv.pde.solvers.linear.rediscretised import RediscretisedLevels

AIJ = "aij", "seqaij", "mpiaij"
_SUMMARIES = PETSc.Viewer.Format.ASCII_INFO, PETSc.Viewer.Format.ASCII_INFO_DETAIL


class _Shell:
    """The callbacks of a PETSc matrix that applies an operator by its kernels.

    There are no kernels for the transpose. Where that differs, the operator is assembled.
    """

    def __init__(self, scope: Scope, symmetric: bool) -> None:
        self.operator: Operator | None = None
        self._symmetric, self._temporary = symmetric, scope.enter_context(Scope())
        self._entries: PETSc.Mat | None = None

    def take(self, operator: Operator) -> None:
        self.operator, self._entries = operator, None
        self._temporary.close()

    def current(self) -> Operator:
        assert self.operator is not None, "the Jacobian has not been computed yet"
        return self.operator

    def _assembled(self) -> PETSc.Mat:
        self._entries = self._entries or self._temporary.own(self.current().assemble())
        return self._entries

    @event("fvProduct")
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.current().apply(x, y)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._symmetric:
            self.current().apply(x, y)
        else:
            self._assembled().multTranspose(x, y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.setArray(self.current().diagonal())

    def view(self, _: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        if self.operator is not None and viewer.getFormat() not in _SUMMARIES:
            self._assembled().view(viewer)


def overwrite(matrix: PETSc.Mat, fresh: PETSc.Mat, ksp: PETSc.KSP, operator: PETSc.Mat) -> None:
    """Give ``matrix`` the entries of ``fresh``, which is destroyed.

    The KSP then solves with ``operator``, and builds its preconditioner from ``matrix``.
    """
    with Scope() as scope:
        scope.own(fresh)
        if _needs_fixed_pattern(ksp.pc.getType(), matrix.getType()):
            matrix.zeroEntries()
            matrix.axpy(1.0, fresh.convert(matrix.getType()), PETSc.Mat.Structure.SUBSET)
            return
        # Unlike a sum of matrices, this tells nested preconditioners of a new pattern. In parallel
        # the outer one may miss it, unless it is given a different matrix in between.
        matrix.setPreallocationCSR(fresh.getValuesCSR())
        ksp.setOperators(operator, fresh)
        ksp.setOperators(operator, matrix)


def _needs_fixed_pattern(pc_type: str, matrix_type: str) -> bool:
    """Galerkin products cannot follow a changing pattern, and only AIJ can be allocated again."""
    return pc_type == "mg" or matrix_type not in AIJ


class LinearSystem:
    """A problem's latest linearisation, as the pair of matrices that a KSP takes.

    The operator is applied by its kernels. The preconditioner gets a diagonal if that is all it
    needs. Otherwise, or under -mat_type, it gets an assembled matrix. PETSc keeps pointers to both
    matrices while it works, so they are made once and then changed in place.
    """

    def __init__(
        self,
        scope: Scope,
        problem: Problem,
        options: Options,
        symmetric: bool = False,
        refill: bool = False,
    ) -> None:
        """With ``refill`` the pattern is always the whole stencil's, which is quicker to update."""
        self._scope, self._problem, self._options = scope, problem, options
        self._refill = refill
        self._context = _Shell(scope, symmetric)
        comm, sizes = problem.start.comm, (problem.start.getSizes(),) * 2
        self.shell = scope.own(PETSc.Mat().createPython(sizes, self._context, comm))
        self.shell.setUp()
        self._entries: PETSc.Mat | None = None
        self._assembling = False
        self._pattern: FixedPattern | None = None
        self._levels: RediscretisedLevels | None = None
        self._configured_for = self._entries_for = ""

    @property
    def approximates_inverse(self) -> bool:
        """Whether applying the preconditioner to a residual gives a good estimate of the error."""
        return False

    def configure(self, pc: PETSc.PC, assembled: bool = False) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Give a new type of PC its levels, splits or context. Return the (Amat, Pmat) for it."""
        if pc.getType() != self._configured_for:
            self._configured_for = pc.getType()
            self._set_up_pc(pc)
        return self.matrices_for(pc.getType(), assembled)

    def _set_up_pc(self, pc: PETSc.PC) -> None:
        self._levels = None
        if pc.getType() == "mg":
            with self._options.in_force():  # needed if the user calls the SNES directly
                self._levels = supply_levels(self._scope, pc, self._problem, self._options)
        if pc.getType() == "python" and pc.getPythonContext() is None:
            pc.setPythonContext(Factored(self._scope, self._options, self._context.current))

    def matrices_for(self, kind: str, assembled: bool = False) -> tuple[PETSc.Mat, PETSc.Mat]:
        """(Amat, Pmat) for a type of preconditioner. Later updates keep that pair current."""
        problem = self._problem
        if kind != self._entries_for:
            self._entries_for, self._entries = kind, None
        takes_kernels = kind in ("jacobi", "none", "python") or self._levels is not None
        needs_entries = not takes_kernels or "mat_type" in self._options
        self._assembling = assembled or needs_entries or not problem.matrix_free
        if not self._assembling:
            return self.shell, self.shell
        self._entries = self._entries or self._scope.own(self._preallocate(kind))
        by_entries = problem.sparse and not (self._pattern and problem.matrix_free)
        self._applied = self._entries if by_entries else self.shell
        return self._applied, self._entries

    def new_ksp(self) -> PETSc.KSP:
        """A KSP outside any SNES, with these matrices and set up from the options."""
        ksp = self._scope.own(PETSc.KSP().create(self._problem.start.comm))
        ksp.setOptionsPrefix(self._options.prefix or None)
        ksp.setFromOptions()
        ksp.setOperators(*self.configure(ksp.pc))
        return ksp

    def forget_preconditioner(self) -> None:
        """Have ``configure`` set the preconditioner up again, after the KSP was reset."""
        self._configured_for = self._entries_for = ""

    def update(self, operator: Operator, ksp: PETSc.KSP) -> None:
        """Make the matrices those of ``operator``."""
        problem = self._problem
        self._context.take(operator)
        self.shell.assemble()
        if self._levels is not None:
            self._levels.update(operator)
        if self._assembling and self._pattern:
            assert isinstance(operator, StencilOperator)
            assembler = assembler_for(operator.grid, problem.reach, problem.nearby_by_channel)
            assembler.fill(self._pattern, operator.apply_nearby)
        elif self._assembling:
            overwrite(self._entries, operator.assemble_nearby(), ksp, self._applied)

    def _preallocate(self, pc_type: str) -> PETSc.Mat:
        """A new matrix to assemble into. If its pattern cannot change, it is the full stencil."""
        problem, kind = self._problem, self._options.text("mat_type") or "aij"
        self._pattern = None
        if not (self._refill or _needs_fixed_pattern(pc_type, kind)):
            sizes = (problem.start.getSizes(),) * 2
            matrix = PETSc.Mat().createAIJ(sizes, nnz=0, comm=problem.start.comm)
            matrix.assemble()
            return matrix
        if problem.grid is not None and "mat_type" not in self._options:
            self._pattern = assembler_for(
                problem.grid, problem.reach, problem.nearby_by_channel
            ).preallocate()
            return self._pattern.matrix
        if problem.grid is not None:
            return problem.grid.stencil_matrix(problem.reach).convert(kind)
        assert isinstance(problem, NonlinearProblem)  # DOLFINx's pattern never changes
        return problem.linearise(problem.start, "newton").assemble().convert(kind)
