"""The named solvers. docs/models.md gives the papers' names for them."""

from collections.abc import Iterable
from dataclasses import replace

from fvcurv.problem.method import Homotopy, Method

_EXPLICIT = {"ksp_type": "preonly", "pc_type": "jacobi"}
_GRADIENT = Method(
    linearisation="gradient", line_search="none", max_steps=100_000, options=_EXPLICIT
)

_QUASI_NEWTON = Method(driver="quasi-newton", tolerance=1e-2, max_steps=20_000)

FLOW = {"explicit": Method(driver="steps", options=_EXPLICIT)}


def relaxed(ksp_rtol: float, names: Iterable[str]) -> dict[str, Method]:
    """Each has its linearisation's name."""
    options = {"ksp_type": "bcgs", "pc_type": "jacobi", "ksp_rtol": ksp_rtol, "ksp_divtol": 1e10}
    return {
        name: Method(linearisation=name, driver="steps", max_steps=500, options=options)
        for name in names
    }


# Mean curvature


def _frozen(linearisation: str, line_search: str = "none") -> Method:
    """Algorithms 1 and 2 of Yang, Chen and Yu (2012) for mean curvature."""
    return Method(
        linearisation=linearisation,
        line_search=line_search,
        sweeps=200,
        max_steps=4,
        options={"pc_type": "jacobi", "ksp_rtol": 0.1, "ksp_max_it": 100},
    )


_CURVATURE_NEWTON = {
    "homotopy": Method(
        line_search="auto", homotopy=Homotopy(), fallback=True, flat_start=True, coarser_grids=True
    ),
    "newton": Method(line_search="auto", flat_start=True),
}
_MIXED_ELEMENTS = Method(homotopy=Homotopy(), flat_start=True, max_steps=15, mixed=True)
_CYCLE = {
    "snes_type": "fas",
    "fas_levels_snes_max_it": 2,
    **{f"fas_{level}_snes_type": "ngs" for level in ("levels", "coarse")},
    **{f"fas_{level}_snes_norm_schedule": "none" for level in ("levels", "coarse")},
}

MC_MULTILEVEL = {
    "multigrid": Method(driver="multigrid", max_steps=300, tolerance=1e-4, options=_CYCLE),
    "smoother": Method(
        driver="smoother", max_steps=20_000, tolerance=1e-4, options={"snes_type": "ngs"}
    ),
}
_TIGHT_GMRES = {"ksp_type": "gmres", "ksp_rtol": 1e-3, "ksp_max_it": 300}
# Of Fairag, Chen and Ahmad (2021). It converges slowly, and its first residual, -z, is far smaller
# than the next ones. It gives up sooner if its linear solves keep failing.
_ALGORITHM_1 = Method(
    linearisation="lagged",
    line_search="none",
    zero_start=True,
    max_steps=3000,
    options={**_TIGHT_GMRES, "snes_divergence_tolerance": 1e20, "snes_max_linear_solve_fail": 100},
)
MC_CENTRED = {
    "explicit-start": replace(_CURVATURE_NEWTON["homotopy"], shortcuts=True),
    **_CURVATURE_NEWTON,
    "picard": _ALGORITHM_1,
    "lagged": Method(
        linearisation="lagged",
        line_search="none",
        max_steps=200,
        options={**_TIGHT_GMRES, "pc_type": "jacobi"},
    ),
    "mixed": replace(_CURVATURE_NEWTON["homotopy"], mixed=True),
    **MC_MULTILEVEL,
}
_AUGMENTED = Method(driver="splitting", linearisation="transform", max_steps=400)
MC_FORWARD = {
    "homotopy": _CURVATURE_NEWTON["homotopy"],
    "newton": Method(line_search="energy", max_steps=200),
    "curvature": _frozen("primal-dual"),
    "curvature-lagged": _frozen("lagged"),
    "curvature-newton": _frozen("newton", line_search="bt"),
    "curvature-homotopy": replace(
        _frozen("primal-dual"),
        sweeps=4,
        homotopy=Homotopy(
            path="mc", predictor=0, step=0.01, effort=(17, 17), patience=4, tolerance=1e-6
        ),
    ),
    "curvature-tracking": replace(
        _frozen("primal-dual"),
        sweeps=1,
        sweep_goal=0.1,
        max_steps=20,
        homotopy=Homotopy(
            path="mc", predictor=0, step=0.01, effort=(10, 15), patience=20, tolerance=1e-6
        ),
    ),
    "augmented": _AUGMENTED,
    "augmented-gauss-seidel": replace(
        _AUGMENTED,
        linearisation="gauss-seidel",
        options={
            "ksp_type": "richardson",
            "ksp_max_it": 1,
            "ksp_norm_type": "none",
            "ksp_initial_guess_nonzero": True,
            "pc_type": "sor",
        },
    ),
    "stabilised": Method(linearisation="stabilised", line_search="none", max_steps=5000),
    "gradient": _GRADIENT,
    "quasi-newton": _QUASI_NEWTON,
}
MC_ELEMENTS = {**_CURVATURE_NEWTON, "mixed": _MIXED_ELEMENTS}

OWN_REGULARISER = {
    "homotopy": Method(line_search="energy", homotopy=Homotopy(patience=30), max_steps=200),
    "newton": Method(line_search="energy", max_steps=200),
    "quasi-newton": _QUASI_NEWTON,
}


# Total variation


def _tracking(predictor: int) -> Method:
    """Methods 1 and 2 of Yang, Chen and Yu (2012) for TV. Extrapolation needs accurate points."""
    return Method(
        line_search="none",
        # Their text lengthens the step after 3 corrections or fewer, and their box after fewer.
        homotopy=Homotopy(
            path="tv", predictor=predictor, step=0.01, effort=(4, 5), patience=8, tolerance=3e-5
        ),
        max_steps=12,
        options={"ksp_rtol": 1e-2},
    )


def _fixed_ratio(ratio: float) -> Homotopy:
    """Each stage multiplies beta by ``ratio``."""
    return Homotopy(predictor=0, step=1 - ratio**0.5, effort=None, tolerance=3e-5)


TV_FORWARD = {
    "exact": Method(driver="first-order", tolerance=1e-4, max_steps=200_000),
    "primal-dual": Method(linearisation="primal-dual", line_search="energy", max_steps=200),
    "homotopy": _tracking(predictor=2),
    "homotopy-constant": _tracking(predictor=0),
    "homotopy-linear": _tracking(predictor=1),
    "homotopy-cubic": _tracking(predictor=3),
    "homotopy-lagged": Method(
        linearisation="lagged",
        line_search="none",
        homotopy=Homotopy(
            path="tv", predictor=2, step=0.01, effort=(8, 10), patience=100, tolerance=1e-3
        ),
        max_steps=5000,
    ),
    "czc": replace(_tracking(predictor=0), homotopy=replace(_fixed_ratio(0.5), alpha_doublings=3)),
    "melara": replace(
        _tracking(predictor=0),
        line_search="energy",
        homotopy=replace(_fixed_ratio(0.1), patience=200),
        max_steps=200,
    ),
    "newton": replace(_tracking(predictor=0), homotopy=None, max_steps=50),
    "lagged": Method(linearisation="lagged", line_search="none", max_steps=5000),
    "gradient": _GRADIENT,
    "aos": Method(
        driver="splitting",
        linearisation="aos",
        max_steps=1000,
        options={"ksp_type": "cg", "pc_type": "bjacobi", "ksp_rtol": 1e-10},
    ),
    "fast-tv": Method(
        driver="splitting",
        linearisation="alternating",
        max_steps=200,
        options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-4},
    ),
    "quasi-newton": _QUASI_NEWTON,
}
TGV = {"exact": Method(driver="first-order", tolerance=1e-3, max_steps=200_000)}
SURFACE_FITTING = {"primal-dual": TV_FORWARD["primal-dual"]}
TV_ELEMENTS = {"homotopy": Method(homotopy=Homotopy(step=0.5)), "mixed": _MIXED_ELEMENTS}
