"""Restoring under each kind of noise, against the truth."""

import json

import numpy as np
import pytest
import skimage.data
from scipy import ndimage
from support import rms, same_as_one_rank, scene

import fvcurv
from fvcurv import InputError, NoiseModel, denoise
from fvcurv.metrics import psnr
from fvcurv.studies import noises
from fvcurv.studies.images import add_noise

CLEAN = scene((96, 104))[0] - 38
LEVEL = noises.coil_profile(CLEAN.shape, rim=4, centre=14)
NOISY = {
    "poisson": noises.add_photon_noise(CLEAN, gain=4),
    "correlated": CLEAN + noises.correlated(CLEAN.shape, 10, 0.8),
    "field": add_noise(CLEAN, LEVEL),
    "rician": noises.add_rician_noise(CLEAN * (CLEAN > 40), 12.0),
}
RADIUS = np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0)
quietly = pytest.mark.filterwarnings("ignore:little was removed")


@quietly
@pytest.mark.parametrize("kind", ["poisson", "correlated", "field"])
@pytest.mark.parametrize("model", ["trained", "guided", "tv", "mc", "fpc"])
def test_every_model_gains_by_knowing_the_noise(kind, model):
    z = NOISY[kind]
    found, white = (denoise(z, model, noise=law) for law in (None, "gaussian"))
    assert psnr(CLEAN, found.image) > psnr(CLEAN, white.image) + 1
    assert found.image.mean() == pytest.approx(z.mean(), rel=0.005)
    assert found.noise == fvcurv.estimate_noise_model(z)


@pytest.mark.parametrize(
    "how",
    [
        {"model": "sapiro-ringach"},
        {"model": "mc", "scheme": "fem"},
        {"model": "mc", "solver": "multigrid", "alpha": 1500, "beta": 900, "noise": "poisson"},
    ],
    ids=str,
)
@pytest.mark.petsc
def test_models_with_a_plain_data_term_are_stabilised_too(how):
    z = NOISY["poisson"][::2, ::2]
    result = denoise(z, **how)
    assert result.noise.law == "poisson"
    assert result.image.mean() == pytest.approx(z.mean(), rel=1e-9)
    assert rms(result.image - CLEAN[::2, ::2]) < 0.7 * rms(z - CLEAN[::2, ::2])


@pytest.mark.parametrize("kind", NOISY)
@pytest.mark.parametrize("model", ["trained", "guided", "tv"])
def test_the_parameters_repeat_the_call_even_from_json(kind, model):
    first = denoise(NOISY[kind], model, noise="rician" if kind == "rician" else None)
    again = denoise(NOISY[kind], **json.loads(json.dumps(first.parameters)))
    assert rms(again.image - first.image) < 0.05
    assert again.noise == first.noise


@pytest.mark.petsc
def test_a_number_or_a_weight_means_the_plain_equation():
    for how in {"sigma": 12}, {"model": "mc", "alpha": 300}:
        assert denoise(NOISY["poisson"], **how).noise.law == "gaussian"
    with fvcurv.pose(NOISY["poisson"], "tv") as problem:
        assert problem.parameters["noise"]["law"] == "gaussian"
    assert denoise(NOISY["poisson"], alpha=1.1).noise.law == "poisson"


@pytest.mark.petsc
def test_a_posed_problem_with_photon_noise_solves_but_has_no_energy_in_the_datas_units():
    z, seen = NOISY["poisson"], []
    with fvcurv.pose(z, "mc", noise="poisson", solver="homotopy") as problem:
        result = problem.solve(callback=seen.append)
        assert problem.solve(guess=result.image).iterations < result.iterations
        with pytest.raises(InputError, match="transformed data"):
            problem.energy(z)
    np.testing.assert_allclose(result.image, denoise(z, "mc").image, atol=1e-3)
    np.testing.assert_allclose(seen[-1].image, result.image, atol=1e-9)


def test_a_calibrated_model_and_a_level_for_a_law():
    z = NOISY["poisson"]
    assert rms(denoise(z, noise=NoiseModel(gain=4)).image - denoise(z).image) < 0.5
    found = fvcurv.estimate_noise_model(z)
    doubled = denoise(z, noise="poisson", sigma=2 * found.sigma[0]).noise
    assert doubled.variance([10, 90]) == pytest.approx(4 * found.variance([10, 90]))


def test_a_masked_and_resampled_volume():
    ball = RADIUS < 18
    z = ndimage.shift(ball * add_noise(100.0 * ball, 8), (1, 0, 0), order=3)
    assert rms(denoise(z).image[RADIUS < 16] - 100) < 2.6


@pytest.mark.parametrize("shape", [(8000,), (200, 200), (40, 40, 40)], ids=str)
def test_few_counts(shape):
    clean = 0.02 + 0.48 * np.sin(np.indices(shape).sum(axis=0) * 5 / sum(shape)) ** 2
    z = np.random.default_rng(0).poisson(clean)
    result = denoise(z)
    assert result.noise.gain[0] == pytest.approx(1, rel=0.1)
    assert rms(result.image - clean) < (0.07 if len(shape) > 1 else 0.15)


def test_each_brightness_comes_back_without_bias():
    photons = np.array([0.5, 2, 8, 40])
    z = np.random.default_rng(0).poisson(np.repeat(photons, 80), (300, 320))
    means = denoise(z).image.reshape(300, 4, 80)[..., 8:-8].mean(axis=(0, 2))
    assert means == pytest.approx(photons, rel=0.04)


@pytest.mark.parametrize("sigma", [1, 3, 8])
def test_coarse_steps(sigma):
    clean = scene((200, 200))[0]
    z = 16 * np.round(add_noise(clean, sigma) / 16)
    assert rms(denoise(z).image - clean) < (0.9 if sigma == 1 else 0.7) * rms(z - clean)


def test_the_magnitudes_bias_is_removed_only_on_request():
    z = noises.add_rician_noise(40.0 * (RADIUS < 18), 20.0)
    kept, removed = (denoise(z, noise=law).image for law in (None, "rician"))
    assert removed[RADIUS < 16].mean() == pytest.approx(40, abs=1.2)
    assert rms(removed[RADIUS > 20]) < 3
    assert kept.mean() == pytest.approx(z.mean(), rel=0.005)


@pytest.mark.parametrize("given", [False, True])
def test_noise_that_rises_towards_the_centre(given):
    level = noises.coil_profile(RADIUS.shape, rim=4, centre=12)
    result = denoise(add_noise(100.0 * (RADIUS < 18), level), sigma=level if given else None)
    assert rms(result.image[RADIUS < 10] - 100) < 2


@pytest.mark.parametrize("model", ["trained", "guided", "tv", "mc"])
def test_a_map_may_be_rough_and_may_leave_out_the_channels(model):
    clean = np.dstack([CLEAN[::2, ::2]] * 2)
    level = np.where(np.arange(52) // 26, 20.0, 0.0) * np.ones((48, 1))
    z = add_noise(clean, level[..., None])
    result = denoise(z, model, sigma=level, channel_axis=-1)
    assert rms((result.image - clean)[level > 0]) < 9
    assert rms((result.image - clean)[level == 0]) < 2
    whole = denoise(z, model, sigma=np.dstack([level] * 2), channel_axis=-1)
    np.testing.assert_allclose(whole.image, result.image, atol=1e-3)


@pytest.mark.petsc
def test_weighted_tv_still_bounds_its_error():
    z, level = NOISY["field"][::4, ::4], LEVEL[::4, ::4]
    loose, tight = (denoise(z, "tv", sigma=level, tol=tol) for tol in (1e-3, 1e-12))
    assert 0 < rms(loose.image - tight.image) < loose.error_bound < 30


def test_a_cameras_noise():
    z, clean = noises.photograph(skimage.data.astronaut()[:256, 100:356], photons=300)
    result = denoise(z, channel_axis=-1)
    assert psnr(clean, result.image) > psnr(clean, z) + 2


def test_grey_that_is_stored_as_colour():
    z = add_noise(CLEAN, 15)
    stacked = denoise(np.dstack([z] * 3), channel_axis=-1).image
    assert rms(stacked[..., 0] - CLEAN) < 1.15 * rms(denoise(z).image - CLEAN)


@pytest.mark.parametrize(
    ("kind", "how", "message"),
    [
        ("correlated", {"sigma": 1}, "little was removed.*leave out sigma and noise"),
        ("field", {"sigma": 0.1}, "little was removed"),
        ("smooth", {"sigma": 40}, "does not look like gaussian noise.*correlate by 0.[4-9]"),
    ],
)
def test_a_doubtful_result_comes_with_advice(kind, how, message):
    z = NOISY.get(kind, CLEAN + noises.correlated(CLEAN.shape, 10, 1.5))
    with pytest.warns(UserWarning, match=message) as caught:
        denoise(z, **how)
    assert caught[0].filename == __file__


def test_texture_that_could_be_noise_comes_with_the_flag_to_pass():
    z = skimage.data.gravel()
    with pytest.warns(UserWarning, match='pass noise="correlated"'):
        gentle = denoise(z)
    assert rms(denoise(z, noise="correlated").image - z) > 3 * rms(gentle.image - z)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"noise": "pink"}, "noise must be one of gaussian, correlated, poisson, rician, or a"),
        ({"sigma": np.ones((96, 3))}, r"a map of shape \(96, 104\); it has shape \(96, 3\)$"),
        ({"sigma": -LEVEL}, "must not be negative"),
        ({"sigma": LEVEL * np.nan}, "sigma holds NaN"),
        ({"sigma": LEVEL, "noise": "poisson"}, "does not go with"),
        ({"sigma": LEVEL, "model": "mc", "solver": "multigrid"}, "with a map for sigma"),
        ({"sigma": LEVEL, "psf": "box:3"}, "no map"),
        (
            {"noise": fvcurv.NoiseModel(sigma=1, curve=[[[0, 1], [1, 2]]]), "psf": "box:3"},
            "deblur takes",
        ),
        ({"noise": "rician"}, "magnitudes"),
        ({"noise": NoiseModel(sigma=[1, 2])}, "for 2 channels, not 1"),
        ({"noise": NoiseModel(sigma=1, field=[1, 2])}, "for 1 spatial axes, not 2"),
    ],
)
@pytest.mark.petsc
def test_bad_noise_says_why(how, message):
    with pytest.raises(InputError, match=message):
        (fvcurv.deblur if "psf" in how else denoise)(NOISY["field"], **how)


@pytest.mark.ranks(4)
def test_ranks_agree():
    for kind, z in NOISY.items():
        same_as_one_rank(denoise, z, noise="rician" if kind == "rician" else None, within=1e-3)
    same_as_one_rank(denoise, NOISY["field"], sigma=LEVEL, noise="correlated", within=1e-3)
    same_as_one_rank(denoise, NOISY["field"], "mc", within=1e-3)
    rank = fvcurv.runtime.MPI.COMM_WORLD.rank
    with pytest.raises(InputError, match="sigma"):
        denoise(NOISY["field"], sigma=np.roll(LEVEL, rank))
