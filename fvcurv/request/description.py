"""A call's arguments, checked and completed."""

import zlib
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from fvcurv import psf
from fvcurv.domains.domain import Builder, Domain, GridDomain, MeshDomain
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.mesh import box_mesh, from_meshio
from fvcurv.models.defaults import Scales, Values
from fvcurv.models.problem import Equation
from fvcurv.request.selection import choose_coupling, choose_entry, choose_method, given_constants
from fvcurv.runtime import options
from fvcurv.schemes.convolution import gaussian_radius, reach_of
from fvcurv.solvers.method import Method


@dataclass(frozen=True)
class Request:
    """Everything that a solve needs."""

    domain: Domain
    problem: Builder
    equation: Equation
    method: Method
    petsc_options: dict[str, str | None]
    parameters: dict[str, Any]
    mesh: Any
    gain: float
    """The sum of the PSF. The solvers take one that sums to one, and data divided by this."""

    @property
    def reach(self) -> int:
        """The widest halo, and so the thinnest block that a rank may have."""
        kernel, widths = self.equation.psf, self.equation.constants.get("smoothing", [0.0])
        filtering = gaussian_radius(max(widths) / min(self.domain.spacing))
        return max(2, filtering, 0 if kernel is None else reach_of(kernel))

    def fingerprint(self) -> dict[str, object]:
        """What has to be equal on all ranks, by the name that the user knows it by."""
        values = {"image": self.domain.checksum(), **self.parameters}
        if (kernel := self.equation.psf) is not None:
            values["psf"] = kernel.shape, zlib.crc32(kernel.tobytes())
        return {**values, "petsc_options": self.petsc_options}


def make_request(given: SimpleNamespace) -> Request:
    """Check the arguments of ``denoise`` or ``deblur``, and choose those left open."""
    deblurring = hasattr(given, "psf")
    model, scheme, entry = choose_entry(given, deblurring)
    context = f" for model {model} on scheme {scheme}"
    domain = _grid_domain(given)
    checks.value_range(domain.range)
    layout = domain.layout
    if len(layout.cell_shape) not in entry.dimensions:
        raise InputError(f"model {model} does not take data in {len(layout.cell_shape)} dimensions")

    boundary = checks.choice(given.boundary, "boundary", entry.boundaries, context)
    beta = checks.number(given.beta, "beta", zero="exact" in entry.solvers)
    coupling = choose_coupling(given, entry, layout.channels, context)
    solver, method = choose_method(given.solver, entry, context, beta, coupling, deblurring)
    values = {
        "alpha": checks.number(given.alpha, "alpha"),
        "beta": 0.0 if method.driver == "first-order" else beta,
        **given_constants(given, entry, method, context),
    }
    if scheme == "fem":
        domain = _mesh_domain(domain, given, method.mixed)
    elif given.mesh is not None:
        raise InputError(f"a mesh needs scheme fem, not {scheme}")
    kernel = psf.checked(given.psf, layout) if deblurring else None
    gain = 1.0 if kernel is None or abs(kernel.sum() - 1) < 1e-13 else float(kernel.sum())

    sigmas = _noise_levels(given.sigma, domain, needed=None in values.values())
    scales = Scales(
        sigmas=tuple(sigma / abs(gain) for sigma in sigmas or [0.0]),
        contrast=(domain.contrast() or domain.range or 1.0) / abs(gain),
        range=domain.range,
        spacing=domain.spacing,
        joined=1 if coupling == "channel" else layout.channels,
        coupling=coupling,
        blurred=deblurring,
        penalty=values.get("penalty", 0.0),
    )
    values = _completed(values, entry.parameters(scales), gain, context)
    if max(values.get("smoothing", [0])) > max(100, *layout.cell_shape) * min(domain.spacing):
        raise InputError(f"smoothing {given.smoothing} is wider than the image")

    parameters = {
        "model": model,
        "scheme": scheme,
        "solver": solver,
        "sigma": sigmas[0] if sigmas and len(sigmas) == 1 else sigmas,
        **{name: values[name] for name in ("alpha", "beta", *entry.constants)},
        "spacing": layout.spacing,
        "channel_axis": layout.channel_axis,
        "coupling": coupling,
        "boundary": boundary,
        "tol": checks.number(given.tol, "tol"),
    }
    if kernel is not None:
        parameters["psf"] = given.psf if isinstance(given.psf, str) else np.array(given.psf, float)
        kernel = kernel / gain
    problem = entry.forms.get("mixed" if method.mixed else method.driver, entry.problem)
    alpha = values["alpha"] / gain**2
    equation = Equation(scheme, alpha, values["beta"], boundary, coupling, kernel, values)
    petsc_options = options.parse(given.petsc_options)
    return Request(domain, problem, equation, method, petsc_options, parameters, given.mesh, gain)


def _grid_domain(given: SimpleNamespace) -> Domain:
    if isinstance(given.image, Domain):  # one that stays in its file
        return given.image
    array = checks.real_array(given.image)
    layout = checks.layout(array.shape, given.channel_axis, given.spacing)
    return GridDomain(layout.to_cells(array), layout)


def _mesh_domain(grid: Domain, given: SimpleNamespace, mixed: bool) -> Domain:
    values, layout = grid.values, grid.layout
    if layout.channels > 1:
        raise InputError("scheme fem takes one channel at a time")
    if given.mesh is None:
        mesh = box_mesh(layout.cell_shape, layout.cell_spacing, on_cells=mixed)
        return MeshDomain(values, layout, mesh)
    if len(layout.cell_shape) > 1 or given.spacing is not None:
        raise InputError("a mesh takes one value for each point or each cell, and no spacing")
    mesh = from_meshio(given.mesh, values.size)
    if mixed and (not mesh.on_cells or mesh.ndim < mesh.points.shape[1]):
        raise InputError("solver mixed needs values on the cells of a mesh that is not a surface")
    return MeshDomain(values, layout, mesh)


def _noise_levels(sigma: Any, domain: Domain, needed: bool) -> tuple[float, ...] | None:
    if sigma is not None:
        return checks.numbers_for(domain.layout.channels, sigma, "sigma", "channels", zero=True)
    return tuple(map(float, domain.noise_levels())) if needed else None


def _completed(values: Values, defaults: Values, gain: float, context: str) -> Values:
    if values["beta"] is not None and defaults["beta"] is None:
        raise InputError(f"there is no beta{context}")
    given = {name: value for name, value in values.items() if value is not None}
    return {**defaults, "alpha": defaults["alpha"] * gain**2, **given}
