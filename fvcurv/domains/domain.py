"""How the user's array becomes a distributed problem, and its solution an array again."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from fvcurv.grid import Grid, partition
from fvcurv.inputs import noise
from fvcurv.inputs.layout import Layout
from fvcurv.inputs.mesh import Mesh
from fvcurv.models.problem import Equation, Posed
from fvcurv.runtime import MPI, PETSc
from fvcurv.runtime.scope import Scope
from fvcurv.schemes.reference import Fields

Builder = Callable[..., Posed]


class Domain(ABC):
    """``values`` has the channels on its last axis. Every rank holds all of it."""

    spacing: tuple[float, ...]

    def __init__(self, values: np.ndarray, layout: Layout) -> None:
        self.values, self.layout = values, layout
        self._describe(float(values.min()), float(values.max()))

    def _describe(self, low: float, high: float) -> None:
        self.range = high - low
        # The equations ignore an offset, but rounding does not.
        self.offset = low / 2 + high / 2

    def checksum(self) -> object:
        return self.layout.shape, zlib.crc32(np.ascontiguousarray(self.values, dtype=float))

    @cached_property
    def patches(self) -> np.ndarray:
        return noise.sample_patches(self.values, self.layout.cell_shape)

    def noise_levels(self) -> np.ndarray:
        return np.array([noise.noise_level(channel) for channel in self.patches.swapaxes(0, 1)])

    def contrast(self) -> float:
        return noise.contrast(self.patches)

    def unchanged(self) -> tuple[np.ndarray, Fields | None]:
        """What ``collect`` would give if the data were the solution."""
        return self.layout.from_cells(self.values.astype(float)), None

    @abstractmethod
    def usable_ranks(self, available: int, reach: int) -> int:
        """How many ranks the data can be shared among, with halos ``reach`` cells wide."""

    @abstractmethod
    def share(self, scope: Scope, comm: MPI.Comm, reach: int) -> None:
        """Divide the cells among the ranks."""

    @abstractmethod
    def pose(self, build: Builder, equation: Equation, gain: float) -> Posed:
        """Build the problem, on the data less the offset and divided by ``gain``."""

    @abstractmethod
    def collect(self, problem: Any, x: PETSc.Vec) -> tuple[np.ndarray, Fields | None]:
        """The solution in the user's shape, and the fields if they cannot be had from it."""


class GridDomain(Domain):
    """Finite differences on a DMDA."""

    def __init__(self, values: np.ndarray, layout: Layout) -> None:
        super().__init__(values, layout)
        self.spacing = layout.cell_spacing

    def usable_ranks(self, available: int, reach: int) -> int:
        return prod(partition(self.layout.cell_shape, available, reach))

    def share(self, scope: Scope, comm: MPI.Comm, reach: int) -> None:
        shape, blocks = self.layout.cell_shape, partition(self.layout.cell_shape, comm.size, reach)
        self.grid = Grid(scope, comm, shape, self.spacing, self.layout.channels, blocks)

    def own_values(self) -> np.ndarray:
        return self.values[self.grid.owned]

    def pose(self, build: Builder, equation: Equation, gain: float) -> Posed:
        data = self.grid.vector()
        np.subtract(self.own_values(), self.offset, out=self.grid.block(data), dtype=float)
        data.scale(1 / gain)
        self.offset /= gain
        return build(self.grid, data, equation)

    def collect(self, problem: Posed, x: PETSc.Vec) -> tuple[np.ndarray, None]:
        cells = self.grid.gather(problem.solution(x))
        cells += self.offset
        return self.layout.from_cells(cells), None


class MeshDomain(Domain):
    """Finite elements, on the user's mesh or on one made of the pixels."""

    def __init__(self, values: np.ndarray, layout: Layout, mesh: Mesh) -> None:
        super().__init__(values, layout)
        self.mesh = mesh
        self.spacing = mesh.pixel or (mesh.spacing(),) * mesh.ndim

    def checksum(self) -> object:
        arrays = self.mesh.points, self.mesh.cells
        return super().checksum(), [zlib.crc32(np.ascontiguousarray(array)) for array in arrays]

    def noise_levels(self) -> np.ndarray:
        if self.mesh.pixel:
            return super().noise_levels()
        return np.array([noise.scattered_noise_level(self.mesh.sites(), self._flat())])

    def usable_ranks(self, available: int, reach: int) -> int:
        return max(1, min(available, len(self.mesh.cells) // 16))

    def share(self, scope: Scope, comm: MPI.Comm, reach: int) -> None:
        from fvcurv.schemes.elements import Elements

        self._elements = partial(Elements, scope, comm, self.mesh)  # a constant needs no mesh

    def pose(self, build: Builder, equation: Equation, gain: float) -> Posed:
        return build(self._elements(), self._flat() - self.offset, equation)

    def collect(self, problem: Any, x: PETSc.Vec) -> tuple[np.ndarray, Fields]:
        owned = problem.sample(x)
        owned[:, 0] += self.offset
        rows = np.zeros((self.values.size, owned.shape[1]))
        rows[:, 0] = self._flat()  # a point that belongs to no cell keeps its value
        u, w, *parts = problem.elements.gather(owned, rows).T.reshape(-1, *self.layout.cell_shape)
        v, p, t = map(tuple, np.split(np.array(parts), 3))
        return u.reshape(self.layout.shape).copy(), Fields(u, w, v, p, t)

    def unchanged(self) -> tuple[np.ndarray, Fields]:
        image, zero = super().unchanged()[0], np.zeros(self.layout.cell_shape)
        vector = (zero,) * self.mesh.points.shape[1]
        return image, Fields(image.reshape(zero.shape), zero, vector, vector, vector)

    def _flat(self) -> np.ndarray:
        return self.values.ravel().astype(float)
