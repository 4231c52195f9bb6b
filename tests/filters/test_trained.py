"""The trained model: its definition, its invariants, its quality, and when a call gets it."""

import json
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import ROOT, noisy, rms, run_checks, same_as_one_rank, threads_everywhere

import fvcurv
from fvcurv.core.grid import BlockGrid
from fvcurv.filters.trained import constants as trained_constants
from fvcurv.filters.trained import levels as trained_levels
from fvcurv.filters.trained import reference as trained_reference
from fvcurv.filters.trained.constants import (
    conditions,
    constants_for,
    read_constants,
    write_constants,
)
from fvcurv.metrics import psnr
from fvcurv.noise.cosines import cosine_basis
from fvcurv.noise.equivalent import noise_colour, white_equivalent
from fvcurv.studies import images, noises
from fvcurv.studies.images import add_noise

trained = partial(fvcurv.denoise, model="trained")
Z = noisy((24, 26))


def by_definition(z, level, colour=(0,) * 7, factors=None, doubt=0):
    """``z`` has its channels last."""
    basis, known = cosine_basis(z.shape[-1]), conditions(colour, z.shape[-1])
    opponents = np.moveaxis(z @ basis.T, -1, 0) / level
    u = trained_reference.trained(opponents, constants_for(doubt), known, factors)
    return level * np.moveaxis(u, 0, -1) @ basis


def tinted(shape, channels):
    """With edges in the chrominance too."""
    planes = [noisy(shape, 12, seed) * (1 - 0.3 * (seed % 3)) for seed in range(channels)]
    return np.stack(planes, axis=-1)


@pytest.mark.parametrize("channels", [1, 2, 3, 5])
@pytest.mark.parametrize("shape", [(2, 3), (16, 24), (37, 51)], ids=str)
@pytest.mark.parametrize("varying", [False, True])
def test_the_kernels_are_the_numpy_definition(shape, channels, varying, monkeypatch):
    monkeypatch.setattr(trained_levels, "TILE", (5, 11))
    z, factors = tinted(shape, channels), np.random.default_rng(1).uniform(0.3, 2, shape)
    factors = factors / rms(factors) if varying else None
    found = trained(z, sigma=12 * factors if varying else 12, channel_axis=-1).image
    np.testing.assert_allclose(found, by_definition(z, 12, factors=factors), atol=2e-3)


def test_the_noises_colour_reaches_the_model():
    z = noisy((64, 64), 0) + noises.correlated((64, 64), 10, width=(1.2, 0.3))
    result = trained(z, noise="correlated")
    colour, level = (
        noise_colour(result.noise),
        result.noise.sigma[0] * white_equivalent(result.noise)[0],
    )
    assert colour[2] < -0.7 < -0.4 < colour[3]  # high frequencies are left along the rows alone
    np.testing.assert_allclose(
        result.image,
        by_definition(z[..., None], level, colour, doubt=result.noise.doubt)[..., 0],
        atol=2e-3,
    )


@pytest.mark.parametrize("doubt", [0.3, 1])
def test_the_doubt_blends_the_two_sets_of_constants(doubt):
    z, ends = (
        tinted((16, 24), 3),
        (read_constants(), read_constants(trained_constants.DOUBTING_PATH)),
    )
    found = trained(z, noise=fvcurv.NoiseModel(sigma=12, doubt=doubt), channel_axis=-1).image
    np.testing.assert_allclose(found, by_definition(z, 12, doubt=doubt), atol=2e-3)
    for blend, trusting, doubting in zip(constants_for(doubt), *ends, strict=True):
        np.testing.assert_allclose(blend, (1 - doubt) * trusting + doubt * doubting, atol=1e-5)
    assert rms(found - by_definition(z, 12)) > 0.1


def test_the_steps_keep_the_mean_before_any_correction():
    """On whole granules no flux leaves, so the last shift has only rounding to make up for."""
    z, shifts = noisy((32, 40), 20), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            BlockGrid, "channel_sums", lambda _, block: shifts.append(block.mean()) or 0.0
        )
        trained(z, sigma=20)
    assert abs(shifts[0]) < 1e-5


@given(
    shape=st.tuples(st.integers(2, 30), st.integers(2, 30)),
    scale=st.sampled_from([-1e-9, -1.0, 0.3, 1e12]),
    offset=st.floats(-1e6, 1e6),
)
def test_the_mean_the_scale_and_the_offset_carry_through(shape, scale, offset):
    z = noisy(shape)
    plain = trained(z, sigma=10).image
    moved = trained(scale * (z + offset), sigma=10 * abs(scale)).image
    assert plain.mean() == pytest.approx(z.mean(), abs=1e-10)
    np.testing.assert_allclose(moved / scale - offset, plain, atol=2e-3)


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(trained_levels, "TILE", (4, 8))
    z = tinted((50, 70), 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
        alone = trained(z, sigma=12, channel_axis=-1).image
    with threads_everywhere():
        np.testing.assert_array_equal(trained(z, sigma=12, channel_axis=-1).image, alone)


@pytest.mark.ranks(4)
def test_one_to_four_ranks_agree():
    agree = partial(same_as_one_rank, trained, counts=(2, 3, 4), within=1e-3)
    for shape in (33, 41), (17, 75), (9, 9):
        agree(noisy(shape, 20), sigma=20)
    z, random = tinted((49, 35), 3), np.random.default_rng(0)
    agree(z, sigma=random.uniform(5, 20, z.shape), channel_axis=-1)
    agree(z, missing=random.random(z.shape) < 0.2, channel_axis=-1, within=0.02)


@pytest.mark.parametrize("sigma", [5, 15, 50])
def test_beats_the_guided_model_on_an_image_that_it_was_not_fitted_on(sigma):
    clean = images.brain()[40:200, 50:210]
    z = add_noise(clean, sigma)
    assert psnr(clean, trained(z).image) > psnr(clean, fvcurv.denoise(z, "guided").image) + 0.2


@pytest.mark.petsc
def test_beats_tuned_tv_on_a_drawing():
    clean = images.circle_and_box(96)
    z = add_noise(clean, 25)
    rivals = [fvcurv.denoise(z, "tv", alpha=alpha).image for alpha in (20, 28, 40, 56)]
    assert psnr(clean, trained(z).image) > max(psnr(clean, rival) for rival in rivals) + 1


def test_beats_the_best_blur_on_a_smooth_specimen():
    clean = gaussian_filter(images.brain()[40:200, 50:210], 2.5)
    z = noises.add_photon_noise(clean, gain=10)
    blurs = [gaussian_filter(z, width) for width in (1.5, 2, 2.5, 3)]
    assert psnr(clean, trained(z).image) > max(psnr(clean, blur) for blur in blurs) + 0.5


def test_pure_noise_comes_back_flat_and_without_the_sites_pattern():
    u = trained(add_noise(np.zeros((256, 256)), 1)).image
    assert u.std() < 0.04
    assert np.abs(u[8:-8, 8:-8]).max() < 0.2
    assert rms(u - gaussian_filter(u, 2)) < 0.008


def test_alpha_multiplies_the_noise_level():
    results = [fvcurv.denoise(Z, sigma=10, alpha=alpha).image for alpha in (0.5, 1, 2)]
    assert rms(results[0] - Z) < rms(results[1] - Z) < rms(results[2] - Z)
    np.testing.assert_allclose(results[2], fvcurv.denoise(Z, sigma=20).image, atol=1e-9)


def test_the_callback_sees_every_step():
    seen = []
    result = trained(Z, callback=seen.append)
    assert [entry.iteration for entry in seen] == list(range(6))
    np.testing.assert_allclose(seen[0].image, Z, atol=1e-9)
    np.testing.assert_array_equal(seen[-1].image, result.image)
    np.testing.assert_array_equal(trained(Z).image, result.image)


@pytest.mark.parametrize(
    ("data", "arguments", "model"),
    [
        (Z, {}, "trained"),
        (Z, {"alpha": 0.7, "spacing": 0.2, "missing": Z > 190}, "trained"),
        (Z[None], {}, "trained"),
        (tinted((9, 9), 6), {"channel_axis": -1}, "trained"),
        (Z[0], {}, "guided"),
        (Z[:3], {}, "guided"),
        (noisy((8, 9, 10)), {}, "trained"),
        (noisy((8, 9, 10)), {"tol": 1e-3}, "guided"),
        (noisy((3, 3, 40)), {}, "guided"),
        (Z, {"spacing": (1, 2)}, "guided"),
        (Z, {"tol": 1e-3}, "guided"),
        (Z, {"scheme": "links"}, "guided"),
        (Z, {"solver": "implicit"}, "guided"),
    ],
)
def test_the_default_model(data, arguments, model):
    result = fvcurv.denoise(data, **arguments)
    assert result.parameters["model"] == model
    assert str(result).startswith(model)


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [(Z, {"tol": 1e-3}, "no tol"), (Z[0], {}, "1 dimensions"), (Z, {"guess": Z}, "no guess")],
)
def test_what_it_lacks_is_refused(data, arguments, message):
    with pytest.raises(fvcurv.InputError, match=message):
        trained(data, **arguments)


@pytest.mark.parametrize(("version", "model"), [(3, "guided"), (4, "trained")])
def test_a_report_is_repeated_with_the_default_of_its_day(version, model, run, tmp_path):
    np.save("in.npy", Z)
    run("denoise in.npy out.npy --report run.json")
    report = tmp_path / "run.json"
    report.write_text(json.dumps(json.loads(report.read_text()) | {"version": version}))
    run("repeat run.json again.npy")
    np.testing.assert_allclose(np.load("again.npy"), fvcurv.denoise(Z, model).image)


def test_the_constants_file_is_small_plain_and_versioned(tmp_path):
    assert trained_constants.PATH.stat().st_size <= 300_000
    assert trained_constants.DOUBTING_PATH.stat().st_size <= 300_000
    write_constants(read_constants(), tmp_path / "again.npz")
    for before, after in zip(read_constants(), read_constants(tmp_path / "again.npz"), strict=True):
        np.testing.assert_allclose(after, before, atol=0.005 * np.abs(before).max())
    np.savez(tmp_path / "later.npz", version=2)
    with pytest.raises(ValueError, match="version 2"):
        read_constants(tmp_path / "later.npz")


def fit_has_the_model_and_its_gradient():
    sys.path.insert(0, str(ROOT / "training"))
    import gradient

    truth = np.moveaxis(tinted((32, 32), 2), -1, 0).astype("f4", order="C") / 20
    z, constants = add_noise(truth, 1).astype("f4"), read_constants()
    known = conditions(np.linspace(-0.3, 0.3, 7), channels=2)

    def loss(values):
        return np.log(np.mean((trained_reference.trained(z, values, known) - truth) ** 2) + 0.1)

    total = gradient.no_gradient(constants)
    found = gradient.add_gradient(z, truth, known, 0.1, *gradient.prepared(constants), total)[1]
    assert found == pytest.approx(loss(constants), abs=1e-4)
    for name, slope in gradient.finished(total)._asdict().items():
        step = 1e-4 * slope.astype(float) / np.linalg.norm(slope)
        ends = [constants._replace(**{name: getattr(constants, name) + s}) for s in (step, -step)]
        assert (loss(ends[0]) - loss(ends[1])) == pytest.approx(
            2 * np.sum(slope * step), rel=0.01
        ), name


def test_the_fit_descends_the_true_gradient():
    """Interpreting it takes less time than compiling it would."""
    run_checks(fit_has_the_model_and_its_gradient, ranks=1, NUMBA_DISABLE_JIT="1")
