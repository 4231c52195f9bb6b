"""FITS, through Astropy. A file's other header-data units (HDUs), and every card, are kept."""

from fvcurv.io.images.fits.reading import read
from fvcurv.io.images.fits.writing import fits_scaling, holds_gaps, storage, write

__all__ = ["fits_scaling", "holds_gaps", "read", "storage", "write"]
