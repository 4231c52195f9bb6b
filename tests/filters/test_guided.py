from functools import partial

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import cg
from skimage.restoration import denoise_nl_means
from support import noisy, rms, same_as_one_rank, scene, threads_everywhere

import fvcurv
from fvcurv.core import MPI
from fvcurv.core.grid import BlockGrid
from fvcurv.filters.guided import kernels as link_kernels
from fvcurv.filters.guided import reference as guided_reference
from fvcurv.filters.guided.inpainting import GuidedInpainting
from fvcurv.filters.guided.links import WIDTH, Links, single
from fvcurv.filters.guided.model import Guided, ImplicitStage
from fvcurv.filters.linear import Solving, conjugate_gradients
from fvcurv.metrics import psnr
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.trace import Trace
from fvcurv.studies.images import add_noise

PHOTO = skimage.data.camera()[220:380, 200:360].astype(float)
SHAPES = [(40,), (13, 17), (9, 10, 11)]
guided = partial(fvcurv.denoise, model="guided")


def uneven_grid(shape, channels):
    return BlockGrid(MPI.COMM_SELF, shape, (0.7, 1.0, 1.6)[: len(shape)], channels)


def implicit_stage(shape):
    equation = Equation(alpha=1, noise_levels=(10, 10), difficulty=0.1)
    model = Guided(uneven_grid(shape, 2), noisy((*shape, 2)), equation)
    model.run(Trace(), Solving())
    return model.operator


def dense(operator):
    size = operator.diagonal().size
    units, columns = np.eye(size), np.empty((size, size))
    for unit, column in zip(units, columns, strict=True):
        operator.apply(*(one.reshape(operator.grid.block_shape) for one in (unit, column)))
    return columns.T


@pytest.mark.parametrize("shape", [(24, 24), (20, 20, 20)], ids=str)
def test_links_are_the_diffusion_operator_of_the_tensor(shape):
    """On a plane guide S is constant, and on a quadratic the stencil is exact."""
    d, spacing, gain = len(shape), np.array([1.0, 1.5, 1.2][: len(shape)]), 0.7
    links = Links(BlockGrid(MPI.COMM_WORLD, shape, tuple(spacing)))
    x = np.moveaxis(np.indices(links.ghosts.shape[:-1]) - 12.0, 0, -1) * spacing
    slope, hessian = (
        np.array([0.8, -1.1, 0.5][:d]),
        np.array([[2, 1, -1], [1, -3, 2], [-1, 2, 1]])[:d, :d],
    )
    tensor, weights, out = (
        links.field(d * (d + 1) // 2),
        links.field(len(links.links) + 1),
        links.field(),
    )
    links.add_structure((x @ slope).astype("f4").ravel(), 1.0, False, tensor)
    links.weigh(tensor, gain, 1e-9, weights)
    u = (0.5 * np.einsum("...i,ij,...j", x, hessian, x)).astype("f4").ravel()
    links.run(
        link_kernels.implicit_product,
        WIDTH,
        links.links,
        single([0, 1]),
        weights[:-1],
        weights[-1],
        u,
        out,
    )
    root = np.linalg.inv(np.eye(d) + gain * np.outer(slope, slope))
    np.testing.assert_allclose(links.owned(out), -np.sum(root @ root * hessian), atol=2e-3)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_blur_is_scipys(shape):
    links, z = Links(BlockGrid(MPI.COMM_WORLD, shape, (1.0,) * len(shape))), noisy(shape)
    x = links.ghosts.padded(z[..., None], np.float32)
    np.testing.assert_allclose(
        links.owned(links.blur(x, 1.3, 3, x)), gaussian_filter(z, 1.3, radius=3), rtol=1e-5
    )


@pytest.mark.parametrize("shape", [(40,), (13, 17), (5, 6, 7)], ids=str)
def test_the_implicit_stage_is_symmetric_positive_definite(shape):
    operator = implicit_stage(shape)
    scaled = dense(operator) / np.sqrt(np.outer(operator.diagonal(), operator.diagonal()))
    np.testing.assert_allclose(scaled, scaled.T, atol=1e-5)
    eigenvalues = np.linalg.eigvalsh(scaled)
    assert 0.999 < eigenvalues[0] < eigenvalues[-1] < 6.001  # whatever the image


@pytest.mark.parametrize("shape", [(30,), (9, 12), (5, 6, 7)], ids=str)
def test_the_matrix_of_an_inpainting_step_is_symmetric_and_positive(shape):
    gaps = np.random.default_rng(0).random((*shape, 1)) < 0.6
    equation = Equation(alpha=1, contrast=100, observation=Observation(gaps=gaps.__getitem__))
    model = GuidedInpainting(uneven_grid(shape, 1), noisy(gaps.shape), equation)
    model.residual(0, np.empty(gaps.shape))
    matrix = dense(model.operator)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-5 * matrix.max())
    assert np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("shape", [(40,), (13, 17), (4, 5, 6)], ids=str)
def test_conjugate_gradients_are_scipys_and_stop_at_the_first_good_iterate(shape):
    operator = implicit_stage(shape)
    matrix, diagonal = dense(operator), operator.diagonal()
    f = np.random.default_rng(1).standard_normal(operator.grid.block_shape)
    count, failure = conjugate_gradients(operator, f.copy(), x := np.full(f.shape, np.nan))
    before, last = (
        cg(matrix, f.ravel(), M=np.diag(1 / diagonal), maxiter=most, rtol=0)[0]
        for most in (count - 1, count)
    )
    np.testing.assert_allclose(x.ravel(), last, atol=1e-4 * np.abs(last).max())
    left = [rms((f.ravel() - matrix @ one) / diagonal**0.5) for one in (0 * last, before, last)]
    assert left[2] <= 0.05 * left[0] < left[1]
    assert failure is None


def test_conjugate_gradients_take_no_step_on_a_right_side_of_zero():
    operator = implicit_stage((9,))
    f, x = np.zeros(operator.grid.block_shape), np.ones(operator.grid.block_shape)
    assert conjugate_gradients(operator, f, x) == (0, None)
    assert not x.any()


@pytest.mark.parametrize("factor", [-1, np.nan])
def test_conjugate_gradients_fail_on_a_matrix_that_is_not_positive(factor, monkeypatch):
    monkeypatch.setattr(ImplicitStage, "apply", lambda _, x, y: np.multiply(factor, x, out=y))
    with pytest.raises(fvcurv.ConvergenceError, match="not positive definite"):
        guided(noisy((13, 17)))


@pytest.mark.parametrize("channels", [1, 3, 5])
@pytest.mark.parametrize("shape", [(40,), (13, 17), (6, 7, 8)], ids=str)
def test_the_whole_pipeline_is_the_numpy_definition(shape, channels):
    levels, spacing = 10.0 + 2 * np.arange(channels), (1.5, 1.0, 1.2)[: len(shape)]
    tints = 1 - 0.3 * (np.arange(channels) % 3)  # edges in the chrominance too
    z = np.stack([noisy(shape, 12, seed) for seed in range(channels)], axis=-1) * tints
    difficulty = rms(levels) / PatchSample.of(z).contrast
    expected = guided_reference.guided(z, levels, difficulty, spacing)
    how = {"sigma": levels, "spacing": spacing, "channel_axis": -1}
    np.testing.assert_allclose(guided(z, **how, tol=1e-7).image, expected, atol=2e-3)
    assert rms(guided(z, **how).image - expected) < 0.2  # CG stops early by default


@pytest.mark.parametrize("shape", [(40,), (13, 17), (6, 7, 8)], ids=str)
def test_a_map_of_levels_follows_the_numpy_definition(shape):
    factors = np.random.default_rng(1).uniform(0.3, 2, shape)
    z, factors = noisy(shape, 12)[..., None], factors / rms(factors)
    how = np.array([12.0]), 12 / PatchSample.of(z).contrast, (1.0,) * len(shape)
    expected = guided_reference.guided(z, *how, level_map=factors)[..., 0]
    found = guided(z[..., 0], sigma=12 * factors, tol=1e-7).image
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("sigma", [5, 15, 50])
@pytest.mark.petsc
def test_beats_tuned_tv_and_nl_means(sigma):
    z = add_noise(PHOTO, sigma)
    peers = [fvcurv.denoise(z, "tv", alpha=f * sigma).image for f in (0.35, 0.5, 0.7, 0.9)]
    peers += [denoise_nl_means(z, 5, 6, f * sigma, sigma=sigma) for f in (0.5, 0.65, 0.8)]
    assert psnr(PHOTO, guided(z).image) > max(psnr(PHOTO, peer) for peer in peers)


def test_colour_gains_over_separate_channels_and_takes_a_level_for_each():
    clean = skimage.data.chelsea()[150:280, 250:400].astype(float)
    z = clean + (add_noise(clean, 1) - clean) * [15, 20, 35]
    result = guided(z, channel_axis=-1)
    separate = np.stack([guided(z[..., channel]).image for channel in range(3)], axis=-1)
    assert result.parameters["sigma"] == pytest.approx([15, 20, 35], rel=0.1)
    assert psnr(clean, result.image) > psnr(clean, separate) + 1


@pytest.mark.petsc
def test_a_volume_gains_over_its_slices_and_over_tv():
    clean = scene((32, 34, 36))[0] + 300 * gaussian_filter(
        add_noise(np.zeros((32, 34, 36)), 1, 5), 2.5
    )
    z = add_noise(clean, 25)
    slices = np.array([guided(plane, sigma=25).image for plane in z])
    rivals = [slices, *(fvcurv.denoise(z, "tv", alpha=alpha).image for alpha in (12, 16, 20, 25))]
    assert psnr(clean, guided(z).image) > max(psnr(clean, rival) for rival in rivals)


def test_far_apart_slices_hardly_mix():
    z = np.stack([noisy((20, 20), seed=seed) + 6 * (seed % 2) for seed in range(6)])
    offsets = [
        np.diff(guided(z, sigma=10, spacing=(h, 1, 1)).image.mean(axis=(1, 2))) for h in (1, 50)
    ]
    assert np.abs(offsets[0]).mean() < 3 < 5 < np.abs(offsets[1]).mean()


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_mirroring_and_transposing_commute_with_it(shape):
    z = noisy(shape, 20)
    plain = guided(z, sigma=20).image
    np.testing.assert_allclose(guided(z[::-1].T, sigma=20).image, plain[::-1].T, atol=0.1)


@pytest.mark.parametrize("sigma", [0, 1e-6, 0.5])
def test_a_nearly_clean_image_is_left_nearly_alone(sigma):
    for clean in PHOTO, skimage.data.checkerboard().astype(float):
        z = add_noise(clean, sigma)
        assert psnr(z, guided(z).image) > 42


def test_a_hot_pixel_stays_where_it_is():
    z = noisy((40, 40))
    plain = guided(z, sigma=10).image
    z[5, 5] = 1e6
    with pytest.warns(UserWarning, match="outliers=True"):
        hot = guided(z, sigma=10).image
    assert np.abs(hot - z).max() < 80
    assert rms((hot - plain)[25:]) < 1


@pytest.mark.petsc
def test_the_linear_solver_does_not_change_the_answer():
    z = add_noise(PHOTO[:48, :48], 20)
    direct = guided(z, petsc_options="-ksp_type preonly -pc_type lu").image
    assert rms(guided(z).image - direct) < 0.2
    assert rms(guided(z, tol=1e-10).image - direct) < 1e-4


@pytest.mark.parametrize("shape", [(100, 60, 1), (600, 20, 3), (700, 1)], ids=str)
def test_threads_do_not_change_the_answer(shape):
    z, levels = noisy(shape, 20), 15 + 10 * np.random.default_rng(0).random(shape)
    alone = guided(z, sigma=levels, channel_axis=-1).image
    with threads_everywhere():
        shared = guided(z, sigma=levels, channel_axis=-1).image
    np.testing.assert_allclose(shared, alone, atol=1e-4)


def test_a_last_axis_that_may_be_colour_gets_a_warning():
    with pytest.warns(UserWarning, match="channel_axis"):
        guided(noisy((9, 9, 3)))


@pytest.mark.ranks(4)
def test_one_to_four_ranks_agree():
    for shape in (61,), (23, 37), (9, 10, 11), (4, 5), (3,):
        same_as_one_rank(guided, noisy(shape, 20), counts=(2, 3, 4), within=2e-3)
    same_as_one_rank(guided, noisy((3, 19, 21), 20), channel_axis=0, within=2e-3)
