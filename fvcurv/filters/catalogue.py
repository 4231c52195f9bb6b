"""The filters' rows of the catalogue, and their default parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fvcurv.core.grid import BlockGrid
from fvcurv.filters.filter import Filter
from fvcurv.filters.guided.inpainting import GuidedInpainting
from fvcurv.filters.guided.model import Guided
from fvcurv.filters.linear import ROUGH_CG_STEPS
from fvcurv.filters.trained.constants import CELL
from fvcurv.filters.trained.model import Trained, colour_for
from fvcurv.filters.trained.volumes import TrainedVolume
from fvcurv.inputs.layout import Layout
from fvcurv.problem.equation import Equation
from fvcurv.problem.method import Method
from fvcurv.problem.observation import Kind
from fvcurv.problem.rows import Beta, Discretisation, Form
from fvcurv.problem.scales import Scales

_SMALLEST_SIDE = 4  # a narrower picture is better taken as a few signals


def _guided_defaults(scales: Scales) -> Equation:
    """alpha multiplies the noise level. Single precision sets a floor under that level."""
    if scales.observation.exact:
        return Equation(alpha=1.0, steps=3, contrast=scales.contrast)
    least = max(1e-6 * scales.range, 0.05 * scales.sigma)
    return Equation(
        alpha=1.0 if scales.sigma else 0.0,
        noise_levels=tuple(max(sigma, least) for sigma in scales.sigmas),
        difficulty=scales.sigma / scales.contrast,
    )


def _trained_defaults(scales: Scales) -> Equation:
    assert scales.noise is not None
    colour = colour_for(scales.noise)
    return replace(_guided_defaults(scales), noise_colour=colour, doubt=scales.noise.doubt)


def _volume_defaults(scales: Scales) -> Equation:
    """Each pass finds the colour that the noise has in its planes."""
    assert scales.noise is not None
    spectrum = np.array(scales.noise.spectrum) if scales.noise.is_coloured else None
    return replace(_guided_defaults(scales), noise_spectrum=spectrum, doubt=scales.noise.doubt)


def _guided(grid: BlockGrid, data: np.ndarray, equation: Equation) -> Filter:
    return (GuidedInpainting if equation.observation.exact else Guided)(grid, data, equation)


def _is_like_a_picture(layout: Layout) -> bool:
    """The trained model was fitted to images of square pixels, and knows of no spacing."""
    shape, spacing = layout.cell_shape, layout.cell_spacing
    return min(shape) >= _SMALLEST_SIDE and max(spacing) <= 1.05 * min(spacing)


def _form(build: Callable[..., Filter], driver: str, *more_terms: Kind) -> Form:
    return Form(
        build=build,
        drivers=(driver,),
        beta=Beta.ABSENT,
        data_terms=(Kind.PLAIN, Kind.WEIGHTED, Kind.MASKED, *more_terms),
        couplings=("local", "channel"),
        takes_guess=False,
        has_energy=False,
    )


_TRAINED = Discretisation(
    forms=(replace(_form(Trained, "marching"), takes_tolerance=False),),
    solvers={"explicit": Method(driver="marching")},
    defaults=_trained_defaults,
    dimensions=(2,),
    alpha_has_units=False,
    granule=CELL,
    is_at_its_best=_is_like_a_picture,
    is_filter=True,
    takes_doubt=True,
)
_TRAINED_ON_VOLUMES = replace(
    _TRAINED,
    forms=(replace(_form(TrainedVolume, "steps"), takes_tolerance=False),),
    solvers={"guided-start": ROUGH_CG_STEPS},
    defaults=_volume_defaults,
    dimensions=(3,),
    granule=1,
    is_at_its_best=lambda layout: sorted(layout.cell_shape)[1] >= _SMALLEST_SIDE,
)
_GUIDED = Discretisation(
    forms=(_form(_guided, "steps", Kind.CONSTRAINT),),
    solvers={"implicit": ROUGH_CG_STEPS},
    defaults=_guided_defaults,
    alpha_has_units=False,
    is_filter=True,
)
FILTERS = {
    "trained": {"pyramid": _TRAINED, "planes": _TRAINED_ON_VOLUMES},
    "guided": {"links": _GUIDED},
}
