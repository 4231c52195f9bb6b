"""Runs whose failure is a finding, not an error."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fvcurv.errors import ConvergenceError
from fvcurv.result import Result


class Run(NamedTuple):
    result: Result
    seconds: float

    @property
    def steps(self) -> str:
        """A star marks a solve that did not converge."""
        return f"{self.result.iterations}{'' if self.result.converged else '*'}"

    @property
    def counts(self) -> str:
        """Steps / stages, as the homotopy papers print them."""
        return f"{self.steps}/{self.result.stages}"


def best_of(
    restore: Callable[[float], np.ndarray], clean: np.ndarray, weight: float
) -> tuple[float, np.ndarray]:
    """The best weight, searched from this one in factors of sqrt(2), and its image."""

    def error(image: np.ndarray) -> float:
        return float(np.mean((image - clean) ** 2))

    first, image = weight, restore(weight)
    for ratio in 2**0.5, 2**-0.5:
        while error(candidate := restore(weight * ratio)) < 0.999 * error(image):
            weight, image = weight * ratio, candidate
        if weight != first:
            break
    return weight, image


def attempt(function: Callable[..., Result], *arguments: Any, **keywords: Any) -> Run:
    """Time a call of ``denoise`` or ``deblur``, and keep its last iterate if it fails."""
    start = time.perf_counter()
    try:
        result = function(*arguments, progress=False, **keywords)
    except ConvergenceError as error:
        result = error.result
    return Run(result, time.perf_counter() - start)
