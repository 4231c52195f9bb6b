"""``scipy.ndimage.convolve(u, kernel, mode="reflect")`` across ranks, and its exact adjoint."""

from functools import cached_property, reduce

import numpy as np
from numba import uint64

from fvcurv.core.compiled.jit import kernel as compiled
from fvcurv.core.log import event
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.petsc import PETSc

_FFT_TAPS = 150  # a pair of transforms costs about as much as this many taps
# So many values of the output stay in the first-level cache while the taps go by.
_CHUNK = 1024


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


class _Taps:
    """The valid correlation of boxes of one shape with a stencil, tap by tap."""

    def __init__(self, shape: tuple[int, ...], stencil: np.ndarray) -> None:
        self._shape = shape
        self._valid = tuple(slice(n - m + 1) for n, m in zip(shape, stencil.shape, strict=False))
        strides = np.cumprod(shape[::-1])[-2::-1]
        parts = _separated(stencil)
        self._passes = [(np.argwhere(part) @ strides, part[part != 0]) for part in parts]
        self._buffers = np.zeros((2, np.prod(shape)))

    @event("fvConvolve")
    def __call__(self, box: np.ndarray) -> np.ndarray:
        flat = box.ravel()
        for index, taps in enumerate(self._passes):
            add_taps(flat, *taps, self._buffers[index % 2])
            flat = self._buffers[index % 2]
        return flat.reshape(self._shape)[self._valid]


class _Fourier:
    """Convolution of a rank's block with its halo, and the adjoint, by the Fourier transform.

    Of the halo, only the layers that the kernel reaches along each axis are transformed.
    """

    def __init__(self, grid: Grid, kernel: np.ndarray) -> None:
        from scipy import fft

        self._fft, self._axes, reach = fft, tuple(range(grid.ndim)), reach_of(kernel)
        radii = [side // 2 for side in kernel.shape]
        pairs = list(zip(grid.local_shape, radii, strict=True))
        self.reached = tuple(slice(reach - r, reach + n + r) for n, r in pairs)
        self._front = tuple(slice(n + 2 * r) for n, r in pairs)
        self._block = tuple(slice(r, n + r) for n, r in pairs)
        # The transform wraps round. The adjoint needs the layers beyond a wall too, and those have
        # to meet zeros: either the other wall's, or some that are added.
        self._sizes = [
            fft.next_fast_len(n + (2 if count == 1 else 3) * r)
            for (n, r), count in zip(pairs, grid.blocks, strict=True)
        ]
        centred = np.zeros(self._sizes)
        centred[tuple(map(slice, kernel.shape))] = kernel
        centred = np.roll(centred, [-r for r in radii], self._axes)
        self._spectrum = fft.rfftn(centred)[..., None]
        self._in_precision: dict[bool, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _parts(self, single: bool, channels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Room for the padded values, the kernel's spectrum, and that of the adjoint."""
        if single not in self._in_precision:
            spectrum = self._spectrum.astype(np.complex64 if single else complex, copy=False)
            room = np.zeros((*self._sizes, channels), spectrum.real.dtype)
            self._in_precision = {single: (room, spectrum, spectrum.conj())}
        return self._in_precision[single]

    @event("fvConvolve")
    def __call__(self, box: np.ndarray, unit: float | None, adjoint: bool) -> np.ndarray:
        """The result on the block, or for the adjoint on the cells ``reached``.

        With a ``unit`` it is in that unit and in single precision, which could otherwise overflow.
        """
        fft, (*leading, last) = self._fft, self._axes
        room, *spectra = self._parts(unit is not None, box.shape[-1])
        np.multiply(box[self.reached], 1 / (unit or 1), out=room[self._front], casting="same_kind")
        spectrum = fft.rfft(room, axis=last)
        for axis in leading:  # in place, which the transforms over several axes are not
            spectrum = fft.fft(spectrum, axis=axis, overwrite_x=True)
        spectrum *= spectra[adjoint]
        wanted = self._front if adjoint else self._block
        for axis in leading:
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (wanted[axis],)]
        return fft.irfft(spectrum, self._sizes[last], last)[..., wanted[last], :]


class Convolution:
    """K, with the methods of a PETSc shell matrix. Blocks must be ``reach_of(kernel)`` thick."""

    def __init__(self, grid: Grid, kernel: np.ndarray) -> None:
        self.single_precision = False
        """Whether a Fourier transform may use it. That halves its time."""
        self._grid, self._reach = grid, reach_of(kernel)
        margins = [(self._reach - n // 2, self._reach - (n - 1) // 2) for n in kernel.shape]
        self._kernel = np.pad(kernel, margins)
        axes = range(kernel.ndim)
        self._self_adjoint = all((np.flip(self._kernel, k) == self._kernel).all() for k in axes)
        self._mirrored = Halo(grid, self._reach)
        self._inside = (slice(self._reach, -self._reach),) * grid.ndim
        wide = sum(map(np.count_nonzero, _separated(kernel))) > _FFT_TAPS
        self._fourier = _Fourier(grid, kernel) if wide else None

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._mirrored.fill(x)
        box = self._mirrored.box
        if self._fourier is None:
            self._grid.block(y)[...] = self._forward(box)
        else:
            self._transform(x, self._grid.block(y), adjoint=False)

    def _transform(self, x: PETSc.Vec, out: np.ndarray, adjoint: bool) -> None:
        """Apply the kernel or its adjoint by a transform of the halo's box, which holds x."""
        assert self._fourier is not None
        unit = (x.norm(PETSc.NormType.INFINITY) or 1.0) if self.single_precision else None
        values = self._fourier(self._mirrored.box, unit, adjoint)
        np.multiply(values, unit or 1.0, out=out, dtype=float)

    def multTranspose(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Spread x over the cells and the ghosts beyond the walls, then fold the ghosts back."""
        if self._self_adjoint:
            return self.mult(None, x, y)
        halo = self._mirrored
        halo.box[self._inside] = self._grid.block(x, readonly=True)
        halo.mirror(halo.flat, sign=0.0)
        if self._fourier is None:
            spread = self._backward(np.pad(halo.box, self._margins))
        else:
            spread = halo.box
            self._transform(x, spread[self._fourier.reached], adjoint=True)
        for ghosts, sources in reversed(halo.mirrors):
            spread[sources] += spread[ghosts]
        self._grid.block(y)[...] = spread[self._inside]

    @property
    def _margins(self) -> list[tuple[int, int]]:
        return [(self._reach, self._reach)] * self._grid.ndim + [(0, 0)]

    @cached_property
    def _forward(self) -> _Taps:
        return _Taps(self._mirrored.box.shape, np.flip(self._kernel))

    @cached_property
    def _backward(self) -> _Taps:
        return _Taps(np.pad(self._mirrored.box, self._margins).shape, self._kernel)
