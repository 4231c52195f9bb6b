"""Signals and matrices in CSV, TSV or plain text.

``tables`` and ``rows`` split the text into cells, ``body`` finds the rows of data among titles and
footers, and ``roles`` tells signals from axes. Writing replaces the signals' cells in the text as
it came.
"""

from fvcurv.io.tables.reading import read
from fvcurv.io.tables.writing import storage, write

__all__ = ["read", "storage", "write"]
