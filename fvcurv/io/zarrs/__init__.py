"""Zarr 2 and 3, and OME-Zarr. A result takes the place of one image, on every level."""

from fvcurv.io.zarrs.placing import destination, outputs
from fvcurv.io.zarrs.reading import inputs, opened, read
from fvcurv.io.zarrs.writing import create, fill, holds_gaps, storage, write

__all__ = [
    "create",
    "destination",
    "fill",
    "holds_gaps",
    "inputs",
    "opened",
    "outputs",
    "read",
    "storage",
    "write",
]
