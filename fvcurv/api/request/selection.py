"""Pick a model, a scheme and a method from the catalogue, or say why they do not go together."""

import re
from dataclasses import dataclass

from fvcurv.api.catalogue import CATALOGUE, DATA_TERMS
from fvcurv.api.request.arguments import Arguments, Task
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.pde.catalogue.models import schemes_of
from fvcurv.pde.data_terms.term import UNBOUNDED, DataTerm, Kind, Observation
from fvcurv.pde.petsc import PETSc, option_sources
from fvcurv.pde.solvers.newton.homotopy import PAPER_PATHS
from fvcurv.problem.method import Method
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta, DataTermRow, Discretisation, Form

_COUPLINGS = "channel", "local", "global"
_ON_MESHES = "tv"  # the default there: about as good as mc, and its energy is convex


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The rows of the catalogue that a call gets, and the names that go with them."""

    model: str | Regulariser
    scheme: str
    solver: str | Method
    data_term: type[DataTerm]
    discretisation: Discretisation
    form: Form
    method: Method
    coupling: str
    boundary: str

    @property
    def context(self) -> str:
        return _context(self.model, self.scheme)


def data_term_for(observation: Observation) -> DataTermRow:
    return next(row for row in DATA_TERMS if row.applies(observation))


def select(given: Arguments, observation: Observation, layout: Layout) -> Selection:
    row, channels = data_term_for(observation), layout.channels
    bounded = observation.bounds != UNBOUNDED
    model, schemes = _choose_model(given, row, layout)
    if given.mesh is not None:
        _require_elements(given, model, schemes, row)
    scheme = _choose_scheme(given, schemes, row.term.kind, f"{row.purpose} with model {model}")
    discretisation, context = schemes[scheme], _context(model, scheme)
    takes_zero = any(form.beta is Beta.ZERO for form in discretisation.forms)
    beta = checks.number(given.beta, "beta", zero=takes_zero)
    checks.choice(given.coupling, "coupling", _COUPLINGS)
    coupling = given.coupling if channels > 1 else None  # one channel has nothing to couple

    solver = given.solver
    if isinstance(solver, Method):
        method = _checked_method(solver, discretisation, context)
    else:
        if solver is None:
            descends = bounded or _prefers_descent(given, discretisation, row.term.kind, layout)
            solver = _default_solver(discretisation, row.term.kind, beta, coupling, descends)
        solver = checks.choice(solver, "solver", discretisation.solvers, context)
        method = discretisation.solvers[solver]
    form = discretisation.form_for(method)
    _check_form(form, solver, row, beta, coupling, context)
    if bounded and not form.takes_bounds:
        advice = "" if given.bounds is not None else "; pass bounds=(None, None) to do without"
        raise InputError(f"solver {solver}{context} takes no bounds{advice}")
    if given.tol is not None and not form.takes_tolerance:
        raise InputError(f"solver {solver}{context} takes a fixed number of steps, and no tol")
    if given.guess is not None:
        require_guess_taken(form, solver, context)
    where = " in a mixed form" if form.mixed else context
    coupling = checks.choice(coupling, "coupling", form.couplings, where)
    return Selection(
        model=model,
        scheme=scheme,
        solver=solver,
        data_term=row.term,
        discretisation=discretisation,
        form=form,
        method=method,
        coupling=coupling if channels > 1 else "channel",
        boundary=checks.choice(given.boundary, "boundary", discretisation.boundaries, context),
    )


def require_guess_taken(form: Form, solver: str | Method, context: str) -> None:
    if not form.takes_guess:
        raise InputError(f"solver {solver}{context} starts from the data, and takes no guess")


def _context(model: str | Regulariser, scheme: str) -> str:
    return f" for model {model} on scheme {scheme}"


def _choose_model(
    given: Arguments, row: DataTermRow, layout: Layout
) -> tuple[str | Regulariser, dict[str, Discretisation]]:
    """The model, and those of its schemes that take the data term."""
    if isinstance(given.model, Regulariser):
        return given.model, schemes_of(given.model)
    able = {
        model: fit
        for model, schemes in CATALOGUE.items()
        if (fit := {name: one for name, one in schemes.items() if one.takes(row.term.kind)})
    }
    named = given.model
    if named is None and given.mesh is not None and _ON_MESHES in able:
        named = _ON_MESHES
    elif named is None:
        suited = (name for name in row.preferred_models if _suits(given, able[name], layout))
        named = next(suited, row.default_model)
    model = checks.choice(named, "model", able, row.purpose)
    return model, able[model]


def _require_elements(
    given: Arguments, model: str | Regulariser, schemes: dict[str, Discretisation], row: DataTermRow
) -> None:
    """Say why a call on a mesh cannot have finite elements, if it cannot."""
    if given.scheme in tuple(schemes) and not schemes[given.scheme].on_elements:
        raise InputError(f"a mesh needs scheme fem, not {given.scheme}")
    if any(one.on_elements for one in schemes.values()):
        return
    able = [name for name, rows in CATALOGUE.items() if any(r.on_elements for r in rows.values())]
    if model in able:
        raise InputError(f"data on a mesh cannot be restored{row.purpose}")
    raise InputError(f"a mesh needs model {' or '.join(able)}, not {model}")


def _suits(given: Arguments, schemes: dict[str, Discretisation], layout: Layout) -> bool:
    """Whether a model is at its best on these data, and has all that the call asks for."""
    scheme, row = next(iter(schemes.items()))
    if not row.is_at_its_best(layout) or not isinstance(given.solver, str | None):
        return False
    if given.scheme not in (None, scheme) or given.solver not in (None, *row.solvers):
        return False
    iterates = any(form.takes_tolerance for form in row.forms)
    return iterates or (given.tol is None and not _has_krylov_options(given))


def _has_krylov_options(given: Arguments) -> bool:
    """Whether a KSP of this call's would find options, from any source."""
    prefix, shared = _prefix(given), [*option_sources.typed_options(), *PETSc.Options().getAll()]
    names = [
        *option_sources.parse(given.petsc_options),
        *(n for n in shared if n.startswith(prefix)),
    ]
    return any(re.match("(ksp|pc|mat|mg|sub)_|help$", name.removeprefix(prefix)) for name in names)


def _prefix(given: Arguments) -> str:
    return given.options_prefix if isinstance(given.options_prefix, str) else ""


def _choose_scheme(
    given: Arguments, schemes: dict[str, Discretisation], kind: Kind, context: str
) -> str:
    scheme = given.scheme
    if scheme is None and given.mesh is not None:
        scheme = next((name for name, one in schemes.items() if one.on_elements), None)
    elif scheme is None and isinstance(given.solver, str):
        # Finite elements have to be asked for. Of the rest, prefer one whose default this is.
        defaults = {
            name: one.without_explicit_start(next(iter(one.solvers)))
            for name, one in schemes.items()
            if given.solver in one.solvers and not one.on_elements
        }
        scheme = min(defaults, key=lambda name: defaults[name] != given.solver, default=None)
    elif scheme is None and given.solver is None:
        walls = (name for name, one in schemes.items() if given.boundary in (None, *one.boundaries))
        scheme = next((name for name in walls if kind in schemes[name].descends_for), None)
    return checks.choice(scheme, "scheme", schemes, context)


def tunes_linear_solves(given: Arguments) -> bool:
    """Whether the call, or the command line, has options for a SNES, a KSP or a PC."""
    typed = [name for name in option_sources.typed_options() if name.startswith(_prefix(given))]
    names = [*option_sources.parse(given.petsc_options), *typed]
    return any(re.search("(^|_)(snes|ksp|pc|mat)_", name) for name in names)


def _prefers_descent(given: Arguments, row: Discretisation, kind: Kind, layout: Layout) -> bool:
    """Whether to pass over Newton's method, for a call that shows no interest in it.

    On a blurred volume it is slow, but it is still the better way to a small tolerance.
    """
    roughly = given.tol is None and not given.finds_alpha
    blurred_volume = kind is Kind.NONLOCAL and len(layout.cell_shape) == 3
    suits = kind in (Kind.LIKELIHOOD, *row.descends_for) or (blurred_volume and roughly)
    return suits and given.task is not Task.STUDY and not tunes_linear_solves(given)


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
    if row.term.kind not in form.data_terms:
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
        checks.choice(plan.path, "path", ("geometric", *PAPER_PATHS))
        if plan.predictor not in range(4):
            raise InputError(f"predictor must be 0, 1, 2 or 3, not {plan.predictor!r}")
        if not 0 < plan.step < 1:
            raise InputError(f"step must lie between 0 and 1, not {plan.step!r}")
    return method
