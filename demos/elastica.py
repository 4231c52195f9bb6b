"""A regulariser of your own: Euler's elastica, R(u) = sum of (1 + b kappa^2) s over the cells.

Here s = sqrt(|grad u|^2 + beta) and kappa = div(grad u / s). The class is plain NumPy for one
array; fvcurv runs it on any number of ranks, and supplies the Hessian and the solvers.
"""

import numpy as np

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise, ramp_and_dome
from fvcurv.studies.script import Parser, say


def grad(u, spacing):
    """Forward differences, which vanish on the upper walls."""
    return np.array([np.diff(u, axis=k, append=u.take([-1], k)) / h for k, h in enumerate(spacing)])


def div(flux, spacing):
    """Minus the adjoint of ``grad``: nothing flows through the walls."""
    inner = [np.delete(component, -1, k) for k, component in enumerate(flux)]
    return sum(np.diff(inner[k], axis=k, prepend=0, append=0) / h for k, h in enumerate(spacing))


class Elastica(fvcurv.Regulariser):
    reach = 2  # the gradient takes four derivatives of u
    b = 1.0

    def geometry(self, u, spacing, beta):
        slope = grad(u, spacing)
        s = np.sqrt(np.sum(slope**2, axis=0) + beta)
        return s, slope / s, div(slope / s, spacing)

    def density(self, u, spacing, beta):
        s, _, kappa = self.geometry(u, spacing, beta)
        return (1 + self.b * kappa**2) * s

    def gradient(self, u, spacing, beta):
        s, v, kappa = self.geometry(u, spacing, beta)
        bend = grad(2 * self.b * kappa * s, spacing)
        across = (bend - v * np.sum(bend * v, axis=0)) / s
        return -div((1 + self.b * kappa**2) * v - across, spacing)


Parser(__doc__).arguments()
clean = ramp_and_dome(64)
noisy = add_noise(clean, 10)
with fvcurv.pose(noisy, Elastica(), alpha=6.0, beta=25.0) as problem:
    nudge = add_noise(0 * noisy, 1e-4, seed=1)
    difference = (problem.energy(noisy + nudge) - problem.energy(noisy - nudge)) / 2
    error = abs(np.vdot(problem.residual(noisy), nudge) / difference - 1)
    say(f"gradient against finite differences: relative error {error:.1e}")
    assert error < 1e-6
    result = problem.solve()

say(result)
say(f"PSNR {psnr(clean, noisy):.2f} dB before, {psnr(clean, result.image):.2f} dB after")
