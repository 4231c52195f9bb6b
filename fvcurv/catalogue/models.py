"""The valid combinations of model, scheme and solver. The first of each is the default."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fvcurv.domains.domain import Builder
from fvcurv.models import defaults, relaxed
from fvcurv.models.flow import SapiroRingach
from fvcurv.models.guided import Guided
from fvcurv.models.mc import MeanCurvature
from fvcurv.models.mc_mixed import MixedMeanCurvature
from fvcurv.models.mc_multilevel import MultilevelMeanCurvature
from fvcurv.models.problem import Posed
from fvcurv.models.tv import TotalVariation
from fvcurv.models.tv_exact import ExactTotalVariation
from fvcurv.solvers.method import Homotopy, Method


@dataclass(frozen=True)
class Entry:
    """A model on a scheme.

    ``forms`` has the problems that some methods need in place of ``problem``: under "mixed", or
    under the name of the method's driver.
    """

    problem: Builder
    parameters: Callable[[defaults.Scales], defaults.Values]
    solvers: Mapping[str, Method]
    boundaries: tuple[str, ...] = ("no-flux",)
    couplings: tuple[str, ...] = ("channel",)
    deblurs: bool = False
    dimensions: tuple[int, ...] = (1, 2, 3)
    constants: tuple[str, ...] = ()
    forms: Mapping[str, Builder] = field(default_factory=dict)


def _when_used(module: str, name: str) -> Builder:
    """DOLFINx takes over a second to import."""

    def build(*arguments: Any) -> Posed:
        return getattr(importlib.import_module(f"fvcurv.models.{module}"), name)(*arguments)

    return build


def _tracking(predictor: int) -> Method:
    """Methods 1 and 2 of the TV homotopy paper. Extrapolation needs accurate points."""
    plan = Homotopy("tv", predictor, step=0.01, patience=8, tolerance=3e-5)
    return Method("newton", "none", plan, max_steps=12, options={"ksp_rtol": 1e-2})


def _fixed_ratio(ratio: float, **rest: Any) -> Homotopy:
    return Homotopy(predictor=0, step=1 - ratio**0.5, effort=None, tolerance=3e-5, **rest)


def _relaxed(problem: Builder, parameters: Any, rtol: float, *constants: str) -> dict[str, Entry]:
    options = {"ksp_type": "bcgs", "pc_type": "jacobi", "ksp_rtol": rtol, "ksp_divtol": 1e10}
    solvers = {"lagged": Method("lagged", driver="steps", max_steps=500, options=options)}
    entry = Entry(problem, parameters, solvers, constants=("penalty", "steps", *constants))
    return {"ccfd": entry, "forward": entry}  # one-sided differences cost a tenth of a decibel


def _frozen(linearisation: str) -> Method:
    """Algorithms 1 and 2 of the MC homotopy paper."""
    search = "bt" if linearisation == "newton" else "none"
    options = {"pc_type": "jacobi", "ksp_rtol": 0.1, "ksp_max_it": 100}
    return Method(linearisation, search, sweeps=200, max_steps=4, options=options)


_BOTH_WALLS = ("no-flux", "zero-curvature")
_GUIDED = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 0.05, "ksp_norm_type": "natural"}
_EXPLICIT = {"ksp_type": "preonly", "pc_type": "jacobi"}
_PICARD = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-3, "ksp_max_it": 300}
_GRADIENT = Method("gradient", "none", max_steps=100_000, options=_EXPLICIT)
_CURVATURE_NEWTON = {
    "homotopy": Method(homotopy=Homotopy(), fallback=True, flat_start=True),
    "newton": Method(flat_start=True),
}
_MIXED_ELEMENTS = Method(homotopy=Homotopy(), flat_start=True, max_steps=15, mixed=True)
_FORWARD_CURVATURE = {
    "homotopy": Method("newton", "energy", Homotopy(), fallback=True, flat_start=True),
    "newton": Method("newton", "energy", max_steps=200),
    "curvature": _frozen("primal-dual"),
    "curvature-lagged": _frozen("lagged"),
    "curvature-newton": _frozen("newton"),
    "curvature-homotopy": replace(
        _frozen("primal-dual"), sweeps=4, homotopy=Homotopy("mc", 0, 0.01, (17, 17), 4, 1e-6)
    ),
    "stabilised": Method("stabilised", "none", max_steps=5000),
    "gradient": _GRADIENT,
}
_CYCLE = {
    "snes_type": "fas",
    "fas_levels_snes_max_it": 2,
    **{f"fas_{level}_snes_type": "ngs" for level in ("levels", "coarse")},
    **{f"fas_{level}_snes_norm_schedule": "none" for level in ("levels", "coarse")},
}
_MULTILEVEL = {
    "multigrid": Method(driver="multigrid", max_steps=300, tolerance=1e-4, options=_CYCLE),
    "smoother": Method(
        driver="smoother", max_steps=20_000, tolerance=1e-4, options={"snes_type": "ngs"}
    ),
}
_MULTILEVEL_FORMS = dict.fromkeys(_MULTILEVEL, MultilevelMeanCurvature)
_CURVATURE_COUPLINGS = ("local", "global", "channel")
_TV_SOLVERS = {
    "exact": Method(driver="first-order", tolerance=1e-4, max_steps=200_000),
    "primal-dual": Method("primal-dual", "energy", max_steps=200),
    "homotopy": _tracking(2),
    "homotopy-constant": _tracking(0),
    "homotopy-linear": _tracking(1),
    "homotopy-cubic": _tracking(3),
    "homotopy-lagged": Method(
        "lagged", "none", Homotopy("tv", 2, 0.01, (8, 10), 100, 1e-3), max_steps=5000
    ),
    "czc": replace(_tracking(0), homotopy=_fixed_ratio(0.5, alpha_doublings=3)),
    "melara": replace(
        _tracking(0), line_search="energy", homotopy=_fixed_ratio(0.1, patience=200), max_steps=200
    ),
    "newton": replace(_tracking(0), homotopy=None, max_steps=50),
    "lagged": Method("lagged", "none", max_steps=5000),
    "gradient": _GRADIENT,
}

CATALOGUE: dict[str, dict[str, Entry]] = {
    "guided": {
        "links": Entry(
            Guided,
            defaults.guided,
            {"implicit": Method(driver="steps", max_steps=30, options=_GUIDED)},
            couplings=("local",),
        )
    },
    "mc": {
        "ccfd": Entry(
            MeanCurvature,
            defaults.mean_curvature,
            {
                **_CURVATURE_NEWTON,
                "picard": Method("lagged", "none", max_steps=200, options=_PICARD),
                "mixed": Method(homotopy=Homotopy(), fallback=True, flat_start=True, mixed=True),
                **_MULTILEVEL,
            },
            _BOTH_WALLS,
            _CURVATURE_COUPLINGS,
            constants=("penalty",),
            forms={"mixed": MixedMeanCurvature, **_MULTILEVEL_FORMS},
        ),
        "forward": Entry(
            MeanCurvature,
            defaults.mean_curvature,
            _FORWARD_CURVATURE,
            couplings=_CURVATURE_COUPLINGS,
            deblurs=True,
            constants=("penalty",),
        ),
        "minmod": Entry(
            MultilevelMeanCurvature,
            defaults.mean_curvature,
            _MULTILEVEL,
            couplings=("global", "channel", "local"),  # the smoother is slow under local coupling
            constants=("penalty",),
        ),
        "fem": Entry(
            _when_used("fem", "ContinuousMeanCurvature"),
            defaults.mean_curvature,
            {**_CURVATURE_NEWTON, "mixed": _MIXED_ELEMENTS},
            _BOTH_WALLS,
            forms={"mixed": _when_used("fem_mixed", "MixedElementMeanCurvature")},
        ),
    },
    "tv": {
        "forward": Entry(
            TotalVariation,
            defaults.total_variation,
            _TV_SOLVERS,
            couplings=("local", "channel", "global"),
            deblurs=True,
            forms={"first-order": ExactTotalVariation},
        ),
        "fem": Entry(
            _when_used("fem", "ContinuousTotalVariation"),
            defaults.total_variation,
            {"homotopy": Method(homotopy=Homotopy(step=0.5)), "mixed": _MIXED_ELEMENTS},
            forms={"mixed": _when_used("fem_mixed", "MixedElementTotalVariation")},
        ),
    },
    "fpc": _relaxed(relaxed.FixedPointCurvature, defaults.fixed_point_curvature, 0.01, "smoothing"),
    "rfp": _relaxed(relaxed.RelaxedFixedPoint, defaults.relaxed_fixed_point, 0.07),
    "osv": _relaxed(relaxed.OsherSoleVese, defaults.osher_sole_vese, 0.07),
    "sapiro-ringach": {
        "ccfd": Entry(
            SapiroRingach,
            defaults.sapiro_ringach,
            {"explicit": Method(driver="steps", options=_EXPLICIT)},
            couplings=("local",),
            dimensions=(2,),
        )
    },
}
