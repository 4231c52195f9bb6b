"""HDF5, through h5py. A result goes into a copy of a file, so that links and scales hold."""

from fvcurv.io.arrays.hdf5.reading import datasets, inputs, opened, read
from fvcurv.io.arrays.hdf5.writing import (
    contents,
    create,
    destination,
    fill,
    holds_gaps,
    storage,
    write,
)

__all__ = [
    "contents",
    "create",
    "datasets",
    "destination",
    "fill",
    "holds_gaps",
    "inputs",
    "opened",
    "read",
    "storage",
    "write",
]
