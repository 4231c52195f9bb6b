"""The one description of a problem, from which everything else is built."""

from dataclasses import dataclass
from math import isfinite, prod

import numpy as np

from fvcurv.api.request.arguments import Arguments, Task
from fvcurv.api.request.noise import Noise
from fvcurv.api.request.selection import Selection
from fvcurv.core.options import OptionValues
from fvcurv.inputs.mesh import Mesh
from fvcurv.noise.level_maps import GivenMap
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.pde.grid import partition
from fvcurv.pde.schemes.convolution import gaussian_radius
from fvcurv.problem.equation import Equation
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import Cells, Samples, checksum

# Each rank gets at least this many cells of a mesh.
_CELLS_FOR_A_RANK = 16
_NOT_FOR_INPAINTING = "sigma", "noise", "alpha", "boundary"


@dataclass(frozen=True, kw_only=True, eq=False)
class Description:
    """A call's arguments, checked and completed. It is the same on all ranks, and holds no PETSc
    object.

    Attributes:
        given: the arguments as they came.
        samples: the data.
        mesh: for finite elements, the cells that the data sit on.
        selection: the model, scheme, data term and method.
        equation: their parameters, in the solver's units.
        noise: what is known of it, if that was given or needed.
        tolerance: the relative residual that the user asked for.
        guess: the first iterate, in the user's shape and units.
        petsc_options: those of the call itself.
        options_prefix: what the names of all its options start with.
    """

    given: Arguments
    samples: Samples
    mesh: Mesh | None
    selection: Selection
    equation: Equation
    noise: Noise | None
    tolerance: float | None
    guess: np.ndarray | None
    petsc_options: OptionValues
    options_prefix: str

    @property
    def needs_solving(self) -> bool:
        """False if there is no noise to remove. The solution is then the data over the gain."""
        complete = self.given.task is Task.INPAINT and not self.samples.has_gaps
        return self.equation.alpha > 0 and not complete and self.samples.varies()

    def untouched(self, cells: Cells) -> np.ndarray | None:
        """Which values of a block go into the result as they came; None if none do."""
        samples = self.samples
        if not samples.has_gaps:
            return None
        gaps, flaws = samples.gaps(cells), False if samples.flaws is None else samples.flaws[cells]
        if self.given.task is Task.INPAINT:
            return ~gaps | flaws
        return gaps & ~np.asarray(flaws) if self.given.outliers else gaps

    @property
    def stabiliser(self) -> Stabiliser | None:
        return None if self.noise is None else self.noise.stabiliser

    @property
    def noise_level(self) -> float:
        """The noise level over all channels, in the solver's units."""
        assert self.noise is not None
        levels = np.array(self.noise.model.sigma) / self.equation.observation.gain
        return float(np.sqrt(np.mean(levels**2)))

    @property
    def thinnest_block(self) -> int:
        """The widest halo, and so the fewest cells that a rank may have along an axis."""
        equation, model = self.equation, self.selection.model
        return max(
            2 * self.selection.discretisation.granule,
            gaussian_radius(max(equation.smoothing) / min(self.samples.layout.cell_spacing)),
            equation.data_term.halo_width(equation.observation),
            model.reach if isinstance(model, Regulariser) else 0,
        )

    def usable_ranks(self, available: int) -> int:
        """How many ranks the data can be shared among."""
        if self.mesh is not None:
            return max(1, min(available, len(self.mesh.cells) // _CELLS_FOR_A_RANK))
        return prod(partition(self.samples.layout.cell_shape, available, self.thinnest_block))

    def parameters(self) -> dict[str, object]:
        """Every value in use, in the user's units, by the name of the argument that sets it."""
        given, selection, equation = self.given, self.selection, self.equation
        alpha = equation.alpha * equation.observation.gain**2
        constants = {
            "penalty": equation.penalty,
            "steps": equation.steps,
            "smoothing": equation.smoothing,
        }
        used = {
            "model": selection.model,
            "scheme": selection.scheme,
            "solver": selection.solver,
            "sigma": self._sigma(),
            "noise": self.noise and self.noise.model.as_dict(),
            "alpha": float(alpha if given.finds_alpha else given.alpha or alpha),
            "beta": None if selection.form.beta is Beta.ABSENT else equation.beta,
            **{name: constants[name] for name in selection.discretisation.constants},
            "spacing": self.samples.layout.spacing,
            "channel_axis": self.samples.layout.channel_axis,
            "coupling": selection.coupling,
            "boundary": selection.boundary,
            "tol": self.tolerance,
        }
        if given.psf is not None:
            used["psf"] = given.psf if isinstance(given.psf, str) else np.array(given.psf, float)
            used["bounds"] = tuple(b if isfinite(b) else None for b in equation.observation.bounds)
            used["saturation"] = equation.observation.saturation
        if (missing := self._missing()) is not None:
            used["missing"] = self.samples.layout.from_cells(missing)
        if given.outliers:
            used["outliers"] = True
        if given.task is Task.INPAINT:
            used = {name: value for name, value in used.items() if name not in _NOT_FOR_INPAINTING}
        if self.options_prefix:
            used["options_prefix"] = self.options_prefix
        return used

    def _missing(self) -> np.ndarray | None:
        """The missing cells, with the flaws that were set aside.

        A call that repeats this one gives alpha, and so would look for fewer.
        """
        missing, flaws = self.samples.missing, self.samples.flaws
        if flaws is None or self.given.outliers or self.given.task is Task.INPAINT:
            return missing
        return flaws if missing is None else flaws | missing

    def _sigma(self) -> object:
        if self.noise is None:
            return None
        if isinstance(self.noise.level_map, GivenMap):
            return np.asarray(self.given.sigma)
        sigma = self.noise.model.sigma
        return sigma[0] if len(sigma) == 1 else sigma

    def fingerprint(self) -> dict[str, object]:
        """What has to be equal on all ranks, by the name that the user knows it by."""
        mesh, observation = self.mesh, self.equation.observation
        return {
            "image": self.samples.checksum(),
            "mesh": mesh and (checksum(mesh.points), checksum(mesh.cells)),
            **self.parameters(),
            "model": str(self.selection.model),
            "sigma": checksum(sigma) if isinstance(sigma := self._sigma(), np.ndarray) else sigma,
            "psf": (checksum(observation.psf), observation.gain),
            "missing": None,  # the image's checksum covers it
            "outliers": self.given.outliers,
            "discrepancy": self.given.finds_alpha,
            "guess": checksum(self.guess),
            "petsc_options": self.petsc_options,
            "options_prefix": self.options_prefix,
        }
