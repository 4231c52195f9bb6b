"""Fit the two networks by which the estimator tells noise from texture, and write their weights.

One judges the floor: whether it is correlated noise, and how much of the picture has leaked into
it. The other judges each law that was fitted: whether to choose it, and what share of it is noise.
A wrong choice counts by the decibels that it costs a model denoiser, and removing too much counts
more than removing too little. One scene in five is held out for validation. The run takes about 20
minutes of processor time.
"""

import json
import multiprocessing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import cases
from instruments import instruments
from networks import ensemble, logistic_loss, quantile_loss, side_by_side
from scipy.special import expit
from threadpoolctl import threadpool_limits

from fvcurv.noise.cosines import cosine_basis
from fvcurv.noise.estimation import correlation, texture
from fvcurv.noise.estimation.estimate import allowed_laws
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import COLOURED_BANDS, WHITE_BANDS, Readings
from fvcurv.noise.estimation.selection import LEAD_FEATURE, candidates
from fvcurv.noise.sampling.sample import PATCHES, PatchSample
from fvcurv.studies.script import Parser

MOST_DECIBELS = 5.0  # no one case counts for more
HARM = 4.0  # a decibel that is lost by removing texture counts this many times
WRONG_NAME = 0.5  # decibels: the cost of naming the wrong law, even if that does no harm
# The quantiles of the true share at which the network aims: the share to use, and the least one.
QUANTILES = 0.4, 0.03
LEAK_QUANTILE = 0.7  # of the leak's negative: a little less is taken off the floor than is likely
OWN_NOISE = 0.002  # of the contrast: the photographs have some before any is added
LOG_SHARES = np.array([-5, -3, -2, -1.2, -0.6, -0.25, 0])


class FloorExample(NamedTuple):
    features: np.ndarray
    utility: float
    """The benefit of taking the floor for noise."""
    leak: float
    """NaN if the noise is white."""


class LawExample(NamedTuple):
    """Arrays have the candidates first."""

    features: np.ndarray
    """With the channels second."""
    log_shares: np.ndarray
    errors: np.ndarray
    """Over the input's, for each channel and each of LOG_SHARES."""
    is_wrong: np.ndarray
    is_plain: bool
    coloured: bool


class Truth:
    """The power of the picture and of the noise in some patches, as (channel, patch, cosine)."""

    def __init__(self, picture, noise, showing):
        self.power = noise**2 + 1e-12
        shape = np.mean(self.power, axis=1, keepdims=True)
        self.profile = np.mean(self.power / shape, axis=2, keepdims=True)
        chances = np.cumsum(showing * (1 + self.profile.mean(axis=(0, 2))))
        self.rows = np.searchsorted(chances, np.linspace(0, chances[-1], 162)[1:-1])
        self._weights = 1 / (1 + self.profile.mean(axis=(0, 2))[self.rows])
        self._noise = (shape * self.profile[:, self.rows]).astype("f4")
        self._picture = (picture[:, self.rows] ** 2).astype("f4")

    def error(self, claimed):
        """Over the input's, of a denoiser that takes the claimed power off each coefficient."""
        kept = np.maximum(1 - claimed.astype("f4") / (self._picture + self._noise), 0)
        errors = (1 - kept) ** 2 * self._picture + (kept**2 + 0.05) * self._noise
        return errors.sum(axis=2) @ self._weights / (self._noise.sum(axis=2) @ self._weights) / 1.05


def examples(seed, source=cases):
    """The examples for each network that one scene gives."""
    floors, laws = [], []
    for case in source(seed):
        # The patches of a large image do not overlap, and may be JPEG's own blocks.
        tiles = case.noisy.ndim == 3 and len(case.noisy) > 100 and seed % 2
        count = (len(case.noisy) - 7) ** 2 // 64 if tiles else PATCHES
        patches = Patches(PatchSample.of(case.noisy, count), case.psf)
        if not len(channels := patches.measurable):
            continue
        whole, address = PatchSample.of(case.noisy - case.clean, count), np.pi ** np.arange(3)
        places = [s.centres @ address[: len(s.shape)] for s in (whole, patches.patch_sample)]
        values = whole.patches[np.isin(*places)][:, channels].swapaxes(0, 1)
        noise = patches.transform.of(values.reshape(*values.shape[:2], -1))
        own = OWN_NOISE * patches.contrasts[:, None, None]
        picture = patches.coefficients[channels] - noise
        noise = np.hypot(noise, own)
        falls = case.psf is None and correlation.may_be_coloured(patches)
        if falls:
            floors.append(floor_example(case, patches, picture))
        # Noise that is all but white may be taken for either.
        coloured = case.coloured and falls and correlation.fall(patches) > 1.2 + seed % 5 / 5
        laws.append(law_example(case, patches, picture, noise, coloured))
    return floors, laws


def floor_example(case, patches, picture):
    band, showing = patches.transform.band, patches.showing[patches.measurable].any(axis=0)
    mixture = cosine_basis(len(picture))[0] / patches.roughness
    signed = patches.coefficients[patches.measurable] - picture
    picture, noise = (np.tensordot(mixture, part, 1)[None] for part in (picture, signed))
    truth = Truth(picture, np.hypot(noise, OWN_NOISE * mixture @ patches.contrasts), showing)
    profile = truth.profile[:, truth.rows] / np.median(truth.profile[:, showing])
    spectrum = np.mean((truth.power / truth.profile)[0, showing], axis=0)
    spectrum *= np.median(truth.profile[:, showing])
    floor = correlation.floors(patches)[0].ravel()[1:]
    leak = np.nan
    if case.coloured:
        leaks, low = np.linspace(0, 8, 33), band(0, 0.3)
        cleaned = np.array([texture.without_leak(floor, patches.transform, one) for one in leaks])
        leak = np.interp(-spectrum @ low, -cleaned @ low, leaks)
        floor = texture.without_leak(floor, patches.transform, 0.8 * leak)  # as if it were guessed
    white, coloured = (truth.error(profile * s)[0] for s in (spectrum @ band(0.5, 1), floor))
    gain = np.clip(10 * np.log10(white / coloured), -MOST_DECIBELS, MOST_DECIBELS)
    if not case.coloured:
        gain = HARM * min(gain, -WRONG_NAME)
    elif coloured < 1:
        gain = max(gain, 0) + WRONG_NAME
    return FloorExample(patches.evidence(), gain, leak)


def law_example(case, patches, picture, noise, coloured):
    floor = np.ones(noise.shape[-1])
    if coloured:
        floor = correlation.of_one_channel(patches, correlation.floors(patches))[1:]
    readings = Readings.of(patches, floor if coloured else None)
    found = candidates(patches, readings, coloured, allowed_laws(None, False, case.psf is not None))
    truth = Truth(picture, noise, readings.showing.any(axis=0))
    top = patches.transform.band(*(COLOURED_BANDS if coloured else WHITE_BANDS)[1:]) / floor
    true = np.sum(truth.power @ top, axis=1, where=readings.showing)
    log_shares, errors, names = [], [], []
    for one in found:
        claimed = one.ceiling * np.sum(np.exp(one.fit.law), axis=1, where=readings.showing)
        log_shares.append(np.log(true / claimed).clip(LOG_SHARES[0], 0))
        most = (one.ceiling[:, None] * np.exp(one.fit.level[:, truth.rows]))[..., None] * floor
        errors.append(np.transpose([truth.error(np.exp(share) * most) for share in LOG_SHARES]))
        name = one.fit.name
        names.append(name if one.fit.field is None else f"{name} field".removeprefix("constant "))
    is_wrong = np.not_equal(names, "constant" if case.law == "any" else case.law) * 1.0
    if case.law == "counts":  # a fitted line is right too, but less exact
        is_wrong = np.array([{"counts": 0, "line": 0.4}.get(name, 1) for name in names])
    features = np.array([one.features for one in found], "f4")
    is_plain = case.law == "constant" and not coloured
    return LawExample(
        features, np.array(log_shares), np.array(errors), is_wrong, is_plain, coloured
    )


def lost_decibels(example, log_shares):
    """For each candidate at these shares, what choosing it costs beside the best one."""
    shares = np.minimum(log_shares, 0) * (not example.coloured)
    errors = np.vectorize(np.interp, signature="(),(n),(n)->()")(shares, LOG_SHARES, example.errors)
    decibels = 10 * np.log10(errors.mean(axis=1))
    return np.minimum(decibels - decibels.min(), MOST_DECIBELS)


def regrets(example, share_network):
    """The lost decibels, with more for a wrong name and for a false law."""
    lost = lost_decibels(example, texture.log_odds(example.features, share_network)[..., 0])
    weight = np.where(example.is_wrong, HARM, 1) if example.is_plain else 1
    costs = weight * (lost + WRONG_NAME * example.is_wrong)
    return costs - costs.min()


def ranking_loss(laws, costs):
    """Each candidate is to score below the best one, the more so the more it costs."""
    sizes = np.concatenate([[one.features.shape[1]] * len(one.features) for one in laws])
    owners, firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *map(len, costs)])
    best = np.concatenate(
        [np.full(len(c), k + c.argmin()) for c, k in zip(costs, firsts[:-1], strict=True)]
    )
    weights = np.concatenate(costs) / np.concatenate(costs).sum()

    def loss(outputs):
        scores = np.bincount(owners, outputs) / sizes
        slopes = weights * expit(margins := scores - scores[best])
        slopes -= np.bincount(best, slopes, len(slopes))
        return 4 * weights @ np.logaddexp(0, margins), 4 * (slopes / sizes)[owners]

    return loss


def floor_network(floors):
    features, utilities, leaks = map(np.array, zip(*floors, strict=True))
    known = ~np.isnan(leaks)
    negated = ensemble(features[known], quantile_loss(-leaks[known], LEAK_QUANTILE))
    leaking = [one | {"output": -one["output"]} for one in negated]
    return side_by_side(ensemble(features, logistic_loss(utilities)), leaking)


def law_network(laws):
    features = np.concatenate([one.features.reshape(-1, one.features.shape[-1]) for one in laws])
    targets = np.concatenate([one.log_shares.ravel() for one in laws])
    white = np.concatenate([[not one.coloured] * one.log_shares.size for one in laws])
    # The share matters for the right law, and for the simplest, which is the fallback.
    chosen = (np.r_[True, one.is_wrong[1:] < 1].repeat(one.features.shape[1]) for one in laws)
    rows = np.concatenate(list(chosen)) & white
    # Too high a share is the more dangerous, the more harm the whole ceiling would do.
    harms = np.concatenate([10 * np.log10(one.errors[..., -1]).ravel() for one in laws])
    dangers = 1 + HARM * harms[rows].clip(0, 2)
    shares, least = (
        ensemble(features[rows], quantile_loss(targets[rows], *aim), blind_to=LEAD_FEATURE)
        for aim in ((QUANTILES[0], dangers), (QUANTILES[1], 1))
    )
    share_network = side_by_side(shares)
    loss = ranking_loss(laws, [regrets(one, share_network) for one in laws])
    return side_by_side(ensemble(features, loss), shares, least)


def cost_of_choice(example, network):
    scores, shares, _ = np.moveaxis(texture.log_odds(example.features, network), -1, 0)
    return lost_decibels(example, shares)[scores.mean(axis=1).argmax()]


def validate(networks, floors, laws):
    features, utilities, _ = map(np.array, zip(*floors, strict=True))
    predicted = texture.log_odds(features, networks["floor"])[:, 0] > 0
    for name, clear in ("gain", utilities > 1.5), ("lose", utilities < -HARM):
        share = predicted[clear].sum() / max(clear.sum(), 1)
        print(f"of the floors that clearly {name} by it, {share:.1%} pass for noise")
    for name, plain in ("white noise of one level", True), ("other noise", False):
        costs = [cost_of_choice(one, networks["law"]) for one in laws if one.is_plain == plain]
        share = np.sum(np.greater(costs, 1)) / max(len(costs), 1)
        print(f"for {name}, the chosen law costs over 1 dB in {share:.1%} of {len(costs)} cases")


def fitted_networks(found):
    """From the examples of each scene."""
    held_out, rest = found[::5], [one for k, one in enumerate(found) if k % 5]
    floors, laws = ([one for pair in rest for one in pair[part]] for part in (0, 1))
    networks = {"floor": floor_network(floors), "law": law_network(laws)}
    validate(networks, *([one for pair in held_out for one in pair[part]] for part in (0, 1)))
    return networks


def write(networks, path):
    content = {name: {k: w.tolist() for k, w in parts.items()} for name, parts in networks.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"version": 2} | content, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    parser = Parser(__doc__)
    parser.add_argument("--cases", type=int, default=24000)
    parser.add_argument("--weights", type=Path, help="default: a file in the output folder")
    args = parser.arguments()
    processes = multiprocessing.get_context("spawn")
    with processes.Pool(initializer=threadpool_limits, initargs=[1]) as pool:
        found = pool.map(examples, range(args.cases // 2), chunksize=25)
        found += pool.map(partial(examples, source=instruments), range(args.cases // 24))
    write(fitted_networks(found), args.weights or args.output / texture.WEIGHTS_FILE.name)
