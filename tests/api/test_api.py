"""Promises that every model keeps."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noisy, rms, scene

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.metrics import psnr

Z = noisy((18, 21), 20)
every_model = pytest.mark.parametrize("model", [m for m in CATALOGUE if m != "sapiro-ringach"])
in_any_dimension = pytest.mark.parametrize(
    "model", [m for m in CATALOGUE if m not in ("sapiro-ringach", "trained")]
)


def with_value(value):
    spoilt = Z.copy()
    spoilt[3, 4] = value
    return spoilt


@pytest.mark.parametrize(
    ("image", "keywords", "cause"),
    [
        (Z * np.nan, {}, "nothing is known"),
        (with_value(-np.inf), {}, r"infinity at index \(3, 4\)"),
        (with_value(1e200), {}, "rescale"),
        (Z * 1e-200, {}, "rescale"),
        (np.ma.masked_greater(Z, -100), {}, "nothing is known"),
        (np.zeros((0, 4)), {}, "empty"),
        (Z, {"sigma": Z + 1j}, "complex"),
        ([[1, 2], [3]], {}, "not an array"),
        (["a", "b"], {}, "real numbers"),
        (3.0, {}, "single number"),
        (np.zeros((2, 2, 2, 2)), {}, "three spatial"),
        (Z, {"alpha": 0}, "alpha"),
        (Z, {"alpha": np.nan}, "alpha"),
        (Z, {"alpha": "3"}, "alpha"),
        (Z, {"beta": 0}, "beta"),
        (Z, {"sigma": -1}, "sigma"),
        (Z, {"tol": 0}, "tol"),
        (Z, {"spacing": (1, -1)}, "spacing"),
        (Z, {"spacing": (1, 1, 1)}, "spacing"),
        (Z, {"channel_axis": 2}, "channel_axis"),
        (Z, {"model": "median"}, "model"),
        (Z, {"scheme": "spectral"}, "scheme"),
        (Z, {"solver": "magic"}, "solver must be one of explicit-start, homotopy"),
        (Z, {"solver": fvcurv.Method("magic")}, "linearisation"),
        (Z, {"solver": fvcurv.Method(homotopy=fvcurv.Homotopy(predictor=7))}, "predictor"),
        (Z, {"boundary": "periodic"}, "boundary"),
        (Z, {"comm": "world"}, "comm"),
    ],
)
def test_bad_input_is_named(image, keywords, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(image, **{"model": "mc", **keywords})


@in_any_dimension
@pytest.mark.parametrize("shape", [(200,), (48, 40), (16, 18, 14)], ids=str)
def test_defaults_remove_noise(model, shape):
    clean, z = scene(shape, 20)
    assert psnr(clean, fvcurv.denoise(z, model).image) > psnr(clean, z) + 3


@in_any_dimension
@pytest.mark.parametrize("keywords", [{}, {"sigma": 3}, {"alpha": 5}])
@pytest.mark.parametrize("shape", [(1,), (1, 1), (5, 7)], ids=str)
def test_constant_comes_back_unchanged(model, shape, keywords):
    z = np.full(shape, 0.1)
    result = fvcurv.denoise(z, model, **keywords)
    assert result.converged
    np.testing.assert_array_equal(result.image, z)
    assert not np.shares_memory(result.image, z)


@every_model
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i8", "f2", "f4", "?"])
def test_any_real_type_and_memory_order_gives_the_same(model, dtype):
    z = (Z > 90 if dtype == "?" else Z.clip(0, 255).round()).astype(dtype).T[::-1]
    z.flags.writeable = False
    result = fvcurv.denoise(z, model, sigma=0.3 if dtype == "?" else None)
    plain = np.array(z, dtype=float, order="C")
    expected = fvcurv.denoise(plain, model, sigma=result.parameters["sigma"]).image
    assert result.image.dtype == float
    np.testing.assert_allclose(result.image, expected, atol=1e-4)


@cache
def in_plain_units(model):
    return fvcurv.denoise(Z, model).image


@every_model
@given(exponent=st.integers(-200, 190), offset=st.floats(-1e6, 1e6), spacing=st.floats(1e-4, 1e4))
def test_change_of_units_changes_nothing_else(model, exponent, offset, spacing):
    scale = 3.0**exponent
    moved = fvcurv.denoise(scale * (Z + offset), model, spacing=spacing).image
    np.testing.assert_allclose(moved / scale - offset, in_plain_units(model), atol=2e-3)


@every_model
def test_larger_alpha_smooths_more(model):
    alpha = fvcurv.denoise(Z, model).parameters["alpha"]
    removed = [rms(Z - fvcurv.denoise(Z, model, alpha=f * alpha).image) for f in (0.1, 0.5, 1, 3)]
    assert removed == sorted(set(removed))


@in_any_dimension
def test_single_row_is_a_signal(model):
    signal = noisy((40,))
    row = fvcurv.denoise(signal[None], model, spacing=(7, 1)).image
    np.testing.assert_array_equal(row, fvcurv.denoise(signal, model).image[None])


@every_model
def test_the_parameters_repeat_the_call(model):
    result = fvcurv.denoise(Z, model)
    again = fvcurv.denoise(Z, **{**result.parameters, "tol": None})
    np.testing.assert_array_equal(again.image, result.image)


def test_result_gives_a_true_account():
    result = fvcurv.denoise(Z, "mc", spacing=(1, 2))
    alpha, (u, w, v, p, t) = result.parameters["alpha"], result.fields()
    assert [face.shape for face in v] == [(19, 21), (18, 22)]
    np.testing.assert_allclose(w, np.diff(v[0], axis=0) + np.diff(v[1], axis=1) / 2, atol=1e-12)
    outflow = np.diff(p[0] - t[0], axis=0) + np.diff(p[1] - t[1], axis=1) / 2
    assert rms(u + alpha * outflow - Z) < 1e-5 * rms(u - Z)
    last = result.history[-1]
    assert result.residual == pytest.approx(last.residual)
    assert (result.stages, result.iterations) == (last.stage, last.iteration)
    assert result.linear_iterations == last.linear_iterations > 0
    assert "converged" in str(result)
    assert len(str(result).splitlines()) == 3


def test_vanishing_regulariser_returns_the_data():
    np.testing.assert_allclose(fvcurv.denoise(Z, "mc", alpha=1e-12).image, Z, atol=1e-9)


@pytest.mark.parametrize("through_files", [False, True])
def test_the_summary_of_a_default_run_says_what_was_removed(through_files, tmp_path):
    z = noisy((48, 50))
    np.save(tmp_path / "in.npy", z)
    paths = tmp_path / "in.npy", tmp_path / "out.npy"
    result = fvcurv.restore_file(*paths)[0] if through_files else fvcurv.denoise(z)
    removed = rms(z - result.image)
    assert str(result).splitlines()[2] == (
        f"removed an RMS of about {removed:.3g},"
        f" which is {removed / result.noise.sigma[0]:.0%} of the noise level"
    )


@every_model
def test_a_constants_parameters_can_be_passed_back(model):
    z = np.full((8, 9), 3.0)
    again = fvcurv.denoise(z, **fvcurv.denoise(z, model).parameters)
    np.testing.assert_array_equal(again.image, z)
