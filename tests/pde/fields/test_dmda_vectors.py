"""A DMDA's vector goes in as it lies, and one like it comes out."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import noisy, once, scene
from vectors import as_array, as_vector

import fvcurv
from fvcurv.core import MPI
from fvcurv.pde.petsc import PETSc

WORLD = MPI.COMM_WORLD
PLANE, PLANE_CUTS = noisy((50, 37)), [[7, 30, 13], [37]]


def compared(call, array, cuts, *arguments, within=1e-3, channels=False, fields=(), **how):
    """The result for a vector, which has to be that for the array. ``fields`` are vectors too."""
    axis = {"channel_axis": -1} if channels else {}
    with warnings.catch_warnings(action="ignore"):
        alone = once(lambda: call(array, *arguments, comm=MPI.COMM_SELF, **axis, **how))
        vector = as_vector(array, cuts, channels)
        how |= {name: as_vector(how[name], cuts, how[name].ndim > len(cuts)) for name in fields}
        result = call(vector, *arguments, **how)
    assert result.image.getDM() == vector.getDM()
    np.testing.assert_array_equal(as_array(vector), array)
    np.testing.assert_allclose(as_array(result.image), alone.image, atol=within, rtol=0)
    assert np.abs(np.nan_to_num(alone.image) - np.nan_to_num(array)).max() > 100 * within
    assert repr(result).split("sigma")[0] == repr(alone).split("sigma")[0]
    assert result.doubts == alone.doubts
    return result, alone


def test_a_vector_is_an_image_and_not_a_signal():
    result, _ = compared(fvcurv.denoise, noisy((32, 32)), [[32], [32]], within=1e-12)
    assert result.parameters["model"] == "trained"
    assert fvcurv.estimate_noise(as_vector(PLANE, [[50], [37]])) == fvcurv.estimate_noise(PLANE)


@pytest.mark.ranks(3)
def test_uneven_blocks_give_the_arrays_result():
    volume = noisy((9, 14, 10))
    for array, cuts in (PLANE, PLANE_CUTS), (volume, [[9], [3, 9, 2], [10]]):
        colour = np.stack([array, 0.5 * array + noisy(array.shape, seed=1)], axis=-1)
        for model, how in (None, {}), ("tv", {"tol": 1e-7}), ("mc", {}):
            compared(fvcurv.denoise, array, cuts, model, within=0.02, **how)
            compared(fvcurv.denoise, colour, cuts, model, within=0.02, channels=True, **how)


@pytest.mark.ranks(3)
def test_blocks_that_do_not_suit_the_model_are_moved_and_moved_back():
    compared(fvcurv.denoise, PLANE, [[50], [1, 35, 1]], "mc")
    compared(fvcurv.denoise, noisy((56, 20)), [[16, 24, 16], [20]])  # these do suit
    compared(fvcurv.denoise, noisy((20, 20)), [[6, 7, 7], [20]])  # one rank solves
    compared(fvcurv.denoise, noisy((1, 30)), [[1], [4, 20, 6]], "mc")
    seen = []
    result, _ = compared(fvcurv.denoise, noisy((20, 20)), [[6, 7, 7], [20]], callback=seen.append)
    np.testing.assert_allclose(as_array(seen[-1].image), as_array(result.image))
    blurred = gaussian_filter(scene((50, 37))[0], 1) + noisy((50, 37), 1) - scene((50, 37))[0]
    compared(fvcurv.deblur, blurred, [[2, 35, 13], [37]], "gaussian:1", within=0.01, tol=1e-8)


@pytest.mark.ranks(3)
def test_gaps_flaws_masks_and_maps_are_found_and_kept_as_in_the_array():
    rng, cuts = np.random.default_rng(0), [[41, 9, 90], [130]]
    z = noisy((140, 130))
    z[30:60, 20:50], z[:, -9:], z[49, 70], z[100, 5] = np.nan, 0.0, 1e20, 1e20
    result, alone = compared(fvcurv.denoise, z, cuts, within=0.05)
    np.testing.assert_array_equal(as_array(result.outliers), alone.outliers)
    assert "(49, 70)" in result.doubts[0]
    again = fvcurv.denoise(as_vector(z, cuts), **result.parameters)
    np.testing.assert_allclose(as_array(again.image), alone.image, atol=0.05)

    speckled = np.where(rng.random(PLANE.shape) < 0.05, 255.0, PLANE)
    result, alone = compared(fvcurv.denoise, speckled, PLANE_CUTS, outliers=True, within=0.05)
    np.testing.assert_array_equal(as_array(result.outliers), alone.outliers)
    dense = (rng.random(PLANE.shape) < 0.9) * 1.0
    compared(fvcurv.inpaint, PLANE, PLANE_CUTS, missing=dense, within=0.05)
    compared(fvcurv.denoise, PLANE, PLANE_CUTS, missing=dense, fields=["missing"], within=0.05)
    fields = {"sigma": 5 + 10 * rng.random(PLANE.shape), "guess": scene(PLANE.shape)[0]}
    compared(fvcurv.denoise, PLANE, [[1, 36, 13], [37]], "mc", fields=list(fields), **fields)


@pytest.mark.ranks(3)
def test_a_posed_problem_has_the_users_partition():
    vector, u = as_vector(PLANE, PLANE_CUTS), scene(PLANE.shape)[0]
    how, step = {"alpha": 200, "beta": 400}, noisy(PLANE.shape, seed=2) - u
    with fvcurv.pose(PLANE, comm=MPI.COMM_SELF, **how) as whole:
        energy, residual, by_beta = whole.energy(u), whole.residual(u), whole.derivative(u, "beta")
        along = (whole.residual(u + 1e-5 * step) - whole.residual(u - 1e-5 * step)) / 2e-5
        fields, ends = whole.fields(u), whole.eigenvalues(u)
    with fvcurv.pose(vector, **how) as problem:
        at, product = as_vector(u, PLANE_CUTS), vector.duplicate()
        assert problem.dm.getRanges() == vector.getDM().getRanges()
        assert problem.energy(at) == pytest.approx(energy) == problem.energy(u)
        np.testing.assert_allclose(as_array(problem.residual(at)), residual, atol=1e-9)
        np.testing.assert_allclose(as_array(problem.derivative(at, "beta")), by_beta, atol=1e-9)
        np.testing.assert_allclose(problem.fields(at).w, fields.w)
        assert problem.eigenvalues(at) == pytest.approx(ends, abs=1e-3)
        (matrix := problem.jacobian(at)).mult(as_vector(step, PLANE_CUTS), product)
        matrix.destroy()
        np.testing.assert_allclose(as_array(product), along, atol=1e-4)
        result = problem.solve(guess=at)
        assert problem.residual(result.image).norm() < 1e-2
        np.testing.assert_array_equal(result.fields().u, as_array(result.image))
    with fvcurv.pose(as_vector(PLANE, [[1, 36, 13], [37]]), **how) as problem:
        np.testing.assert_allclose(as_array(problem.residual(u)), residual, atol=1e-9)
        with pytest.raises(fvcurv.InputError, match="too thin"):
            problem.jacobian(u)


@pytest.mark.ranks(3)
def test_a_vector_brings_its_own_ranks():
    comm = WORLD.Split(WORLD.rank == 0)
    vector = as_vector(PLANE, [[50], [37]] if comm.size == 1 else [[10, 40], [37]], comm=comm)
    alone = fvcurv.denoise(PLANE, "mc", comm=MPI.COMM_SELF).image
    np.testing.assert_allclose(as_array(fvcurv.denoise(vector, "mc").image), alone, atol=1e-3)
    with pytest.raises(fvcurv.InputError, match="comm does not have the ranks"):
        fvcurv.denoise(vector, comm=WORLD)


@pytest.mark.ranks(3)
def test_bad_input_is_refused_on_every_rank():
    vector, infinite, last = as_vector(PLANE, PLANE_CUTS), PLANE.copy(), WORLD.rank == 2
    infinite[44, 3] = np.inf
    schwarz = {"model": "mc", "petsc_options": "-snes_type nasm"}
    other = as_vector(PLANE, [[10, 27, 13], [37]])
    for image, how, message in [
        (as_vector(infinite, PLANE_CUTS), {}, r"infinity at index \(44, 3\)"),
        (as_vector(PLANE * np.nan, PLANE_CUTS), {}, "nothing is known"),
        (vector.getDM().createLocalVec(), {}, "no global vector"),
        (PLANE if last else vector, {}, "type of image differs"),
        (vector, {"outliers": last}, "outliers differs"),
        (vector, {"missing": vector if last else None}, "missing differs"),
        (vector, {"sigma": -1 if last else 1}, "on rank 2: sigma"),
        (vector, {"missing": other}, "has blocks of sizes"),
        (vector, {"sigma": as_vector(-PLANE, PLANE_CUTS)}, "must not be negative"),
        (vector, {"model": "mc", "guess": infinite}, r"guess holds infinity at index \(44, 3\)"),
        (as_vector(PLANE, [[50], [9, 14, 14]]), schwarz, "4 times as high"),
        (vector, {"channel_axis": 0}, "degrees of freedom"),
        (vector, {"model": "tv", "scheme": "fem"}, "pass a dolfinx Function"),
    ]:
        with pytest.raises(fvcurv.InputError, match=message):
            fvcurv.denoise(image, **how)


def test_a_periodic_dmda_is_told_that_its_ends_are_walls():
    ends = PETSc.DM.BoundaryType.PERIODIC, PETSc.DM.BoundaryType.NONE
    with pytest.warns(UserWarning, match="periodic"):
        fvcurv.denoise(as_vector(PLANE, [[50], [37]], boundary_type=ends))


@pytest.mark.ranks(3)
def test_no_rank_holds_the_whole():
    """One rank has a tenth of the cells. The patches take the same room at any size."""

    def peak(rows):
        z = noisy((10 * rows, 256))
        z[rows : 2 * rows, :100], z[5, 5] = np.nan, 1e20
        vector = as_vector(z, [[rows, 4 * rows, 5 * rows], [256]])
        tracemalloc.start()
        with warnings.catch_warnings(action="ignore"):
            fvcurv.denoise(vector, "guided", sigma=10)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(8)
    small, _, large = WORLD.allgather(peak(256) - peak(128))
    assert small < 0.25 * large
