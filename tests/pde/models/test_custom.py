"""A regulariser from outside the package, through public names."""

import numpy as np
import pytest
from support import SHAPES, noisy, same_as_one_rank

import fvcurv

HOW = {"alpha": 12.0, "beta": 30.0, "tol": 1e-9}


class Variation(fvcurv.Regulariser):
    """Smoothed total variation, which fvcurv has kernels of its own for."""

    reach = 1

    def slopes(self, u, spacing):
        return [np.diff(u, axis=k, append=u.take([-1], k)) / h for k, h in enumerate(spacing)]

    def density(self, u, spacing, beta):
        return np.sqrt(beta + sum(slope**2 for slope in self.slopes(u, spacing)))

    def gradient(self, u, spacing, beta):
        fluxes = self.slopes(u, spacing) / self.density(u, spacing, beta)
        return -sum(np.diff(fluxes[k], axis=k, prepend=0) / h for k, h in enumerate(spacing))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_it_gives_what_the_built_in_model_gives(shape):
    how = {**HOW, "spacing": (0.7, 1.0, 1.6)[: len(shape)]}
    own, built_in = (fvcurv.denoise(noisy(shape), model, **how) for model in (Variation(), "tv"))
    np.testing.assert_allclose(own.image, built_in.image, atol=1e-6)
    assert own.energy == pytest.approx(built_in.energy)
    assert str(own).startswith("Variation")


@pytest.mark.parametrize(
    "how",
    [
        {"psf": "box:2"},
        {"channel_axis": -1, "coupling": "global"},
        {"petsc_options": "-snes_grid_sequence 1 -pc_type ilu"},
    ],
)
def test_blur_channels_and_options_come_with_it(how):
    images = []
    for model in Variation(), "tv":
        with fvcurv.pose(noisy((12, 9)), model, **HOW, **how) as problem:
            images.append(problem.solve().image)
    np.testing.assert_allclose(*images, atol=1e-5)


def test_its_hessian_is_the_exact_one():
    z, matrices = noisy((6, 7)), []
    for model in Variation(), "tv":
        with fvcurv.pose(z, model, **HOW) as problem:
            matrices.append(problem.jacobian(z)[:, :])
    np.testing.assert_allclose(*matrices, atol=1e-7)


@pytest.mark.ranks(4)
def test_one_and_four_ranks_agree():
    for shape in (13, 14), (3,):
        same_as_one_rank(fvcurv.denoise, noisy(shape), Variation(), **HOW, within=1e-7)


class TooFar(Variation):
    def gradient(self, u, spacing, beta):
        return np.roll(super().gradient(u, spacing, beta), 1, axis=0)


class Summed(Variation):
    def density(self, u, spacing, beta):
        return super().density(u, spacing, beta).sum()


@pytest.mark.parametrize(
    ("model", "how", "cause"),
    [
        (TooFar(), HOW, "gradient reaches 2 cells, but reach is 1"),
        (Summed(), HOW, "density must return finite values in the shape of u"),
        (Variation(), {}, "alpha has no default"),
        (Variation, HOW, "model must be one of"),
    ],
)
def test_mistakes_are_named(model, how, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(noisy((9, 9)), model, **how)
