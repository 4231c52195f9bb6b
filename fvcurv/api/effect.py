"""One line on what a call did to the data, for the models whose residual means little."""

from dataclasses import replace

import numpy as np

from fvcurv.core.distributed import Cells, fetched
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.description import Task
from fvcurv.problem.samples import Samples, SamplesInMemory
from fvcurv.result import Result

_MOST_CELLS = 1 << 16
_WINDOWS = 8


def with_effect(result: Result, samples: Samples, task: Task) -> Result:
    """The result with that line, if its image is at hand. Collective, as ``Samples`` means it."""
    if not result._fixed_steps or (isinstance(result.image, np.ndarray) and not result.image.size):
        return result
    if task is Task.INPAINT:
        return replace(result, _effect="the gaps were filled, and every other value is as it came")
    return replace(result, _effect=_removed(samples, result.image, result.noise))


def _removed(samples: Samples, image: object, noise: NoiseModel | None) -> str:
    restored = samples.as_field(image)
    changes = np.concatenate(
        [(samples.fetch(cells) - fetched(restored, cells)).ravel() for cells in _sample(samples)]
    )
    known = changes[~np.isnan(changes)]
    removed = float(np.sqrt(np.mean(known**2))) if known.size else 0.0
    level = 0.0 if noise is None else float(np.sqrt(np.mean(np.square(noise.sigma))))
    share = f", which is {removed / level:.0%} of the noise level" if level else ""
    return f"removed an RMS of about {removed:.3g}{share}"


def _sample(samples: Samples) -> list[Cells]:
    """A lattice over an array in memory; otherwise a few windows along the diagonal."""
    shape = samples.layout.cell_shape
    if isinstance(samples, SamplesInMemory):
        step = int((np.prod(shape) / _MOST_CELLS) ** (1 / len(shape))) | 1
        return [(slice(None, None, step),) * len(shape)]
    side = round((_MOST_CELLS / _WINDOWS) ** (1 / len(shape)))
    corners = np.linspace(0, np.maximum(np.subtract(shape, side), 0), _WINDOWS).astype(int)
    return [tuple(slice(k, k + side) for k in corner.tolist()) for corner in corners]
