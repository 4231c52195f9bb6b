"""The second stage of a call: choose its model, measure its noise, and fill in the defaults."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from fvcurv.api.request.checking import Request
from fvcurv.api.request.constant_regions import ConstantRegions
from fvcurv.api.request.coupling import coupled, for_separate_channels, parts_noise
from fvcurv.api.request.noise import noise_of
from fvcurv.api.request.observation import observe
from fvcurv.api.request.parameters import equation_for
from fvcurv.api.request.scaling import Defaults
from fvcurv.api.request.selection import select
from fvcurv.core.distributed import Field, fetched
from fvcurv.core.log import event
from fvcurv.errors import InputError
from fvcurv.inputs.mesh import Mesh, box_mesh, from_meshio
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.description import Description, Groups, Noise, Review, Selection, Task
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import Samples

_NOT_FOR_INPAINTING = "sigma", "noise", "alpha", "boundary"


@event("fvDescribe")
def describe(request: Request) -> Description:
    """Raises InputError. Only the ranks that examine the samples together communicate."""
    samples, observation, remark = observe(request)
    layout, selection = samples.layout, select(request, observation)
    if (ndim := len(layout.cell_shape)) not in selection.discretisation.dimensions:
        named = f"scheme {request.scheme}" if request.scheme else f"model {selection.model}"
        raise InputError(f"{named} does not take data in {ndim} dimensions; the default does")
    mesh = _mesh(request, selection) if selection.discretisation.on_elements else None
    spacing = layout.cell_spacing if mesh is None or mesh.pixel else (mesh.spacing(),) * mesh.ndim
    selection, groups, noise = _coupling_and_noise(request, selection, samples, mesh, observation)
    if noise is not None:
        observation = replace(observation, level_map=noise.level_map)
        if observation.detector is not None and all(noise.model.gain):
            observation = replace(observation, detector=noise.model)  # at the level that was given
    defaults = Defaults(request, selection, samples, observation, noise, spacing)
    scales = defaults.channel_scales(groups)
    solved = tuple(filter(None, (tuple(c for c in group if scales[c]) for group in groups)))
    equation = equation_for(defaults, scales, solved)
    keeps_constant = _keeps_constant(request, selection)
    regions = ConstantRegions(samples, solved) if keeps_constant else None
    parameters = _parameters(request, samples, selection, equation, noise)
    if 1 < len(groups) < layout.channels:
        parameters["coupling"] = groups
    if request.task is not Task.INPAINT and layout.channels > 1:
        parameters["channel_scales"] = scales
    if keeps_constant or request.keep_constant is not None:
        parameters["keep_constant"] = keeps_constant
    return Description(
        task=request.task,
        samples=samples,
        mesh=mesh,
        selection=selection,
        equation=equation,
        noise=noise,
        channel_scales=scales,
        constant_regions=regions or None,
        margin=regions.reach if regions else 0,
        holds_counts=_holds_counts(request, samples, noise),
        parameters=parameters,
        finds_alpha=request.finds_alpha,
        replaces_outliers=request.outliers,
        tolerance=request.tol,
        guess=None if request.guess is None else first_iterate(request.guess, samples),
        petsc_options=request.petsc_options,
        options_prefix=request.options_prefix,
        callback=request.callback,
        progress=request.progress,
        review=_review(request, remark or selection.remark),
        masked_input=None if request.task is Task.INPAINT else request.masked_input,
        meshio_mesh=request.mesh,
    )


def first_iterate(guess: Field, samples: Samples) -> Field:
    """The guess, with NaN in the data's gaps, where an earlier result has nothing to start from."""
    mine = fetched(guess, samples.own).astype(float, copy=False)
    gaps = np.isnan(samples.fetch(samples.own))
    samples.refuse_unless_finite(np.where(gaps, 0, mine), "guess")
    return samples.field(np.where(gaps, np.nan, mine))


def _coupling_and_noise(
    request: Request,
    selection: Selection,
    samples: Samples,
    mesh: Mesh | None,
    observation: Observation,
) -> tuple[Selection, Groups, Noise | None]:
    """The coupling depends on the noise, and the noise's spectrum on which channels are joined."""

    def restated(model: NoiseModel, levels: Sequence[float]) -> Noise | None:
        stated = replace(request, record=None, noise=model, levels=tuple(levels))
        found = noise_of(stated, selection, samples, mesh, observation)
        return found and replace(found, measurement=noise.measurement if noise else None)

    noise = noise_of(request, selection, samples, mesh, observation)
    if noise is not None and (lost := samples.lost_channels()):  # those have no noise to remove
        levels = [0.0 if c in lost else sigma for c, sigma in enumerate(noise.model.sigma)]
        noise = restated(noise.model, levels)
    selection, groups = coupled(request, selection, samples, noise)
    is_fixed = request.record is not None or (request.sets_own_weight and not request.finds_alpha)
    if noise is not None and not is_fixed and parts_noise(groups, noise.model):
        noise = restated(for_separate_channels(noise.model), noise.model.sigma)
    return selection, groups, noise


def _keeps_constant(request: Request, selection: Selection) -> bool:
    """By default, only if it is left to a filter to find how much noise there is."""
    if request.keep_constant and selection.discretisation.on_elements:
        raise InputError("keep_constant needs a grid, and not finite elements")
    if request.keep_constant is not None:
        return request.keep_constant
    stated = request.levels, request.alpha
    is_open = stated == (None, None) and not isinstance(request.noise, NoiseModel)
    return is_open and selection.discretisation.is_filter and request.task is not Task.INPAINT


def _holds_counts(request: Request, samples: Samples, noise: Noise | None) -> bool:
    """Counts are not negative, and their noise grows with them. Deblurring has bounds instead."""
    if noise is None or request.observation.psf is not None:
        return False
    clips = request.record is None or request.record.clips_counts
    return clips and noise.model.depends_on_signal and samples.low >= 0


def _mesh(request: Request, selection: Selection) -> Mesh:
    layout, mixed = request.samples.layout, selection.form.mixed
    if layout.channels > 1:
        raise InputError(f"scheme {selection.scheme} takes one channel at a time")
    if request.mesh is None and request.samples.cuts is not None:
        raise InputError(
            f"scheme {selection.scheme} would build a mesh of all the cells on every rank;"
            " pass a dolfinx Function, or the whole array"
        )
    if request.mesh is None:
        return box_mesh(layout.cell_shape, layout.cell_spacing, on_cells=mixed)
    if len(layout.cell_shape) > 1 or set(layout.spacing) != {1.0}:
        raise InputError("a mesh takes one value for each point or each cell, and no spacing")
    mesh = request.mesh
    if not isinstance(mesh, Mesh):
        mesh = from_meshio(mesh, layout.cell_shape[0])
    if mixed and (not mesh.on_cells or mesh.ndim < mesh.points.shape[1]):
        raise InputError("solver mixed needs values on the cells of a mesh that is not a surface")
    return mesh


def _parameters(
    request: Request,
    samples: Samples,
    selection: Selection,
    equation: Equation,
    noise: Noise | None,
) -> dict[str, Any]:
    layout, observation = samples.layout, equation.observation
    used = {
        "model": selection.model,
        "scheme": selection.scheme,
        "solver": selection.solver,
        "sigma": noise and (noise.model.sigma if layout.channels > 1 else noise.model.sigma[0]),
        "noise": noise and noise.model.as_dict(),
        "alpha": float(request.alpha or equation.alpha * observation.gain**2),
        "beta": None if selection.form.beta is Beta.ABSENT else equation.beta,
        **{name: getattr(equation, name) for name in selection.discretisation.constants},
        "spacing": layout.spacing,
        "channel_axis": layout.channel_axis,
        "coupling": selection.coupling,
        "boundary": selection.boundary,
        "tol": request.tol,
    } | request.echo
    if observation.psf is not None:
        used["bounds"] = tuple(bound if isfinite(bound) else None for bound in observation.bounds)
        used["saturation"] = observation.saturation
    missing, flaws = samples.missing, samples.flaws
    # A call that repeats this one gives alpha, and so would not find all the flaws by itself.
    if flaws is not None and not request.outliers and request.task is not Task.INPAINT:
        missing = samples.either(flaws, missing)
    if missing is not None:
        used["missing"] = samples.for_user(missing)
    if request.outliers:
        used["outliers"] = True
    if request.task is Task.INPAINT:
        used = {name: value for name, value in used.items() if name not in _NOT_FOR_INPAINTING}
    if request.options_prefix:
        used["options_prefix"] = request.options_prefix
    return used


def _review(request: Request, choice: str | None) -> Review:
    layout, levels = request.samples.layout, request.levels
    *others, last = layout.shape
    like_colour = last in (3, 4) and (len(others) > 1 or (len(others) == 1 and others[0] > 16))
    whole = not request.samples.lost_channels()  # or no patch has all the channels
    chosen = request.alpha is not None or request.finds_alpha or (levels and not any(levels))
    is_denoising = request.task is Task.RESTORE and request.observation.psf is None
    return Review(
        choice=choice,
        # A spacing for each axis says that all of them are spatial.
        suspects_colour=like_colour and layout.channel_axis is None and not request.has_spacing,
        looks_for_mosaic=is_denoising and not request.sets_own_weight and request.may_be_mosaic,
        looks_for_outliers=request.task is Task.RESTORE and not request.sets_own_weight,
        sets_amount=bool(chosen or levels),
        checks_residual=whole and not chosen and request.observation.psf is None,
        noise_was_found=levels is None and request.noise is None,
    )
