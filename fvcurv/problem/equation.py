"""The choices that define a discrete equation."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvcurv.problem.observation import Kind, Observation


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """The parameters of an equation. Each model reads the fields that apply to it.

    Attributes:
        alpha: the regulariser's weight.
        beta: the term under the root in s = sqrt(|grad u|^2 + beta).
        scheme: the name of the stencil.
        boundary: the second wall condition of a fourth-order equation.
        coupling: how the channels share the regulariser.
        by_group: for a filter that takes groups of channels in turn, the equation of each.
        data_term: the cost of a misfit: the built-in term of a kind, or a ``DataTerm`` class.
        observation: what the data term needs to know.
        penalty: for curvature models, the share of |kappa| in a cell's cost.
        smoothing: for fixed point curvature, the Gaussian's first and last width. For TGV and
            surface fitting, the last is the weight of the second derivatives, a length.
        steps: for models that are defined by a number of steps, that number.
        noise_levels: for the guided and the trained model, the noise level of each channel.
        noise_colour: for the trained model, how the noise differs from white noise.
        noise_spectrum: for the trained model on a volume, that of noise which is not white.
        doubt: for the trained model, how far the noise may be from all that, from 0 to 1.
        difficulty: for the guided model, the noise level divided by the contrast.
        contrast: for guided inpainting, the range of most of the data.
    """

    alpha: float
    beta: float = 0.0
    scheme: str = "ccfd"
    boundary: str = "no-flux"
    coupling: str = "channel"
    by_group: dict[tuple[int, ...], "Equation"] = field(default_factory=dict)
    data_term: Kind | type[Any] = Kind.PLAIN
    observation: Observation = field(default_factory=Observation)
    penalty: float = 0.0
    smoothing: tuple[float, ...] = (0.0, 0.0)
    steps: int = 1
    noise_levels: tuple[float, ...] = ()
    noise_colour: tuple[float, ...] = ()
    doubt: float = 0.0
    difficulty: float = 0.0
    contrast: float = 1.0
    noise_spectrum: np.ndarray | None = None
