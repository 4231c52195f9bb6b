"""HDF5, through h5py. A result goes into a copy of a file, so that links and scales hold."""

from fvcurv.io.arrays.attributes import holds_gaps
from fvcurv.io.arrays.hdf5.reading import inputs, opened
from fvcurv.io.arrays.hdf5.writing import create, destination, fill, write

__all__ = ["create", "destination", "fill", "holds_gaps", "inputs", "opened", "write"]
