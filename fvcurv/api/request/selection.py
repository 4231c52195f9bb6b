"""Pick a model, a scheme and a method from the catalogue, or say why they do not go together."""

import re

from fvcurv.api import halves
from fvcurv.api.request.checking import Request
from fvcurv.api.request.data_terms import data_term_for
from fvcurv.core.options import KRYLOV_OPTION
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.problem.description import Selection, Task
from fvcurv.problem.method import Method
from fvcurv.problem.observation import UNBOUNDED, Kind, Observation
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta, DataTermRow, Discretisation, Form

_COUPLINGS = "channel", "local", "global"
_ON_MESHES = "tv"  # the default there: about as good as mc, and its energy is convex


def select(request: Request, observation: Observation) -> Selection:
    row, channels = data_term_for(observation), request.samples.layout.channels
    bounded = observation.bounds != UNBOUNDED
    model, remark = _choose_model(request, row)
    if isinstance(model, Regulariser):
        schemes = halves.own_schemes(model)
    else:
        schemes = _able(request, row)[model]
    if request.mesh is not None:
        _require_elements(request, model, schemes, row)
    scheme = _choose_scheme(request, schemes, row.kind, f"{row.purpose} with model {model}")
    discretisation, context = schemes[scheme], f" for model {model} on scheme {scheme}"
    beta, takes_zero = request.beta, any(form.beta is Beta.ZERO for form in discretisation.forms)
    if beta == 0 and not takes_zero:
        raise InputError("beta must be a finite positive number, not 0")
    checks.choice(request.coupling, "coupling", _COUPLINGS)
    coupling = request.coupling if channels > 1 else None  # one channel has nothing to couple

    solver = request.solver
    if isinstance(solver, Method):
        halves.require_petsc("a Method of your own")
        method = _checked_method(solver, discretisation, context)
    else:
        if solver is None:
            descends = bounded or _prefers_descent(request, discretisation, row.kind)
            solver = _default_solver(discretisation, row.kind, beta, coupling, descends)
        solver = checks.choice(solver, "solver", discretisation.solvers, context)
        method = discretisation.solvers[solver]
    form = discretisation.form_for(method)
    _check_form(form, solver, row, beta, coupling, context)
    if bounded and not form.takes_bounds:
        advice = "" if request.has_bounds else "; pass bounds=(None, None) to do without"
        raise InputError(f"solver {solver}{context} takes no bounds{advice}")
    if request.tol is not None and not form.takes_tolerance:
        raise InputError(f"solver {solver}{context} takes a fixed number of steps, and no tol")
    if request.guess is not None:
        require_guess_taken(form, solver, context)
    where = " in a mixed form" if form.mixed else context
    coupling = checks.choice(coupling, "coupling", form.couplings, where)
    if request.groups is not None and not discretisation.is_filter:
        raise InputError(
            f"coupling takes groups of channels only for trained and guided, not {model}"
        )
    return Selection(
        model=model,
        scheme=scheme,
        solver=solver,
        context=context,
        remark=remark,
        discretisation=discretisation,
        form=form,
        method=method,
        coupling=coupling if channels > 1 else "channel",
        boundary=checks.choice(request.boundary, "boundary", discretisation.boundaries, context),
    )


def require_guess_taken(form: Form, solver: str | Method, context: str) -> None:
    if not form.takes_guess:
        raise InputError(f"solver {solver}{context} starts from the data, and takes no guess")


def newton_options(names: list[str]) -> str:
    """Those that are for a SNES, a KSP or a PC, as they would be typed."""
    return " ".join(f"-{name}" for name in names if re.search("(^|_)(snes|ksp|pc|mat)_", name))


def _able(request: Request, row: DataTermRow) -> dict[str, dict[str, Discretisation]]:
    """The models that take this data term, each with those of its schemes that do.

    The schemes for data of this dimension come first.
    """
    ndim = len(request.samples.layout.cell_shape)
    return {
        model: dict(sorted(fit.items(), key=lambda item: ndim not in item[1].dimensions))
        for model, schemes in halves.CATALOGUE.items()
        if (fit := {name: one for name, one in schemes.items() if one.takes(row.kind)})
    }


def _choose_model(request: Request, row: DataTermRow) -> tuple[str | Regulariser, str | None]:
    """The model; and if the call's own PETSc options have chosen it, a remark that says so."""
    if isinstance(request.model, Regulariser):
        return request.model, None
    model, able, remark = request.model, _able(request, row), None
    if request.mesh is not None:
        halves.require_petsc("a field on a mesh")
    if model is None and request.mesh is not None and _ON_MESHES in able:
        model = _ON_MESHES
    elif model is None:
        suited = (name for name in row.preferred_models if _suits(request, able[name]))
        model = next(suited, row.default_model)
        krylov = [f"-{name}" for name in request.own_options if re.match(KRYLOV_OPTION, name)]
        if krylov and model != row.default_model and _is_explicit(able[model]):
            remark = (
                f"model {row.default_model} runs in place of the better {model}, because the call"
                f" has Krylov options ({' '.join(krylov)}), and {model} solves no linear system;"
                " to choose for yourself, name the model"
            )
            model = row.default_model
    if isinstance(model, str) and model in halves.NEED_PETSC:
        halves.require_petsc(f"model {model}")
    return checks.choice(model, "model", able, row.purpose), remark


def _suits(request: Request, schemes: dict[str, Discretisation]) -> bool:
    """Whether a model is at its best on these data, and has all that the call's arguments name."""
    scheme, row = next(iter(schemes.items()))
    layout = request.samples.layout
    if len(layout.cell_shape) not in row.dimensions or not row.is_at_its_best(layout):
        return False
    if request.scheme not in (None, scheme) or request.solver not in (None, *row.solvers):
        return False
    return request.tol is None or any(form.takes_tolerance for form in row.forms)


def _is_explicit(schemes: dict[str, Discretisation]) -> bool:
    """Whether the first scheme solves no linear system."""
    return all(one.driver == "marching" for one in next(iter(schemes.values())).solvers.values())


def _require_elements(
    request: Request, model: str | Regulariser, schemes: dict[str, Discretisation], row: DataTermRow
) -> None:
    """Say why a call on a mesh cannot have finite elements, if it cannot."""
    if request.scheme in tuple(schemes) and not schemes[request.scheme].on_elements:
        raise InputError(f"a mesh needs scheme fem, not {request.scheme}")
    if any(one.on_elements for one in schemes.values()):
        return
    able = [
        name for name, rows in halves.CATALOGUE.items() if any(r.on_elements for r in rows.values())
    ]
    if model in able:
        raise InputError(f"data on a mesh cannot be restored{row.purpose}")
    raise InputError(f"a mesh needs model {' or '.join(able)}, not {model}")


def _choose_scheme(
    request: Request, schemes: dict[str, Discretisation], kind: Kind, context: str
) -> str:
    scheme = request.scheme
    if scheme is None and request.mesh is not None:
        scheme = next((name for name, one in schemes.items() if one.on_elements), None)
    elif scheme is None and isinstance(request.solver, str):
        # Finite elements have to be asked for. Of the rest, prefer one whose default this is.
        defaults = {
            name: one.without_explicit_start(next(iter(one.solvers)))
            for name, one in schemes.items()
            if request.solver in one.solvers and not one.on_elements
        }
        scheme = min(defaults, key=lambda name: defaults[name] != request.solver, default=None)
    elif scheme is None and request.solver is None:
        walls = (
            name for name, one in schemes.items() if request.boundary in (None, *one.boundaries)
        )
        scheme = next((name for name in walls if kind in schemes[name].descends_for), None)
    return checks.choice(scheme, "scheme", schemes, context)


def _prefers_descent(request: Request, row: Discretisation, kind: Kind) -> bool:
    """Whether to pass over Newton's method, for a call that shows no interest in it.

    On a blurred volume it is slow, but it is still the better way to a small tolerance.
    """
    roughly = request.tol is None and not request.finds_alpha
    blurred_volume = kind is Kind.NONLOCAL and len(request.samples.layout.cell_shape) == 3
    suits = kind in (Kind.LIKELIHOOD, *row.descends_for) or (blurred_volume and roughly)
    return suits and request.task is not Task.STUDY and not newton_options(request.option_names)


def _default_solver(
    discretisation: Discretisation,
    kind: Kind,
    beta: float | None,
    coupling: str | None,
    descends: bool,
) -> str | None:
    """The first solver that can do what is asked.

    One that needs beta = 0 is only for denoising, unless the call gives that beta.

    With ``descends``, those that take bounds come first.
    """
    forms = {name: discretisation.form_for(one) for name, one in discretisation.solvers.items()}
    first = [name for name in forms if forms[name].takes_bounds and descends and beta != 0]
    denoises = kind in (Kind.PLAIN, Kind.WEIGHTED, Kind.MASKED)
    wants_zero = beta == 0 or (beta is None and denoises)
    for name in *first, *forms:
        form = forms[name]
        fits = kind in form.data_terms and coupling in (None, *form.couplings)
        if (form.beta is not Beta.ZERO or wants_zero) and (fits or beta == 0):
            return name
    return None


def _check_form(
    form: Form,
    solver: str | Method,
    row: DataTermRow,
    beta: float | None,
    coupling: str | None,
    context: str,
) -> None:
    if row.kind not in form.data_terms:
        raise InputError(f"solver {solver}{context} cannot be used{row.purpose}")
    if form.beta is Beta.ZERO and (beta or coupling not in (None, *form.couplings)):
        couplings = " or ".join(sorted(form.couplings))
        raise InputError(f"solver {solver} is for beta = 0, and for {couplings} coupling")
    if form.beta is Beta.POSITIVE and beta == 0:
        raise InputError(f"beta must be positive for solver {solver}; solver exact takes beta = 0")
    if form.beta is Beta.ABSENT and beta is not None:
        raise InputError(f"there is no beta{context}; leave it out")


def _checked_method(method: Method, discretisation: Discretisation, context: str) -> Method:
    """A method of the user's own may combine the parts that the named ones of its family have."""

    def family(one: Method) -> object:
        return one.mixed, one.driver, bool(one.sweeps)

    alike = [named for named in discretisation.solvers.values() if family(named) == family(method)]
    if not alike:
        raise InputError(f"this Method's mixed, driver and sweeps match no solver{context}")
    kinds = dict.fromkeys(named.linearisation for named in alike)
    checks.choice(method.linearisation, "linearisation", kinds, context)
    if method.line_search == "energy" and all(named.line_search != "energy" for named in alike):
        raise InputError(
            f'line_search="energy" needs an energy to search, and there is none{context}'
        )
    if (plan := method.homotopy) is not None:
        checks.choice(plan.path, "path", ("geometric", "tv", "mc"))
        if plan.predictor not in range(4):
            raise InputError(f"predictor must be 0, 1, 2 or 3, not {plan.predictor!r}")
        if not 0 < plan.step < 1:
            raise InputError(f"step must lie between 0 and 1, not {plan.step!r}")
    return method
