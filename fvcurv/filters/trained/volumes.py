"""The trained model on a volume, plane by plane.

The guided model, which works in three dimensions and knows the spacing, gives a first result p.
A share k of what it has removed is put back, y = p + k (z - p). Then come three *passes* over y,
and the result is their mean.

A pass cuts the volume into groups of a few planes, and takes cosines across each group. That leaves
white noise at its level, and gathers what the planes have in common into the first cosines. The
model for images restores each cosine's plane, and the transform is undone.

Cubic voxels get one pass across each axis. Long voxels get all three across their long axis, in
smaller groups, since their planes have less in common and only those have square pixels.

What a series' prediction leaves of a frame is nearly blank. One pass over z serves for that.
"""

from dataclasses import replace
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from fvcurv.core.distributed import DistributedArray, clipped
from fvcurv.core.grid import BlockGrid
from fvcurv.core.threads import share_tasks
from fvcurv.filters.filter import Filter, filtered, with_mean_of
from fvcurv.filters.guided.model import Guided
from fvcurv.filters.linear import Solving
from fvcurv.filters.trained.constants import CELL, STEPS
from fvcurv.filters.trained.model import Trained, colour_for
from fvcurv.noise.cosines import cosine_basis
from fvcurv.noise.equivalent import white_equivalent
from fvcurv.noise.level_maps import FactorMap
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.trace import Outcome, Trace

# These were chosen on a T1 template at several slice thicknesses, on two MR scans and on phantoms.
_LONG = 1.5  # a voxel is long from this ratio of its two longest sides on
_SHARE_IF_CUBIC, _SHARE_IF_LONG = 0.5, 0.75  # k
_ERROR_OF_FIRST = 0.4  # the error of p raises the level of y by this factor on 1 - k
_SLAB = 2**16  # cells that are restored as one image; fewer would not repay the cost of a call


class Pass(NamedTuple):
    """Groups of ``size`` planes across an axis, one of which starts at the plane ``offset``."""

    axis: int
    size: int
    offset: int = 0

    def slabs(self, shape: tuple[int, ...]) -> list[range]:
        """A *slab* has groups of one size, and its range has their first planes.

        They depend on the shape alone, so that the result does not depend on the ranks.
        """
        planes = shape[self.axis]
        groups = (planes - self.offset) // self.size
        count = min(max(prod(shape) // _SLAB, 1), groups)
        ends = [self.offset + self.size * (groups * k // max(count, 1)) for k in range(count + 1)]
        pairs = pairwise(sorted({0, *ends, planes}))
        return [range(first, last, min(self.size, last - first)) for first, last in pairs]


def passes_for(spacing: tuple[float, ...]) -> tuple[list[Pass], float]:
    """The passes, and the share k."""
    *_, second, longest = sorted(spacing)
    if longest < _LONG * second:
        return [Pass(axis, 4) for axis in range(3)], _SHARE_IF_CUBIC
    axis = spacing.index(longest)
    return [Pass(axis, 1), Pass(axis, 2), Pass(axis, 2, offset=1)], _SHARE_IF_LONG


class TrainedVolume(Filter):
    """For a pass the cells move to whole slabs, of which each rank takes a run."""

    def __init__(self, grid: BlockGrid, data: np.ndarray, equation: Equation) -> None:
        self.grid, self._data, self._equation = grid, data, equation
        self._passes, self._share = passes_for(tuple(grid.spacing))
        if equation.observation.is_blank:
            self._passes, self._share = self._passes[-1:], 1.0
        self._u = data

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        """The residual is that of the guided model, since the passes solve no equation."""
        y, residual, trace.stages = self._data, 0.0, 1
        if self._share < 1:
            first = Guided(self.grid, self._data, self._equation)
            outcome, self._u = first.run(trace, solving), first.final_image()
            if not outcome.converged:
                return outcome
            del first
            y, residual = self._share * y + (1 - self._share) * self._u, outcome.residual
        level_map, total = self._equation.observation.level_map, np.zeros_like(y)
        if level_map is not None:  # it travels as one more channel
            variances = np.mean(level_map.block(self.grid.owned) ** 2, axis=-1, keepdims=True)
            y = np.concatenate([y, variances], axis=-1)
        for done, one in enumerate(self._passes, start=1):
            total += self._after(one, y)
            self._u = total / done
            trace.iterations, trace.progress = trace.iterations + STEPS, done / len(self._passes)
            trace.record(0.0, residual, "explicit", lambda: self)
        return Outcome.all_steps_taken(trace.iterations, residual)

    def image(self) -> np.ndarray:
        """A little flows from plane to plane in a slab's image, so the mean is put right."""
        return with_mean_of(self._data, self._u, self.grid)

    def _after(self, one: Pass, y: np.ndarray) -> np.ndarray:
        """This rank's block after a pass."""
        comm, shape, slabs = self.grid.comm, self.grid.shape, one.slabs(self.grid.shape)
        first, last = (len(slabs) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        ends = [slab.start for slab in slabs] + [shape[one.axis]]
        box = clipped((*[slice(None)] * one.axis, slice(ends[first], ends[last])), shape)
        given = self.grid.distributed(y).fetch(box)
        restored = np.empty((*given.shape[:-1], self.grid.components))
        # The planes' shorter side comes first, so that the rows of a slab's image are long.
        axes = one.axis, *sorted({0, 1, 2} - {one.axis}, key=lambda axis: (shape[axis], axis))

        def restore(slab: range) -> None:
            planes = slice(slab.start - ends[first], slab.stop - ends[first])
            groups = given.transpose(*axes, 3)[planes]
            groups = groups.reshape(len(slab), slab.step, *groups.shape[1:])
            restored.transpose(*axes, 3)[planes] = np.concatenate(self._restored(groups, axes))

        list(share_tasks(restore, slabs[first:last]))
        return DistributedArray(comm, shape, box, restored).fetch(self.grid.owned)

    def _restored(self, groups: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """``groups`` is a slab, as (group, plane, row, column, channel), on these ``axes``."""
        values, variances = np.split(groups, [self.grid.components], axis=-1)
        basis, level_map = cosine_basis(groups.shape[1]), None
        levels, colour = _noise_of_cosines(self._equation.noise_spectrum, axes, len(basis))
        if variances.size:
            level_map = FactorMap(np.sqrt(_as_image(np.tensordot(basis**2, variances, (1, 1)))))
        equation = replace(
            self._equation,
            alpha=self._equation.alpha * self._share * (1 + _ERROR_OF_FIRST * (1 - self._share)),
            noise_colour=colour,
            observation=Observation(level_map=level_map),
        )
        cosines = np.tensordot(basis / levels[:, None], values, (1, 1))
        image = filtered(Trained, _as_image(cosines), equation, spacing=(1.0, 1.0), granule=CELL)
        cosines = _as_image(image.reshape(cosines.shape)).reshape(cosines.shape)
        return np.tensordot(basis.T * levels, cosines, 1).swapaxes(0, 1)


def _noise_of_cosines(
    spectrum: np.ndarray | None, axes: tuple[int, ...], count: int
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The level in each of so many cosines across ``axes[0]``, and the colour in the first.

    A level is that of the plane's equivalent white noise, over the volume's.
    """
    if spectrum is None:
        return np.ones(count), colour_for(NoiseModel(sigma=1))
    across = np.repeat(spectrum.transpose(0, *np.add(axes, 1)), count, axis=1)
    planes = [NoiseModel(sigma=1, spectrum=part.mean(1)) for part in np.split(across, count, 1)]
    whole = white_equivalent(NoiseModel(sigma=1, spectrum=spectrum))[0]
    return np.array([white_equivalent(one)[0] / whole for one in planes]), colour_for(planes[0])


def _as_image(cosines: np.ndarray) -> np.ndarray:
    """All planes, from (cosine, group, row, column, channel), one below the other.

    Every other one is upside down. A plane then borders on the same row of its neighbour, which is
    nearly the mirror image that a wall would give it.
    """
    planes = cosines.reshape(-1, *cosines.shape[2:]).copy()
    planes[1::2] = planes[1::2, ::-1]
    return planes.reshape(-1, *cosines.shape[3:])
