"""Each channel has its own scale, and channels share edges only if the data show that they do."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter
from support import once, rms, scene

import fvcurv
from fvcurv.core import MPI

COLOUR = skimage.data.astronaut()[40:168:2, 160:288:2].astype(float)
GREY = COLOUR[..., 1]


def with_noise(clean, sigma=10.0, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def stains(shape, count):
    """Channels that have nothing in common."""
    white = np.random.default_rng(5).standard_normal((*shape, count))
    blobs = gaussian_filter(white, 2.5, axes=range(len(shape)))
    return 100.0 * (blobs > blobs.std())


def denoise(z, *model, **how):
    return fvcurv.denoise(z, *model, channel_axis=-1, **how)


def one_at_a_time(z, *model, call=fvcurv.denoise, **how):
    return np.stack([call(one, *model, **how).image for one in np.moveaxis(z, -1, 0)], axis=-1)


def errors(image, clean):
    return np.array([rms(one) for one in np.moveaxis(image - clean, -1, 0)])


@pytest.mark.parametrize("model", ["trained", "guided", "tv", "mc", "tgv", "fpc"])
def test_scaling_one_channel_scales_only_that_channel_of_the_result(model):
    clean, factors = COLOUR[:20, :20, :2], np.array([1, 1000])
    z = with_noise(clean)
    plain, result = denoise(z, model, sigma=10), denoise(z * factors, model, sigma=10 * factors)
    assert errors(result.image / factors, plain.image).max() < 0.4
    assert plain.parameters["channel_scales"] == (1, 1)
    again = fvcurv.denoise(z * factors, **json.loads(json.dumps(result.parameters)))
    assert errors(again.image / factors, result.image / factors).max() < 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")  # little is removed from the bright one
@pytest.mark.parametrize("model", ["trained", "guided", "tv", "mc"])
def test_dim_counts_beside_bright_ones_are_as_good_as_alone(model):
    clean = GREY[:28, :28, None] / GREY.max() * [5, 60_000]
    z, how = np.random.default_rng(0).poisson(clean), {"noise": fvcurv.NoiseModel(gain=1)}
    alone = errors(one_at_a_time(z, model, **how), clean)
    assert np.all(errors(denoise(z, model, **how).image, clean) < 1.03 * alone)


@pytest.mark.petsc
@pytest.mark.parametrize("photons", [False, True])
def test_deblurring_gives_each_channel_its_own_weight(photons):
    clean = GREY[:20, :20, None] * [0.2, 200]
    blurred = gaussian_filter(clean, (1, 1, 0))
    z, how = with_noise(blurred, np.array([1, 1000])), {"psf": "gaussian:1", "noise": "gaussian"}
    if photons:
        z, how["noise"] = np.random.default_rng(0).poisson(blurred), fvcurv.NoiseModel(gain=1)
    result = fvcurv.deblur(z, channel_axis=-1, tol=1e-4, **how)
    alone = errors(one_at_a_time(z, call=fvcurv.deblur, **how), clean)
    assert np.all(errors(result.image, clean) < 1.05 * alone)
    np.testing.assert_allclose(fvcurv.deblur(z, **result.parameters).image, result.image, rtol=1e-3)


@pytest.mark.petsc
def test_a_stated_equation_is_kept_and_a_scaled_one_is_accounted_for():
    z = with_noise(stains((20, 20), 2)) * [1, 50]
    stated = denoise(z, "tv", alpha=9).parameters
    assert (stated["coupling"], stated["channel_scales"]) == ("local", (1, 1))

    loose, tight = (denoise(z, "tv", tol=tol) for tol in (1e-3, 1e-7))
    assert rms(loose.image - tight.image) < loose.error_bound
    scales, alpha = tight.parameters["channel_scales"], tight.parameters["alpha"]
    by_hand = denoise(z / scales, "tv", alpha=alpha, coupling="channel", tol=1e-7)
    assert tight.energy == pytest.approx(by_hand.energy)
    with fvcurv.pose(z, **tight.parameters) as problem:
        assert problem.energy(tight.image) == pytest.approx(tight.energy)
    found = denoise(z, "tv", alpha="discrepancy", sigma=[10, 500])
    assert errors(found.image, z) == pytest.approx([10, 500], rel=0.1)


@pytest.mark.parametrize(
    ("model", "shape"),
    [(None, (64, 64)), (None, (900,)), (None, (16, 16, 16)), ("tv", (28, 28))],
    ids=str,
)
def test_unrelated_channels_are_no_worse_than_alone_and_leave_no_ghost(model, shape):
    clean = stains(shape, 4) * [1, 1, 0.5, 0]
    z = with_noise(clean)
    result = denoise(z, model, sigma=10)
    assert result.parameters["coupling"] == "channel"
    alone = errors(one_at_a_time(z, model, sigma=10), clean)
    assert np.all(errors(result.image, clean) < 1.03 * alone)


@pytest.mark.parametrize("model", ["trained", "guided"])
def test_channel_coupling_is_one_call_for_each_channel(model):
    levels = np.linspace(5, 15, 32)[:, None] * np.ones((24, 1, 1)) * [1, 3, 0.2]
    z = with_noise(COLOUR[:24, :32], levels)
    z[5:8, 9:12] = z[15, 20, 1] = levels[15, 20, 1] = np.nan
    seen = []
    result = denoise(z, model, sigma=levels, coupling="channel", callback=seen.append)
    for c in range(3):
        alone = fvcurv.denoise(z[..., c], model, sigma=levels[..., c]).image
        np.testing.assert_allclose(result.image[..., c], alone, atol=0.1)
    assert len(seen) == len(result.history)
    np.testing.assert_allclose(seen[-1].image, result.image, atol=1e-3)


@pytest.mark.parametrize("kind", ["empty", "constant", "unrelated"])
def test_colour_loses_nothing_to_a_fourth_channel(kind):
    fourth = {"empty": 0, "constant": 255, "unrelated": stains((64, 64), 1)[..., 0]}[kind]
    sigma = np.array([10, 10, 10, 0 if kind == "constant" else 10])
    z = with_noise(np.dstack([COLOUR, fourth + 0 * GREY]), sigma) * [1, 1, 1, 100]
    result = denoise(z, sigma=sigma * [1, 1, 1, 100])
    assert result.parameters["coupling"] == ((0, 1, 2), (3,))
    np.testing.assert_allclose(
        result.image[..., :3], denoise(z[..., :3], sigma=10).image, atol=0.01
    )
    alone = fvcurv.denoise(z[..., 3], sigma=100 * sigma[3]).image
    np.testing.assert_allclose(result.image[..., 3], alone, atol=1)
    again = fvcurv.denoise(z, **json.loads(json.dumps(result.parameters)))
    np.testing.assert_array_equal(again.image, result.image)


def test_a_channel_without_noise_still_loses_its_outliers():
    ramp = np.linspace(0, 100, 32) * np.ones((32, 1))
    z = np.dstack([with_noise(ramp), ramp])
    z[10, 5, 1] = 1e4
    image = denoise(z, sigma=[10, 0], outliers=True).image
    np.testing.assert_allclose(image[..., 1], ramp, atol=1)


def test_channels_stay_joined_under_heavy_or_shared_noise_and_in_a_drawing():
    assert denoise(with_noise(COLOUR, 150), sigma=150).parameters["coupling"] == "local"
    shared = fvcurv.NoiseModel(sigma=10, spectrum=[np.full((8, 8), 2.0), np.full((8, 8), 0.5)])
    z = with_noise(stains((32, 32), 3), 7) + with_noise(np.zeros((32, 32, 1)), 7, seed=1)
    assert denoise(z, noise=shared).parameters["coupling"] == "local"
    red_on_green = np.abs(stains((64, 64), 1) - [0, 100])
    assert denoise(with_noise(red_on_green), sigma=10).parameters["coupling"] == "local"


def test_channels_that_are_kept_apart_do_not_mix_through_the_noises_spectrum():
    shared = fvcurv.NoiseModel(sigma=10, spectrum=[np.full((8, 8), 1.5), np.full((8, 8), 0.5)])
    z = with_noise(stains((24, 24), 2))
    found = denoise(z, noise=shared, coupling="channel").image
    np.testing.assert_allclose(found, one_at_a_time(z, sigma=10), atol=0.01)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"coupling": [[0, 1]]}, "each of the 3 channels once"),
        ({"coupling": [[0, 1], [1, 2]]}, "each of the 3 channels once"),
        ({"coupling": 3}, "coupling must be"),
        ({"channel_scales": [1, 2]}, "channel_scales needs"),
        ({"channel_scales": [1, 2, -1]}, "channel_scales must"),
        ({"keep_constant": "yes"}, "True or False"),
    ],
)
def test_bad_arguments_are_named(how, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        denoise(COLOUR, **how)


@pytest.mark.ranks(3)
def test_groups_scales_and_masks_are_the_same_on_three_ranks_and_in_blocks():
    clean = np.dstack([scene((48, 40))[0]] * 2 + [stains((48, 40), 1)])
    z = with_noise(clean) * [1, 100, 1]
    z[np.hypot(*np.indices((48, 40)) - 20) > 19] = 0
    whole, world = once(lambda: denoise(z, comm=MPI.COMM_SELF)), MPI.COMM_WORLD
    assert whole.parameters["coupling"] != "local"
    with tempfile.TemporaryDirectory() as mine:
        folder = Path(world.bcast(mine))
        fvcurv.write(folder / "a.npy", z)
        (stored,) = fvcurv.restore_file(folder / "a.npy", folder / "b.npy", channel_axis=-1)
        np.testing.assert_allclose(stored.image, whole.image, atol=0.1)
        assert not stored.image[z == 0].any()
        world.Barrier()
