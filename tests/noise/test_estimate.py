"""The parameters of simulated noise come back, and a picture is not taken for noise."""

import json

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import scene

from fvcurv import InputError, NoiseModel, estimate_noise, estimate_noise_model
from fvcurv.noise.tables import on_cells
from fvcurv.studies import images, noises
from fvcurv.studies.images import add_noise

SHAPES = [(30000,), (256, 300), (48, 50, 52)]
each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)


def on_dark_ground(shape):
    clean = scene(shape)[0]
    return np.where(clean > 100, clean, np.maximum(3 * (clean - 70), 0))


@each_shape
@pytest.mark.parametrize(("gain", "offset", "read_noise"), [(4, 100, 6), (0.5, 0, 3), (2, 1000, 9)])
def test_photon_noise(shape, gain, offset, read_noise):
    z = noises.add_photon_noise(offset + on_dark_ground(shape), gain, offset, read_noise)
    model = estimate_noise_model(z)
    assert (model.law, model.field, model.spectrum) == ("poisson", None, None)
    assert model.gain[0] == pytest.approx(gain, rel=0.1)
    assert model.read_noise[0] == pytest.approx(read_noise, rel=0.15)
    assert model.offset[0] == pytest.approx(offset, abs=15)


def test_each_channel_has_its_own_gain():
    clean = np.dstack([on_dark_ground((200, 200)) + 5] * 3)
    z = np.dstack([noises.add_photon_noise(clean, np.array([1, 3, 9])), np.ones((200, 200))])
    assert estimate_noise_model(z, -1).gain == pytest.approx([1, 3, 9, 0], rel=0.1)


@each_shape
@pytest.mark.parametrize("width", [0.7, 1.2])
def test_correlated_noise(shape, width):
    widths = [width, width, 0][: len(shape)]
    noise = noises.correlated(shape, 12, widths)
    model = estimate_noise_model(scene(shape)[0] + noise)
    true = [np.mean(noise * np.roll(noise, 1, k)) / 144 for k in range(len(shape))]
    assert model.law == "correlated"
    assert model.sigma[0] == pytest.approx(12, rel=0.12)
    assert model.correlation == pytest.approx(true, abs=0.06)


@pytest.mark.parametrize("correlation", [-0.4, 0.0, 0.6, 1.0])
def test_correlated_channels(correlation):
    covariance = 100 * (correlation + (1 - correlation) * np.eye(3))
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, (200, 200))
    model = estimate_noise_model(skimage.data.astronaut()[:200, :200] + noise, channel_axis=-1)
    assert model.channel_correlation == pytest.approx(correlation, abs=0.06)
    assert model.sigma == pytest.approx([10] * 3, rel=0.1)


@each_shape
@pytest.mark.parametrize("law", ["gaussian", "rician"])
def test_a_level_that_varies_in_space(shape, law):
    level = noises.coil_profile(shape, rim=4, centre=12)
    add = add_noise if law == "gaussian" else noises.add_rician_noise
    stripes = 120 * (np.sin(np.indices(shape)[0] * 15 / shape[0]) > 0)
    model = estimate_noise_model(add(stripes, level))
    found = model.sigma[0] * on_cells(np.array(model.field), shape, (slice(None),) * len(shape))
    assert model.law == law
    assert np.quantile(np.abs(found / level - 1), 0.95) < 0.15


@each_shape
@pytest.mark.parametrize("tissue", [40, 200])
def test_rician_noise_has_the_level_of_the_tissue(shape, tissue):
    model = estimate_noise_model(noises.add_rician_noise(tissue * (scene(shape)[0] > 100), 20.0))
    assert (model.law, model.field, model.removes_bias) == ("rician", None, False)
    assert model.sigma[0] == pytest.approx(20, rel=0.05)


def test_any_other_dependence_on_the_signal_is_a_curve():
    clean = np.linspace(20, 250, 300) * np.ones((300, 1))
    clean = np.where(np.indices(clean.shape)[0] % 60 < 30, clean, clean[:, ::-1])
    model = estimate_noise_model(add_noise(clean, 4 + 12 * np.sin(clean / 90)))
    signals = np.array([50, 140, 230])
    assert model.variance(signals) ** 0.5 == pytest.approx(4 + 12 * np.sin(signals / 90), rel=0.1)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "camera", "coins", "page"])
@pytest.mark.parametrize("sigma", [5, 10, 50])
@pytest.mark.parametrize("stored", [np.asarray, lambda z: z.clip(0, 255).round()])
def test_texture_is_not_noise(name, sigma, stored):
    z = stored(add_noise(getattr(skimage.data, name)(), sigma))
    assert estimate_noise_model(z) == estimate_noise_model(z, noise="gaussian")


def test_drawings_have_no_noise():
    drawings = images.lettering(), skimage.data.horse(), skimage.data.page() > 100
    assert [str(estimate_noise_model(drawing)) for drawing in drawings] == ["no noise"] * 3
    assert estimate_noise(images.ramp_and_dome()) < 0.2


BALL = np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0) < 19


@pytest.mark.parametrize(
    "blemish",
    [
        lambda z: ndimage.shift(z, (1, 0, 0), order=3),
        lambda z: np.fft.ifftn(np.fft.fftn(z)).real.astype("f4"),
        lambda z: add_noise(z, 0.05, seed=1) + 1000,
        lambda z: z + 0.01 * np.arange(48),
    ],
    ids=["shifted", "rounding", "dither", "slope"],
)
@pytest.mark.parametrize("tissue", [0, 100])
def test_a_nearly_constant_background_is_a_mask(blemish, tissue):
    masked = BALL * add_noise(np.full(BALL.shape, tissue), 8)
    assert estimate_noise(blemish(masked)) == pytest.approx(8, rel=0.08)


def test_faint_noise_beside_print_is_still_noise():
    assert estimate_noise(add_noise(images.lettering(), 0.5)) == pytest.approx(0.5, rel=0.1)


@settings(max_examples=20)
@given(
    scale=st.sampled_from([1e-60, 1e-3, 7.0, 1e60]),
    offset=st.sampled_from([0, -3e3, 1e6]),
    kind=st.sampled_from(["white", "correlated", "photons", "field"]),
)
def test_units_change_only_the_units(scale, offset, kind):
    clean = on_dark_ground((128, 128)) + 10
    z = {
        "white": add_noise(clean, 9),
        "correlated": clean + noises.correlated(clean.shape, 9, 1),
        "photons": noises.add_photon_noise(clean, 2, read_noise=1),
        "field": add_noise(clean, noises.coil_profile(clean.shape, 4, 12)),
    }[kind]
    plain, moved = estimate_noise_model(z), estimate_noise_model(scale * (z + offset))
    assert (moved.law, moved.field is None) == (plain.law, plain.field is None)
    expected = scale**2 * plain.variance([20, 150])
    assert moved.variance(scale * (np.array([20, 150]) + offset)) == pytest.approx(
        expected, rel=1e-5
    )


@settings(max_examples=150)
@given(
    shape=st.lists(st.sampled_from([1, 2, 3, 5, 9, 17, 40]), min_size=1, max_size=3)
    | st.just([400]),
    channels=st.integers(1, 3),
    density=st.sampled_from([0, 0.002, 0.05, 0.5, 20]),
    law=st.sampled_from([None, "gaussian", "poisson", "rician"]),
    seed=st.integers(0, 9),
)
def test_any_array_gets_a_model_that_json_keeps(shape, channels, density, law, seed):
    z = np.random.default_rng(seed).poisson(
        density * np.arange(1, channels + 1), (*shape, channels)
    )
    model = estimate_noise_model(z, -1, noise=law)
    assert max(model.sigma) <= 2 * np.ptp(z)
    assert NoiseModel.from_dict(json.loads(json.dumps(model.as_dict()))) == model
    assert "\n" not in str(model)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({}, "needs a sigma or a gain"),
        ({"sigma": -1}, "not negative"),
        ({"sigma": "much"}, "array of numbers"),
        ({"gain": np.nan}, "finite"),
        ({"sigma": 1, "read_noise": 2}, "need a gain"),
        ({"gain": 1, "rician": True}, "only one of"),
        ({"sigma": 1, "removes_bias": True}, "only a Rician"),
        ({"sigma": 1, "field": [[1, 0]]}, "positive"),
        ({"sigma": 1, "curve": [[[2, 1], [1, 1]]]}, "form"),
        ({"sigma": 1, "colour": 1}, "has no colour"),
        ({"sigma": 1, "version": 3}, "newer"),
        ({"sigma": 1, "doubt": 1.5}, "from 0 to 1"),
    ],
)
def test_a_bad_model_says_why(parts, message):
    with pytest.raises(InputError, match=message):
        NoiseModel.from_dict(parts)


@pytest.mark.parametrize("sigma", [4.0, 15.0])
def test_whole_numbers_do_not_make_a_magnitude_photon_noise(sigma):
    z = noises.add_rician_noise(images.brain() * (images.brain() > 20), sigma).round()
    assert estimate_noise_model(z).law == "rician"


@pytest.mark.parametrize("photons", [3, 4.5])
def test_a_few_counts_in_the_background_are_no_magnitude(photons):
    z = np.random.default_rng(0).poisson(photons + 30 * (scene((200, 200))[0] > 130))
    assert estimate_noise_model(z).law == "poisson"


@pytest.mark.parametrize("darkening", [0.3, 0.03])
def test_a_background_that_the_scanner_darkened_does_not_set_the_level(darkening):
    tissue = scene((200, 200))[0] > 130
    z = (noises.add_rician_noise(150.0 * tissue, 10.0) * np.where(tissue, 1, darkening)).round()
    model = estimate_noise_model(z, noise="rician")
    assert model.sigma[0] * np.max(model.field or 1) == pytest.approx(10, rel=0.25)
