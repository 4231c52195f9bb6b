"""The global vectors of a DMDA. Its x is the array's last spatial axis."""

from math import prod
from typing import Any

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.errors import InputError
from fvcurv.pde.petsc import PETSc
from fvcurv.problem.samples.distributed import Distribution


def dmda_of(users: object) -> PETSc.DMDA | None:
    """None unless this is a vector that a DMDA has made."""
    if not isinstance(users, PETSc.Vec) or not users or not (dm := users.getDM()):
        return None
    return dm if dm.getType() == PETSc.DM.Type.DA else None


class DmdaVectors(Distribution):
    """``comm`` has the DMDA's ranks, in their order."""

    def __init__(self, dmda: PETSc.DMDA, comm: MPI.Comm) -> None:
        self._dmda, self.comm = dmda, comm
        self.shape, self.channels, self.cuts = dmda.getSizes()[::-1], dmda.getDof(), _cuts(dmda)
        if PETSc.DM.BoundaryType.PERIODIC in dmda.getBoundaryType():
            self.remark = "the DMDA is periodic, but its ends are treated as walls"

    def is_like(self, users: object) -> bool:
        return isinstance(users, PETSc.Vec)

    def read(self, users: PETSc.Vec, name: str) -> np.ndarray:
        return collective.together(self.comm, lambda: self._block(users, name))

    def _block(self, vector: PETSc.Vec, name: str) -> np.ndarray:
        """A vector without a DMDA, such as one from a matrix, is taken to be laid out like ours."""
        if not vector:
            raise InputError(f"{name} is a vector that has been destroyed")
        dmda, cells = dmda_of(vector) or self._dmda, prod(self._dmda.getCorners()[1])
        ours, theirs = ([counts.tolist() for counts in cuts] for cuts in (self.cuts, _cuts(dmda)))
        if ours != theirs:
            raise InputError(
                f"{name} has blocks of sizes {theirs[::-1]}, but the image has {ours[::-1]}"
            )
        dof = dmda.getDof()
        if vector.getSizes() != (cells * dof, prod(self.shape) * dof):
            raise InputError(
                f"{name} is no global vector of the DMDA; if it is a local one, with ghosts, pass"
                " it through localToGlobal first"
            )
        return np.array(vector.getArray(readonly=True), float).reshape(cells, dof)

    def write(self, block: np.ndarray) -> Any:
        vector = self._dmda.createGlobalVec()
        vector.getArray().reshape(block.shape)[...] = block
        return vector


def _cuts(dmda: PETSc.DMDA) -> list[np.ndarray]:
    return [np.array(counts, int) for counts in dmda.getOwnershipRanges()[::-1]]
