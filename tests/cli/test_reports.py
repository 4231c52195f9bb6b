"""A report repeats with what it found, and holds the doubts about its results."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import forbid_estimates, noisy

import fvcurv


@pytest.mark.parametrize("suffix", ["npy", "tif"])  # in blocks, and whole
def test_a_batch_repeats_without_measuring_again(suffix, run, monkeypatch):
    scene = noisy((24, 24))
    for name, factor in ("a", 1), ("b", 40):
        z = np.dstack([scene, factor * noisy((24, 24), seed=1)[::-1, ::-1]])
        fvcurv.write(f"{name}.{suffix}", np.pad(z, [(8, 0), (0, 0), (0, 0)]))
    run(f"denoise a.{suffix} b.{suffix} then/ --channel-axis 2 --report r.json")
    forbid_estimates(monkeypatch)
    run("repeat r.json now/")
    for name in "ab":
        then, now = (fvcurv.read(f"{folder}/{name}.{suffix}").data for folder in ("then", "now"))
        np.testing.assert_array_equal(now, then)


@pytest.mark.parametrize("suffix", ["npy", "tif"])
def test_an_input_that_has_changed_is_measured_again(suffix, run, capsys):
    fvcurv.write(f"a.{suffix}", noisy((24, 24), sigma=2))
    run(f"denoise a.{suffix} then.npy --report r.json")
    fvcurv.write(f"a.{suffix}", z := noisy((24, 24), sigma=20))
    assert fvcurv.cli.main.main(["repeat", "r.json", "now.npy"]) == 0
    assert "has changed since" in capsys.readouterr().err
    np.testing.assert_allclose(np.load("now.npy"), fvcurv.denoise(z).image, atol=1e-3)


def test_doubts_reach_the_report_and_the_plot(run, monkeypatch):
    doubts = "the level may be too high", "it costs $5 or $6"
    monkeypatch.setattr("fvcurv.api.files.restoring.advise", lambda *_: doubts)
    np.save("a.npy", noisy((40,)))
    run("denoise a.npy b.npy --report r.json --plot p.svg")
    (result,) = json.loads(Path("r.json").read_text())["runs"][0]["results"]
    assert result["doubts"] == list(doubts)
    assert all(f"a.npy: {doubt}" in Path("p.svg").read_text() for doubt in doubts)
