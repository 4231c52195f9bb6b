"""How far each frame's scene has moved, in whole cells.

Whole cells need no interpolation, so aligned frames keep their noise white. The fraction of a cell
that is left shows as a few more components.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

_DEVIATIONS = 5.0  # by so many a new shift has to beat the last one; chance gives the best about 4
_MEMORY = 8  # about so many frames make up the scene that the next one is matched to
_TAPER = 8  # a frame fades out over this part of each side, or its borders would hold it still
_WIDTH = 1.0  # in cells, that of the Gaussian whose gradients are matched


def shifts_of(frames: Sequence[np.ndarray]) -> np.ndarray:
    """As (frame, axis). Frames have the channels last, and the first has a shift of zero."""
    from scipy import fft

    shape = frames[0].shape[:-1]
    axes = tuple(range(len(shape)))
    waves = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    squares = sum((2 * np.pi * wave) ** 2 for wave in waves)
    weights = (squares * np.exp(-2 * _WIDTH**2 * squares)).astype(np.float32)
    taper = reduce(np.multiply.outer, map(_taper, shape))[..., None]

    def phases(shift: np.ndarray) -> np.ndarray:
        turns = (np.exp(2j * np.pi * wave * step) for wave, step in zip(waves, shift, strict=True))
        return reduce(np.multiply, (turn.astype(np.complex64) for turn in turns))

    spectra = (fft.rfftn((frame - frame.mean(axes)) * taper, axes=axes) for frame in frames)
    shifts, scene = [np.zeros(len(shape), int)], next(spectra)
    for count, spectrum in enumerate(spectra, start=2):
        products = np.einsum("...c,...c->...", spectrum, scene.conj()) * weights
        matches = fft.irfftn(products, shape, norm="forward")
        best, last = np.array(np.unravel_index(matches.argmax(), shape)), shifts[-1]
        gain = matches[tuple(best)] - matches[tuple(last)]
        if gain > 0:
            # A perfect match makes the products real, so their imaginary parts show the noise.
            errors = (products * phases(best)).imag * np.abs(1 - phases(best - last))
            gain -= _DEVIATIONS * 2 * np.linalg.norm(errors.astype(float))
        shifts.append(best if gain > 0 else last)
        scene += (spectrum * phases(shifts[-1])[..., None] - scene) / min(count, _MEMORY)
    return np.array(shifts)


def rolled(frame: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """What leaves at one side comes in at the other, so that every cell keeps a place."""
    return np.roll(frame, shift, tuple(range(len(shift)))) if shift.any() else frame


def _taper(cells: int) -> np.ndarray:
    to_border = np.minimum(np.arange(cells), np.arange(cells)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(_TAPER * to_border / cells, 1), dtype=np.float32) ** 2
