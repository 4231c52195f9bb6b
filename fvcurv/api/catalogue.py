"""The valid combinations of data term, model, scheme and solver."""

from fvcurv.api.request.data_terms import DATA_TERMS
from fvcurv.pde.catalogue.models import CATALOGUE

ELEMENT_SCHEMES = [
    name for schemes in CATALOGUE.values() for name, one in schemes.items() if one.on_elements
]

__all__ = ["CATALOGUE", "DATA_TERMS", "ELEMENT_SCHEMES"]
