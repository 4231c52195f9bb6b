"""A method is a choice of parts. The named ones are rows in the catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Homotopy:
    """Continuation in beta, from a large value to the one asked for.

    Attributes:
        path: "geometric", which starts at a beta chosen from the data; or "tv",
            beta = (1 - t)^2 / t^2, or "mc", beta = (1 - t) / t^2, which start at u = z.
        predictor: degree, 0 to 3, of the polynomial in t through the last solutions.
        step: the first step, as a share of 1 - t.
        effort: the step grows after fewer corrector steps than the first number, and shrinks
            after more than the second. None keeps it fixed.
        patience: corrector steps after which a stage on the way is rejected.
        tolerance: relative residual for the stages on the way.
        alpha_doublings: stages at the first beta that double alpha up to its value.

    Example:
        >>> import fvcurv
        >>> method = fvcurv.Method(homotopy=fvcurv.Homotopy(predictor=2, step=0.2))
        >>> fvcurv.denoise([1, 3, 2, 8, 9, 7], "tv", alpha=2, beta=1e-3, solver=method).stages > 3
        True
    """

    path: str = "geometric"
    predictor: int = 1
    step: float = 0.35
    effort: tuple[int, int] | None = (3, 5)
    patience: int = 10
    tolerance: float = 1e-2
    alpha_doublings: int = 0


@dataclass(frozen=True)
class Method:
    """A corrector, alone or inside a homotopy.

    Attributes:
        linearisation: the matrix of a step, such as "newton", "lagged" or "primal-dual".
        line_search: a PETSc line search on the residual, "energy" for Armijo's on the energy, or
            "none" for full steps. "auto" is "energy" where the equation is the energy's gradient,
            and "bt" elsewhere.
        homotopy: None starts the corrector from the data at the final beta.
        fallback: whether pseudo-transient continuation takes over when the corrector stalls.
        max_steps: corrector steps allowed at the final beta.
        tolerance: the relative residual to reach when ``tol`` is not given. Unlike ``tol``, it
            gives way if rounding keeps the residual above it.
        mixed: whether to solve for all five fields rather than for u alone.
        options: PETSc options, which the user's own override.
        flat_start: whether a stiff problem first gets Newton steps from a flat field. The MC
            equation has several solutions; if one has no edges, these steps find it.
        sweeps: if not zero, the fixed point curvature method: this many times at most for each
            beta, the outer operator is frozen and the corrector solves what remains.
        driver: "snes", or the name of a solver that is not made of correctors.
        sweep_goal: if given, a sweep has to cut its residual to this share within the steps
            allowed. Otherwise it fails, and a homotopy tries a shorter step.
        shortcuts: whether the homotopy may be followed on coarser grids if the problem is stiff,
            and by explicit steps if it is not.
        coarser_grids: the first of those shortcuts alone, so that every step is the corrector's.
        zero_start: whether a corrector without a homotopy starts from x = 0, not from the data.
            That is a constant u, since a solver may see the data less an offset.

    Example:
        >>> import fvcurv
        >>> lagged = fvcurv.Method(linearisation="lagged", line_search="none", max_steps=500)
        >>> fvcurv.denoise([1, 3, 2, 8, 9, 7], "tv", alpha=1, beta=1, solver=lagged).converged
        True
    """

    linearisation: str = "newton"
    line_search: str = "bt"
    homotopy: Homotopy | None = None
    fallback: bool = False
    max_steps: int = 50
    tolerance: float = 1e-6
    mixed: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    flat_start: bool = False
    sweeps: int = 0
    driver: str = "snes"
    sweep_goal: float | None = None
    shortcuts: bool = False
    coarser_grids: bool = False
    zero_start: bool = False
