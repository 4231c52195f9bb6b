"""Check a call's arguments, and turn them into a description."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.noise import noise_of
from fvcurv.api.request.observation import observe
from fvcurv.api.request.parameters import equation_for
from fvcurv.api.request.selection import Selection, data_term_for, select
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.inputs.mesh import Mesh, box_mesh, from_meshio
from fvcurv.pde.petsc import option_sources
from fvcurv.pde.petsc.profile import event
from fvcurv.problem.description import Description
from fvcurv.problem.samples import Samples, SamplesInMemory


@event("fvDescribe")
def describe(given: Arguments) -> Description:
    """Raises InputError. It does not communicate."""
    samples, observation = observe(given, _samples(given))
    layout = samples.layout
    selection = select(given, observation, layout)
    if (ndim := len(layout.cell_shape)) not in selection.discretisation.dimensions:
        raise InputError(
            f"model {selection.model} does not take data in {ndim} dimensions; the default does"
        )
    if given.callback is not None and not callable(given.callback):
        raise InputError(f"callback must be a function, not {given.callback!r}")
    mesh = _mesh(given, layout, selection) if selection.discretisation.on_elements else None
    spacing = layout.cell_spacing if mesh is None or mesh.pixel else (mesh.spacing(),) * mesh.ndim
    noise = noise_of(given, selection, samples, mesh, observation)
    if noise is not None and noise.level_map is not observation.level_map:
        observation = replace(observation, level_map=noise.level_map)
        selection = replace(selection, data_term=data_term_for(observation).term)
    return Description(
        given=given,
        samples=samples,
        mesh=mesh,
        selection=selection,
        equation=equation_for(given, selection, samples, observation, noise, spacing),
        noise=noise,
        tolerance=checks.number(given.tol, "tol"),
        guess=None if given.guess is None else checked_guess(given.guess, samples),
        petsc_options=option_sources.parse(given.petsc_options),
        options_prefix=_prefix(given.options_prefix),
    )


def _samples(given: Arguments) -> Samples:
    if isinstance(given.image, Samples):  # a frame of a series, or an array in its file
        return given.image
    return SamplesInMemory.of(given.image, given.channel_axis, given.spacing, given.missing)


def checked_guess(guess: ArrayLike, samples: Samples) -> np.ndarray:
    """The guess, with NaN in the data's gaps, where an earlier result has nothing to start from."""
    layout = samples.layout
    if not samples.has_gaps:
        return checks.array_of_shape(guess, "guess", layout.shape)
    values, gaps = checks.unmasked(guess, "guess")[0], layout.from_cells(samples.gaps(()))
    if values.shape == layout.shape:
        values = np.where(gaps, 0, values)
    return np.where(gaps, np.nan, checks.array_of_shape(values, "guess", layout.shape))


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
