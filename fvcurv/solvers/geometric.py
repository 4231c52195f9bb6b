"""Levels for PETSc's geometric multigrid preconditioner, -pc_type mg.

A DMDA of cells can be coarsened only while its sizes are even, so the levels come from
``grid.transfer``, which takes any size. The coarse matrices are Galerkin products.
"""

from itertools import pairwise

from fvcurv.errors import InputError
from fvcurv.grid.transfer import coarser, transfers
from fvcurv.models.problem import Problem
from fvcurv.runtime import PETSc
from fvcurv.runtime.options import Options


def supply_levels(pc: PETSc.PC, problem: Problem, options: Options) -> None:
    """Give the preconditioner as many levels as it asks for, or else all that the grid has."""
    if problem.grid is None:
        raise InputError("-pc_type mg needs a grid to coarsen; on a mesh, use -pc_type gamg")
    asked = pc.getMGLevels() if pc.getMGLevels() > 1 or options.given("pc_mg_levels") else None
    grids = [problem.grid]
    while len(grids) != asked and (grid := coarser(grids[0])) is not None:
        grids.insert(0, grid)
    if asked is not None and asked > len(grids):
        raise InputError(f"-pc_mg_levels: this grid has {len(grids)} levels at most")
    pc.setMGLevels(len(grids))
    options.prefer(pc_mg_galerkin="both")
    if not problem.sparse:  # only the preconditioner's own matrix has entries to multiply
        options.prefer(pc_use_amat=False)
    with options.overriding("pc_type", "mg"):  # the type may have been set on the object
        pc.setFromOptions()
    for level, (coarse, fine) in enumerate(pairwise(grids), start=1):
        pc.setMGInterpolation(level, transfers(fine, coarse)[0])
