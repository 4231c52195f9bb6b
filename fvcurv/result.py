"""What a solve returns."""

from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np

from fvcurv.core import MPI
from fvcurv.errors import InputError
from fvcurv.inputs.layout import Layout
from fvcurv.io.files import PathLike, on_root
from fvcurv.io.writing.plan import write_one
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.five_fields import Fields, five_fields
from fvcurv.problem.samples.distributed import Distribution
from fvcurv.problem.trace import Step


class Iterate(Step):
    """What a callback gets: an entry of the history, with the iterate itself.

    Attributes:
        image: the iterate, in the input's units and shape. It is the callback's to keep.

    Example:
        >>> import fvcurv
        >>> iterates = []
        >>> result = fvcurv.denoise([1, 3, 2, 8, 9, 7], "mc", alpha=2, callback=iterates.append)
        >>> iterates[0].residual > iterates[-1].residual, iterates[-1].image.shape
        (True, (6,))
    """

    image: Any

    @classmethod
    def of(cls, step: Step, image: Any) -> Self:
        iterate = cls(*step)
        iterate.image = image
        return iterate


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The restored image and the account of how it was found.

    Attributes:
        image: floating point, in the input's units and shape, neither rescaled nor clipped,
            except that counts are never negative. Gaps are as they came, unless they were
            inpainted. It is complex or masked if the input was. For a DMDA's vector or a DOLFINx
            function, it is a new one with the same distribution, and so is ``outliers``.
        converged: whether the solve met its criterion. It is False in the result that a
            ConvergenceError carries, and where a method stops by design short of the tolerance.
        reason: why the solver stopped.
        residual: the norm of the equation's residual, relative to that of the input.
        iterations: all nonlinear steps, rejected ones too.
        linear_iterations: all iterations of the KSP that solves those steps.
        explicit_steps: steps that solve no linear system, and that neither count above includes.
        stages: values of beta tried, rejected ones too.
        parameters: every value used, whether given or chosen.
        history: one ``Step`` for each iterate.
        gap: for exact TV denoising, the duality gap, in the units of the energy.
        energy: the data term plus alpha times the regulariser, if the model has an energy.
        noise: the noise model that was used. None if alpha and beta left no need for one.
        path_dependent: whether the equation showed signs of other solutions nearby. Another
            number of ranks, or another linear solver, may then find one of those.
        outliers: True where a value was found to be no datum; None if none was. With
            ``outliers=True`` those were replaced. Otherwise they were left as they came.
        doubts: sentences on what is in doubt, each of which was also a warning. It is empty if
            nothing is.

    Example:
        >>> import fvcurv
        >>> result = fvcurv.denoise([1, 3, 2, 8, 9, 7], "mc", alpha=2, beta=4)
        >>> result.converged, result.image.shape, result.parameters["solver"]
        (True, (6,), 'homotopy')
    """

    image: Any
    converged: bool
    reason: str
    residual: float
    iterations: int
    linear_iterations: int
    stages: int
    parameters: dict[str, Any]
    history: list[Step]
    gap: float | None = None
    _fields: Fields | None = None
    _mesh: Any = None
    energy: float | None = None
    noise: NoiseModel | None = None
    path_dependent: bool = False
    outliers: Any = None
    _fixed_steps: bool = False
    _effect: str | None = None
    explicit_steps: int = 0
    _coarse_steps: int = 0
    doubts: tuple[str, ...] = ()
    _signature: int | None = None
    _distribution: Distribution | None = None
    _outlier_count: int | None = None

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.image.shape if self._distribution is None else self._distribution.array_shape

    @property
    def error_bound(self) -> float | None:
        """From the gap, a guaranteed bound on the RMS distance to the true minimiser.

        Example:
            >>> import fvcurv
            >>> fvcurv.denoise([1, 3, 2, 8, 9, 7], "tv", alpha=1, tol=1e-8).error_bound < 1e-3
            True
        """
        if self.gap is None:
            return None
        largest: float = max(self.parameters.get("channel_scales", (1.0,)))
        return largest * float(np.sqrt(2 * self.gap / prod(self._shape)))

    def fields(self) -> Fields:
        """u, the curvature w, and the face fields v, p and t.

        ``v[k]`` is the normal component on the faces across spatial axis k, walls included.
        Axes of length one are dropped, and channels come last. With finite elements, ``v[k]`` is
        a component where u has its values. For a DOLFINx function, each is a function too. For a
        DMDA's vector the call is collective, and gives whole arrays.

        Example:
            >>> import fvcurv
            >>> result = fvcurv.denoise([1, 3, 2, 8, 9, 7], "mc", alpha=2, beta=4)
            >>> u, w, v, p, t = result.fields()
            >>> w.shape, v[0].shape  # six cells have seven faces
            ((6,), (7,))
        """
        if self._fields is not None:
            return self._fields
        if self._distribution is not None:
            return fields_on_grid(self._distribution.gathered(self.image), self.parameters)
        return fields_on_grid(np.ma.filled(self.image, np.nan), self.parameters)

    def export(self, path: PathLike, comm: MPI.Comm | None = None) -> None:
        """Write all five fields to a mesh file such as .vtu or .xdmf. Collective.

        Example:
            >>> import fvcurv
            >>> result = fvcurv.denoise([1, 3, 2, 8, 9, 7], "mc", alpha=2, beta=4)
            >>> import tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     result.export(f"{folder}/fields.vtu")
            ...     fvcurv.read(f"{folder}/fields.vtu", field="w").data.shape
            (6,)
        """
        from fvcurv.io.meshes.export import write_fields

        if self._distribution is not None and self._distribution.mesh is not None:
            raise InputError("the fields are DOLFINx functions; write them with dolfinx.io")
        layout = _layout(self._shape, self.parameters)
        writer = partial(write_fields, fields=self.fields(), layout=layout, mesh=self._mesh)
        on_root(
            lambda: write_one(Path(path), writer),
            self._distribution.comm if self._distribution else comm,
        )

    def __repr__(self) -> str:
        used = self.parameters
        if self._distribution is not None and self.noise is not None:  # a map is in parts too
            used = used | {"sigma": self.noise.sigma}
        numbers = [name for name in ("alpha", "beta", "sigma") if used.get(name) is not None]
        values = ", ".join(f"{name} {np.nanmean(used[name]):.4g}" for name in numbers)
        bound = "" if self.gap is None else f"; within {self.error_bound:.2g} RMS of the minimiser"
        if self.noise is not None and self.noise.law != "gaussian":
            values += f" of {self.noise.law} noise"
        return (
            f"{used['model']} ({used['scheme']}, {used['solver']}) on "
            f"{' x '.join(map(str, self._shape))}{values and ': '}{values}\n"
            f"{'converged' if self.converged else 'NOT CONVERGED'}: {self.reason}{bound}\n"
            f"{self._effect or self._effort()}"
        )

    def _effort(self) -> str:
        work = [
            f"{_counted(self.iterations, 'step')} in {_counted(self.stages, 'stage')}",
            _counted(self.linear_iterations, "linear iteration"),
        ]
        if self.explicit_steps:
            work.append(f"and {_counted(self.explicit_steps, 'explicit step')}")
        coarse = self._coarse_steps
        where = f"; coarser grids took {coarse} of the {self.iterations} steps" if coarse else ""
        return f"relative residual {self.residual:.1e} after {', '.join(work)}{where}"


def fields_on_grid(image: np.ndarray, used: dict[str, Any]) -> Fields:
    """The five fields that go with an image, under the parameters of a result."""
    if "frame_axis" in used or "mosaic" in used or np.iscomplexobj(image):
        raise InputError("the five fields are those of one real image: no series and no mosaic")
    if not used["beta"]:
        raise InputError("the five fields need beta > 0, as with model mc; there is no beta here")
    layout = _layout(image.shape, used)
    u = layout.to_cells(image)
    if used["channel_axis"] is None:
        u = u[..., 0]
    scales = np.array(used.get("channel_scales", 1.0))
    how = layout.cell_spacing, used["beta"], used["boundary"], used["scheme"]
    return five_fields(u / np.where(scales, scales, np.inf), *how)._replace(u=u)


def _layout(shape: tuple[int, ...], used: dict[str, Any]) -> Layout:
    return Layout(shape, used["channel_axis"], used["spacing"])


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
