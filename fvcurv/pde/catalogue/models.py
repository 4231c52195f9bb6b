"""Each model's schemes, of which the first is the default."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from fvcurv.pde.catalogue import methods
from fvcurv.pde.domains.meshes import ElementBuilder
from fvcurv.pde.models import defaults
from fvcurv.pde.models.custom import CustomRegularised
from fvcurv.pde.models.flow import SapiroRingach
from fvcurv.pde.models.mc.augmented import AugmentedMeanCurvature, TransformedMeanCurvature
from fvcurv.pde.models.mc.mixed import MixedMeanCurvature
from fvcurv.pde.models.mc.multilevel import MultilevelMeanCurvature
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.problem import GridBuilder
from fvcurv.pde.models.relaxed import (
    FixedPointCurvature,
    OsherSoleVese,
    RelaxedFixedPoint,
    SmoothedOuterOperator,
)
from fvcurv.pde.models.tgv.model import TotalGeneralisedVariation
from fvcurv.pde.models.tv.exact import ExactTotalVariation
from fvcurv.pde.models.tv.smoothed import TotalVariation
from fvcurv.pde.models.tv.splitting import AdditiveSplitting, FastTotalVariation
from fvcurv.pde.models.tv.surface_fitting import SurfaceFitting
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Kind
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta, Discretisation, Form
from fvcurv.problem.scales import Scales

_DIAGONAL_SQUARES = Kind.PLAIN, Kind.WEIGHTED, Kind.MASKED
_LOCAL_TERMS = *_DIAGONAL_SQUARES, Kind.POINTWISE
_BOUNDED_TERMS = *_LOCAL_TERMS, Kind.NONLOCAL  # those whose Hessian is bounded
_SMOOTH_TERMS = *_BOUNDED_TERMS, Kind.LIKELIHOOD
_BOTH_WALLS = "no-flux", "zero-curvature"
_MC_COUPLINGS = "local", "global", "channel"
_CYCLES = "multigrid", "smoother"
_SPLIT = ("splitting",)


def _relaxed(
    builders: dict[str, GridBuilder],
    rule: Callable[[Scales], Equation],
    ksp_rtol: float,
    constants: tuple[str, ...] = ("penalty", "steps"),
) -> dict[str, Discretisation]:
    """``builders`` has the problem that each solver takes its steps on."""
    forms = (
        Form(
            build=build,
            drivers=("steps",),
            linearisation=solver,
            data_terms=_LOCAL_TERMS,
            has_energy=False,
        )
        for solver, build in builders.items()
    )
    row = Discretisation(
        forms=tuple(forms),
        solvers=methods.relaxed(ksp_rtol, builders),
        defaults=rule,
        constants=constants,
    )
    return {"ccfd": row, "forward": row}  # one-sided differences cost a tenth of a decibel


def _element_forms(continuous: str, mixed: str) -> tuple[Form, Form]:
    """The mixed form's fluxes do not follow from u without a solve, so it takes no guess for u."""
    return (
        Form(build=ElementBuilder(module="continuous", name=continuous)),
        Form(build=ElementBuilder(module="mixed", name=mixed), mixed=True, takes_guess=False),
    )


def _curvature_elements(continuous: str) -> Discretisation:
    return Discretisation(
        forms=_element_forms(continuous, mixed="MixedElementMeanCurvature"),
        solvers=methods.MC_ELEMENTS,
        defaults=defaults.mean_curvature,
        boundaries=_BOTH_WALLS,
        on_elements=True,
    )


def _variation_elements(continuous: str) -> Discretisation:
    return Discretisation(
        forms=_element_forms(continuous, mixed="MixedElementTotalVariation"),
        solvers=methods.TV_ELEMENTS,
        defaults=defaults.total_variation,
        on_elements=True,
    )


def _augmented(build: GridBuilder, linear_solves: str) -> Form:
    """A form for an augmented Lagrangian method.

    It takes no guess: its other fields start from zero, and its first sweep finds u from them
    alone.
    """
    return Form(build=build, drivers=_SPLIT, linearisation=linear_solves, takes_guess=False)


def _descending(form: Form) -> Form:
    """A form with the same energy, for the solver that keeps to bounds."""
    return replace(form, drivers=("quasi-newton",), data_terms=tuple(Kind), takes_bounds=True)


_FORWARD_CURVATURE = Form(
    build=MeanCurvature, couplings=_MC_COUPLINGS, data_terms=_SMOOTH_TERMS, finds_alpha=True
)
_SMOOTHED_VARIATION = Form(
    build=TotalVariation,
    couplings=("local", "channel", "global"),
    data_terms=_SMOOTH_TERMS,
    finds_alpha=True,
)

_MEAN_CURVATURE = {
    "ccfd": Discretisation(
        forms=(
            Form(
                build=MeanCurvature,
                couplings=_MC_COUPLINGS,
                data_terms=_LOCAL_TERMS,
                finds_alpha=True,
            ),
            Form(
                build=MixedMeanCurvature,
                mixed=True,
                data_terms=(Kind.PLAIN, Kind.WEIGHTED, Kind.POINTWISE),
            ),
            Form(build=MultilevelMeanCurvature, drivers=_CYCLES, couplings=_MC_COUPLINGS),
        ),
        solvers=methods.MC_CENTRED,
        defaults=defaults.mean_curvature,
        boundaries=_BOTH_WALLS,
        constants=("penalty",),
    ),
    "forward": Discretisation(
        forms=(
            _FORWARD_CURVATURE,
            _descending(_FORWARD_CURVATURE),
            _augmented(TransformedMeanCurvature, "transform"),
            _augmented(AugmentedMeanCurvature, "gauss-seidel"),
        ),
        solvers=methods.MC_FORWARD,
        descends_for=(Kind.MASKED,),
        defaults=defaults.mean_curvature,
        constants=("penalty",),
    ),
    "minmod": Discretisation(
        forms=(
            Form(
                build=MultilevelMeanCurvature,
                drivers=_CYCLES,
                couplings=("global", "channel", "local"),  # the smoother is slow under local
                differentiable=False,
            ),
        ),
        solvers=methods.MC_MULTILEVEL,
        defaults=defaults.mean_curvature,
        constants=("penalty",),
    ),
    "fem": _curvature_elements("ContinuousMeanCurvature"),
    "fem-legacy": _curvature_elements("LegacyMeanCurvature"),
}

_TOTAL_VARIATION = {
    "forward": Discretisation(
        forms=(
            _SMOOTHED_VARIATION,
            _descending(_SMOOTHED_VARIATION),
            Form(
                build=ExactTotalVariation,
                drivers=("first-order",),
                beta=Beta.ZERO,
                couplings=("local", "channel"),
                data_terms=_BOUNDED_TERMS,
                finds_alpha=True,
            ),
            Form(
                build=AdditiveSplitting,
                drivers=_SPLIT,
                linearisation="aos",
                couplings=("local", "channel"),
                data_terms=_BOUNDED_TERMS,
            ),
            Form(
                build=FastTotalVariation,
                drivers=_SPLIT,
                linearisation="alternating",
                beta=Beta.ZERO,
                couplings=("local", "channel"),
                data_terms=(*_DIAGONAL_SQUARES, Kind.NONLOCAL),  # the quadratic terms
            ),
        ),
        solvers=methods.TV_FORWARD,
        defaults=defaults.total_variation,
    ),
    "fem": _variation_elements("ContinuousTotalVariation"),
    "fem-legacy": _variation_elements("LegacyTotalVariation"),
}

_GENERALISED = {
    "forward": Discretisation(
        forms=(
            Form(
                build=TotalGeneralisedVariation,
                drivers=("first-order",),
                beta=Beta.ABSENT,
                couplings=("local", "channel"),
                data_terms=_BOUNDED_TERMS,
                has_energy=False,  # that of a given u takes a minimisation over v
                finds_alpha=True,
            ),
        ),
        solvers=methods.TGV,
        defaults=defaults.total_generalised_variation,
        constants=("smoothing",),
    )
}

_SURFACE_FITTING = {
    "forward": Discretisation(
        forms=(Form(build=SurfaceFitting, has_energy=False),),
        solvers=methods.SURFACE_FITTING,
        defaults=defaults.surface_fitting,
        constants=("smoothing", "steps"),
    )
}

_FLOW = {
    "ccfd": Discretisation(
        forms=(
            Form(
                build=SapiroRingach,
                drivers=("steps",),
                couplings=("local",),
                takes_guess=False,
                has_energy=False,
            ),
        ),
        solvers=methods.FLOW,
        defaults=defaults.sapiro_ringach,
        dimensions=(2,),
    )
}

EQUATIONS: dict[str, dict[str, Discretisation]] = {
    "mc": _MEAN_CURVATURE,
    "tv": _TOTAL_VARIATION,
    "tgv": _GENERALISED,
    "fpc": _relaxed(
        {"lagged": FixedPointCurvature, "lagged-penalty": SmoothedOuterOperator},
        defaults.fixed_point_curvature,
        ksp_rtol=0.01,
        constants=("penalty", "steps", "smoothing"),
    ),
    "rfp": _relaxed({"lagged": RelaxedFixedPoint}, defaults.relaxed_fixed_point, ksp_rtol=0.07),
    "osv": _relaxed({"lagged": OsherSoleVese}, defaults.osher_sole_vese, ksp_rtol=0.07),
    "surface-fitting": _SURFACE_FITTING,
    "sapiro-ringach": _FLOW,
}


def schemes_of(regulariser: Regulariser) -> dict[str, Discretisation]:
    """The row of a user's own regulariser, which brings its own scheme."""
    form = Form(
        build=partial(CustomRegularised, regulariser),
        couplings=("channel", "global"),
        data_terms=_SMOOTH_TERMS,
    )
    row = Discretisation(
        forms=(form, _descending(form)),
        solvers=methods.OWN_REGULARISER,
        defaults=defaults.mean_curvature,
        needs_alpha=True,
    )
    return {"custom": row}
