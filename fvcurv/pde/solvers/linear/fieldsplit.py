"""The matrices and the field splits of a mixed form.

On a grid, the default preconditioner is block Gauss-Seidel in the order u, v, w, p, t. The block
of u is replaced by its Schur complement, the Jacobian in u alone, and gets multigrid or its
diagonal. The other fields then follow exactly, by substitution. So the Krylov method needs as
many iterations as it would for u alone.
"""

import numpy as np

from fvcurv.errors import InputError
from fvcurv.pde.models.problem import EliminableProblem, NonlinearProblem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.schemes.blocks import BlockOperator
from fvcurv.pde.schemes.operators import Operator
from fvcurv.pde.solvers.linear.defaults import prefer_for_complement
from fvcurv.pde.solvers.linear.direct import factorisation
from fvcurv.pde.solvers.linear.system import AIJ, LinearSystem

FIELDS = "uwvpt"
"""The order of a nest's blocks, and of the numbers in -pc_fieldsplit_0_fields."""

Splits = dict[str, str]
"""The letters of the fields in each split, by its name."""

# Without u the matrix is triangular, and its longest chain is v, w, t. So Jacobi's method is exact
# after three sweeps, in any order and on any number of ranks.
_SUBSTITUTION = {
    "ksp_type": "richardson",
    "ksp_max_it": 3,
    "ksp_norm_type": "none",
    "pc_type": "jacobi",
}
_FACTORISATION = {"ksp_type": "preonly", "pc_type": "lu", **factorisation()}
_INNER_KRYLOV = {"ksp_type": "gmres", "ksp_rtol": 1e-2, "ksp_max_it": 200, "ksp_atol": 0}


def _splits(problem: NonlinearProblem, options: Options) -> Splits:
    """The splits that the options ask for. A Schur split has two: u, and all the other fields."""
    if options.given("pc_fieldsplit_block_size"):  # PETSc then splits the DMDA's unknowns itself
        return {}
    splits: Splits = {}
    while options.given(name := f"pc_fieldsplit_{len(splits)}_fields"):
        numbers = options.text(name).split(",")
        if not set(numbers) <= set("01234"):
            raise InputError(f"-{name} takes numbers from 0 to 4, for {', '.join(FIELDS)}")
        fields = "".join(FIELDS[int(number)] for number in numbers)
        if set(fields) & set("".join(splits.values())) or len(set(fields)) < len(fields):
            raise InputError(f"-{name} names a field for the second time")
        splits[fields if len(fields) == 1 else str(len(splits))] = fields
    if splits and (missing := [field for field in FIELDS if field not in "".join(splits.values())]):
        raise InputError(f"the -pc_fieldsplit_N_fields options leave out {', '.join(missing)}")
    if not splits and options.text("pc_fieldsplit_type") == "schur":
        return {"aux": "wvpt", "u": "u"}
    return splits or {field: field for field in problem.splits()}


class _Nest:
    """A MatNest with the blocks of an AIJ matrix. Blocks without entries are left out."""

    def __init__(self, scope: Scope, whole: PETSc.Mat, fields: dict[str, PETSc.IS]) -> None:
        self._whole, self._blocks = whole, []
        table: list[list[PETSc.Mat | None]] = []
        for row, rows in fields.items():
            table.append([])
            for column, columns in fields.items():
                block = scope.own(whole.createSubMatrix(rows, columns))
                block.setName(row + column)
                present = block.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] > 0
                table[-1].append(block if present else None)
                self._blocks += [(rows, columns, block)] if present else []
        sets = list(fields.values())
        self.matrix = scope.own(PETSc.Mat().createNest(table, sets, sets, whole.comm))
        self.matrix.assemble()

    def refresh(self) -> None:
        for rows, columns, block in self._blocks:
            self._whole.createSubMatrix(rows, columns, submat=block)
        self.matrix.assemble()


class MixedSystem(LinearSystem):
    """As a ``LinearSystem``, with named splits, and a MatNest under -mat_type nest."""

    _problem: NonlinearProblem

    def __init__(self, scope: Scope, problem: NonlinearProblem, options: Options) -> None:
        super().__init__(scope, problem, options)
        self._nested = options.text("mat_type") == "nest"
        self._nest: _Nest | None = None
        self._splits: Splits = {}
        self._schur = False
        self._pair = self.shell, self.shell
        self._complement: LinearSystem | None = None
        """The matrices of the Schur complement onto u, if the split of u is to get them."""
        self._ksp_of_u: PETSc.KSP | None = None

    @property
    def approximates_inverse(self) -> bool:
        return self._ksp_of_u is not None and self._ksp_of_u.pc.getType() == "mg"

    def configure(self, pc: PETSc.PC, assembled: bool = False) -> tuple[PETSc.Mat, PETSc.Mat]:
        self._pair = operator, entries = super().configure(pc, assembled)
        if self._nested:
            self._nest = self._nest or self._new_nest(entries)
            operator = self._nest.matrix
            self._pair = operator, operator if self._splits and self._takes_nest() else entries
        return self._pair

    def _takes_nest(self) -> bool:
        """Whether Pmat may be the nest. Gauss-Seidel needs whole rows, which it cannot give."""
        return self._options.text("pc_fieldsplit_type") in ("schur", "additive")

    def _new_nest(self, entries: PETSc.Mat) -> _Nest:
        """Order the blocks so that those of each split are adjacent, as PETSc requires."""
        runs = sorted(self._splits.values() or FIELDS, key=lambda fields: FIELDS.index(fields[0]))
        return _Nest(self._scope, entries, {one: self._index_set(one) for one in "".join(runs)})

    def _index_set(self, fields: str) -> PETSc.IS:
        start = self._problem.start
        rows = np.concatenate([self._problem.splits()[field] for field in fields])
        if not (self._nested and self._takes_nest()):
            rows.sort()
        numbers = (start.getOwnershipRange()[0] + rows).astype(PETSc.IntType)
        return self._scope.own(PETSc.IS().createGeneral(numbers, start.comm))

    def _preallocate(self, pc_type: str) -> PETSc.Mat:
        kind = "aij" if self._nested else self._options.text("mat_type") or "aij"
        jacobian = self._problem.linearise(self._problem.start, "newton")
        if isinstance(jacobian, BlockOperator) and kind in AIJ:
            self._pattern = jacobian.preallocate()
            return self._pattern.matrix
        return jacobian.assemble().convert(kind)

    def _set_up_pc(self, pc: PETSc.PC) -> None:
        super()._set_up_pc(pc)
        self._splits, self._complement, self._ksp_of_u, self._nest = {}, None, None, None
        if pc.getType() != "fieldsplit":
            return
        with self._options.in_force():  # needed if the user calls the SNES directly
            self._splits = _splits(self._problem, self._options)
            self._schur = self._options.text("pc_fieldsplit_type") == "schur"
            sets = {name: self._index_set(fields) for name, fields in self._splits.items()}
            pc.setFieldSplitIS(*sets.items())
            for name, fields in self._splits.items():
                with self._options.within(f"fieldsplit_{name}_"):
                    self._prefer_for_split(fields)
            if self._wants_complement():
                self._attach_complement(pc, sets["u"])
            elif self._schur and list(self._splits)[-1:] == ["u"]:  # it may have no entries
                chosen = self._options.text("pc_fieldsplit_schur_precondition") not in ("", "self")
                self._options.prefer(fieldsplit_u_pc_type="jacobi" if chosen else "none")

    def _prefer_for_split(self, fields: str) -> None:
        options, eliminable = self._options, isinstance(self._problem, EliminableProblem)
        if "u" not in fields and len(fields) > 1:
            chosen = options.given("ksp_type", "pc_type")
            options.prefer(**(_SUBSTITUTION if eliminable and not chosen else _FACTORISATION))
        elif "u" not in fields and eliminable:
            options.prefer(pc_type="jacobi")
        elif fields == "u" and self._schur and list(self._splits)[-1] == "u":
            options.prefer(**_INNER_KRYLOV)

    def _wants_complement(self) -> bool:
        """Whether the split of u is to be preconditioned with the exact Schur complement.

        It is not if PETSc differences the Jacobian, or if the user chose another approximation.
        """
        options, names = self._options, list(self._splits)
        if not isinstance(self._problem, EliminableProblem) or "u" not in names:
            return False
        ours = names[-1] == "u" and options.text("pc_fieldsplit_schur_precondition") in ("", "user")
        return (ours or not self._schur) and not options.given("snes_fd", "snes_fd_color")

    def _attach_complement(self, pc: PETSc.PC, rows_of_u: PETSc.IS) -> None:
        options, problem = self._options, self._problem.in_u_alone()
        with options.within("fieldsplit_u_"):
            prefer_for_complement(problem, options)
            self._complement = LinearSystem(self._scope, problem, options, refill=True)
            _, matrix = self._complement.matrices_for(options.text("pc_type"))
        if self._schur:
            pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, matrix)
        else:
            rows_of_u.compose("pmat", matrix)

    def update(self, operator: Operator, ksp: PETSc.KSP) -> None:
        self._context.take(operator)
        if self._pattern is not None:
            assert isinstance(operator, BlockOperator)
            operator.fill(self._pattern)
        else:
            assert self._entries is not None
            with Scope() as scope:  # the pattern never changes
                fresh = scope.own(operator.assemble()).convert(self._entries.getType())
                fresh.copy(self._entries)
        if self._nest is not None:
            self._nest.refresh()
        if self._complement is not None:
            assert isinstance(operator, BlockOperator)
            with self._options.in_force():
                ksp_of_u = self._ksp_of_u = self._ksp_of_u or self._set_up_splits(ksp)
                with self._options.within("fieldsplit_u_"):
                    self._complement.configure(ksp_of_u.pc)
                    self._complement.update(operator.schur_complement, ksp_of_u)

    def _set_up_splits(self, ksp: PETSc.KSP) -> PETSc.KSP:
        """Return the KSP of u. PETSc makes it only when it has seen the matrix."""
        ksp.setOperators(*self._pair)
        ksp.pc.setUp()
        return ksp.pc.getFieldSplitSubKSP()[list(self._splits).index("u")]
