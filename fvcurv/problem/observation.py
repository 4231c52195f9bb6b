"""How the data were made, and the kinds of data term that follow from that."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fvcurv.noise.level_maps import LevelMap
from fvcurv.noise.model import NoiseModel

Marks = Callable[[tuple[slice, ...]], np.ndarray]
"""Says which values in a block of cells are of some kind. Its array has the channels last."""
UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """What is known about how the data were made.

    Attributes:
        psf: the blur's kernel on the grid's axes, scaled to sum to one; None if there is no blur.
        gain: the sum that the kernel had. The solvers see the data divided by it.
        level_map: how the noise's level varies in space; None if it does not.
        gaps: where there is no datum; None if there are no gaps. A term's data hold a guess there.
        exact: whether the known data are free of noise, so that only the gaps are to be found.
        saturation: the level, in the user's units, from which a datum is only a lower bound.
        saturated: where the data reach that level; None if they never do.
        detector: for counted photons, a model with a positive gain for each channel.
        bounds: the least and the most that u can be, in the user's units.
        is_blank: whether the data are known to be noise, but for the odd event.
    """

    psf: np.ndarray | None = None
    gain: float = 1.0
    level_map: LevelMap | None = None
    gaps: Marks | None = None
    exact: bool = False
    saturation: float = np.inf
    saturated: Marks | None = None
    detector: NoiseModel | None = None
    bounds: tuple[float, float] = UNBOUNDED
    is_blank: bool = False


class Kind(Enum):
    """The structure of a data term's Hessian. A model declares which kinds it can take."""

    PLAIN = auto()
    """The identity: the term is |u - z|^2 / 2."""
    WEIGHTED = auto()
    """One over the squares of the observation's level map."""
    MASKED = auto()
    """The Hessian of a plain or a weighted term, but zero in the observation's gaps."""
    POINTWISE = auto()
    """Any other diagonal: each cell's cost depends on that cell alone."""
    NONLOCAL = auto()
    """One that joins cells, as that of a blur does, and is bounded."""
    LIKELIHOOD = auto()
    """One that joins cells, and changes with u beyond any useful bound."""
    CONSTRAINT = auto()
    """Zero: the term costs nothing, but its bounds hold u to the known data."""
