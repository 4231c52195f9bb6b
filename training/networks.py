"""Small networks with one hidden layer, as the estimator has them, and their fit by L-BFGS."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

MEMBERS, HIDDEN, DECAY, ITERATIONS = 3, 16, 5e-4, 400
SOFTNESS = 0.01  # rounds the corner of the quantile loss


def fit(features, loss, seed=0):
    """A network with one output. ``loss`` takes the outputs, and gives its value and its slopes."""
    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    x = ((features - centre) / spread).astype("f4")

    def parts(flat):
        table = flat.reshape(-1, HIDDEN).astype("f4")
        return table[:-2], table[-2], table[-1]

    def objective(flat):
        hidden, bias, output = parts(flat)
        units = np.tanh(x @ hidden + bias)
        value, slopes = loss((units @ output).astype(float))
        inner = np.outer(slopes := slopes.astype("f4"), output) * (1 - units**2)
        slope = np.vstack([x.T @ inner, inner.sum(axis=0), slopes @ units]).ravel()
        return value + DECAY * flat @ flat / 2, slope + DECAY * flat

    start = 0.1 * np.random.default_rng(seed).standard_normal((x.shape[1] + 2) * HIDDEN)
    best = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS})
    hidden, bias, output = parts(best.x)
    hidden, bias = hidden / spread[:, None], bias - centre / spread @ hidden
    return {"hidden": hidden, "bias": bias, "output": output}


def ensemble(features, loss, blind_to=None):
    """Several fits. ``blind_to`` is the index of a feature that they are to ignore."""
    if blind_to is None:
        return [fit(features, loss, seed) for seed in range(MEMBERS)]
    members = ensemble(np.delete(features, blind_to, axis=1), loss)
    return [one | {"hidden": np.insert(one["hidden"], blind_to, 0, axis=0)} for one in members]


def side_by_side(*ensembles):
    """One network with an output for each ensemble: the mean of its members' outputs."""
    members = [(k, one) for k, ensemble in enumerate(ensembles) for one in ensemble]
    columns = np.eye(len(ensembles)) / [len(ensemble) for ensemble in ensembles]
    weights = {name: np.hstack([one[name] for _, one in members]) for name in ("hidden", "bias")}
    weights["output"] = np.vstack([np.outer(one["output"], columns[k]) for k, one in members])
    return {name: values.astype(float).round(4) for name, values in weights.items()}


def logistic_loss(utilities):
    """A case counts by what misclassifying it would cost."""
    labels, weights = np.sign(utilities), np.abs(utilities) / np.abs(utilities).sum()
    return lambda y: (
        weights @ np.logaddexp(0, -labels * y),
        -weights * labels * expit(-labels * y),
    )


def quantile_loss(targets, quantile, dangers=1):
    """For targets that are zero or less. An output above a target of zero is as good as zero.

    ``dangers`` are further factors on the cost of outputs that are too high.
    """
    over, under = (targets < 0) * dangers / quantile, 1 / (1 - quantile)

    def loss(outputs):
        excess = (outputs - targets) / SOFTNESS
        costs = over * np.logaddexp(0, excess) + under * np.logaddexp(0, -excess)
        slopes = over * expit(excess) - under * expit(-excess)
        return SOFTNESS * costs.mean(), slopes / len(outputs)

    return loss
