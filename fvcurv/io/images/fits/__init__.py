"""FITS, through Astropy. A file's other header-data units (HDUs), and every card, are kept."""

from fvcurv.io.images.fits.reading import opened, read
from fvcurv.io.images.fits.writing import fits_scaling, holds_gaps, storage, write

__all__ = ["fits_scaling", "holds_gaps", "opened", "read", "storage", "write"]
