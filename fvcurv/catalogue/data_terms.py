"""The data terms. A call gets the first that applies."""

from fvcurv.catalogue.rows import DataTermRow
from fvcurv.data_terms.blurred import BlurredLeastSquares
from fvcurv.data_terms.plain import LeastSquares

DATA_TERMS = [
    DataTermRow(
        term=BlurredLeastSquares,
        applies=lambda observation: observation.psf is not None,
        purpose=" to deblur",
        default_model="tv",
    ),
    DataTermRow(term=LeastSquares, applies=lambda _: True, purpose="", default_model="guided"),
]
