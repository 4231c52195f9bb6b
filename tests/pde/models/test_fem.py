from itertools import product

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from support import noisy, rms, same_as_one_rank
from vectors import along, evaluate, random_like

import fvcurv
from fvcurv.core import MPI
from fvcurv.inputs.mesh import box_mesh
from fvcurv.metrics import psnr
from fvcurv.pde.models.fem.continuous import ContinuousMeanCurvature, ContinuousTotalVariation
from fvcurv.pde.models.fem.elements import Elements
from fvcurv.pde.models.fem.mixed import MixedElementMeanCurvature
from fvcurv.problem.equation import Equation
from fvcurv.studies import Manufactured, Study, images
from fvcurv.studies.manufactured import named_solution
from fvcurv.studies.meshes import disc
from fvcurv.studies.verification import measure_continuous


def hill(sites):
    clean = 40 * sites[:, 0] + 100.0 * (np.linalg.norm(sites - 0.1, axis=1) < 0.5)
    return clean, images.add_noise(clean, 20)


@pytest.mark.parametrize(
    ("form", "boundary"),
    [
        (ContinuousMeanCurvature, "zero-curvature"),
        (ContinuousTotalVariation, "no-flux"),
        (MixedElementMeanCurvature, "no-flux"),
    ],
)
def test_jacobian_matches_differences_and_its_assembled_matrix(scope, form, boundary):
    mesh = box_mesh((6, 7), (0.7, 1.0), on_cells=form is MixedElementMeanCurvature)
    elements = Elements(scope, MPI.COMM_WORLD, mesh)
    problem = form(
        elements,
        noisy((6, 7)).ravel(),
        Equation(scheme="fem", alpha=200.0, beta=90.0, boundary=boundary),
    )
    x, direction = random_like(scope, problem.start, 2), random_like(scope, problem.start)
    x.aypx(0.05, problem.start)
    expected = along(lambda moved: evaluate(problem.residual, moved), x, direction, 1e-6)
    jacobian = problem.linearise(x, "newton")
    for apply in jacobian.apply, scope.own(jacobian.assemble()).mult:
        np.testing.assert_allclose(evaluate(apply, direction), expected, atol=1e-6 * rms(expected))


@pytest.mark.parametrize("shape", [(1,), (4, 5)], ids=str)
def test_a_constant_comes_back_unchanged_at_no_energy(shape):
    result = fvcurv.denoise(np.full(shape, 0.1), "mc", scheme="fem", alpha=5)
    np.testing.assert_array_equal(result.image, np.full(shape, 0.1))
    assert result.energy == 0


def test_mri_slice_is_restored_as_well_as_by_ccfd():
    clean = images.brain()[::2, ::2]
    z = images.add_noise(clean, 15)
    elements = fvcurv.denoise(z, "mc", scheme="fem").image
    assert psnr(clean, elements) > psnr(clean, fvcurv.denoise(z, "mc").image) - 1
    assert elements.mean() == pytest.approx(z.mean(), abs=1e-3)


@pytest.mark.parametrize("model", ["mc", "tv"])
def test_point_field_on_a_disc_from_file_to_file(model, tmp_path):
    mesh = disc(3000)
    clean, mesh.point_data["heat"] = hill(mesh.points)
    mesh.points = np.pad(mesh.points, [(0, 0), (0, 1)])
    mesh.write(tmp_path / "noisy.vtu")
    picture = fvcurv.read(tmp_path / "noisy.vtu")
    result = fvcurv.denoise(picture.data, model, mesh=picture.mesh)
    fvcurv.write(tmp_path / "clean.vtu", result.image, like=picture)
    assert result.parameters["sigma"] == pytest.approx(20, rel=0.15)
    assert rms(meshio.read(tmp_path / "clean.vtu").point_data["heat"] - clean) < 0.6 * 20


def test_cell_field_on_tetrahedra():
    lattice = np.indices((9, 9, 9)).reshape(3, -1).T / 4 - 1
    points = lattice + 0.03 * np.random.default_rng(0).standard_normal(lattice.shape)
    cells = Delaunay(points).simplices
    clean, z = hill(points[cells].mean(axis=1))
    result = fvcurv.denoise(z, "mc", mesh=meshio.Mesh(points, [("tetra", cells)]))
    assert rms(result.image - clean) < 0.75 * 20


@pytest.mark.ranks(2)
def test_one_and_two_ranks_agree():
    mesh = disc(500)
    mesh.points = np.vstack([[5.0, 5.0], mesh.points])  # a point that no cell uses
    mesh.cells[0].data += 1
    z, how = hill(mesh.points)[1], {"tol": 1e-10, "within": 1e-6, "sigma": 20}
    same_as_one_rank(fvcurv.denoise, z, "mc", mesh=mesh, **how)
    assert fvcurv.denoise(z, "mc", mesh=mesh).image[0] == z[0]
    how["boundary"] = "zero-curvature"
    for solver, image in product([None, "mixed"], [noisy((9, 11)), noisy((40,))]):
        same_as_one_rank(fvcurv.denoise, image, "mc", scheme="fem", solver=solver, beta=1e4, **how)
    same_as_one_rank(fvcurv.denoise, noisy((3, 2)), "mc", scheme="fem", **how)


TRIANGLE = [[0, 0], [1, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("cells", "count", "keywords", "cause"),
    [
        ([("triangle", [[0, 1, 2]])], 3, {}, "3 values fit neither"),
        ([("triangle", [[0, 1, 2], [0, 1, 1]])], 4, {}, "cell 1 .* no volume"),
        ([("triangle", [[0, 1, 9]])], 4, {}, "unknown points"),
        ([("quad", [[0, 1, 3, 2]]), ("triangle", [[0, 1, 2]])], 4, {}, "it has quad, triangle"),
        ([("triangle", [[0, 1, 2]])], 4, {"scheme": "ccfd"}, "needs scheme fem"),
        ([("triangle", [[0, 1, 2]])], 4, {"solver": "mixed"}, "values on the cells"),
    ],
)
def test_unfit_meshes_are_refused(cells, count, keywords, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(np.arange(count), "mc", mesh=meshio.Mesh(TRIANGLE, cells), **keywords)


def test_a_map_for_sigma_on_a_mesh_is_refused_for_what_it_is():
    mesh = meshio.Mesh(TRIANGLE, [("triangle", [[0, 1, 2], [1, 2, 3]])])
    with pytest.raises(fvcurv.InputError, match="mesh cannot be restored with a map for sigma"):
        fvcurv.denoise(np.arange(4), mesh=mesh, sigma=[1, 2, 1, 2])


@pytest.mark.parametrize("count", [500, 2000])
def test_curvature_converges_on_the_delaunay_mesh_of_random_points(count):
    points = np.random.default_rng(count).uniform(-1, 1, (count, 2))
    clean, z = hill(points)
    mesh = meshio.Mesh(points, [("triangle", Delaunay(points).simplices)])
    result = fvcurv.denoise(z, "mc", mesh=mesh)
    assert result.iterations < 50
    assert rms(result.image - clean) < 0.8 * 20


@pytest.mark.parametrize("boundary", ["no-flux", "zero-curvature"])
def test_elements_and_differences_approach_each_other_at_order_two(boundary):
    exact, study = Manufactured(named_solution("slope", 2, boundary), 2), Study()
    for n in 12, 24:
        measure_continuous(study, "slope", exact, n, boundary=boundary)
    assert study.series["slope", "u to CCFD"].rate > 1.9
