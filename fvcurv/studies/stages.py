"""A result's history, summed up for each stage of its homotopy."""

from itertools import groupby
from typing import NamedTuple

from fvcurv.result import Result


class Stage(NamedTuple):
    """The work at one value of beta, and the relative residual that it left."""

    number: int
    beta: float
    kind: str
    steps: int
    linear_iterations: int
    residual: float


def stages_of(result: Result) -> list[Stage]:
    """Rejected stages are included. Explicit steps are not counted, nor are unrecorded grids.

    Example:
        >>> import fvcurv
        >>> from fvcurv.studies.stages import stages_of
        >>> result = fvcurv.denoise([1, 3, 2, 8, 9, 7], "mc", alpha=2, beta=4, solver="mixed")
        >>> sum(stage.steps for stage in stages_of(result)) == result.iterations
        True
    """
    runs = [list(run) for _, run in groupby(result.history, key=lambda step: step.stage)]
    # A step whose line search fails leaves no iterate, so a stage ends where the next one begins.
    ends = [(run[0].iteration, run[0].linear_iterations) for run in runs[1:]]
    ends.append((result.iterations, result.linear_iterations))
    return [
        Stage(
            number=run[0].stage,
            beta=run[-1].beta,
            kind=" and ".join(dict.fromkeys(step.kind for step in run)),
            steps=steps - run[0].iteration,
            linear_iterations=linear_iterations - run[0].linear_iterations,
            residual=run[-1].residual,
        )
        for run, (steps, linear_iterations) in zip(runs, ends, strict=False)
    ]
