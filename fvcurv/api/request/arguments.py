"""A call's arguments, as the user gave them. ``fvcurv.denoise`` says what each one means."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, TypedDict

from numpy.typing import ArrayLike

from fvcurv.api.request.record import Record
from fvcurv.core import MPI
from fvcurv.core.options import OptionsLike
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.description import Task
from fvcurv.problem.method import Method
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.samples import Samples
from fvcurv.result import Iterate

if TYPE_CHECKING:
    import meshio

NoiseLike = str | NoiseModel | Mapping[str, Any]
Callback = Callable[[Iterate], object]
Coupling = str | Sequence[Sequence[int]]
Bounds = tuple[float | None, float | None]


class OwnOptions(Enum):
    """Which PETSc options count as the call's own. Only those can have a say in its model."""

    NONE = auto()
    ARGUMENT = auto()
    COMMAND_LINE = auto()
    """Those on the program's command line too, since the program is the fvcurv command."""


@dataclass(frozen=True, kw_only=True)
class Arguments:
    image: ArrayLike | Samples
    task: Task = Task.RESTORE
    own_options: OwnOptions = OwnOptions.ARGUMENT
    record: Record | None = None
    model: str | Regulariser | None = None
    psf: ArrayLike | str | None = None
    scheme: str | None = None
    solver: str | Method | None = None
    noise: NoiseLike | None = None
    sigma: ArrayLike | None = None
    missing: ArrayLike | None = None
    outliers: bool = False
    bounds: Bounds | None = None
    saturation: float | None = None
    alpha: float | str | None = None
    beta: float | None = None
    spacing: float | Sequence[float] | None = None
    mesh: "meshio.Mesh | None" = None
    smoothing: float | tuple[float, float] | None = None
    steps: int | None = None
    channel_axis: int | None = None
    frame_axis: int | None = None
    together: bool | None = None
    mosaic: str | None = None
    coupling: Coupling | None = None
    channel_scales: Sequence[float] | None = None
    keep_constant: bool | None = None
    boundary: str | None = None
    penalty: str | float | None = None
    tol: float | None = None
    guess: ArrayLike | None = None
    callback: Callback | None = None
    comm: MPI.Comm | None = None
    petsc_options: OptionsLike = None
    options_prefix: str | None = None
    progress: bool | None = None


class Keywords(TypedDict, total=False):
    """The keyword arguments of ``denoise`` and ``deblur``, for the calls that pass them on."""

    psf: ArrayLike | str | None
    scheme: str | None
    solver: str | Method | None
    noise: NoiseLike | None
    sigma: ArrayLike | None
    missing: ArrayLike | None
    outliers: bool
    bounds: Bounds | None
    saturation: float | None
    alpha: float | str | None
    beta: float | None
    spacing: float | Sequence[float] | None
    mesh: "meshio.Mesh | None"
    smoothing: float | tuple[float, float] | None
    steps: int | None
    channel_axis: int | None
    frame_axis: int | None
    together: bool | None
    mosaic: str | None
    coupling: Coupling | None
    channel_scales: Sequence[float] | None
    keep_constant: bool | None
    boundary: str | None
    penalty: str | float | None
    tol: float | None
    guess: ArrayLike | None
    callback: Callback | None
    comm: MPI.Comm | None
    petsc_options: OptionsLike
    options_prefix: str | None
    progress: bool | None
