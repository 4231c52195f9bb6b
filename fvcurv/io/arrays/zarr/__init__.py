"""Zarr 2 and 3, and OME-Zarr. A result takes the place of one image, on every level."""

from fvcurv.io.arrays.attributes import holds_gaps
from fvcurv.io.arrays.zarr.placing import destination, outputs
from fvcurv.io.arrays.zarr.reading import inputs, opened
from fvcurv.io.arrays.zarr.writing import create, fill, storage, write

__all__ = [
    "create",
    "destination",
    "fill",
    "holds_gaps",
    "inputs",
    "opened",
    "outputs",
    "storage",
    "write",
]
