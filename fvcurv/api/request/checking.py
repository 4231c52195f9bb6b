"""The first stage of a call: check each argument by itself, and against the data's shape.

Whether the arguments suit each other and the data's values is for the next stage to find.
"""

import numbers
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvcurv import psf
from fvcurv.api import halves
from fvcurv.api.request.arguments import Arguments, Callback, OwnOptions
from fvcurv.api.request.record import Record
from fvcurv.api.sigma import level_map_of, levels_of
from fvcurv.core.distributed import DistributedArray, Field
from fvcurv.core.options import OptionValues
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.level_maps import GivenMap
from fvcurv.noise.model import LAWS, NoiseModel
from fvcurv.problem.description import Groups, Task
from fvcurv.problem.method import Method
from fvcurv.problem.observation import UNBOUNDED, Observation
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.samples import Samples, SamplesInMemory

_PENALTIES = {"square": 0.0, "blend": 0.5, "absolute": 1.0}  # the share of |kappa| in the cost


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The arguments in plain types. None stands for one that was left open.

    Attributes:
        observation: what the call states of how the data were made.
        record: what the run that this one repeats has found.
        coupling: with ``groups``, "local".
        levels: sigma for each channel; of a map, its typical value.
        may_be_mosaic: False if the call says that the data are none.
        constants: those of ``penalty``, ``smoothing`` and ``steps`` that were given.
        sets_own_weight: whether it gives an alpha that is in the data's units, and no plain factor.
        option_names: those of ``petsc_options``, and those typed for the program, less the prefix.
        own_options: the ones among those that may have a say in the model.
        echo: the arguments that the result's parameters are to show in the form that they came in.
    """

    task: Task
    samples: Samples
    observation: Observation
    record: Record | None
    model: str | Regulariser | None
    scheme: str | None
    solver: str | Method | None
    coupling: str | None
    groups: Groups | None
    channel_scales: tuple[float, ...] | None
    keep_constant: bool | None
    boundary: str | None
    noise: str | NoiseModel | None
    levels: tuple[float, ...] | None
    outliers: bool
    has_bounds: bool
    has_spacing: bool
    may_be_mosaic: bool
    saturation: float | None
    alpha: float | None
    finds_alpha: bool
    sets_own_weight: bool
    beta: float | None
    constants: dict[str, Any]
    tol: float | None
    guess: Field | None
    mesh: Any
    callback: Callback | None
    progress: bool | None
    petsc_options: OptionValues
    options_prefix: str
    option_names: list[str]
    own_options: list[str]
    echo: dict[str, Any]
    masked_input: np.ma.MaskedArray | None

    @property
    def states_equation(self) -> bool:
        """Whether the call has fixed its equation, so that the data have no say in it."""
        return self.task is Task.STUDY or (self.sets_own_weight and not self.finds_alpha)


def check(given: Arguments) -> Request:
    """Raises InputError. It does not communicate."""
    if given.frame_axis is not None or given.mosaic not in (None, "none"):
        raise InputError("frame_axis and mosaic are for denoise and restore_file")
    if given.together is not None:  # one frame has nothing to be together with
        checks.flag(given.together, "together")
    samples = given.image  # a frame of a series, or data in blocks, come as samples
    if not isinstance(samples, Samples):
        samples = SamplesInMemory.of(samples, given.channel_axis, given.spacing, given.missing)
    observation, prefix = _observation(given, samples), _prefix(given.options_prefix)
    options, finds_alpha = halves.parsed_options(given.petsc_options), _finds_alpha(given)
    if given.callback is not None and not callable(given.callback):
        raise InputError(f"callback must be a function, not {given.callback!r}")
    readers: dict[str, Any] = {"penalty": _penalty, "smoothing": _smoothing, "steps": _steps}
    constants = {name: getattr(given, name) for name in readers}
    channels, scales, keep = samples.layout.channels, given.channel_scales, given.keep_constant
    groups = _groups(given.coupling, channels)
    if scales is not None:
        scales = checks.numbers_for(channels, scales, "channel_scales", "channels", zero=True)
    return Request(
        task=given.task,
        samples=samples,
        observation=observation,
        record=given.record,
        model=given.model,
        scheme=given.scheme,
        solver=given.solver,
        coupling=given.coupling if isinstance(given.coupling, str | None) else "local",
        groups=groups,
        channel_scales=scales,
        keep_constant=None if keep is None else checks.flag(keep, "keep_constant"),
        boundary=given.boundary,
        noise=_law_or_model(given.noise),
        levels=levels_of(given.sigma, observation, channels),
        outliers=checks.flag(given.outliers, "outliers"),
        has_bounds=given.bounds is not None,
        has_spacing=given.spacing is not None,
        may_be_mosaic=given.mosaic is None,
        saturation=checks.limit(given.saturation, "saturation", absent=None),
        alpha=None if finds_alpha else checks.number(given.alpha, "alpha", zero=True),
        finds_alpha=finds_alpha,
        sets_own_weight=sets_own_weight(given),
        beta=checks.number(given.beta, "beta", zero=True),
        constants={k: readers[k](value) for k, value in constants.items() if value is not None},
        tol=checks.number(given.tol, "tol"),
        guess=None if given.guess is None else checked_guess(given.guess, samples),
        mesh=given.mesh,
        callback=given.callback,
        progress=given.progress,
        petsc_options=options,
        options_prefix=prefix,
        option_names=_names(options, halves.typed_options(environment=True), prefix),
        own_options=_own_options(given.own_options, options, prefix),
        echo=_echo(given, observation),
        masked_input=given.image if isinstance(given.image, np.ma.MaskedArray) else None,
    )


def sets_own_equation(given: Arguments) -> bool:
    """A blur, or a weight in the data's units, belongs to an equation for the data as they are."""
    return given.psf is not None or sets_own_weight(given)


def checked_guess(
    guess: ArrayLike | DistributedArray, samples: Samples, name: str = "guess"
) -> Field:
    """It may hold anything in the data's gaps, so its values are looked at when those are known."""
    if isinstance(guess, DistributedArray):
        return guess
    if samples.has_gaps:
        guess = checks.unmasked(guess, name)[0]
    values = checks.real_array(guess, name, finite=False)
    return samples.layout.to_cells(checks.of_shape(values, name, samples.layout.shape))


def _finds_alpha(given: Arguments) -> bool:
    finds = isinstance(given.alpha, str) and given.alpha == "discrepancy"
    if finds and given.task is Task.STUDY:
        raise InputError(
            "pose needs one equation, and so a number for alpha;"
            ' denoise(alpha="discrepancy") finds one, and reports it'
        )
    return finds


def sets_own_weight(given: Arguments) -> bool:
    if given.psf is not None or given.alpha is None:
        return given.alpha is not None
    if (model := given.model) is None:  # the default denoisers take a factor
        return False
    schemes = halves.CATALOGUE.get(model, {}) if isinstance(model, str) else {}
    return all(row.alpha_has_units for row in schemes.values())


def _observation(given: Arguments, samples: Samples) -> Observation:
    if given.mesh is not None and samples.has_gaps:
        raise InputError("a field on a mesh must have no NaN, masked or missing values")
    observation = Observation(
        level_map=level_map_of(given.sigma, samples),
        gaps=samples.gaps if samples.has_gaps else None,
        exact=given.task is Task.INPAINT,
        bounds=_bounds(given.bounds),
    )
    if given.psf is None:
        if given.bounds is not None or given.saturation is not None:
            raise InputError("bounds and saturation are for deblurring, and need a psf")
        return observation
    if observation.level_map is not None:
        raise InputError("deblur takes a number for sigma, or one for each channel, but no map")
    kernel = psf.checked(given.psf, samples.layout)
    gain = 1.0 if abs(kernel.sum() - 1) < 1e-13 else float(kernel.sum())
    return replace(observation, psf=kernel / gain, gain=gain)


def _echo(given: Arguments, observation: Observation) -> dict[str, Any]:
    if given.psf is not None:
        return {"psf": given.psf if isinstance(given.psf, str) else np.array(given.psf, float)}
    level_map = observation.level_map
    return {"sigma": level_map.as_given} if isinstance(level_map, GivenMap) else {}


def _groups(coupling: Any, channels: int) -> Groups | None:
    """None unless ``coupling`` lists groups of channels."""
    if isinstance(coupling, str | None):
        return None
    try:
        groups = tuple(sorted(tuple(sorted(map(operator.index, group))) for group in coupling))
    except TypeError:
        groups = ()
    if not all(groups) or sorted(sum(groups, ())) != list(range(channels)):
        raise InputError(
            "coupling must be one of channel, local, global, or groups such as [[0, 1, 2], [3]]"
            f" that hold each of the {channels} channels once; not {coupling!r}"
        )
    return groups


def _law_or_model(noise: object) -> str | NoiseModel | None:
    if isinstance(noise, Mapping):
        return NoiseModel.from_dict(noise)
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    return checks.choice(noise, "noise", LAWS, ", or a NoiseModel")


def _bounds(bounds: object) -> tuple[float, float]:
    if bounds is None:
        return UNBOUNDED
    if (
        not isinstance(bounds, list | tuple | np.ndarray)
        or np.ndim(bounds) != 1
        or len(bounds) != 2
    ):
        raise InputError(f"bounds must be a pair such as (0, None), not {bounds!r}")
    low, high = (
        checks.limit(b, "a bound", absent) for b, absent in zip(bounds, UNBOUNDED, strict=True)
    )
    if not low < high:
        raise InputError(f"the lower bound must lie below the upper one; not {bounds!r}")
    return low, high


def _penalty(value: str | float) -> float:
    share = (
        _PENALTIES[checks.choice(value, "penalty", _PENALTIES)] if isinstance(value, str) else value
    )
    if (checks.number(share, "penalty", zero=True) or 0) > 1:
        raise InputError(f"penalty is the share of |kappa| in the cost, from 0 to 1; not {value!r}")
    return float(share)


def _smoothing(value: float | tuple[float, float]) -> tuple[float, ...]:
    widths = checks.numbers_for(2, value, "smoothing", "widths, first and last")
    if widths[0] < widths[1]:
        raise InputError(
            "smoothing shrinks from its first width to its last,"
            f" so the first is the larger; not {value!r}"
        )
    return widths


def _steps(value: object) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"steps must be a positive whole number, not {value!r}")
    return int(value)


def _prefix(prefix: object) -> str:
    if prefix is None or prefix == "":
        return ""
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise InputError(f'options_prefix must be a name such as "denoise_", not {prefix!r}')
    return prefix


def _own_options(which: OwnOptions, argument: OptionValues, prefix: str) -> list[str]:
    typed = halves.typed_options(environment=False) if which is OwnOptions.COMMAND_LINE else {}
    return [] if which is OwnOptions.NONE else _names(argument, typed, prefix)


def _names(argument: OptionValues, typed: OptionValues, prefix: str) -> list[str]:
    """A typed option needs the prefix to count. One in the argument may leave it out."""
    names = [*argument, *(name for name in typed if name.startswith(prefix))]
    return list(dict.fromkeys(name.removeprefix(prefix) for name in names))
