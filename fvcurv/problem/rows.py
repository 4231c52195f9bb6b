"""The types of the catalogue's rows. A row declares what it supports; nothing goes by its name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from fvcurv.inputs.layout import Layout
from fvcurv.problem.equation import Equation
from fvcurv.problem.method import Method
from fvcurv.problem.observation import Kind, Observation
from fvcurv.problem.scales import Scales


class Beta(Enum):
    """The values of beta that a form takes."""

    POSITIVE = auto()
    ZERO = auto()
    ABSENT = auto()


@dataclass(frozen=True, kw_only=True)
class Form:
    """One way to write a discrete model, which suits one family of solvers.

    Attributes:
        build: makes the problem or the filter, from its cells, its data and its equation.
        drivers: the drivers of the methods that work on this form.
        linearisation: if several forms have one driver, that of the methods for this one.
        mixed: whether all five fields are unknowns.
        beta: the values of beta that it takes.
        couplings: the ways in which channels can share the regulariser; the first is the default.
        data_terms: the kinds of data term that it takes.
        takes_bounds: whether u can be held within bounds.
        takes_guess: whether a solve can start from a given field u.
        takes_tolerance: whether there is a residual that more steps would reduce.
        has_energy: whether the model is defined by an energy.
        differentiable: whether the residual has a Jacobian.
        finds_alpha: whether a solver can search for the alpha at which the misfit is sigma.
    """

    build: Callable[..., Any]
    drivers: tuple[str, ...] = ("snes",)
    linearisation: str | None = None
    mixed: bool = False
    beta: Beta = Beta.POSITIVE
    couplings: tuple[str, ...] = ("channel",)
    data_terms: tuple[Kind, ...] = (Kind.PLAIN,)
    takes_bounds: bool = False
    takes_guess: bool = True
    takes_tolerance: bool = True
    has_energy: bool = True
    differentiable: bool = True
    finds_alpha: bool = False

    def suits(self, method: Method) -> bool:
        fits = self.linearisation in (None, method.linearisation)
        return fits and method.driver in self.drivers and method.mixed == self.mixed


@dataclass(frozen=True, kw_only=True)
class Discretisation:
    """A model on a scheme.

    Attributes:
        forms: every method in ``solvers`` suits one of these.
        solvers: the named methods. The default is the first that can do what a call asks.
        defaults: the equation whose parameters suit the data.
        boundaries: the wall conditions that it takes.
        dimensions: the numbers of spatial axes that it takes.
        constants: the arguments besides alpha and beta that it takes.
        needs_alpha: whether there is no rule for alpha, so that the user has to give it.
        alpha_has_units: whether alpha is a weight in the data's units, and not a plain factor.
        descends_for: the kinds of data term under which the model's Newton solvers stall. For
            those this scheme is the default, with its solver that descends the energy.
        granule: each rank's block has to start at a multiple of so many cells.
        is_at_its_best: whether it is meant for such data. If not, a call has to name it.
        on_elements: whether its forms are built on finite elements, and not on a grid.
        is_filter: whether its forms build a ``Filter``, which needs no PETSc.
        takes_doubt: whether it has a use for a noise model's ``doubt``.
    """

    forms: tuple[Form, ...]
    solvers: Mapping[str, Method]
    defaults: Callable[[Scales], Equation]
    boundaries: tuple[str, ...] = ("no-flux",)
    dimensions: tuple[int, ...] = (1, 2, 3)
    constants: tuple[str, ...] = ()
    needs_alpha: bool = False
    alpha_has_units: bool = True
    descends_for: tuple[Kind, ...] = ()
    granule: int = 1
    is_at_its_best: Callable[[Layout], bool] = lambda _: True
    on_elements: bool = False
    is_filter: bool = False
    takes_doubt: bool = False

    def takes(self, kind: Kind) -> bool:
        return any(kind in form.data_terms for form in self.forms)

    def solvers_for(self, kind: Kind) -> list[str]:
        return [name for name, one in self.solvers.items() if kind in self.form_for(one).data_terms]

    def without_explicit_start(self, solver: str) -> str:
        """The name of the solver that this one amounts to if it takes no explicit step."""
        method = replace(self.solvers[solver], shortcuts=False)
        return next(name for name, one in self.solvers.items() if one == method)

    def form_for(self, method: Method) -> Form:
        return next(form for form in self.forms if form.suits(method))


@dataclass(frozen=True, kw_only=True)
class DataTermRow:
    """A data term, and when a call gets it.

    Attributes:
        term: a kind, which stands for its built-in term, or else a ``DataTerm`` class.
        applies: whether it is the one for data that were made in this way.
        purpose: for messages, as in "model must be one of mc, tv to deblur".
        default_model: the model of a call that names none.
        preferred_models: such a call gets the first of these instead, if one suits it.
    """

    term: Kind | type[Any]
    applies: Callable[[Observation], bool]
    purpose: str
    default_model: str
    preferred_models: tuple[str, ...] = ()

    @property
    def kind(self) -> Kind:
        return self.term if isinstance(self.term, Kind) else self.term.kind
