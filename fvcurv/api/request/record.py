"""What a stored run found in its data. A repeat takes it from here, and does not look again."""

from dataclasses import dataclass
from typing import Any

from fvcurv.noise.model import NoiseModel


@dataclass(frozen=True, kw_only=True)
class Record:
    """One result of a report.

    Attributes:
        parameters: the result's, as JSON holds them.
        noise: its noise model; None if it needed none.
        signature: that of its data; None if the report is from before there were any.
        clips_counts: whether its release kept counts from coming out negative.
    """

    parameters: dict[str, Any]
    noise: NoiseModel | None
    signature: int | None
    clips_counts: bool
