import json

import imagecodecs
import numpy as np
import pytest
from support import COMBINATIONS, needs_beta, noisy, scene

import fvcurv
from fvcurv.studies.meshes import disc

CLEAN, NOISY = (image.clip(0, 255).round().astype("u1") for image in scene((24, 28), 15))


@pytest.fixture(autouse=True)
def _input(run):
    imagecodecs.imwrite("in.png", NOISY)


def test_denoise_is_the_library_call(run):
    assert "trained" in run("denoise in.png out.png")
    expected = fvcurv.denoise(NOISY).image.round().clip(0, 255).astype("u1")
    np.testing.assert_array_equal(imagecodecs.imread("out.png"), expected, strict=True)


@pytest.mark.parametrize(("model", "scheme", "solver"), COMBINATIONS)
def test_every_model_and_solver_is_reachable(run, model, scheme, solver):
    np.save("small.npy", noisy((4, 8, 9) if scheme == "planes" else (8, 9)))
    beta = "--beta 1e4" if needs_beta(model, scheme, solver) else ""
    output = run(
        f"denoise small.npy out.npy --model {model} --scheme {scheme} --solver {solver} {beta}"
    )
    assert f"{model} ({scheme}, {solver})" in output
    assert 0 < np.abs(np.load("out.npy") - np.load("small.npy")).max() < 100


def test_colour_and_alpha(run):
    samples = np.dstack([NOISY, NOISY[::-1], NOISY[:, ::-1], NOISY.T.reshape(NOISY.shape)])
    imagecodecs.imwrite("in.png", samples)
    run("denoise in.png out.png --sigma 15,15,10")
    expected = fvcurv.denoise(samples[..., :3], channel_axis=-1, sigma=(15, 15, 10)).image
    np.testing.assert_allclose(
        imagecodecs.imread("out.png"), np.dstack([expected.clip(0, 255), samples[..., 3]]), atol=0.5
    )


@pytest.mark.petsc
def test_deblur_takes_a_name_or_a_file(run):
    imagecodecs.imwrite("psf.png", np.full((3, 3), 200, "u1"))
    run("deblur in.png named.npy --psf box:3")
    run("deblur in.png file.npy --psf psf.png")
    for name in "named.npy", "file.npy":
        np.testing.assert_allclose(np.load(name), fvcurv.deblur(NOISY, "box:3").image, atol=1e-3)


def test_compare(run):
    imagecodecs.imwrite("a.png", np.full((9, 9), 100, "u1"))
    imagecodecs.imwrite("b.png", np.full((9, 9), 110, "u1"))
    assert run("compare a.png b.png") == "SNR 20.00 dB\nPSNR 28.13 dB\nSSIM 0.9955\n"
    assert "shapes differ" in run("compare a.png in.png", 2)


def test_one_bad_file_does_not_stop_the_rest(run, tmp_path):
    (tmp_path / "bad.png").write_text("no image")
    (tmp_path / "other").mkdir()
    imagecodecs.imwrite("other/in.png", CLEAN)
    np.save("last.npy", NOISY)
    errors = run("denoise in.png bad.png other/in.png last.npy out --report r.json", 2).splitlines()
    assert ["bad.png" in errors[0], "same name" in errors[1], len(errors)] == [True, True, 2]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["in.png", "last.npy"]
    assert [one["status"] for one in json.loads((tmp_path / "r.json").read_text())["runs"]] == [
        0,
        2,
        2,
        0,
    ]


@pytest.mark.petsc
def test_a_report_repeats_the_run(run, tmp_path, monkeypatch):
    run("deblur in.png first.npy --psf gaussian:1 --tol 1e-2 --report r.json -ksp_type cr")
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["version"], report["petsc_options"]) == (8, {"ksp_type": "cr"})
    assert {"fvcurv", "petsc", "mpi", "numpy"} <= set(report["versions"])
    assert report["runs"][0]["results"][0]["history"][-1]["residual"] <= 1e-2
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    run("repeat ../r.json second.npy")
    np.testing.assert_array_equal(np.load("second.npy"), np.load("../first.npy"))


@pytest.mark.petsc
def test_a_guess_and_a_prefix_are_flags_and_are_repeated(run, tmp_path):
    run("denoise in.png first.npy --model mc")
    flags = "--model mc --guess first.npy --options-prefix my_ --report r.json -my_snes_rtol 1e-5"
    assert "after 0 steps" in run(f"denoise in.png second.npy {flags}")
    assert "after 0 steps" in run("repeat r.json third.npy")
    result = json.loads((tmp_path / "r.json").read_text())["runs"][0]["results"][0]
    assert result["parameters"]["tol"] == 1e-5
    assert result["energy"] == pytest.approx(fvcurv.denoise(NOISY, "mc").energy)


@pytest.mark.petsc
def test_a_version_1_report_still_runs(run, tmp_path):
    arguments = {"command": "denoise", "inputs": ["in.png"], "model": "tv", "alpha": 7.0}
    (tmp_path / "r.json").write_text(
        json.dumps({"version": 1, "arguments": arguments, "petsc_options": {}})
    )
    assert "alpha 7," in run("repeat r.json out.png")


@pytest.mark.petsc
def test_plot_draws_every_kind_of_data(run):
    np.savetxt("signal.txt", noisy((50,)))
    np.save("volume.npy", noisy((6, 7, 8)))
    mesh = fvcurv.Picture(np.zeros(len(disc(60).points)), mesh=disc(60))
    fvcurv.write("mesh.vtu", noisy(mesh.data.shape), like=mesh)
    run("denoise in.png signal.txt volume.npy mesh.vtu out/ --model tv --plot p.png")
    assert imagecodecs.imread("p.png").shape[:2] == (4 * 360, 4 * 360)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise in.png out.png --modle tv", "--modle"),
        ("denoise in.png out.png --alpha -1", "alpha"),
        ("denoise in.png out.png -pc_type nonsense", "nonsense"),
        ("denoise in.png in.png", "--overwrite"),
        ("denoise in.png .", "--overwrite"),
        ("denoise in.png out.png --plot in.png", "is the input"),
        ("denoise in.png out.png --plot out.png", "two different outputs"),
        ("denoise in.png out.png --report nowhere/r.json", "does not exist"),
        ("denoise in.png in.png out.png", "folder"),
        ("denoise in.png out.png --max-values 100", "--max-values"),
        ("deblur in.png out.png --psf missing.png", "missing.png"),
        ("repeat in.png out.png", "in.png"),
    ],
)
@pytest.mark.petsc
def test_bad_input_gets_one_line_and_changes_nothing(run, line, cause, tmp_path):
    (message,) = run(line, 2).splitlines()
    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == ["in.png"]
    np.testing.assert_array_equal(imagecodecs.imread("in.png"), NOISY)


def test_overwrite_when_asked(run):
    run("denoise in.png in.png --overwrite")
    assert np.any(imagecodecs.imread("in.png") != NOISY)


@pytest.mark.petsc
def test_no_convergence_is_status_3_and_no_output(run, tmp_path):
    (message,) = run(
        "denoise in.png out.png --model mc --solver newton -snes_max_it 1", 3
    ).splitlines()
    assert "no convergence" in message
    assert not (tmp_path / "out.png").exists()
