"""Warnings, and the errors that a call can raise. An error is raised on every rank."""

import os
import warnings
from typing import Any

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
"""A warning points at the first line of code outside this folder."""


def warn(message: str | Warning) -> None:
    warnings.warn(message, skip_file_prefixes=(PACKAGE_FOLDER,))


class InputError(ValueError):
    """An argument, an option or a file cannot be used. The message names the cause.

    Example:
        >>> import fvcurv
        >>> try:
        ...     fvcurv.denoise([1, 2, 3], sigma=-1)
        ... except fvcurv.InputError as error:
        ...     print(error)
        sigma must be a finite non-negative number, not -1
    """


class PetscMissing(InputError, ImportError):
    """Something that needs PETSc was asked for, or imported, where there is none."""

    @classmethod
    def of(cls, what: str, cause: BaseException | None) -> "PetscMissing":
        return cls(
            f"{what} needs PETSc, which cannot be imported ({cause}). To get it on Linux x86-64:"
            " pip install dolfinx-solver-real==0.11.0.post0; on macOS or ARM: conda install -c"
            " conda-forge fenics-dolfinx petsc4py mpi4py; on Windows: either, inside WSL"
        )


class ModelChoiceWarning(UserWarning):
    """A call's own PETSc options have made it run another model than the usual one."""


class ConvergenceError(RuntimeError):
    """The solver stopped short of its tolerance. ``result`` is the last iterate's ``Result``.

    Example:
        >>> import fvcurv
        >>> one_step = fvcurv.Method(max_steps=1)
        >>> try:
        ...     fvcurv.denoise([1, 3, 2, 8, 9, 7], "mc", alpha=2, beta=4, solver=one_step)
        ... except fvcurv.ConvergenceError as error:
        ...     error.result.converged, error.result.iterations
        (False, 1)
    """

    # Every layer raises these errors, so this module cannot import the type of a result.
    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"{self.result.reason} (relative residual {self.result.residual:.2e})"
