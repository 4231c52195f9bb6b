"""The guided model for exact data with gaps: interpolation that follows the edges.

In units of the contrast, and on the gaps alone, each step moves u towards the solution of

    L c L u + tension L u = 0,      L = -div(D grad .),      c = (floor^2 / size)^0.2 / m

    S = G_window * (grad g grad g^T),  g = G_blur * u        summed over the channels
    size = trace S + floor^2,          D = (I + gain S / size)^-2

where m is the sum of |L|'s links at the cell. In flat regions D = I, and this is biharmonic
interpolation. On an edge L acts along it only, as in edge-enhancing diffusion (Galic et al. 2008).
Squaring L carries slopes into a gap as well as values. The matrix of a step has a thousandth added
to its diagonal, which bounds its condition however wide a gap is. It is symmetric and positive
definite.
"""

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.grid import BlockGrid
from fvcurv.core.log import event
from fvcurv.filters.filter import ImplicitFilter
from fvcurv.filters.guided import kernels
from fvcurv.filters.guided.links import WIDTH, Links, single
from fvcurv.filters.linear import FilterOperator
from fvcurv.problem.equation import Equation

# The gain, by dimension. A signal has no edge to follow.
GAIN = {1: 0.0, 2: 25.0, 3: 25.0}
FLOOR, BLUR, WINDOW, TENSION, EDGE_EXPONENT, SHIFT = 0.14, 0.5, 3.0, 0.15, 0.2, 1e-3


class _GapOperator(FilterOperator):
    """The matrix of a step. It is the identity on the known cells, and apart from them."""

    reach = 2

    def __init__(self, grid: BlockGrid, links: Links, gaps: np.ndarray) -> None:
        self.grid, self._links, self._gaps = grid, links, gaps
        self._weights = links.field(len(links.links) + 1)
        self._x, self._once, self._twice = links.field(3)

    def weigh(self, tensor: np.ndarray) -> None:
        """Set L and c from S, which is overwritten."""
        links, ndim = self._links, self.grid.ndim
        size = tensor[:ndim].sum(axis=0) + np.float32(FLOOR**2)
        tensor /= size
        links.weigh(tensor, GAIN[ndim], 1e-9, self._weights)
        masses = links.owned(links.masses(self._weights, least=1e-3))
        size = links.owned(links.mean_at_cells(size))
        self._compliance = (FLOOR**2 / size) ** np.float32(EDGE_EXPONENT) / masses
        diagonal = (self._compliance * masses + TENSION) * masses
        self._diagonal = np.where(self._gaps, diagonal[..., None].astype(float), 1.0)
        self._added = np.where(self._gaps, SHIFT, 1.0) * self._diagonal

    def _diffuse(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        links, weights = self._links, self._weights
        arrays = weights[:-1], weights[-1], links.ghosts.update(x), out
        links.run(kernels.implicit_product, WIDTH, links.links, single([0, 1]), *arrays)
        return links.owned(out)

    @event("fvInpaint")
    def force(self, block: np.ndarray, out: np.ndarray) -> None:
        """L c L + tension L, in the rows of the gaps."""
        for channel in range(self.grid.components):
            mine = self._links.owned(self._x)
            mine[...] = block[..., channel]
            once = self._diffuse(self._x, self._once)
            once *= self._compliance
            once += np.float32(TENSION) * mine
            twice = self._diffuse(self._once, self._twice)
            np.multiply(twice, self._gaps[..., channel], out=out[..., channel])

    def apply(self, x: np.ndarray, y: np.ndarray) -> None:
        self.force(x * self._gaps, y)
        y += self._added * x

    def diagonal(self) -> np.ndarray:
        return self._diagonal.ravel()


class GuidedInpainting(ImplicitFilter):
    """The iterate is u in units of the contrast. The data's values in the gaps are its start."""

    operator: _GapOperator

    def __init__(self, grid: BlockGrid, data: np.ndarray, equation: Equation) -> None:
        self.grid, self.steps, self._unit = grid, equation.steps, equation.contrast
        self.x, reduce = data * (1 / self._unit), grid.comm.allreduce
        self._range = reduce(data.min(), MPI.MIN), reduce(data.max(), MPI.MAX)
        marks = equation.observation.gaps
        gaps = np.zeros(data.shape, bool) if marks is None else marks(grid.owned)
        self._links = Links(grid)
        self.operator = _GapOperator(grid, self._links, gaps)

    def residual(self, step: int, f: np.ndarray) -> None:
        self.operator.weigh(self._structure(self.x))
        self.operator.force(self.x, f)

    def image(self) -> np.ndarray:
        """Slopes that are carried into a gap can overshoot, so it is kept to the data's range."""
        return np.clip(self._unit * self.x, *self._range)

    def _structure(self, u: np.ndarray) -> np.ndarray:
        links, channels = self._links, u.shape[-1]
        tensor, guide = links.field(links.ndim * (links.ndim + 1) // 2), links.field()
        for channel in range(channels):
            links.blur(links.ghosts.padded(u[..., channel, None], np.float32), BLUR, 2, guide)
            links.add_structure(links.ghosts.update(guide), 1 / channels, channel > 0, tensor)
        for entry in tensor:
            links.blur(entry, WINDOW, WIDTH - 1, entry)
        return tensor
