"""The problems on which the five-field solver is measured. Each gives data and arguments."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fvcurv.api.calls import denoise
from fvcurv.studies.images import add_noise, brain, noisy_at
from fvcurv.studies.runs import attempt
from fvcurv.studies.stages import stages_of

Posed = tuple[np.ndarray, dict[str, Any]]


def _as_in_the_demo(n: int) -> Posed:
    return add_noise(brain(n), 15), {"sigma": 15}


def _example_5_3(n: int, boundary: str) -> Posed:
    """Of Fairag, Chen and Ahmad (2021). Walls without flux give its solution an edge."""
    how = {"spacing": 1 / n, "alpha": 1e-3, "beta": 1, "tol": 1e-3, "boundary": boundary}
    return noisy_at(brain(n) / 255, 3.5), how


PROBLEMS: dict[str, Callable[[int], Posed]] = {
    "our defaults": _as_in_the_demo,
    "Example 5.3": partial(_example_5_3, boundary="zero-curvature"),
    "Example 5.3, no flux": partial(_example_5_3, boundary="no-flux"),
}


def counts(problem: str, n: int, petsc_options: str) -> tuple[int, float] | None:
    """On the grid of n cells a side: the Newton steps, and the Krylov iterations for each.

    None if the solve fails.
    """
    z, how = PROBLEMS[problem](n)
    result = attempt(denoise, z, "mc", solver="mixed", petsc_options=petsc_options, **how).result
    if not result.converged:
        return None
    stages = stages_of(result)
    steps = sum(stage.steps for stage in stages)
    return steps, sum(stage.linear_iterations for stage in stages) / steps
