"""TIFF, with ImageJ's and OME's axes and spacing, through tifffile."""

from fvcurv.io.images.tiff.reading import inputs, opened, read
from fvcurv.io.images.tiff.writing import holds_gaps, storage, write

__all__ = ["holds_gaps", "inputs", "opened", "read", "storage", "write"]
