"""The front door: arguments in, a result out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.api import halves
from fvcurv.api.distributed import with_samples
from fvcurv.api.pipeline import restore
from fvcurv.api.request.arguments import Arguments, Bounds, Callback, Coupling, NoiseLike
from fvcurv.api.request.flaws import screened
from fvcurv.api.request.noise import measured_in
from fvcurv.api.series.arrays import is_one_real_image, restore_array
from fvcurv.core import MPI
from fvcurv.core.options import OptionsLike
from fvcurv.core.threads import exclusive
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.model import LAWS, NoiseModel
from fvcurv.problem.description import Task
from fvcurv.problem.method import Method
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.samples import SamplesInMemory
from fvcurv.result import Result

if TYPE_CHECKING:
    import meshio


def denoise(
    image: ArrayLike,
    model: str | Regulariser | None = None,
    *,
    scheme: str | None = None,
    solver: str | Method | None = None,
    noise: NoiseLike | None = None,
    sigma: ArrayLike | None = None,
    missing: ArrayLike | None = None,
    outliers: bool = False,
    alpha: float | str | None = None,
    beta: float | None = None,
    spacing: float | Sequence[float] | None = None,
    mesh: "meshio.Mesh | None" = None,
    smoothing: float | tuple[float, float] | None = None,
    steps: int | None = None,
    channel_axis: int | None = None,
    frame_axis: int | None = None,
    together: bool | None = None,
    mosaic: str | None = None,
    coupling: Coupling | None = None,
    channel_scales: Sequence[float] | None = None,
    keep_constant: bool | None = None,
    boundary: str = "no-flux",
    penalty: str | float | None = None,
    tol: float | None = None,
    guess: ArrayLike | None = None,
    callback: Callback | None = None,
    comm: MPI.Comm | None = None,
    petsc_options: OptionsLike = None,
    options_prefix: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Remove the noise from a signal, an image or a volume, or from a series of them.

    Only the image is needed. Under MPI the call is collective: every rank passes the same
    arguments, and gets the whole result, unless the image is distributed.

    Args:
        image: real or complex values with one to three spatial axes, in any units. It is not
            modified. It may be distributed: a DMDA's global vector, or a ``dolfinx.fem.Function``.
            The result is then one too, and so may ``missing``, ``guess`` and ``sigma`` be.
        model: the name of the equation to solve, or a ``Regulariser`` of your own. None is
            "trained" for an image of square pixels and for a volume. It is "guided" for other data,
            or if the call asks for what only that has: its scheme or solver, ``tol``, or for an
            image Krylov options in ``petsc_options``. Only those two models run without PETSc.
        scheme: how that equation is discretised; None is the recommended way.
        solver: a method's name, or a ``Method`` of your own; None is the recommended one.
        noise: "gaussian" (white, and of one level), "correlated", "poisson", "rician" or a
            ``NoiseModel``. None finds it in the data. It is taken to be "gaussian" instead if you
            give ``sigma``, or an ``alpha`` for a model other than "trained" and "guided".
        sigma: the noise's standard deviation in the data's units: one number, one for each
            channel, or a map of the image's shape, which may be NaN in the gaps. None estimates it.
        missing: True where there is no datum. It has the image's shape, and may leave out the
            channels' axis. NaN and masked values are missing too. All come back as they came.
        outliers: whether to find hot, dead and salt-and-pepper pixels, and replace them.
        alpha: the regulariser's weight; larger smooths more. None chooses it from sigma.
            "discrepancy" finds the one at which what is removed has the RMS size sigma.
        beta: the term under the root in s = sqrt(|grad u|^2 + beta). None chooses it from sigma.
            Model "tv" takes 0.
        spacing: the cell size along each spatial axis; 1 by default.
        mesh: a ``meshio.Mesh``, if ``image`` is one value for each of its points or cells.
        smoothing: for "fpc", the Gaussian's width, or a wider start and the final width. For
            "tgv" and "surface-fitting", the weight of the second derivatives, as a length.
        steps: for the models that are defined by a number of steps, that number.
        channel_axis: the axis that holds colours or other channels, if any.
        frame_axis: the axis that holds the frames of a series: times, directions, echoes or bands.
            ``missing`` and a map for ``sigma`` may be for all frames or for one.
        together: whether the frames are restored from what they share, or one at a time. None is
            True for "trained" and "guided", the only models that can. They have one noise anyway.
        mosaic: for a camera's raw image, the colours of its first two rows and columns: "RGGB",
            "BGGR", "GRBG" or "GBRG". Its four planes are then the channels: red, green, green and
            blue. "none" says that it is no mosaic, whatever its file says.
        coupling: how the channels share their edges: not at all ("channel"), cell by cell
            ("local"), or by one weight for each channel ("global"). "trained" and "guided" also
            take groups such as [[0, 1, 2], [3]], each of which is coupled locally. None joins
            channels as far as the data show that they are alike.
        channel_scales: what each channel is divided by before the model sees it; 0 leaves a channel
            as it came. None finds them from the noise, or takes 1 if you give an equation's alpha.
        keep_constant: whether exactly constant regions, such as a mask, stay as they came. None
            is True for "trained" and "guided", unless you give sigma, alpha or a ``NoiseModel``.
        boundary: the condition at the border: "no-flux", which keeps the mean, or "zero-curvature".
        penalty: the cost of the curvature kappa: "square" (the default), "absolute", "blend", or
            the share of |kappa| in a blend.
        tol: the residual to reach, relative to that of the input.
        guess: a first iterate, in the image's shape and units, such as an earlier result.
        callback: called on every rank with each entry of the history, as an ``Iterate``.
        comm: the ranks that take part; by default all, or those of a distributed image.
        petsc_options: as on a command line, or a mapping. They apply to this call only.
        options_prefix: read only the PETSc options whose names start with this.
        progress: whether to draw a bar; None draws one on a terminal.

    Raises:
        InputError: an argument cannot be used.
        ConvergenceError: the solver failed. Its ``result`` holds the last iterate.

    Example:
        >>> import fvcurv
        >>> from fvcurv.studies.images import add_noise, triangle
        >>> noisy = add_noise(triangle(48), sigma=20)
        >>> result = fvcurv.denoise(noisy)
        >>> fvcurv.metrics.psnr(triangle(48), result.image) > 35  # from 22 dB
        True
    """
    given = Arguments(**locals())
    return restore(given) if is_one_real_image(given) else restore_array(given)


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    model: str | Regulariser = "tv",
    *,
    scheme: str | None = None,
    solver: str | Method | None = None,
    noise: NoiseLike | None = None,
    sigma: ArrayLike | None = None,
    missing: ArrayLike | None = None,
    outliers: bool = False,
    bounds: Bounds | None = None,
    saturation: float | None = None,
    alpha: float | str | None = None,
    beta: float | None = None,
    spacing: float | Sequence[float] | None = None,
    smoothing: float | tuple[float, float] | None = None,
    channel_axis: int | None = None,
    coupling: Coupling | None = None,
    channel_scales: Sequence[float] | None = None,
    keep_constant: bool | None = None,
    boundary: str = "no-flux",
    penalty: str | float | None = None,
    tol: float | None = None,
    guess: ArrayLike | None = None,
    callback: Callback | None = None,
    comm: MPI.Comm | None = None,
    petsc_options: OptionsLike = None,
    options_prefix: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Undo the blur ``scipy.ndimage.convolve(u, psf, mode="reflect")``, and remove the noise.

    ``psf`` has one axis for each spatial axis, and is used as it is, without normalisation. It may
    also be "gaussian:WIDTH", "box:SIDE" or "motion:LENGTH:DEGREES", in cells. The other arguments
    are those of ``denoise``, with these differences.

    Args:
        noise: "gaussian", "correlated", "poisson" or a ``NoiseModel``. Photons are fitted by their
            likelihood. None chooses between "gaussian" and "poisson", unless you give ``sigma``,
            ``alpha`` or a solver for least squares; the noise is then "gaussian".
        bounds: the least and the most that the result may be; either may be None. Without it,
            photons give no negative light, and other data have no bounds.
        saturation: data of this value or more say only that the truth was at least as much. None
            looks for a level at which the data were clipped, and infinity says that there is none.

    Example:
        >>> import fvcurv, scipy.ndimage
        >>> from fvcurv.studies.images import add_noise, triangle
        >>> blurred = add_noise(scipy.ndimage.gaussian_filter(triangle(48), 1.5), sigma=1)
        >>> sharp = fvcurv.deblur(blurred, "gaussian:1.5").image
        >>> before, after = (fvcurv.metrics.psnr(triangle(48), u) for u in (blurred, sharp))
        >>> after > before + 3
        True
    """
    if psf is None:
        raise InputError("psf must be an array or a text such as gaussian:1.5, not None")
    return restore(Arguments(**locals()))


def inpaint(
    image: ArrayLike,
    missing: ArrayLike | None = None,
    model: str | Regulariser = "guided",
    *,
    scheme: str | None = None,
    solver: str | Method | None = None,
    beta: float | None = None,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    coupling: Coupling | None = None,
    penalty: str | float | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
    comm: MPI.Comm | None = None,
    petsc_options: OptionsLike = None,
    options_prefix: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Fill the gaps: the values that are ``missing``, NaN or masked. The rest stay as they are.

    ``model`` is "guided", which follows the edges; or "mc", "tv" or a ``Regulariser``, whose energy
    is then minimised over the gaps. The other arguments are those of ``denoise``.

    Example:
        >>> import fvcurv, numpy
        >>> fvcurv.inpaint([0, 1, 2, numpy.nan, 4, 5, 6]).image.round(1)
        array([0., 1., 2., 3., 4., 5., 6.])
    """
    return restore(Arguments(**locals(), task=Task.INPAINT))


def estimate_noise_model(
    image: ArrayLike, channel_axis: int | None = None, *, noise: str | None = None
) -> NoiseModel:
    """The model that ``denoise`` would find and use. Printed, it is one plain line.

    ``noise`` names a law that the model has to follow. NaN, masked values, and constant and
    saturated regions are left out. The call is collective only for a DMDA's vector.

    Example:
        >>> import fvcurv
        >>> from fvcurv.studies.images import add_noise, triangle
        >>> noisy = add_noise(triangle(48), sigma=20)
        >>> fvcurv.estimate_noise_model(noisy).law
        'gaussian'
    """
    law = None if noise is None else checks.choice(noise, "noise", LAWS)
    given = Arguments(image=image, channel_axis=channel_axis, comm=halves.communicator_of(image))
    if given.comm is None:
        samples: Any = SamplesInMemory.of(image, channel_axis)
    elif (given := with_samples(given, given.comm)).mesh is None:
        samples = given.image
    else:
        raise InputError("the noise on a mesh is measured by denoise, whose result has it")
    with exclusive():  # on one BLAS thread, as in a solve, so that even the rounding is the same
        return measured_in(screened(samples), law).model


def estimate_noise(image: ArrayLike, channel_axis: int | None = None) -> float | np.ndarray:
    """The ``sigma`` of ``estimate_noise_model``: a number, or with channels one for each.

    Example:
        >>> import fvcurv
        >>> from fvcurv.studies.images import add_noise, triangle
        >>> noisy = add_noise(triangle(48), sigma=20)
        >>> round(fvcurv.estimate_noise(noisy), -1)
        20.0
    """
    sigma = estimate_noise_model(image, channel_axis).sigma
    return sigma[0] if channel_axis is None and len(sigma) == 1 else np.array(sigma)
