"""TIFF, with ImageJ's and OME's axes and spacing, through tifffile."""

from fvcurv.io.tiffs.reading import inputs, read
from fvcurv.io.tiffs.writing import holds_gaps, storage, write

__all__ = ["holds_gaps", "inputs", "read", "storage", "write"]
