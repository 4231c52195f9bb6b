"""Fit the network that tells correlated noise from texture, and write its weights.

A case is a simulated scene with simulated noise. It is restored under each verdict, and its stake
follows from the difference in decibels. One case in five is kept for checking. The run takes about
35 minutes of processor time.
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
MOST_AT_STAKE, HARM = 6.0, 4.0
OWN_NOISE = 1.5  # grey levels: the photographs have some before any is added


def example(seed):
    """The seed, its stake, and the evidence. None if it is plainly white."""
    kind, noisy, clean = simulated.case(seed)
    patches = Patches(PatchSample.of(noisy))
    if not len(patches.measurable) or not correlation.may_be_coloured(patches):
        return None
    errors = []
    for verdict in False, True:
        with patch.object(correlation, "floor_is_noise", return_value=verdict):
            restored = fvcurv.denoise(noisy, "guided", channel_axis=-1, alpha=1).image
        unseen = OWN_NOISE * (2 if kind == "none" else 1)
        errors.append(np.mean((restored - clean) ** 2) + unseen**2)
    gain = 10 * np.log10(errors[0] / errors[1])
    return np.r_[seed, stake(kind, gain), patches.evidence()]


def stake(kind, gain):
    """What the verdict "noise" is worth. A true model has a value beyond its decibels."""
    gain = np.clip(gain, -MOST_AT_STAKE, MOST_AT_STAKE)
    if kind in ("white", "photon"):
        return HARM * min(gain, -0.3)
    if kind == "none":
        return HARM / 2 * min(gain, 0.0)
    return gain + 2 if gain > 0 else gain


def fit(signs, gains, seed):
    """Logistic regression, in which a case counts by what the wrong verdict would cost."""
    centre, spread = signs.mean(axis=0), signs.std(axis=0)
    x, wanted = (signs - centre) / spread, np.sign(gains)
    stakes = np.abs(gains) / np.abs(gains).sum()

    def parts(flat):
        table = flat.reshape(-1, HIDDEN)
        return table[:-2], table[-2], table[-1]

    def loss(flat):
        hidden, bias, output = parts(flat)
        units = np.tanh(x @ hidden + bias)
        margins = wanted * (units @ output)
        pull = -stakes * wanted * expit(-margins)
        inner = np.outer(pull, output) * (1 - units**2)
        slope = np.vstack([x.T @ inner, inner.sum(axis=0), pull @ units]).ravel()
        return stakes @ np.logaddexp(0, -margins) + DECAY * flat @ flat / 2, slope + DECAY * flat

    start = 0.1 * np.random.default_rng(seed).standard_normal((x.shape[1] + 2) * HIDDEN)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 1500})
    hidden, bias, output = parts(best.x)
    return hidden / spread[:, None], bias - centre / spread @ hidden, output


def committee(signs, gains):
    """The mean of several fits, each to a resample of the cases, which is steadier than one."""
    draws = np.random.default_rng(0).integers(len(signs), size=(MEMBERS, len(signs)))
    members = [fit(signs[draw], gains[draw], seed) for seed, draw in enumerate(draws)]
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
    checking, gains, signs = table[:, 0] % 5 == 0, table[:, 1], table[:, 2:]
    weights = committee(signs[~checking], gains[~checking])
    verdicts = texture.log_odds(signs[checking], weights) > 0
    for name, cases in ("gain", gains[checking] > 1), ("lose", gains[checking] < -1):
        print(
            f"of the cases that clearly {name} by it, {verdicts[cases].mean():.1%} pass for noise"
        )
    target = args.weights or args.output / texture.WEIGHTS_FILE.name
    target.parent.mkdir(parents=True, exist_ok=True)
    content = {"version": 1, "weights": {name: w.tolist() for name, w in weights.items()}}
    target.write_text(json.dumps(content) + "\n")
