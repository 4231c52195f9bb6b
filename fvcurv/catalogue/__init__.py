"""The valid combinations of data term, model, scheme and solver."""

from fvcurv.catalogue.data_terms import DATA_TERMS
from fvcurv.catalogue.models import CATALOGUE

__all__ = ["CATALOGUE", "DATA_TERMS"]
