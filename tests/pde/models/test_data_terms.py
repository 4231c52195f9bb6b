"""Each data term keeps its contract, and a new one is one class and one row."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support import noisy, rms, smoothed_variation
from vectors import along, evaluate, random_like, uneven_grid

import fvcurv
from fvcurv.api.request.data_terms import DATA_TERMS
from fvcurv.noise.level_maps import GivenMap
from fvcurv.pde.data_terms.built_in import BUILT_IN
from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.schemes.operators import Diagonal
from fvcurv.problem.observation import Kind, Observation
from fvcurv.problem.rows import DataTermRow

Z = noisy((9, 10), 10)


class Weighted(DataTerm):
    """Least squares for a variance that grows with the datum, as that of photon noise does."""

    kind = Kind.POINTWISE
    allows_offset = False

    def __init__(self, grid, data, observation):
        super().__init__(grid, data, observation)
        self.weights = 100 / data.array
        self.steepest = 100 / data.min()[1]

    def value(self, u):
        return self.grid.comm.allreduce(self.weights @ (u.array_r - self.data.array) ** 2 / 2)

    def gradient(self, u, out):
        out.array = self.weights * (u.array_r - self.data.array)

    def hessian(self, u):
        return Diagonal(self.grid, self.weights)


GAPS = np.random.default_rng(3).random((*Z.shape, 1)) < 0.3
OBSERVED = Observation(
    psf=np.array([[1, 2, 1], [0, 3, 1]]) / 8,
    level_map=GivenMap(noisy(Z.shape, seed=2)[..., None]),
    detector=fvcurv.NoiseModel(gain=2, offset=10, read_noise=3),
)
FLAWED = replace(OBSERVED, gaps=GAPS.__getitem__, saturated=(Z[..., None] > 150).__getitem__)
TERMS = {term.__name__: term for term in [*BUILT_IN.values(), Weighted]}


@pytest.mark.parametrize(
    ("name", "observation"),
    [(name, FLAWED) for name in TERMS]
    + [("BlurredLeastSquares", OBSERVED), ("BlurredPoisson", OBSERVED)],
)
def test_the_parts_of_a_term_agree(name, observation, scope):
    grid, kind = uneven_grid(scope, Z.shape), TERMS[name]
    term = kind(grid, grid.scatter(Z), observation)
    # In one corner there is less than no light.
    u = grid.scatter(noisy(Z.shape, seed=4) - np.pad(np.full((3, 3), 150), [(0, 6), (0, 7)]))
    step = random_like(scope, u)
    slope = along(term.value, u, step, 1e-3)
    assert evaluate(term.gradient, u) @ step.array == pytest.approx(slope)
    assert term.value_and_gradient(u, grid.vector()) == pytest.approx(term.value(u))
    change = along(lambda moved: evaluate(term.gradient, moved), u, step, 1e-3)
    np.testing.assert_allclose(evaluate(term.hessian(u).apply, step), change, atol=1e-8)
    hessian = scope.own(term.hessian(u).assemble())[:, :]
    assert np.linalg.norm(hessian, 2) <= term.steepest * (1 + 1e-12)
    assert np.linalg.eigvalsh(hessian).min() >= term.flattest - 1e-12

    shifted = kind(grid, grid.scatter(Z + 50), observation)
    same = shifted.value(grid.scatter(grid.gather(u) + 50)) == pytest.approx(term.value(u))
    assert same == kind.allows_offset

    if kind.kind is not Kind.LIKELIHOOD:  # no solver that takes proximal steps takes that
        # Repeated, even the inexact step arrives where d'(v) + (v - u) / 0.7 vanishes.
        v, near = scope.own(u.copy()), grid.vector()
        for _ in range(100):
            v.copy(near)
            term.proximal_step(u.copy(v), 0.7, near)
        assert rms(evaluate(term.gradient, v) + (v.array - u.array) / 0.7) < 1e-9


def test_each_row_has_a_term_of_its_kind():
    assert all(BUILT_IN[row.kind].kind is row.kind for row in DATA_TERMS)


@pytest.fixture
def _new_row():
    row = DataTermRow(term=Weighted, applies=lambda _: True, purpose=" here", default_model="tv")
    DATA_TERMS.insert(0, row)
    yield
    DATA_TERMS.remove(row)


@pytest.mark.usefixtures("_new_row")
def test_a_new_term_needs_only_its_row():
    def energy(flat):
        u = flat.reshape(Z.shape)
        return np.sum(50 / Z * (u - Z) ** 2) + 10 * smoothed_variation(u, 25)

    expected = minimize(energy, Z.ravel(), method="L-BFGS-B", options={"ftol": 1e-15}).x
    assert rms(fvcurv.denoise(Z, "tv", alpha=10, beta=25).image.ravel() - expected) < 0.01
    exact, smooth = (fvcurv.denoise(Z, "tv", alpha=10, beta=b, tol=1e-8).image for b in (0, 1e-6))
    assert rms(exact - smooth) < 0.01

    primal, mixed = (fvcurv.denoise(Z, "mc", solver=s, tol=1e-9) for s in (None, "mixed"))
    np.testing.assert_allclose(mixed.image, primal.image, atol=1e-5)
    for result in primal, fvcurv.denoise(Z, "fpc", tol=1e-9):  # the regulariser has no net flux
        assert np.mean((result.image - Z) / Z) == pytest.approx(0, abs=1e-8)
        assert abs(np.mean(result.image - Z)) > 0.05

    with pytest.raises(fvcurv.InputError, match="one of mc, tv, tgv, fpc, rfp, osv here"):
        fvcurv.denoise(Z, "guided")
    with pytest.raises(fvcurv.InputError, match=r"solver multigrid .* cannot be used here"):
        fvcurv.denoise(Z, "mc", solver="multigrid")
