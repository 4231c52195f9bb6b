"""Fit the network that tells correlated noise from texture, and write its weights.

A case is a simulated scene with simulated noise. It is restored twice, with its floor classified as
noise and as texture. Its *utility* follows from the difference in decibels. One case in five is
held out for validation. The run takes about 35 minutes of processor time.
"""

import json
import multiprocessing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import simulated
from scipy.optimize import minimize
from scipy.special import expit

import fvcurv
from fvcurv.noise.estimation import correlation, texture
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.studies.script import Parser

MEMBERS, HIDDEN, DECAY = 5, 16, 2e-4
MAX_GAIN, FALSE_POSITIVE_FACTOR = 6.0, 4.0
OWN_NOISE = 1.5  # grey levels: the photographs have some before any is added


def example(seed):
    """The seed, the case's utility, and its features. None if the floor is plainly white."""
    kind, noisy, clean = simulated.case(seed)
    patches = Patches(PatchSample.of(noisy))
    if not len(patches.measurable) or not correlation.may_be_coloured(patches):
        return None
    errors = []
    for is_noise in False, True:
        with patch.object(correlation, "floor_is_noise", return_value=is_noise):
            restored = fvcurv.denoise(noisy, "guided", channel_axis=-1, alpha=1).image
        unseen = OWN_NOISE * (2 if kind == "none" else 1)
        errors.append(np.mean((restored - clean) ** 2) + unseen**2)
    gain = 10 * np.log10(errors[0] / errors[1])
    return np.r_[seed, utility(kind, gain), patches.evidence()]


def utility(kind, gain):
    """The benefit of classifying a case as noise: its gain in dB, biased towards the true class."""
    gain = np.clip(gain, -MAX_GAIN, MAX_GAIN)
    if kind in ("white", "photon"):
        return FALSE_POSITIVE_FACTOR * min(gain, -0.3)
    if kind == "none":
        return FALSE_POSITIVE_FACTOR / 2 * min(gain, 0.0)
    return gain + 2 if gain > 0 else gain


def fit(features, utilities, seed):
    """Logistic regression, in which a case counts by what misclassifying it would cost."""
    centre, spread = features.mean(axis=0), features.std(axis=0)
    x, labels = (features - centre) / spread, np.sign(utilities)
    case_weights = np.abs(utilities) / np.abs(utilities).sum()

    def parts(flat):
        table = flat.reshape(-1, HIDDEN)
        return table[:-2], table[-2], table[-1]

    def loss(flat):
        hidden, bias, output = parts(flat)
        units = np.tanh(x @ hidden + bias)
        margins = labels * (units @ output)
        d_output = -case_weights * labels * expit(-margins)
        inner = np.outer(d_output, output) * (1 - units**2)
        slope = np.vstack([x.T @ inner, inner.sum(axis=0), d_output @ units]).ravel()
        cross_entropy = case_weights @ np.logaddexp(0, -margins)
        return cross_entropy + DECAY * flat @ flat / 2, slope + DECAY * flat

    start = 0.1 * np.random.default_rng(seed).standard_normal((x.shape[1] + 2) * HIDDEN)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 1500})
    hidden, bias, output = parts(best.x)
    return hidden / spread[:, None], bias - centre / spread @ hidden, output


def ensemble(features, utilities):
    """Bagging: the mean of several fits, each to a bootstrap sample of the cases."""
    draws = np.random.default_rng(0).integers(len(features), size=(MEMBERS, len(features)))
    members = [fit(features[draw], utilities[draw], seed) for seed, draw in enumerate(draws)]
    hidden, bias, output = (np.concatenate(part, axis=-1) for part in zip(*members, strict=True))
    weights = {"hidden": hidden, "bias": bias, "output": output / MEMBERS}
    return {name: values.round(4) for name, values in weights.items()}


if __name__ == "__main__":
    parser = Parser(__doc__)
    parser.add_argument("--cases", type=int, default=20000)
    parser.add_argument("--weights", type=Path, help="default: a file in the output folder")
    args = parser.arguments()
    with multiprocessing.get_context("spawn").Pool() as pool:
        found = pool.map(example, range(args.cases), chunksize=50)
    table = np.array([row for row in found if row is not None])
    held_out, utilities, features = table[:, 0] % 5 == 0, table[:, 1], table[:, 2:]
    weights = ensemble(features[~held_out], utilities[~held_out])
    predicted = texture.log_odds(features[held_out], weights) > 0
    for name, cases in ("gain", utilities[held_out] > 1), ("lose", utilities[held_out] < -1):
        print(
            f"of the cases that clearly {name} by it, {predicted[cases].mean():.1%} pass for noise"
        )
    target = args.weights or args.output / texture.WEIGHTS_FILE.name
    target.parent.mkdir(parents=True, exist_ok=True)
    content = {"version": 1, "weights": {name: w.tolist() for name, w in weights.items()}}
    target.write_text(json.dumps(content) + "\n")
