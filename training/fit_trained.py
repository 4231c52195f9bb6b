"""Fit the trained model's constants, on scikit-image's pictures and on synthetic ones.

    python training/fit_trained.py [--steps 3000 --scenes 1000]
    python training/fit_trained.py --doubting

The first fits the constants that trust the stated noise. The second starts from the shipped ones of
that kind, and fits those that doubt it. The defaults made the two files that ship, in about two
hours and one hour of one core. The short run above takes a few minutes. To use a result, copy it
into fvcurv/filters/trained. A seed gives the same examples everywhere, but rounding differs between
processors, and a long fit amplifies it.
"""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import gradient
import numpy as np
from examples import WHITE, Examples
from soap import Soap
from threadpoolctl import threadpool_limits

from fvcurv.filters.trained.constants import (
    DOUBTING_PATH,
    LEVELS,
    PATH,
    SIDE,
    STEPS,
    WIDTH,
    Constants,
    conditions,
    read_constants,
    write_constants,
)
from fvcurv.studies.script import Parser

RATE_FACTORS = {"gating_bias": 3.0, "reaction": 0.2}
DECAY = 0.05
DECAYING = "filters", "divergences", "sensing", "mixing", "gating"


class Recipe(NamedTuple):
    steps: int
    scenes: int
    seed: int
    rate: float
    threads: int
    batches: list
    """In turn: the crops for each thread, their side, their channels, and the doubt."""


TRUSTING = Recipe(steps=60000, scenes=4000, seed=0, rate=5e-3, threads=2, batches=[
    (4, 64, 3, 0), (6, 64, 1, 0), (3, 96, 1, 0), (6, 64, 1, 0),
    (2, 96, 3, 0), (6, 64, 1, 0), (3, 96, 1, 0), (6, 64, 1, 0),
])  # fmt: skip
DOUBTING = Recipe(steps=26000, scenes=1800, seed=1, rate=1.2e-3, threads=1, batches=[
    (4, 64, 3, 1), (6, 64, 1, 1), (2, 96, 3, 1), (6, 64, 1, 0.4), (3, 96, 1, 1),
    (4, 64, 3, 1), (6, 64, 1, 1), (4, 64, 3, 0.4), (3, 96, 1, 1),
])  # fmt: skip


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
    count, *kind = batch
    for _ in range(count):
        noisy, truth, colour, negligible = examples.draw(random, *kind)
        known = conditions(colour, channels=len(noisy))
        losses.append(gradient.add_gradient(noisy, truth, known, negligible, *prepared, total)[1])
    return np.mean(losses), gradient.finished(total)


def gradients(examples, constants, recipe):
    """For each step, the loss and its gradient at the constants as they then are.

    A batch with some doubt sees constants between the trusting ones and these. A gradient that is
    much larger than the ones before it is clipped.
    """
    usual = {}
    with ThreadPoolExecutor(recipe.threads) as pool:
        for step in range(recipe.steps + 1):
            batch = recipe.batches[step % len(recipe.batches)]
            doubt = batch[-1]
            seen = read_constants().towards(constants, doubt) if doubt else constants
            share = partial(share_of_batch, examples, seen, gradient.prepared(seen), batch)
            seeds = [(recipe.seed, step, thread) for thread in range(recipe.threads)]
            losses, shares = zip(*pool.map(share, seeds), strict=True)
            total = [sum(parts[1:], parts[0]) for parts in zip(*shares, strict=True)]
            size = float(sum(np.vdot(array, array) for array in total)) ** 0.5
            allowed = min(size, 1.3 * usual.setdefault(batch, size))
            usual[batch] += 0.05 * (allowed - usual[batch])
            factor = (doubt or 1) * allowed / size / (recipe.threads * batch[0])
            yield np.mean(losses), [factor * array for array in total]


def fit(examples, constants, recipe, path):
    stream, losses, steps = gradients(examples, constants, recipe), [], recipe.steps
    optimisers = list(map(Soap, next(stream)[1]))
    for step, (loss, slopes) in enumerate(stream, start=1):
        rate = recipe.rate * min(step / 100, 1, (1 - (step - 1) / steps) / 0.85)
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
    parser.add_argument("--doubting", action="store_true", help="fit the constants that doubt")
    for name in "steps", "scenes", "seed":
        parser.add_argument(f"--{name}", type=int)
    parser.add_argument("--quick", action="store_true", help="one tiny crop a step, to see it run")
    args = parser.arguments()
    recipe = DOUBTING if args.doubting else TRUSTING
    given = {name: vars(args)[name] for name in ("steps", "scenes", "seed")}
    recipe = recipe._replace(**{name: value for name, value in given.items() if value is not None})
    if args.quick:
        recipe = recipe._replace(batches=[(1, 16, 1, int(args.doubting))])
    start, path = first_constants(np.random.default_rng(recipe.seed)), PATH
    if args.doubting:
        start, path = Constants(*map(np.array, read_constants())), DOUBTING_PATH
    keep_freed_memory()
    with threadpool_limits(1):
        examples = Examples(recipe.seed, recipe.scenes, args.doubting)
        fit(examples, start, recipe, args.output / path.name)
