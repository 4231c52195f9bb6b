"""The valid combinations of data term, model, scheme and solver."""

from fvcurv.catalogue.models import CATALOGUE

__all__ = ["CATALOGUE"]
