"""Where the data's values are kept, and where the restored ones go."""

from fvcurv.problem.samples.base import NOTHING_KNOWN, Samples, blanked, checksum
from fvcurv.problem.samples.memory import SamplesInMemory

__all__ = ["NOTHING_KNOWN", "Samples", "SamplesInMemory", "blanked", "checksum"]
