"""-log_view among the options of one call."""

from collections.abc import Iterator
from contextlib import contextmanager

from fvcurv.core import MPI
from fvcurv.core.options import OptionValues
from fvcurv.errors import InputError
from fvcurv.pde.petsc.option_sources import petsc_message
from fvcurv.pde.petsc.scope import Scope
from fvcurv.pde.petsc.startup import STARTED_HERE, PETSc

if STARTED_HERE:
    # The log needs PETSc's own copy of COMM_WORLD, which is made and freed collectively. This
    # viewer holds that copy until PETSc ends, so that some of the ranks can start the log alone.
    PETSc.Viewer.STDOUT(PETSc.COMM_WORLD)


@contextmanager
def logged_if_asked(options: OptionValues, comm: MPI.Comm) -> Iterator[None]:
    """Honour a -log_view among one call's options, at the end of the block.

    PETSc itself prints the log only at exit, when those options are long gone.
    """
    if "log_view" not in options:
        yield
        return
    if not PETSc.Log.isActive():
        if not STARTED_HERE and comm.size < MPI.COMM_WORLD.size:
            raise InputError(
                "-log_view needs PETSc's log, which all ranks have to start together;"
                " call PETSc.Log.begin() on all of them first"
            )
        PETSc.Log.begin()
    path = (options["log_view"] or "").partition(":")[2].partition(":")[0]
    yield
    try:
        with Scope() as scope:
            PETSc.Log.view(scope.own(PETSc.Viewer().createASCII(path or "stdout", comm=comm)))
    except PETSc.Error as error:
        raise InputError(f"-log_view: {petsc_message(error)}") from error
