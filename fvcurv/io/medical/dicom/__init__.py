"""DICOM, through pydicom: one file, or a series in a folder."""

from fvcurv.io.medical.dicom.reading import inputs, read
from fvcurv.io.medical.dicom.writing import holds_gaps, outputs, storage, write

__all__ = ["holds_gaps", "inputs", "outputs", "read", "storage", "write"]
