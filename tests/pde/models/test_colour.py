"""Coupled channels, the minmod scheme and multigrid."""

import numpy as np
import pytest
import skimage.data
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group
from skimage.restoration import denoise_tv_chambolle
from support import noisy, rms, same_as_one_rank, scene

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.problem.five_fields import divergence
from fvcurv.studies.images import add_noise

Z = np.stack([noisy((15, 18), 20, seed) * gain for seed, gain in enumerate([1, 0.3, 0.8])], -1)
COUPLED = [
    (model, coupling) for model in ("tv", "mc") for coupling in ("channel", "local", "global")
]
every_coupling = pytest.mark.parametrize(("model", "coupling"), COUPLED)
STIFF = {"alpha": 1e6, "beta": 1e4}


@every_coupling
def test_one_channel_is_the_grey_model(model, coupling):
    result = fvcurv.denoise(Z[..., :1], model, channel_axis=-1, coupling=coupling)
    np.testing.assert_array_equal(result.image[..., 0], fvcurv.denoise(Z[..., 0], model).image)


@every_coupling
def test_equal_channels_stay_equal(model, coupling):
    equal = np.repeat(Z[..., :1], 4, axis=-1)
    image = fvcurv.denoise(equal, model, channel_axis=-1, coupling=coupling).image
    assert np.ptp(image, axis=-1).max() < 1e-6
    assert rms(image - equal) > 5


@every_coupling
def test_the_channel_axis_may_be_anywhere(model, coupling):
    how = {"coupling": coupling, "spacing": (1, 1.5)}
    last = fvcurv.denoise(Z, model, channel_axis=-1, **how).image
    for axis in 0, 1:
        moved = fvcurv.denoise(np.moveaxis(Z, -1, axis), model, channel_axis=axis, **how).image
        np.testing.assert_allclose(np.moveaxis(moved, axis, -1), last, atol=1e-9)


@pytest.mark.parametrize("model", ["tv", "mc"])
def test_channel_coupling_is_no_coupling(model):
    how = {"alpha": 100, "beta": 400, "tol": 1e-9}
    together = fvcurv.denoise(Z, model, channel_axis=-1, coupling="channel", **how).image
    np.testing.assert_allclose(
        together[..., 1], fvcurv.denoise(Z[..., 1], model, **how).image, atol=1e-5
    )


@given(st.integers(0, 99), st.sampled_from([0, 4]))
def test_local_tv_commutes_with_a_rotation_of_the_channels(seed, beta):
    rotation = ortho_group.rvs(3, random_state=seed)
    how = {"channel_axis": -1, "coupling": "local", "alpha": 20, "beta": beta, "tol": 1e-9}
    plain, turned = (fvcurv.denoise(z, "tv", **how).image for z in (Z, Z @ rotation))
    np.testing.assert_allclose(turned, plain @ rotation, atol=5e-3)


def test_local_tv_solvers_agree():
    how = {"channel_axis": -1, "alpha": 20, "tol": 1e-8}
    exact = fvcurv.denoise(Z, "tv", **how).image
    for solver in "primal-dual", "homotopy":
        assert rms(fvcurv.denoise(Z, "tv", solver=solver, beta=1e-5, **how).image - exact) < 0.02


def test_coupled_defaults_beat_the_best_channel_wise_peer():
    clean = skimage.data.astronaut()[20:148, 160:288].astype(float)
    z = add_noise(clean, 25)
    peer = max(psnr(clean, denoise_tv_chambolle(z, w, channel_axis=-1)) for w in range(14, 28, 2))
    assert psnr(clean, fvcurv.denoise(z, "tv", channel_axis=-1).image) > peer + 0.3
    assert psnr(clean, fvcurv.denoise(z, "mc", channel_axis=-1).image) > peer


def test_sapiro_ringach_flow_smooths_along_an_edge_only():
    edge = np.repeat(np.tile(np.repeat([0.0, 100.0], 8), (16, 1))[..., None], 3, -1)
    flowed = fvcurv.denoise(edge, "sapiro-ringach", channel_axis=-1, alpha=3, beta=1e4)
    np.testing.assert_allclose(flowed.image, edge, atol=1e-9)
    clean, z = scene((40, 40, 3), 20)
    assert (
        psnr(clean, fvcurv.denoise(z, "sapiro-ringach", channel_axis=-1).image) > psnr(clean, z) + 3
    )
    with pytest.raises(fvcurv.InputError, match="1 dimensions"):
        fvcurv.denoise(z[0, :, 0], "sapiro-ringach")


@pytest.mark.parametrize("tilt", [2, -0.5])
def test_sapiro_ringach_flow_leaves_straight_oblique_contours_alone(tilt):
    y, x = np.indices((31, 31))
    valley = (x + tilt * y + 40.0) ** 2
    flowed = fvcurv.denoise(valley, "sapiro-ringach", alpha=1, beta=1e12).image
    np.testing.assert_allclose(flowed[6:-6, 6:-6], valley[6:-6, 6:-6], atol=1e-8)


def test_sapiro_ringach_flow_shrinks_circles_at_the_exact_rate():
    radius = np.hypot(*(np.indices((41, 41)) - 20.0))
    flowed = fvcurv.denoise(radius**2, "sapiro-ringach", alpha=2, beta=1e12).image
    np.testing.assert_allclose((flowed - radius**2)[(radius > 8) & (radius < 14)], 4, rtol=1e-3)


@pytest.mark.parametrize("shape", [(70,), (37, 50), (17, 16, 19), (3, 5)], ids=str)
def test_multigrid_solves_the_minmod_equation_in_few_cycles_on_any_size(shape):
    z = noisy(shape, 20)
    result = fvcurv.denoise(z, "mc", solver="multigrid", tol=1e-7, **STIFF)
    u, _, _, p, t = result.fields()
    outflow = divergence([a - b for a, b in zip(p, t, strict=True)], (1,) * len(shape))
    assert result.parameters["scheme"] == "minmod"
    assert rms(u - z + STIFF["alpha"] * outflow) < 1e-3 * rms(u - z)
    assert result.iterations <= 25


@pytest.mark.parametrize("coupling", ["channel", "local", "global"])
def test_multigrid_agrees_with_newton(coupling):
    how = {"scheme": "ccfd", "channel_axis": -1, "coupling": coupling, "beta": 4e3, "tol": 1e-7}
    cycled, newton = (fvcurv.denoise(Z, "mc", solver=s, **how).image for s in ("multigrid", None))
    np.testing.assert_allclose(cycled, newton, atol=1e-3)


def test_cycles_do_not_grow_with_the_image_and_beat_the_smoother():
    small, large = (
        fvcurv.denoise(noisy((n, n), 20), "mc", solver="multigrid", **STIFF) for n in (48, 192)
    )
    assert large.iterations <= small.iterations + 2
    alone = fvcurv.denoise(noisy((48, 48), 20), "mc", solver="smoother", **STIFF)
    assert alone.iterations > 40 * small.iterations


@pytest.mark.ranks(4)
def test_one_and_four_ranks_agree():
    for model, coupling in COUPLED:
        how = {"channel_axis": -1, "coupling": coupling, "tol": 1e-9, "within": 1e-4}
        same_as_one_rank(fvcurv.denoise, Z, model, **how, beta=None if model == "tv" else 2500)
    same_as_one_rank(fvcurv.denoise, Z, "sapiro-ringach", channel_axis=-1, within=1e-9)
    for solver in "smoother", "multigrid":  # the very same iterates, not just the same limit
        how = {"channel_axis": -1, "tol": 0.2, "within": 1e-9, **STIFF}
        same_as_one_rank(fvcurv.denoise, noisy((37, 34, 2), 20), "mc", solver=solver, **how)
