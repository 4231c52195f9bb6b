"""PETSc's start-up, options and log, and the ownership of its objects.

The rest of the package takes ``PETSc`` from here, so that it is started in the right way.
"""

from fvcurv.pde.petsc.options import Options
from fvcurv.pde.petsc.scope import Scope
from fvcurv.pde.petsc.startup import PETSc

__all__ = ["Options", "PETSc", "Scope"]
