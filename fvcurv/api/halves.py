"""The two halves of the package, joined: the filters, and the equations if PETSc can be imported.

This is the only module that finds out whether it can.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fvcurv.core import MPI
from fvcurv.core.options import OptionsLike, OptionValues
from fvcurv.errors import PetscMissing
from fvcurv.filters.catalogue import FILTERS
from fvcurv.filters.workspace import FilterWorkspace
from fvcurv.problem.description import Description
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Discretisation
from fvcurv.problem.samples.distributed import Distribution
from fvcurv.problem.workspace import Workspace

try:
    from fvcurv.pde.petsc import PETSc, option_sources, profile
except PetscMissing as error:
    HAS_PETSC, _cause = False, error.__cause__
else:
    from fvcurv.pde.catalogue.models import EQUATIONS, schemes_of
    from fvcurv.pde.fields.functions import DolfinxFunctions
    from fvcurv.pde.fields.vectors import DmdaVectors, dmda_of
    from fvcurv.pde.tuned_filters import TunedFilterWorkspace
    from fvcurv.pde.workspace import PdeWorkspace

    HAS_PETSC = True

CATALOGUE: dict[str, dict[str, Discretisation]] = FILTERS | (EQUATIONS if HAS_PETSC else {})
"""The models that can run here, each with its schemes. The first scheme is the default."""
NEED_PETSC = "mc", "tv", "tgv", "fpc", "rfp", "osv", "surface-fitting", "sapiro-ringach"
ELEMENT_SCHEMES = [name for rows in CATALOGUE.values() for name in rows if rows[name].on_elements]


def require_petsc(what: str) -> None:
    if not HAS_PETSC:
        raise PetscMissing.of(what, _cause)


def own_schemes(regulariser: Regulariser) -> dict[str, Discretisation]:
    require_petsc("a Regulariser")
    return schemes_of(regulariser)


def workspace_for(description: Description) -> type[Workspace[Any]]:
    if not description.selection.discretisation.is_filter:
        return PdeWorkspace
    return TunedFilterWorkspace if HAS_PETSC else FilterWorkspace


def communicator_of(image: Any) -> MPI.Comm | None:
    """The ranks that share an image, if it is a DMDA's vector or a DOLFINx function."""
    if HAS_PETSC and (dmda := dmda_of(image)):
        return dmda.comm.tompi4py()
    fem = sys.modules.get("dolfinx.fem")  # it is slow to import, and without it there is none
    return image.function_space.mesh.comm if fem and isinstance(image, fem.Function) else None


def distribution_of(image: Any, comm: MPI.Comm) -> Distribution | None:
    """None unless the image is distributed. Collective."""
    if communicator_of(image) is None:
        return None
    require_petsc("a distributed image")
    return DmdaVectors(dmda, comm) if (dmda := dmda_of(image)) else DolfinxFunctions(image, comm)


def parsed_options(options: OptionsLike) -> OptionValues:
    if HAS_PETSC:
        return option_sources.parse(options)
    if options:
        require_petsc("petsc_options")
    return {}


def typed_options(environment: bool) -> OptionValues:
    """Those on the program's command line, and if asked for, those in PETSC_OPTIONS."""
    if not HAS_PETSC:
        return {}
    return option_sources.typed_options() if environment else option_sources.command_line()


def logged_if_asked(options: OptionValues, comm: MPI.Comm) -> AbstractContextManager[None]:
    return profile.logged_if_asked(options, comm) if options else nullcontext()


def petsc_version() -> str | None:
    return ".".join(map(str, PETSc.Sys.getVersion())) if HAS_PETSC else None
