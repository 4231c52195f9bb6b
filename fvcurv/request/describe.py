"""Check a call's arguments, and turn them into a description."""

import re
from dataclasses import replace

from fvcurv import psf
from fvcurv.data_terms.term import Observation
from fvcurv.domains.samples import Samples, SamplesInMemory
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.inputs.mesh import Mesh, box_mesh, from_meshio
from fvcurv.request.arguments import Arguments
from fvcurv.request.description import Description
from fvcurv.request.noise import given_map, noise_of
from fvcurv.request.parameters import equation_for
from fvcurv.request.selection import Selection, data_term_for, select
from fvcurv.runtime import option_sources
from fvcurv.runtime.profile import event


@event("fvDescribe")
def describe(given: Arguments) -> Description:
    """Raises InputError. It does not communicate."""
    samples = _samples(given)
    layout = samples.layout
    level_map = given_map(given.sigma, layout)
    observation = replace(_observation(given, layout), level_map=level_map)
    if level_map is not None and given.psf is not None:
        raise InputError("deblur takes a number for sigma, or one for each channel, but no map")
    selection = select(given, observation, layout.channels)
    if (ndim := len(layout.cell_shape)) not in selection.discretisation.dimensions:
        raise InputError(f"model {selection.model} does not take data in {ndim} dimensions")
    if given.callback is not None and not callable(given.callback):
        raise InputError(f"callback must be a function, not {given.callback!r}")
    mesh = _mesh(given, layout, selection) if selection.discretisation.on_elements else None
    spacing = layout.cell_spacing if mesh is None or mesh.pixel else (mesh.spacing(),) * mesh.ndim
    noise = noise_of(given, selection, samples, mesh, level_map)
    if noise is not None and noise.level_map is not level_map:
        observation = replace(observation, level_map=noise.level_map)
        selection = replace(selection, data_term=data_term_for(observation).term)
    guess = (
        None if given.guess is None else checks.array_of_shape(given.guess, "guess", layout.shape)
    )
    return Description(
        given=given,
        samples=samples,
        mesh=mesh,
        selection=selection,
        equation=equation_for(given, selection, samples, observation, noise, spacing),
        noise=noise,
        tolerance=checks.number(given.tol, "tol"),
        guess=guess,
        petsc_options=option_sources.parse(given.petsc_options),
        options_prefix=_prefix(given.options_prefix),
    )


def _samples(given: Arguments) -> Samples:
    if isinstance(given.image, Samples):  # a frame of a series, or an array in its file
        samples = given.image
    else:
        array = checks.real_array(given.image)
        layout = checks.layout(array.shape, given.channel_axis, given.spacing)
        samples = SamplesInMemory(array, layout)
    checks.value_range(samples.high - samples.low)
    return samples


def _observation(given: Arguments, layout: Layout) -> Observation:
    if given.psf is None:
        return Observation()
    kernel = psf.checked(given.psf, layout)
    gain = 1.0 if abs(kernel.sum() - 1) < 1e-13 else float(kernel.sum())
    return Observation(psf=kernel / gain, gain=gain)


def _mesh(given: Arguments, layout: Layout, selection: Selection) -> Mesh:
    mixed = selection.form.mixed
    if layout.channels > 1:
        raise InputError(f"scheme {selection.scheme} takes one channel at a time")
    if given.mesh is None:
        return box_mesh(layout.cell_shape, layout.cell_spacing, on_cells=mixed)
    if len(layout.cell_shape) > 1 or given.spacing is not None:
        raise InputError("a mesh takes one value for each point or each cell, and no spacing")
    mesh = from_meshio(given.mesh, layout.cell_shape[0])
    if mixed and (not mesh.on_cells or mesh.ndim < mesh.points.shape[1]):
        raise InputError("solver mixed needs values on the cells of a mesh that is not a surface")
    return mesh


def _prefix(prefix: object) -> str:
    if prefix is None or prefix == "":
        return ""
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise InputError(f'options_prefix must be a name such as "denoise_", not {prefix!r}')
    return prefix
