"""The one description of a problem, from which everything else is built."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from fvcurv.core.distributed import Cells, DistributedArray, Field, grown
from fvcurv.core.options import OptionValues
from fvcurv.inputs.mesh import Mesh
from fvcurv.noise.equivalent import white_equivalent
from fvcurv.noise.estimation.estimate import Measurement
from fvcurv.noise.level_maps import GivenMap, LevelMap
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.problem.equation import Equation
from fvcurv.problem.method import Method
from fvcurv.problem.observation import Marks
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Discretisation, Form
from fvcurv.problem.samples import Samples, checksum

Groups = tuple[tuple[int, ...], ...]
"""Sets of channels, by their indices. Those in one set share their edges."""


class Task(Enum):
    """Which call is being made."""

    RESTORE = auto()
    """``denoise``, or with a psf ``deblur``."""
    INPAINT = auto()
    STUDY = auto()
    """``pose``, which has to be told whatever is not in the plain equation."""


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The rows of the catalogue that a call gets, and the names that go with them."""

    model: str | Regulariser
    scheme: str
    solver: str | Method
    discretisation: Discretisation
    form: Form
    method: Method
    coupling: str
    boundary: str
    context: str
    """For messages: " for model mc on scheme ccfd"."""
    remark: str | None
    """What the user has to be told of how the model was chosen."""


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A model with an entry for each channel, and the parts that act on it."""

    model: NoiseModel
    level_map: LevelMap | None
    stabiliser: Stabiliser | None
    measurement: Measurement | None = None
    """If the model was measured, the other readings of the data."""

    @property
    def white_levels(self) -> tuple[float, ...]:
        """For each channel, the level of the white noise that the solver is told of."""
        return tuple(sigma * white_equivalent(self.model)[0] for sigma in self.model.sigma)


class Prediction(NamedTuple):
    """What a series says of one of its frames. The arrays are whole, with the channels last.

    Attributes:
        values: the frame's picture, in the model's units, but for a constant.
        trust: from 0 to 1, how far to go by that, and not by the frame alone.
        components: how many components of the series it is made of.
        is_whole: whether the frame has no component of its own besides.
    """

    values: np.ndarray
    trust: np.ndarray
    components: int
    is_whole: bool


class Review(NamedTuple):
    """What the user is to be warned of."""

    choice: str | None
    """Why the model is not the usual one, if the call's own PETSc options are the reason."""
    suspects_colour: bool
    """Whether the last axis may be one of colours that the user forgot to name."""
    looks_for_mosaic: bool
    looks_for_outliers: bool
    sets_amount: bool
    """Whether the user has chosen how much is removed."""
    checks_residual: bool
    noise_was_found: bool
    """False if the user has said anything of the noise."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Description:
    """All that the later stages know of a call. It holds no PETSc object.

    Attributes:
        samples: the data.
        mesh: for finite elements, the cells that the data sit on.
        selection: the model, scheme and method.
        equation: their parameters, in the solver's units.
        noise: what is known of it, if that was given or needed.
        channel_scales: what each channel is divided by. Zero leaves a channel as it came.
        constant_regions: the values that have no noise, and stay as they came; None if none do.
        margin: how many cells round a block it takes to find those.
        holds_counts: whether the data are counts, so that no value of the result is negative.
        parameters: every value in use, in the user's units, by the argument that sets it.
        finds_alpha: whether alpha is to be the one at which the misfit matches the noise.
        replaces_outliers: whether the samples' flaws are restored, and not left as they came.
        tolerance: the relative residual that the user asked for.
        guess: the first iterate, in the user's units.
        petsc_options: those of the call itself.
        options_prefix: what the names of all its options start with.
        masked_input: the image, if it came as a masked array. The result then gets its mask.
        predict: for a frame that is restored together with others, makes its prediction.
    """

    task: Task
    samples: Samples
    mesh: Mesh | None
    selection: Selection
    equation: Equation
    noise: Noise | None
    channel_scales: tuple[float, ...]
    constant_regions: Marks | None
    margin: int
    holds_counts: bool
    parameters: dict[str, Any]
    finds_alpha: bool
    replaces_outliers: bool
    tolerance: float | None
    guess: Field | None
    petsc_options: OptionValues
    options_prefix: str
    callback: Callable[[Any], object] | None
    progress: bool | None
    review: Review
    masked_input: np.ma.MaskedArray | None
    meshio_mesh: Any
    predict: Callable[[], Prediction] | None = None

    @property
    def needs_solving(self) -> bool:
        """False if there is no noise to remove. The solution is then the data over the gain."""
        complete = self.task is Task.INPAINT and not self.samples.has_gaps
        smooths = self.equation.alpha > 0 and any(self.channel_scales)
        return smooths and not complete and self.samples.varies()

    @property
    def has_one_scale(self) -> bool:
        """Whether the model takes all channels at once, in the data's units."""
        return set(self.channel_scales) == {1.0} and not self.equation.by_group

    @property
    def stabiliser(self) -> Stabiliser | None:
        return None if self.noise is None else self.noise.stabiliser

    @property
    def middle(self) -> float | np.ndarray:
        """The middle of the data's range once they are stabilised, or that of each channel's."""
        limits = np.outer([self.samples.low, self.samples.high], np.ones(len(self.channel_scales)))
        if not self.has_one_scale:
            limits = self.samples.sampled_ranges()
        if self.stabiliser is not None:
            limits = self.stabiliser.forward(limits)
        if self.has_one_scale:
            return float(limits.min() / 2 + limits.max() / 2)
        return np.asarray(limits[0] / 2 + limits[1] / 2)

    def with_parameters(self, alpha: float, beta: float | None) -> Self:
        """The same problem with these, which are in the user's units."""
        weight = alpha / self.equation.observation.gain**2
        by_group = {
            group: replace(one, alpha=weight) for group, one in self.equation.by_group.items()
        }
        equation = replace(self.equation, alpha=weight, beta=beta or 0.0, by_group=by_group)
        parameters = self.parameters | {"alpha": alpha, "beta": beta}
        return replace(self, equation=equation, parameters=parameters)

    def hold(self, cells: Cells) -> None:
        """Bring all that a solve reads of these cells within this rank's reach. Collective."""
        shape, level_map = self.samples.layout.cell_shape, self.equation.observation.level_map
        self.samples.hold(grown(cells, shape, self.margin))
        if level_map is not None:
            level_map.hold(cells)
        if isinstance(self.guess, DistributedArray):
            self.guess.hold(cells)

    def untouched(self, cells: Cells) -> np.ndarray | None:
        """Which values of a block go into the result as they came; None if none do."""
        kinds = [self._untouched_by_gaps(cells)]
        if self.constant_regions is not None:
            kinds.append(self.constant_regions(cells))
        if not all(self.channel_scales):  # a gap that is to be filled still is
            kinds.append(np.equal(self.channel_scales, 0) & ~self.samples.gaps(cells))
        found = [marks for marks in kinds if marks is not None]
        return reduce(np.logical_or, found) if found else None

    def _untouched_by_gaps(self, cells: Cells) -> np.ndarray | None:
        samples = self.samples
        if not samples.has_gaps:
            return None
        gaps, flaws = samples.gaps(cells), False if samples.flaws is None else samples.flaws[cells]
        if self.task is Task.INPAINT:
            return ~gaps | flaws
        return gaps & ~np.asarray(flaws) if self.replaces_outliers else gaps

    def fingerprint(self) -> dict[str, object]:
        """What has to be equal on all ranks, by the name that the user knows it by."""
        mesh, observation = self.mesh, self.equation.observation
        sigma = self.parameters.get("sigma")
        if isinstance(observation.level_map, GivenMap):
            sigma = checksum(observation.level_map.levels)
        return {
            "image": self.samples.checksum(),
            "mesh": mesh and mesh.checksum(),
            **self.parameters,
            "model": str(self.selection.model),
            "sigma": sigma,
            "psf": (checksum(observation.psf), observation.gain),
            "missing": None,  # the image's checksum covers it
            "outliers": self.replaces_outliers,
            "discrepancy": self.finds_alpha,
            "guess": checksum(self.guess),
            "petsc_options": self.petsc_options,
            "options_prefix": self.options_prefix,
        }
