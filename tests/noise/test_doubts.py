"""What is in doubt is said once, in the result and as a warning. Plain cases have no doubt."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from support import noisy

import fvcurv
from fvcurv import denoise
from fvcurv.core import MPI
from fvcurv.noise.estimation.estimate import Measurement
from fvcurv.studies.images import add_noise

GRAVEL = skimage.data.gravel()[:128, :128]


def doubts_of(*data, **arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        doubts = denoise(*data, **arguments).doubts
    assert [str(one.message) for one in caught] == list(doubts) * (MPI.COMM_WORLD.rank == 0)
    return doubts


@pytest.mark.parametrize("sigma", [5, 25])
def test_white_noise_on_a_photograph_has_no_doubt(sigma):
    result = denoise(add_noise(skimage.data.camera()[:256, 128:384], sigma))
    assert (result.doubts, result.noise.doubt) == ((), 0)


def test_a_picture_without_a_quiet_part_names_sigma_which_settles_it():
    z = add_noise(skimage.data.text()[::2, ::2], 2)
    (doubt,) = doubts_of(z)
    assert "sigma (--sigma) settles it" in doubt
    assert doubts_of(z, sigma=2) == ()


@pytest.mark.parametrize(
    ("rival", "argument"),
    [("constant", '"gaussian"'), ("correlated", '"correlated"'), ("line", '"poisson"')],
)
def test_a_rival_reading_is_named_with_its_argument(rival, argument, monkeypatch):
    found = Measurement(fvcurv.NoiseModel(sigma=10), rival=rival)
    monkeypatch.setattr("fvcurv.api.request.noise.measure", lambda *_, **__: found)
    (doubt,) = doubts_of(noisy((40, 40)))
    assert f"pass noise={argument}" in doubt


def test_more_is_removed_than_the_quiet_parts_hold():
    grain = np.random.default_rng(1).normal(0, 20, (96, 96)) * (np.arange(96) > 40)
    (doubt,) = doubts_of(add_noise(grain, 2), sigma=20)
    assert doubt.startswith("more was removed than the quietest parts")


@pytest.mark.parametrize("tint", [(1, 1, 1), (0.4, 1, 0.3)])
def test_a_raw_mosaic_gets_one_true_message(tint):
    row, column = np.indices((160, 160)) % 2
    colours = skimage.data.astronaut()[250:410, 50:210] * tint
    (doubt,) = doubts_of(add_noise((colours * np.eye(3)[row + column]).sum(axis=-1), 10))
    assert "raw mosaic" in doubt


def test_the_report_holds_the_doubts(run):
    np.save("in.npy", GRAVEL)
    with warnings.catch_warnings(action="default"):
        run("denoise in.npy out.npy --report r.json")
    (result,) = json.loads(Path("r.json").read_text())["runs"][0]["results"]
    assert [doubt.split(":")[0] for doubt in result["doubts"]] == ["little was removed"]


@pytest.mark.ranks(2)
def test_every_rank_has_the_doubts_and_one_warns():
    assert len(doubts_of(GRAVEL)) == 1
