"""The schemes against exact solutions."""

import numpy as np
import pytest
from support import rms

import fvcurv
from fvcurv.pde.models.fem.elements import ufl
from fvcurv.pde.models.fem.mixed import MixedElementMeanCurvature
from fvcurv.pde.schemes.scheme import Scheme
from fvcurv.studies.manufactured import Manufactured, cell_centres, named_solution
from fvcurv.studies.refinement import Study, grid_errors
from fvcurv.studies.verification import measure_ccfd, measure_elements, solve_exactly

ZERO, FREE = "zero-curvature", "no-flux"


def exact_solution(name, ndim, boundary):
    exact = Manufactured(named_solution(name, ndim, boundary), ndim)
    exact.require(boundary)
    return exact


def refine(measure, name, ndim, boundary, sizes, **how):
    study, exact = Study(), exact_solution(name, ndim, boundary)
    for n in sizes:
        measure(study, "", exact, n, boundary=boundary, **how)
    return {key: series for (_, key), series in study.series.items()}


def check_ccfd(name, ndim, boundary, sizes, u_error, w_error):
    series = refine(measure_ccfd, name, ndim, boundary, sizes)
    for field, bound in ("u", u_error), ("w", w_error):
        assert series[f"{field} discrete"].rate >= 1.9
        assert series[f"{field} discrete"].errors[sizes[-1]] < bound
        assert 0.9 <= series[f"{field} L2"].rate <= 1.15
    assert not any(one.falls_short for one in series.values())


def check_elements(name, ndim, boundary, u_error, w_error, **how):
    series = refine(measure_elements, name, ndim, boundary, (16, 32), **how)
    for field, bound in ("u", u_error), ("w", w_error):
        assert 0.9 <= series[f"{field} L2"].rate <= 1.15
        assert series[f"{field} L2"].errors[32] < bound
    assert not any(one.falls_short for one in series.values())


CCFD_BUMP = "bump", 2, ZERO, (32, 64), 6.5e-5, 4e-3
ELEMENT_BUMP = "bump", 2, ZERO, 1.75e-3, 0.165


@pytest.mark.parametrize(
    "case",
    [
        CCFD_BUMP,
        ("leak", 1, ZERO, (512, 1024), 1e-6, 5e-5),
        ("slope", 2, ZERO, (32, 64), 1e-4, 1e-2),
        ("slope", 2, FREE, (32, 64), 1e-5, 1e-3),
        ("slope", 3, FREE, (8, 16), 2e-4, 1e-2),
    ],
    ids=str,
)
def test_ccfd_order_and_error(case):
    check_ccfd(*case)


@pytest.mark.parametrize(
    ("case", "how"),
    [
        (ELEMENT_BUMP, {}),
        (("bump", 1, ZERO, 2.4e-3, 0.17), {}),
        (("slope", 2, FREE, 3.4e-3, 0.06), {"triangles": True}),
        (("slope", 2, FREE, 4.1e-3, 0.075), {"model": "tv"}),
    ],
    ids=str,
)
def test_mixed_element_order_and_error(case, how):
    check_elements(*case, **how)


@pytest.mark.parametrize(("name", "boundary"), [("slope", FREE), ("leak", ZERO)])
def test_continuous_elements_converge_on_the_pixels(name, boundary):
    exact = exact_solution(name, 2, boundary)
    results = {n: solve_exactly(exact, n, scheme="fem", boundary=boundary) for n in (32, 64)}
    coarse, fine = (rms(r.image - exact.u(*cell_centres(n, 2))) for n, r in results.items())
    assert fine < min(coarse / 1.8, 5e-3)


def test_a_ccfd_flux_without_t_fails_the_check(monkeypatch):
    monkeypatch.setattr(Scheme, "projection", lambda self, u, r, out: r)
    with pytest.raises(AssertionError):
        check_ccfd(*CCFD_BUMP)


def test_an_element_flux_without_t_fails_the_check(monkeypatch):
    wrong = staticmethod(lambda w, p, t: ufl.div(p))
    monkeypatch.setattr(MixedElementMeanCurvature, "_regulariser", wrong)
    with pytest.raises(AssertionError):
        check_elements(*ELEMENT_BUMP)


def test_default_preconditioner_keeps_its_iteration_count_under_refinement():
    exact = exact_solution("bump", 2, ZERO)
    results = [solve_exactly(exact, n, boundary=ZERO, tol=1e-6) for n in (48, 192)]
    coarse, fine = (result.linear_iterations / result.iterations for result in results)
    assert fine < min(1.5 * coarse, 8)


def test_true_norm_of_a_cellwise_ramp():
    errors = grid_errors(cell_centres(10, 1)[0], lambda x: x)
    assert errors == pytest.approx({"max": 0, "discrete": 0, "L2": 0.1 / np.sqrt(12)})


@pytest.mark.parametrize(
    ("expression", "cause"), [("x**2", "du/dn"), ("q*x", "only"), ("x+", "read")]
)
def test_unfit_expressions_are_refused(expression, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        Manufactured(expression, 1).require(FREE)


def test_flux_through_the_walls_of_a_volume_is_second_order():
    series = refine(measure_ccfd, "leak", 3, ZERO, (12, 24))
    assert min(series[f"{field} discrete"].rate for field in "uw") >= 1.9
