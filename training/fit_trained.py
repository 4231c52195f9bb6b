"""Fit the trained model's constants, on scikit-image's pictures and on synthetic ones.

    python training/fit_trained.py [--steps 3000 --scenes 1000]

The defaults made the constants that ship, in about two hours of one core. The short run above takes
a few minutes. To use the result, copy it over fvcurv/filters/trained/constants.npz. A seed gives
the same examples everywhere, but rounding differs between processors, and a long fit amplifies it.
"""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gradient
import numpy as np
from examples import WHITE, Examples
from soap import Soap
from threadpoolctl import threadpool_limits

from fvcurv.filters.trained.constants import (
    LEVELS,
    PATH,
    SIDE,
    STEPS,
    WIDTH,
    Constants,
    conditions,
    write_constants,
)
from fvcurv.studies.script import Parser

RATE = 5e-3
RATE_FACTORS = {"gating_bias": 3.0, "reaction": 0.2}
DECAY = 0.05
DECAYING = "filters", "divergences", "sensing", "mixing", "gating"
THREADS = 2

# The batches, in turn: crops for each thread, their side, and their channels.
BATCHES = [
    (4, 64, 3), (6, 64, 1), (3, 96, 1), (6, 64, 1), (2, 96, 3), (6, 64, 1), (3, 96, 1), (6, 64, 1),
]  # fmt: skip


def wavelet(random):
    """A wave under a bell, with a sum of zero and a norm of one."""
    y, x = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2 - random.uniform(-0.7, 0.7, (2, 1, 1))
    bell, angle = np.exp(-(x**2 + y**2) / random.uniform(2, 6.5)), random.uniform(0, np.pi)
    phase = random.uniform(0.5, 3.3) * (y * np.cos(angle) + x * np.sin(angle))
    wave = np.cos(phase + random.uniform(0, 2 * np.pi))
    values = bell * (wave - np.average(wave, weights=bell))
    return values.ravel() / np.linalg.norm(values)


def first_constants(random):
    """A weak diffusion by random wavelets."""

    def noise(size, *shape):
        return size * random.standard_normal((STEPS, LEVELS, *shape, WIDTH)) / shape[-1] ** 0.5

    filters = np.array([wavelet(random) for _ in range(STEPS * LEVELS * WIDTH)])
    filters = filters.reshape(STEPS, LEVELS, WIDTH, -1).mT
    constants = Constants(
        filters=filters,
        divergences=filters,
        sensing=noise(np.array([0.6, 0.2])[:, None, None], 2, WIDTH),
        bias=noise(0.1, len(conditions(WHITE, channels=1))),
        stencil=noise(1, 9) + 0.1,
        threshold=noise(0, 1),
        mixing=noise(0.4, WIDTH),
        gating=noise(0.3, 2, WIDTH),
        gating_bias=noise(0, 2, 1) - 3,
        reaction=np.full((STEPS, 2), 0.05),
    )
    return Constants(*(np.array(array, np.float32, order="C") for array in constants))


def share_of_batch(examples, constants, prepared, batch, seed):
    """The mean loss over one thread's examples, and the gradient of their sum."""
    random, total, losses = np.random.default_rng(seed), gradient.no_gradient(constants), []
    count, side, channels = batch
    for _ in range(count):
        noisy, truth, colour, negligible = examples.draw(random, side, channels)
        known = conditions(colour, channels)
        losses.append(gradient.add_gradient(noisy, truth, known, negligible, *prepared, total)[1])
    return np.mean(losses), gradient.finished(total)


def gradients(examples, constants, seed, steps):
    """For each step, the loss and its gradient at the constants as they then are.

    A gradient that is much larger than the ones before it is clipped.
    """
    usual = {}
    with ThreadPoolExecutor(THREADS) as pool:
        for step in range(steps):
            batch = BATCHES[step % len(BATCHES)]
            share = partial(
                share_of_batch, examples, constants, gradient.prepared(constants), batch
            )
            seeds = [(seed, step, thread) for thread in range(THREADS)]
            losses, shares = zip(*pool.map(share, seeds), strict=True)
            total = [sum(parts[1:], parts[0]) for parts in zip(*shares, strict=True)]
            size = float(sum(np.vdot(array, array) for array in total)) ** 0.5
            allowed = min(size, 1.3 * usual.setdefault(batch, size))
            usual[batch] += 0.05 * (allowed - usual[batch])
            factor = allowed / size / (THREADS * batch[0])
            yield np.mean(losses), [factor * array for array in total]


def fit(examples, seed, steps, path):
    constants = first_constants(np.random.default_rng(seed))
    stream, losses = gradients(examples, constants, seed, steps + 1), []
    optimisers = list(map(Soap, next(stream)[1]))
    for step, (loss, slopes) in enumerate(stream, start=1):
        rate = RATE * min(step / 100, 1, (1 - (step - 1) / steps) / 0.85)
        for name, optimiser, slope in zip(Constants._fields, optimisers, slopes, strict=True):
            values = getattr(constants, name)
            values *= 1 - rate * DECAY * (name in DECAYING)
            values -= rate * RATE_FACTORS.get(name, 1) * optimiser.direction(slope)
        losses.append(loss)
        if step % 1000 == 0 or step == steps:
            print(f"step {step}: loss {np.mean(losses[-1000:]):.4f}", flush=True)
            write_constants(constants.centred(), path)


def keep_freed_memory():
    """glibc would return each example's arrays to the system, and fault them in for the next."""
    trim_threshold, mmap_threshold = -1, -3
    ctypes.CDLL(None).mallopt(trim_threshold, 2**30)
    ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


if __name__ == "__main__":
    parser = Parser(__doc__)
    parser.add_argument("--steps", type=int, default=60000)
    parser.add_argument("--scenes", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="one tiny crop a step, to see it run")
    args = parser.arguments()
    if args.quick:
        BATCHES[:] = [(1, 16, 1)]
    keep_freed_memory()
    with threadpool_limits(1):
        fit(Examples(args.seed, args.scenes), args.seed, args.steps, args.output / PATH.name)
