"""A DOLFINx function is restored on its own distributed mesh."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import once

import fvcurv
from fvcurv.core import MPI
from fvcurv.noise.sampling.scattered import scattered_level
from fvcurv.pde.models.fem.elements import basix, dolfinx, fem, ufl
from fvcurv.studies.meshes import triangulated_square

WORLD = MPI.COMM_WORLD


def on_mesh(source, values, element=("Lagrange", 1), comm=WORLD):
    """The function that has these values, and a way to read such a function back."""
    points, cells = source.points[:, :2], source.cells[0].data
    mine = slice(None if comm.rank == 0 else 0)
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(comm, cells=cells[mine], x=points[mine], e=geometry)
    function = fem.Function(space := fem.functionspace(mesh, element))
    sites = points if element[1] else points[cells].mean(axis=1)
    places = KDTree(sites).query(space.tabulate_dof_coordinates()[:, :2])[1]
    function.x.array[:] = values(sites)[places]
    return function, places, values(sites)


def noisy_disc(sites):
    disc = 1.0 * (np.sum((sites - 0.45) ** 2, axis=1) < 0.1)
    return disc + np.random.default_rng(0).normal(0, 0.3, len(sites))


@pytest.mark.ranks(3, and_alone=True)
def test_a_function_gets_the_result_of_its_values_on_the_whole_mesh():
    source = triangulated_square(12)
    for model, element in (None, ("Lagrange", 1)), ("mc", ("Lagrange", 1)), ("tv", ("DG", 0)):
        function, places, values = on_mesh(source, noisy_disc, element)
        how = {"model": model, "tol": 1e-9}
        alone = once(lambda: fvcurv.denoise(values, mesh=source, comm=MPI.COMM_SELF, **how))  # noqa: B023
        result = fvcurv.denoise(function, **how)
        assert result.image.function_space == function.function_space
        assert result.parameters["alpha"] == pytest.approx(alone.parameters["alpha"])
        np.testing.assert_allclose(result.image.x.array, alone.image[places], atol=1e-5)
        np.testing.assert_allclose(result.fields().w.x.array, alone.fields().w[places], atol=1e-2)
        np.testing.assert_array_equal(function.x.array, values[places])
        assert repr(result).splitlines()[0] == repr(alone).splitlines()[0]
    again = fvcurv.denoise(function, **result.parameters)
    np.testing.assert_allclose(again.image.x.array, result.image.x.array, atol=1e-9)


@pytest.mark.ranks(3)
def test_a_posed_function_has_a_residual_like_itself():
    source, how = triangulated_square(12), {"model": "tv", "alpha": 0.02, "beta": 1.0}
    function, places, values = on_mesh(source, noisy_disc)
    with fvcurv.pose(values, mesh=source, comm=MPI.COMM_SELF, **how) as whole:
        residual = whole.residual(values)
    with fvcurv.pose(function, **how) as problem:
        np.testing.assert_allclose(problem.residual(function).x.array, residual[places], atol=1e-9)
        solution = problem.solve(guess=function).image
        assert np.abs(problem.residual(solution).x.array).max() < 1e-4
        with pytest.raises(fvcurv.InputError, match="has to be a Function too"):
            problem.residual(values)


@pytest.mark.ranks(3)
def test_the_noise_of_a_large_regular_mesh_does_not_depend_on_its_partition():
    sites = np.indices((100, 90)).reshape(2, -1).T / 100
    values, mine = noisy_disc(sites), np.split(np.arange(len(sites)), [0, 3001])[WORLD.rank]
    level = scattered_level(sites, values)
    assert level == pytest.approx(0.3, rel=0.1)
    assert scattered_level(sites[mine], values[mine], WORLD) == pytest.approx(level, rel=1e-9)


@pytest.mark.ranks(3)
def test_other_functions_are_refused():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 4, 4)
    for element, message in (("Lagrange", 2), "interpolate it"), (("Lagrange", 1, (2,)), "compon"):
        with pytest.raises(fvcurv.InputError, match=message):
            fvcurv.denoise(fem.Function(fem.functionspace(mesh, element)))
    line = dolfinx.mesh.create_unit_interval(WORLD, 9, ghost_mode=dolfinx.mesh.GhostMode.none)
    with pytest.raises(fvcurv.InputError, match="needs ghost cells"):
        fvcurv.denoise(fem.Function(fem.functionspace(line, ("Lagrange", 1))))
    function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    with pytest.raises(fvcurv.InputError, match="mesh"):
        fvcurv.deblur(function, "gaussian:1")
    function.x.array[: WORLD.rank] = np.nan
    with pytest.raises(fvcurv.InputError, match="no NaN"):
        fvcurv.denoise(function)
