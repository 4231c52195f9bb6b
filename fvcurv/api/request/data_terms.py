"""The data terms. A call gets the first that applies."""

from fvcurv.pde.data_terms.blurred import BlurredLeastSquares
from fvcurv.pde.data_terms.masked import Interpolation, MaskedLeastSquares
from fvcurv.pde.data_terms.plain import LeastSquares
from fvcurv.pde.data_terms.poisson import BlurredPoisson
from fvcurv.pde.data_terms.weighted import WeightedLeastSquares
from fvcurv.problem.rows import DataTermRow

DATA_TERMS = [
    DataTermRow(
        term=Interpolation,
        applies=lambda observation: observation.exact,
        purpose=" to inpaint",
        default_model="guided",
    ),
    DataTermRow(
        term=BlurredPoisson,
        applies=lambda observation: observation.detector is not None,
        purpose=" to deblur photon counts",
        default_model="tv",
    ),
    DataTermRow(
        term=BlurredLeastSquares,
        applies=lambda observation: observation.psf is not None,
        purpose=" to deblur",
        default_model="tv",
    ),
    DataTermRow(
        term=MaskedLeastSquares,
        applies=lambda observation: observation.gaps is not None,
        purpose=" with missing data",
        default_model="guided",
        preferred_models=("trained",),
    ),
    DataTermRow(
        term=WeightedLeastSquares,
        applies=lambda observation: observation.level_map is not None,
        purpose=" with a map for sigma",
        default_model="guided",
        preferred_models=("trained",),
    ),
    DataTermRow(
        term=LeastSquares,
        applies=lambda _: True,
        purpose="",
        default_model="guided",
        preferred_models=("trained",),
    ),
]
