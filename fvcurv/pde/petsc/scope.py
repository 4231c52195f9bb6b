"""Ownership of PETSc objects."""

from contextlib import ExitStack
from typing import Any

from fvcurv.core.startup import PETSc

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
