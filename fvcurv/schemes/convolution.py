"""``scipy.ndimage.convolve(u, kernel, mode="reflect")`` across ranks, and its exact adjoint."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from numba import uint64

from fvcurv.grid import Grid, Halo
from fvcurv.runtime import PETSc
from fvcurv.runtime.jit import kernel as compiled
from fvcurv.runtime.profile import event

_FFT_TAPS = 150  # a pair of transforms costs about as much as this many taps
_CHUNK = 1024  # of output, which stays in the first-level cache while the taps go by


@compiled
def add_taps(x: np.ndarray, offsets: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """``out[i]`` = sum of weights[m] x[i + offsets[m]], wherever that stays inside ``x``."""
    count = x.size - offsets.max()
    for first in range(0, count, _CHUNK):
        chunk = range(uint64(first), uint64(min(first + _CHUNK, count)))
        for i in chunk:
            out[i] = 0.0
        for m in range(offsets.size):
            offset, weight = uint64(offsets[m]), weights[m]
            for i in chunk:
                out[i] += weight * x[i + offset]


def reach_of(kernel: np.ndarray) -> int:
    """The width of halo that a kernel needs."""
    return max(max(kernel.shape) // 2, 1)


def gaussian_radius(width: float) -> int:
    """SciPy's Gaussian ends at four standard deviations."""
    return int(4 * width + 0.5)


def gaussian_weights(width: float) -> np.ndarray:
    radius = gaussian_radius(width)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(width, 1e-3)) ** 2)
    return weights / weights.sum()


def outer_product(factors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, factors)


def gaussian_kernel(width: float, spacing: Sequence[float]) -> np.ndarray:
    """The Gaussian whose standard deviation is ``width``, in the units of the spacing."""
    return outer_product([gaussian_weights(width / h) for h in spacing])


def _separated(stencil: np.ndarray) -> list[np.ndarray]:
    """One stencil for each axis if that is exact, or else the stencil itself."""
    pivot = np.unravel_index(np.abs(stencil).argmax(), stencil.shape)
    lines = [
        stencil[tuple(slice(None) if j == k else slice(p, p + 1) for j, p in enumerate(pivot))]
        for k in range(stencil.ndim)
    ]
    lines[1:] = [line / stencil[pivot] for line in lines[1:]]
    exact = np.abs(reduce(np.multiply, lines) - stencil).sum() <= 1e-14 * np.abs(stencil).sum()
    return lines if exact else [stencil]


class _Correlation:
    """The valid correlation of boxes of one shape with a stencil."""

    def __init__(self, shape: tuple[int, ...], stencil: np.ndarray) -> None:
        self._shape, self._axes = shape, tuple(range(stencil.ndim))
        self._valid = tuple(slice(n - m + 1) for n, m in zip(shape, stencil.shape, strict=False))
        parts = _separated(stencil)
        self._spectrum = None
        if sum(map(np.count_nonzero, parts)) > _FFT_TAPS:
            from scipy import fft

            self._fft, self._sizes = fft, [fft.next_fast_len(n, real=True) for n in shape[:-1]]
            self._spectrum = fft.rfftn(stencil, self._sizes).conj()[..., None]
            return
        strides = np.cumprod(shape[::-1])[-2::-1]
        self._passes = [(np.argwhere(part) @ strides, part[part != 0]) for part in parts]
        self._buffers = np.zeros((2, np.prod(shape)))

    @event("fvConvolve")
    def __call__(self, box: np.ndarray) -> np.ndarray:
        if self._spectrum is not None:
            spectrum = self._fft.rfftn(box, self._sizes, self._axes) * self._spectrum
            return self._fft.irfftn(spectrum, self._sizes, self._axes)[self._valid]
        flat = box.ravel()
        for index, taps in enumerate(self._passes):
            add_taps(flat, *taps, self._buffers[index % 2])
            flat = self._buffers[index % 2]
        return flat.reshape(self._shape)[self._valid]


class Convolution:
    """K, with the methods of a PETSc shell matrix. Blocks must be ``reach_of(kernel)`` thick."""

    def __init__(self, grid: Grid, kernel: np.ndarray) -> None:
        self._grid, self._reach = grid, reach_of(kernel)
        margins = [(self._reach - n // 2, self._reach - (n - 1) // 2) for n in kernel.shape]
        self._kernel = np.pad(kernel, margins)
        axes = range(kernel.ndim)
        self._self_adjoint = all((np.flip(self._kernel, k) == self._kernel).all() for k in axes)
        self._mirrored = Halo(grid, self._reach)
        self._forward = _Correlation(self._mirrored.box.shape, np.flip(self._kernel))

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._mirrored.fill(x)
        self._grid.block(y)[...] = self._forward(self._mirrored.box)

    def multTranspose(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Spread x over the cells and the ghosts beyond the walls, then fold the ghosts back."""
        if self._self_adjoint:
            return self.mult(None, x, y)
        bare, margins, backward = self._adjoint_parts
        bare.fill(x)
        spread = backward(np.pad(bare.box, margins))
        for ghosts, sources in reversed(bare.mirrors):
            spread[sources] += spread[ghosts]
        self._grid.block(y)[...] = spread[(slice(self._reach, -self._reach),) * self._grid.ndim]

    @cached_property
    def _adjoint_parts(self) -> tuple[Halo, list[tuple[int, int]], _Correlation]:
        bare = Halo(self._grid, self._reach, sign=0.0)
        margins = [(self._reach, self._reach)] * self._grid.ndim + [(0, 0)]
        return bare, margins, _Correlation(np.pad(bare.box, margins).shape, self._kernel)
