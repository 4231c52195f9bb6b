"""The noise of a call: what the user said of it, and what the data show for the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvcurv.api.catalogue import CATALOGUE
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.selection import Selection
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.inputs.mesh import Mesh
from fvcurv.noise.equivalent import white_equivalent
from fvcurv.noise.estimation.estimate import estimate
from fvcurv.noise.estimation.white import scattered_level
from fvcurv.noise.level_maps import FoundMap, GivenMap, LevelMap
from fvcurv.noise.model import LAWS, NoiseModel
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.pde.data_terms.term import UNBOUNDED, Kind, Observation
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import Samples, SamplesInMemory


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A model with an entry for each channel, and the parts that act on it."""

    model: NoiseModel
    level_map: LevelMap | None
    stabiliser: Stabiliser | None

    @property
    def white_levels(self) -> tuple[float, ...]:
        """For each channel, the level of the white noise that the solver is told of."""
        return tuple(sigma * white_equivalent(self.model)[0] for sigma in self.model.sigma)


def given_map(sigma: Any, layout: Layout) -> GivenMap | None:
    """None unless ``sigma`` is a map. It may leave out the axis of the channels."""
    try:
        numbers = np.shape(sigma) in ((), (layout.channels,))
    except ValueError:  # a ragged list, which gets its message below
        numbers = False
    if numbers:
        return None
    levels = checks.real_array(sigma, "sigma")
    if levels.shape not in (layout.shape, layout.spatial_shape):
        raise InputError(
            f"sigma needs one number, one for each of the {layout.channels} channels, or a map of"
            f" shape {layout.shape}; it has shape {levels.shape}"
        )
    if levels.min() < 0:
        raise InputError(f"sigma must not be negative, and its map falls to {levels.min():g}")
    levels = levels.astype(float, copy=False)
    if levels.shape == layout.shape:
        return GivenMap(layout.to_cells(levels))
    return GivenMap(levels.reshape(*layout.cell_shape, 1))


def noise_of(
    given: Arguments,
    selection: Selection,
    samples: Samples,
    mesh: Mesh | None,
    observation: Observation,
) -> Noise | None:
    """None if nothing was said of the noise, and no default depends on it."""
    level_map = observation.level_map
    assert level_map is None or isinstance(level_map, GivenMap)
    settled = (
        given.alpha is not None
        and not given.finds_alpha
        and (given.beta is not None or selection.form.beta is Beta.ZERO)
    )
    if observation.exact or (settled and given.noise is None and given.sigma is None):
        return None
    layout, sigma = samples.layout, given.sigma
    if level_map is not None:
        sigma = np.broadcast_to(level_map.sigma, layout.channels)
    levels = None
    if sigma is not None:
        levels = checks.numbers_for(layout.channels, sigma, "sigma", "channels", zero=True)
    takes_field = Kind.WEIGHTED in selection.form.data_terms and given.psf is None
    uniform = levels is not None or not takes_field
    model = observation.detector or _model(given, samples, mesh, levels, uniform)
    if levels is not None and levels != model.sigma:
        model = _at_level(model, np.array(levels))

    varying: LevelMap | None = level_map
    if level_map is not None:
        if model.depends_on_signal:
            raise InputError("a map for sigma does not go with noise that depends on the signal")
        model = replace(model, field=level_map.field())
    elif model.field is not None:
        if not takes_field:
            raise InputError(
                f"solver {selection.solver}{selection.context} takes no field of noise,"
                " that is, no level that varies in space"
            )
        varying = FoundMap(np.array(model.field), layout.cell_shape)
    if given.psf is not None and (model.curve is not None or model.removes_bias):
        raise InputError("deblur takes gaussian, correlated or poisson noise")
    if model.removes_bias and samples.low < 0:
        raise InputError(
            f"Rician data are magnitudes and so never negative, but these fall to {samples.low:g}"
        )
    stabiliser = None
    # The minimiser of an energy is left as it is, and so is the result for the user's own map.
    mean_drifts = not selection.form.has_energy and level_map is None
    in_own_units = observation.detector is not None or observation.bounds != UNBOUNDED
    if Stabiliser.is_needed(model, mean_drifts) and not in_own_units:
        stabiliser = Stabiliser(model, samples.patch_sample, varying)
    return Noise(model=model, level_map=varying, stabiliser=stabiliser)


def _model(
    given: Arguments,
    samples: Samples,
    mesh: Mesh | None,
    levels: tuple[float, ...] | None,
    uniform: bool,
) -> NoiseModel:
    said = law_or_model(given.noise)
    if isinstance(said, NoiseModel):
        return fitted_to(said, samples)
    scattered = mesh is not None and not mesh.pixel
    uncounted = said == "poisson" and given.psf is not None  # no photon noise was found
    if uncounted or (
        said is None and (levels is not None or scattered or sets_own_equation(given))
    ):
        said = "gaussian"
    if said == "gaussian" and levels is not None:
        return NoiseModel(sigma=levels)
    if mesh is None or mesh.pixel:
        return estimate(samples.patch_sample, law=said, uniform=uniform)
    if said != "gaussian":
        raise InputError(
            f"on a mesh only gaussian noise is measured; for {said}, pass a NoiseModel"
        )
    assert isinstance(samples, SamplesInMemory)
    return NoiseModel(sigma=scattered_level(mesh.sites(), samples.cells.ravel().astype(float)))


def sets_own_equation(given: Arguments) -> bool:
    """A blur, or a weight in the data's units, belongs to an equation for the data as they are."""
    return given.psf is not None or sets_own_weight(given)


def sets_own_weight(given: Arguments) -> bool:
    """Whether the call gives an alpha that is in the data's units, and no plain factor."""
    if given.psf is not None or given.alpha is None:
        return given.alpha is not None
    if (model := given.model) is None:  # the default denoisers take a factor
        return False
    schemes = CATALOGUE.get(model, {}) if isinstance(model, str) else {}
    return all(row.alpha_has_units for row in schemes.values())


def law_or_model(noise: object) -> str | NoiseModel | None:
    if isinstance(noise, Mapping):
        return NoiseModel.from_dict(noise)
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    return checks.choice(noise, "noise", LAWS, ", or a NoiseModel")


def fitted_to(model: NoiseModel, samples: Samples) -> NoiseModel:
    """The user's model, with a sigma, and with an entry for each channel."""
    channels, ndim = samples.layout.channels, len(samples.layout.cell_shape)
    entries = {}
    for name in "sigma", "gain", "offset", "read_noise", "curve":
        if (values := getattr(model, name)) is not None:
            if len(values) not in (1, channels):
                raise InputError(f"the noise model is for {len(values)} channels, not {channels}")
            entries[name] = values * (channels // len(values))
    for part in model.field, model.spectrum and model.spectrum[0]:
        if part is not None and np.ndim(part) != ndim:
            raise InputError(f"the noise model is for {np.ndim(part)} spatial axes, not {ndim}")
    if model.sigma is None:
        by_channel = enumerate(samples.patch_sample.patches.swapaxes(0, 1))
        entries["sigma"] = [model.variance(values.mean(), c) ** 0.5 for c, values in by_channel]
    return replace(model, **entries)


def _at_level(model: NoiseModel, sigma: np.ndarray) -> NoiseModel:
    """The same law, scaled."""
    factors = np.where(model.sigma, sigma, 1) / np.where(model.sigma, model.sigma, 1)
    if model.gain is not None:
        model = replace(model, gain=model.gain * factors**2, read_noise=model.read_noise * factors)
    if model.curve is not None:
        curve = np.array(model.curve)
        curve[:, 1] *= np.where(factors, factors, 1)[:, None]
        model = replace(model, curve=curve)
    return replace(model, sigma=sigma)
