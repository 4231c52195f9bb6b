"""The data term that goes with each kind, unless a row names a class of its own."""

from fvcurv.pde.data_terms.blurred import BlurredLeastSquares
from fvcurv.pde.data_terms.masked import Interpolation, MaskedLeastSquares
from fvcurv.pde.data_terms.plain import LeastSquares
from fvcurv.pde.data_terms.poisson import BlurredPoisson
from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.data_terms.weighted import WeightedLeastSquares
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Kind

BUILT_IN: dict[Kind, type[DataTerm]] = {
    Kind.PLAIN: LeastSquares,
    Kind.WEIGHTED: WeightedLeastSquares,
    Kind.MASKED: MaskedLeastSquares,
    Kind.NONLOCAL: BlurredLeastSquares,
    Kind.LIKELIHOOD: BlurredPoisson,
    Kind.CONSTRAINT: Interpolation,
}


def data_term_of(equation: Equation) -> type[DataTerm]:
    term = equation.data_term
    return BUILT_IN[term] if isinstance(term, Kind) else term
