"""Ownership of PETSc objects."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fvcurv.core import MPI, collective
from fvcurv.pde.petsc.startup import PETSc

_WRONG_STATE = 73  # PETSc's error code


class Scope(ExitStack):
    """Destroys the PETSc objects it owns, newest first, when its ``with`` block ends.

    Destruction is collective, and the garbage collector runs at different times on each rank.
    """

    def own(self, petsc_object: Any) -> Any:
        self.callback(_destroy, petsc_object)
        return petsc_object


def _destroy(petsc_object: Any) -> None:
    try:
        petsc_object.destroy()
    except PETSc.Error as error:
        # An exception that passes through PETSc, such as Ctrl-C, can leave a vector locked.
        # The object is then lost, but that must not hide the exception.
        if error.ierr != _WRONG_STATE:
            raise


@contextmanager
def _petscs_copy(team: MPI.Comm) -> Iterator[None]:
    """Hold a reference to PETSc's own copy of a communicator.

    PETSc frees that copy with the last object on it. An exception's traceback can keep an object
    alive on some ranks only, and they would then wait for each other in the next call.
    """
    copy = PETSc.Comm(team).duplicate()
    yield
    if not PETSc.Sys.isFinalized():
        copy.destroy()


collective.KEPT_WITH_TEAMS.append(_petscs_copy)
