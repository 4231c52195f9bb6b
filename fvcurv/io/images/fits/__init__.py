"""FITS, through Astropy. The other units of a file, and every card, are carried over."""

from fvcurv.io.images.fits.reading import read
from fvcurv.io.images.fits.writing import fits_scaling, holds_gaps, storage, write

__all__ = ["fits_scaling", "holds_gaps", "read", "storage", "write"]
