"""What earlier commits stored opens whole and repeats, and their programs run.

tests/released/store.py says how those commits wrote the files.
"""

import json
import pickle
import shutil
import warnings
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile
from released import programs, store
from support import forbid_estimates

import fvcurv
from fvcurv.cli.parser import make_parser
from fvcurv.cli.report import FORMAT_VERSION
from fvcurv.filters.trained.constants import read_constants
from fvcurv.io.axes import aligned

REPORTS = sorted(store.HERE.glob("*/run*.json"))


@pytest.mark.parametrize("program", [one for one, _ in programs.PROGRAMS])
def test_a_released_program_runs(program, run):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*temperature. is monotone")
        program()


def test_every_earlier_version_of_the_report_is_stored():
    versions = {json.loads(report.read_text())["version"] for report in REPORTS}
    assert versions >= set(range(1, FORMAT_VERSION))


@pytest.mark.parametrize("report", REPORTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_report_repeats_with_its_own_result(report, run, monkeypatch):
    """It needs no estimator, so a change to those cannot change it."""
    forbid_estimates(monkeypatch)
    store.write_inputs()
    name = json.loads(report.read_text())["runs"][0]["output"]
    shutil.copy(report, "r.json")
    run(f"repeat r.json {name}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*temperature. is monotone")
        then, now = fvcurv.read(report.with_name(name)), fvcurv.read(name)
    assert (now.axes, now.data.dtype) == (then.axes, then.data.dtype)
    assert then.spacing in (now.spacing, None)  # the first release did not record --spacing
    np.testing.assert_allclose(now.data, then.data, atol=0.01)
    if ".nii" in name:
        np.testing.assert_allclose(nibabel.load(name).affine, then.affine, atol=1e-6)


@pytest.mark.parametrize("name", ["out0.h5", "out1.npz", "out2.zarr", "out3.ome.zarr"])
def test_array_attributes_of_version_1(name, run):
    store.write_inputs()
    source, found = fvcurv.read("volume.nii"), fvcurv.read(store.HERE / "c39af71" / name)
    assert dict(zip(found.axes, found.spacing, strict=True)) == {"X": 1, "Y": 1.5, "Z": 2}
    np.testing.assert_array_equal(found.affine, source.affine)
    assert np.abs(aligned(found, source) - source.data).mean() < 8


def test_attributes_from_before_they_had_a_version():
    found = fvcurv.read(store.HERE / "83d3f49/array.h5")
    assert (found.spacing, found.channel_axis) == ((2,), 1)
    np.testing.assert_array_equal(found.data, programs.scene((6, 7)))


def test_a_noise_model_of_version_1():
    model = fvcurv.NoiseModel.from_dict(json.loads((store.HERE / "e1c1ba5/noise.json").read_text()))
    assert (model.variance(110), model.field) == (2 * 100 + 9, ((1, 2), (0.5, 1)))


def test_trained_constants_of_version_1():
    constants = read_constants(store.HERE / "f5c0e5d/constants.npz")
    ramp = np.array([[-1, 2], [1, -2]])
    for k, found in enumerate(constants):
        np.testing.assert_allclose(found, ramp + k * (k > 1), atol=0.05)  # two have no mean


@pytest.mark.parametrize("commit", ["83d3f49", "9961a06"])
def test_a_pickled_result(commit):
    result = pickle.loads((store.HERE / commit / "result.pickle").read_bytes())
    again = fvcurv.denoise(programs.scene((6, 7)), **result.parameters)
    np.testing.assert_allclose(result.image, again.image, atol=0.01)
    assert "converged" in str(result)
    assert result.doubts == ()
    assert result.fields().w.shape == (6, 7)


def test_an_output_whose_axes_were_not_named_is_compared_as_it_is_stored(run, capsys):
    store.write_inputs()
    old = store.HERE / "83d3f49/out0.tif"
    shutil.copy(old, "old.tif")
    snr = fvcurv.metrics.snr(np.load("volume.npy"), tifffile.imread(old))
    assert fvcurv.cli.main.main(["compare", "volume.nii", "old.tif"]) == 0
    printed = capsys.readouterr()
    assert f"SNR {snr:.2f} dB" in printed.out
    assert "names of its axes" in printed.err


# The flags of denoise and deblur, in the order in which releases added them.
FLAGS = [
    "help model scheme solver sigma alpha beta spacing channel-axis coupling boundary penalty tol"
    " field decimal max-values overwrite report plot progress no-progress quiet psf steps",
    "noise guess options-prefix",
    "missing outliers smoothing bounds saturation",
    "columns axis-column",
    "frame-axis together no-together mosaic",
]


@pytest.mark.parametrize("command", ["denoise", "deblur"])
def test_every_abbreviation_keeps_its_meaning(command):
    parser = make_parser()._subparsers._group_actions[0].choices[command]
    now = [flag for flag in parser._option_string_actions if flag.startswith("--")]
    full = {short: flag for flag, shorts in parser.abbreviations.items() for short in shorts}
    then = []
    for added in FLAGS:
        then += [flag for name in added.split() if (flag := f"--{name}") in now]
        for short in {flag[:end] for flag in then for end in range(3, len(flag))}:
            meant = [flag for flag in then if flag.startswith(short)]
            means = [full[short]] if short in full else [f for f in now if f.startswith(short)]
            assert len(meant) > 1 or means == meant, short


def test_the_manuals_steps_bring_back_the_order_of_storage(run):
    store.write_inputs()
    volume, sky = fvcurv.read("volume.nii"), fvcurv.read("sky.fits")
    fvcurv.write("a.tif", volume.data, like=replace(volume, axes=None, affine=None))
    fvcurv.write("a.png", sky.data, like=replace(sky, first_row=None))
    np.testing.assert_array_equal(tifffile.imread("a.tif"), volume.data)
    np.testing.assert_array_equal(fvcurv.read("a.png").data, sky.data)
