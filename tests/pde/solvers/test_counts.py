"""A name or a count in a result is what really ran."""

import re

import numpy as np
import pytest
from support import noisy

import fvcurv
from fvcurv.studies.findings import verdict
from fvcurv.studies.images import add_noise
from fvcurv.studies.stages import stages_of

Z = noisy((24, 27))
MONITORS = "-snes_monitor -ksp_monitor"


def monitored(output, solver):
    """The iterations that a monitor printed. It also prints a line for each starting point."""
    return len(re.findall(rf"^ *[1-9]\d* {solver} (?:Function|Residual) norm", output, re.M))


@pytest.mark.parametrize("solver", ["explicit-start", "homotopy", "mixed", "newton"])
def test_the_counts_are_those_of_petscs_monitors(solver, capfd):
    result = fvcurv.denoise(Z, "mc", solver=solver, beta=5000, petsc_options=MONITORS)
    output = capfd.readouterr().out
    assert result.parameters["solver"] == solver
    assert result.iterations == monitored(output, "SNES") > 0
    assert result.linear_iterations == monitored(output, "KSP")
    assert (result.explicit_steps > 0) == (solver == "explicit-start")
    stages = stages_of(result)
    assert sum(stage.steps for stage in stages) == result.iterations
    assert sum(stage.linear_iterations for stage in stages) == result.linear_iterations


def test_a_direct_solver_takes_one_iteration_for_each_step():
    result = fvcurv.denoise(Z, "mc", beta=100, petsc_options="-ksp_type preonly -pc_type lu")
    assert result.linear_iterations == result.iterations


def test_the_default_is_named_for_its_explicit_steps_only_if_it_takes_any():
    assert fvcurv.denoise(Z, "mc").parameters["solver"] == "explicit-start"
    signal = fvcurv.denoise(Z[0], "mc")
    assert (signal.parameters["solver"], signal.explicit_steps) == ("homotopy", 0)


def test_the_guided_models_explicit_steps_are_counted_apart():
    result = fvcurv.denoise(Z, "guided")
    assert (result.iterations, result.explicit_steps) == (1, 24)


@pytest.mark.parametrize("alpha", [1e-6, 1e-3])
def test_algorithm_1_solves_the_papers_example_in_one_dimension(alpha):
    z = add_noise(np.sin(2 * np.pi * (np.arange(64) + 0.5) / 64), 0.16)
    how = {"spacing": 1 / 64, "alpha": alpha, "beta": 1, "boundary": "zero-curvature"}
    seen = []
    result = fvcurv.denoise(z, "mc", solver="picard", tol=1e-3, callback=seen.append, **how)
    assert np.ptp(seen[0].image) == 0
    with fvcurv.pose(z, "mc", **how) as problem:
        residuals = [np.linalg.norm(problem.residual(u)) for u in (result.image, z)]
    assert residuals[0] <= 1e-3 * residuals[1]
    assert {step.kind for step in result.history} == {"lagged"}


@pytest.mark.parametrize(
    ("directions", "sizes", "expected"),
    [
        ([1, 1], [1, 1], "Holds"),
        ([1, 0], [1, 0], "Holds in 1 of 2"),
        ([1, 1], [1, 0], "The direction holds, and the size in 1 of 2"),
        ([1, 0], [0, 0], "The direction holds in 1 of 2, but not the size"),
        ([0, 0], [0, 0], "Not here"),
    ],
)
def test_a_verdict_tells_a_claims_direction_from_its_size(directions, sizes, expected):
    assert verdict(directions, sizes) == expected
