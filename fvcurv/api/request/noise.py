"""The noise of a call: what the user said of it, and what the data show for the rest."""

import math
from dataclasses import replace

import numpy as np

from fvcurv.api.request.checking import Request
from fvcurv.errors import InputError
from fvcurv.inputs.mesh import Mesh
from fvcurv.noise.estimation.estimate import Measurement, doubt_of_given, measure
from fvcurv.noise.estimation.gaps import held_against_pairs
from fvcurv.noise.estimation.patches import FEWEST_PATCHES
from fvcurv.noise.level_maps import EstimatedMap, GivenMap, LevelMap
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.scattered import by_tiles, nearest_patches, scattered_level
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.problem.description import Noise, Selection
from fvcurv.problem.observation import UNBOUNDED, Kind, Observation
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import Samples

_GATHERED_CELLS = 2**20  # the most known cells of a channel from which patches are gathered
_PAIRED_CELLS = 2**17  # those of the middle rows, in which pairs of known cells are looked for


def noise_of(
    request: Request,
    selection: Selection,
    samples: Samples,
    mesh: Mesh | None,
    observation: Observation,
) -> Noise | None:
    """None if nothing was said of the noise, and no default depends on it."""
    level_map = observation.level_map
    assert level_map is None or isinstance(level_map, GivenMap)
    has_beta = request.beta is not None or selection.form.beta is Beta.ZERO
    settled, levels = request.alpha is not None and has_beta, request.levels
    stored = request.record and request.record.noise
    unasked = request.noise is None or (request.record is not None and stored is None)
    if observation.exact or (settled and unasked and levels is None):
        return None
    takes_field = Kind.WEIGHTED in selection.form.data_terms and observation.psf is None
    uniform = levels is not None or not takes_field
    known = observation.detector or stored
    found = Measurement(known) if known else _measured(request, selection, samples, mesh, uniform)
    model = found.model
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
        varying = EstimatedMap(np.array(model.field), samples.layout.cell_shape)
    if observation.psf is not None and (model.curve is not None or model.removes_bias):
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
    return Noise(model=model, level_map=varying, stabiliser=stabiliser, measurement=found)


def measured_in(samples: Samples, law: str | None, uniform: bool = False) -> Measurement:
    """Where gaps leave hardly any patch whole, patches are gathered from between them."""
    sample = samples.patch_sample
    if not samples.has_gaps:
        return measure(sample, law, uniform)
    if is_gathered := len(np.unique(sample.centres, axis=0)) < FEWEST_PATCHES:
        sample = (
            nearest_patches(samples.some_known(_GATHERED_CELLS, by_tiles), sample.shape) or sample
        )
    found, (rows, *others) = measure(sample, law, uniform), samples.layout.cell_shape
    if is_gathered and law is None and found.model.is_coloured:  # such patches have no spectrum
        found = measure(sample, "gaussian")
    if law not in (None, "gaussian") or sample.frames > 1:
        return found
    count = max(_PAIRED_CELLS // math.prod(others), 1)
    middle = samples.fetch((slice(max((rows - count) // 2, 0), (rows + count + 1) // 2),))
    return held_against_pairs(found, sample, middle, is_gathered)


def _measured(
    request: Request, selection: Selection, samples: Samples, mesh: Mesh | None, uniform: bool
) -> Measurement:
    """What the call has said of the noise is taken as it is."""
    said, levels, blurred = request.noise, request.levels, request.observation.psf is not None
    if isinstance(said, NoiseModel):
        return Measurement(fitted_to(said, samples))
    scattered = mesh is not None and not mesh.pixel
    shows_no_photons = said == "poisson" and blurred  # or the observation would have a detector
    is_plain = levels is not None or scattered or blurred or request.sets_own_weight
    if shows_no_photons or (said is None and is_plain):
        said = "gaussian"
    if said == "gaussian" and levels is not None:
        doubt = 0.0
        if selection.discretisation.takes_doubt and request.observation.level_map is None:
            doubt = doubt_of_given(samples.patch_sample, np.multiply(levels, request.alpha or 1))
        return Measurement(NoiseModel(sigma=levels, doubt=doubt))
    if mesh is None or mesh.pixel:
        return measured_in(samples, said, uniform)
    if said != "gaussian":
        raise InputError(
            f"on a mesh only gaussian noise is measured; for {said}, pass a NoiseModel"
        )
    values = samples.fetch(samples.own).ravel().astype(float)
    level = scattered_level(mesh.sites(), values, samples.comm)
    return Measurement(NoiseModel(sigma=level))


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
