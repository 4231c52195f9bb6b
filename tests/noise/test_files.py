"""The noise model in the command, in files and in reports."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from pydicom import Dataset
from pydicom.uid import MRImageStorage, generate_uid
from support import rms, scene, succeeds

import fvcurv
from fvcurv.studies import noises
from fvcurv.studies.images import add_noise

CLEAN = scene((96, 104))[0] - 38
PHOTONS = noises.add_photon_noise(CLEAN, gain=4)
MAGNITUDE = noises.add_rician_noise(150.0 * (CLEAN > 70), 20.0).round().astype("u2")


def test_the_command_prints_the_model_and_draws_it(run):
    np.save("in.npy", PHOTONS)
    line = str(fvcurv.estimate_noise_model(PHOTONS))
    assert run("noise in.npy --plot noise.png") == f"{line}\n"
    assert Path("noise.png").stat().st_size > 20_000
    assert f"\nnoise: {line}\n" in run("denoise in.npy out.npy")
    assert "white Gaussian" in run("noise in.npy --noise gaussian")
    assert "ends in .png" in run("noise in.npy --plot noise.txt", status=2)


def test_a_report_holds_the_model_and_one_of_version_1_repeats_as_white_noise(run):
    np.save("in.npy", PHOTONS)
    run("denoise in.npy out.npy --report r.json")
    run("repeat r.json same.npy")
    report = json.loads(Path("r.json").read_text())
    stored = report["runs"][0]["results"][0]["parameters"]["noise"]
    assert fvcurv.NoiseModel.from_dict(stored) == fvcurv.estimate_noise_model(PHOTONS)
    np.testing.assert_array_equal(np.load("same.npy"), np.load("out.npy"))

    del report["arguments"]["noise"]
    Path("r.json").write_text(json.dumps(report | {"version": 1}))
    run("repeat r.json white.npy")
    white = fvcurv.denoise(PHOTONS, "guided", noise="gaussian").image
    np.testing.assert_allclose(np.load("white.npy"), white)


def test_a_map_is_a_file(run):
    level = noises.coil_profile(CLEAN.shape, 4, 12)
    np.save("in.npy", z := add_noise(CLEAN, level))
    np.save("map.npy", level)
    run("denoise in.npy out.npy --sigma map.npy --report r.json")
    run("repeat r.json again.npy")
    np.testing.assert_allclose(np.load("again.npy"), fvcurv.denoise(z, sigma=level).image)
    assert Path("r.json").stat().st_size < 10_000
    assert "is the input" in run("denoise in.npy map.npy --sigma map.npy", status=2)


@pytest.mark.parametrize(
    ("tags", "flags", "removed"),
    [
        ({"Modality": "MR"}, "", True),
        ({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"]}, "", True),
        ({"Modality": "MR"}, "--sigma 20", False),
        ({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "P"]}, "", False),
        ({"Modality": "MR", "ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "ADC"]}, "", False),
        ({"Modality": "CT"}, "", False),
    ],
)
@pytest.mark.parametrize("name", ["in.dcm", "in.nii.gz"])
def test_an_mr_magnitude_loses_its_bias(run, name, tags, flags, removed):
    made = Dataset()
    made.update({"SOPClassUID": MRImageStorage, "SOPInstanceUID": generate_uid(), **tags})
    made.set_pixel_data(MAGNITUDE, "MONOCHROME2", 12)
    made.save_as("in.dcm", enforce_file_format=True)
    nibabel.save(nibabel.Nifti1Image(MAGNITUDE, np.eye(4)), "in.nii.gz")
    Path("in.json").write_text(json.dumps(tags))
    run(f"denoise {name} out.npy {flags}")
    assert np.load("out.npy")[:12].mean() == pytest.approx(0 if removed else 25, abs=3)


def test_a_series_has_one_model_and_does_not_flicker(tmp_path):
    """Only the second half of the frames shows the bright part, and with it the law."""
    scenes = [np.full((40, 40, 1), 20.0) for _ in range(6)]
    for frame in scenes[3:]:
        frame[:14] = 400
    z = noises.add_photon_noise(np.stack(scenes, axis=-1), gain=2.5, read_noise=1)
    z[20:, ..., 5] = z[20:, ..., 0]
    nibabel.save(nibabel.Nifti1Image(z, np.eye(4)), tmp_path / "a.nii")
    results = fvcurv.restore_file(tmp_path / "a.nii", tmp_path / "b.nii", together=False)
    assert {result.noise for result in results} == {results[0].noise}
    assert results[0].noise.gain[0] == pytest.approx(2.5, rel=0.15)
    assert rms(results[5].image[30:] - results[0].image[30:]) < 0.3


def test_the_columns_of_a_table_are_measured_apart(run):
    columns = [add_noise(np.sin(np.arange(900) / 90), sigma) for sigma in (0.01, 0.3)]
    np.savetxt("in.csv", np.transpose(columns), delimiter=",")
    levels = [result.noise.sigma[0] for result in fvcurv.restore_file("in.csv", "out.csv")]
    assert levels == pytest.approx([0.01, 0.3], rel=0.15)
    assert run("noise in.csv").count("signal") == 2


@pytest.mark.petsc
def test_stored_volumes_in_blocks_are_the_same_as_in_memory(tmp_path):
    clean = np.maximum(scene((40, 44, 48))[0] - 80, 0) * 2
    volumes = {
        "rician": noises.add_rician_noise(clean, noises.coil_profile(clean.shape, 4, 12)),
        "poisson": noises.add_photon_noise(clean + 3, gain=3),
    }
    for law, z in volumes.items():
        np.save(tmp_path / f"{law}.npy", z)
    call = "fvcurv.restore_file(law + '.npy', law + '.h5', model='guided', noise=law)"
    code = f"import fvcurv\nfor law in {list(volumes)}: {call}"
    succeeds("-c", code, ranks=3, cwd=tmp_path)
    for law, z in volumes.items():
        expected = fvcurv.denoise(z, "guided", noise=law)
        assert (expected.noise.field is not None) == (law == "rician")
        np.testing.assert_allclose(
            fvcurv.read(tmp_path / f"{law}.h5").data, expected.image, atol=2e-3
        )
