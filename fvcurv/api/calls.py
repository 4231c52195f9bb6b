"""The front door: arguments in, a result out."""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.domains.domain import GridDomain
from fvcurv.errors import ConvergenceError
from fvcurv.inputs import checks
from fvcurv.request.description import Request, make_request
from fvcurv.result import Result
from fvcurv.runtime import MPI, collective
from fvcurv.runtime.options import OptionsLike, call_options
from fvcurv.runtime.progress import progress_bar
from fvcurv.runtime.scope import Scope
from fvcurv.runtime.threads import one_blas_thread
from fvcurv.solvers.drivers import DRIVERS
from fvcurv.solvers.job import Job
from fvcurv.solvers.method import Method
from fvcurv.solvers.trace import Outcome, Trace


def denoise(
    image: ArrayLike,
    model: str = "guided",
    *,
    scheme: str | None = None,
    solver: str | Method | None = None,
    sigma: float | Sequence[float] | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    spacing: float | Sequence[float] | None = None,
    mesh: Any = None,
    smoothing: float | tuple[float, float] | None = None,
    steps: int | None = None,
    channel_axis: int | None = None,
    coupling: str | None = None,
    boundary: str = "no-flux",
    penalty: str | float | None = None,
    tol: float | None = None,
    comm: MPI.Comm | None = None,
    petsc_options: OptionsLike = None,
    progress: bool | None = None,
) -> Result:
    """Remove white Gaussian noise from a signal, an image or a volume.

    The call is collective: every rank passes the same arguments and gets the whole result.

    Args:
        image: real values with one to three spatial axes, in any units. It is not modified.
        model: the equation to solve.
        scheme: its discretisation; None is the recommended one.
        solver: a method's name, or a ``Method`` of your own; None is the recommended one.
        sigma: the noise's standard deviation in the data's units, or one for each channel; None
            estimates it.
        alpha: the regulariser's weight; larger smooths more. None chooses it from sigma.
        beta: the term under the root in s = sqrt(|grad u|^2 + beta). None chooses it from sigma.
            Model "tv" takes 0.
        spacing: the cell size along each spatial axis; 1 by default.
        mesh: a ``meshio.Mesh`` of triangles, tetrahedra or lines, if ``image`` is one value for
            each of its points or cells.
        smoothing: for "fpc", the Gaussian's width, or a wider start and the final width.
        steps: for the models that are defined by a number of steps, that number.
        channel_axis: the axis that holds colours or other channels, if any.
        coupling: how the channels share the regulariser.
        boundary: "no-flux", which keeps the mean, or "zero-curvature".
        penalty: for curvature models, Phi: "square" (the default), "absolute", "blend", or the
            share of |kappa| in a blend.
        tol: the residual to reach, relative to that of the input.
        comm: the ranks that take part; all of them by default.
        petsc_options: as on a command line, or a mapping. They last for this call.
        progress: whether to draw a bar; None draws one on a terminal.

    Raises:
        InputError: an argument cannot be used.
        ConvergenceError: the solver failed. Its ``result`` holds the last iterate.
    """
    return _restore(SimpleNamespace(**locals()))


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    model: str = "tv",
    *,
    scheme: str | None = None,
    solver: str | Method | None = None,
    sigma: float | Sequence[float] | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    coupling: str | None = None,
    boundary: str = "no-flux",
    penalty: str | float | None = None,
    tol: float | None = None,
    comm: MPI.Comm | None = None,
    petsc_options: OptionsLike = None,
    progress: bool | None = None,
) -> Result:
    """Undo the blur ``scipy.ndimage.convolve(u, psf, mode="reflect")``, and remove the noise.

    ``psf`` has one axis for each spatial axis, and is used as it is, without normalisation. It may
    also be "gaussian:WIDTH", "box:SIDE" or "motion:LENGTH:DEGREES", in cells. The other arguments
    are those of ``denoise``.
    """
    return _restore(SimpleNamespace(**locals(), mesh=None, smoothing=None, steps=None))


def estimate_noise(image: ArrayLike, channel_axis: int | None = None) -> float | np.ndarray:
    """The standard deviation of the image's white noise; one for each channel, if it has any.

    Masked, constant and clipped regions are left out. The call is not collective.
    """
    array = checks.real_array(image)
    layout = checks.layout(array.shape, channel_axis)
    levels = GridDomain(layout.to_cells(array), layout).noise_levels()
    return float(levels[0]) if channel_axis is None else levels


def _restore(given: SimpleNamespace) -> Result:
    ranks = collective.communicator(given.comm)
    with collective.no_lone_failure(ranks), one_blas_thread():
        request = collective.together(ranks, lambda: make_request(given))
        if ranks.rank == 0:
            checks.warn_if_colour(request.domain.layout, given)
        if ranks.size > 1:
            collective.require_equal(ranks, request.fingerprint())
        count = request.domain.usable_ranks(ranks.size, request.reach)
        run = partial(_run, request, given.progress)
        result, failed = collective.on_first_ranks(ranks, count, run)
    if failed:
        raise ConvergenceError(result)
    return result


def _run(request: Request, progress: bool | None, comm: MPI.Comm) -> tuple[Result, bool]:
    domain, method, trace, tol = request.domain, request.method, Trace(), request.parameters["tol"]
    outcome = Outcome(True, "there is no noise to remove", 0.0)
    with (
        call_options(request.petsc_options, comm) as options,
        progress_bar(progress, comm) as trace.report,
        Scope() as scope,
        collective.no_lone_failure(comm),  # before the scope's collective clean-up
    ):
        domain.share(scope, comm, request.reach)
        if request.gain != 1 or (domain.range and request.equation.alpha):
            problem = domain.pose(request.problem, request.equation, request.gain)
            x = scope.own(problem.start.duplicate())
            outcome, tol = DRIVERS[method.driver](Job(problem, method, options, trace), x, tol)
        if trace.iterations:
            options.warn_of_unused(comm)
        if trace.iterations or request.gain != 1:
            image, fields = domain.collect(problem, x)
        else:
            image, fields = domain.unchanged()
    result = Result(
        image=image,
        converged=outcome.converged,
        reason=outcome.reason,
        residual=outcome.residual,
        gap=outcome.gap,
        iterations=trace.iterations,
        linear_iterations=trace.linear_iterations,
        stages=trace.stages,
        parameters={**request.parameters, "tol": tol, "petsc_options": options.given},
        history=trace.history,
        _fields=fields,
        _mesh=request.mesh,
    )
    return result, not (outcome.converged or outcome.by_design)
