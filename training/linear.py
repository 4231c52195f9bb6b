"""The linear maps of the trained model on a whole crop, each with its adjoint.

Images are (channel, row, column). Everything else is flat, with WIDTH numbers for each site.
The model's own pyramid and ``aligned_zeros`` do not serve here. The first needs ghost cells and has
no adjoints, and compiled code cannot call the second.
"""

import numba
import numpy as np

from fvcurv.core.compiled.jit import OPTIONS
from fvcurv.core.compiled.packs import LANES, load, store
from fvcurv.core.compiled.products import multiply
from fvcurv.filters.trained.constants import SIDE, WIDTH
from fvcurv.filters.trained.kernels import apply_stencil

compiled = numba.njit(**OPTIONS)
single = np.float32


@compiled
def new(size):
    """Uninitialised, and starting on a cache line."""
    room = np.empty(size + 16, single)
    first = -(np.int64(room.ctypes.data) // 4) % 16
    return room[first : first + size]


@compiled
def zeros(size):
    array = new(size)
    array[:] = 0
    return array


@compiled
def times(x, matrix, start):
    """start + x matrix, for each site."""
    out = new(x.size)
    multiply(out, start, x, matrix, x.size // WIDTH, WIDTH, 1)
    return out


@compiled
def add_outer(total, x, y):
    """total += the sum over the sites of x^T y."""
    flat = total.reshape(-1)
    multiply(flat, flat, x, y.reshape(-1, WIDTH), len(total), 1, WIDTH)


@compiled
def add_sum(total, x):
    """total += the sum over the sites of x."""
    for lane in range(0, WIDTH, LANES):
        pack = load(total, lane)
        for i in range(lane, x.size, 2 * WIDTH):
            pack = pack + (load(x, i) + load(x, i + WIDTH))
        store(total, lane, pack)


@compiled
def _mirrored(row, rows):
    return min(max(row, -1 - row), 2 * rows - 1 - row)


@compiled
def patches(image):
    """The pixels under each site's filters, column by column. Its other numbers are padding."""
    channels, rows, columns = image.shape
    out, strip, i = new(image.size // 4 * WIDTH), zeros((columns + 6) * SIDE), 0
    for channel, top in np.ndindex(channels, rows // 2):
        for down in range(SIDE):
            row, line = image[channel, _mirrored(2 * top + down - 2, rows)], strip[down:]
            for column in range(columns):
                line[np.uint64(SIDE * (column + 2))] = row[np.uint64(column)]
            for ghost in -2, -1, columns, columns + 1:
                line[SIDE * (ghost + 2)] = row[_mirrored(ghost, columns)]
        for site in range(columns // 2):
            for lane in range(0, WIDTH, LANES):
                store(out, i + lane, load(strip, 2 * SIDE * site + lane))
            i += WIDTH
    return out


@compiled
def patches_adjoint(values, shape):
    """The padding in ``values`` has to be zero."""
    channels, rows, columns = shape
    image, strip = np.zeros(shape, single), new((columns + 6) * SIDE)
    for channel, top in np.ndindex(channels, rows // 2):
        strip[:], first = 0, (channel * rows // 2 + top) * (columns // 2)
        for phase in range(4):  # a load that overlaps the last store would wait for it
            for site in range(phase, columns // 2, 4):
                for lane in range(0, WIDTH, LANES):
                    i, j = 2 * SIDE * site + lane, (first + site) * WIDTH + lane
                    store(strip, i, load(strip, i) + load(values, j))
        for down in range(SIDE):
            row, line = image[channel, _mirrored(2 * top + down - 2, rows)], strip[down:]
            for column in range(columns):
                row[np.uint64(column)] += line[np.uint64(SIDE * (column + 2))]
            for ghost in -2, -1, columns, columns + 1:
                row[_mirrored(ghost, columns)] += line[SIDE * (ghost + 2)]
    return image


@compiled
def framed(state, rows):
    """With a frame of zeros, one site wide, as a matrix with a row for each row of sites."""
    length = state.size // rows
    frame = new((rows + 2) * (length + 2 * WIDTH)).reshape(rows + 2, -1)
    frame[0], frame[-1], frame[:, :WIDTH], frame[:, -WIDTH:] = 0, 0, 0, 0
    for row in range(rows):
        for i in range(0, length, LANES):
            store(frame[row + 1], WIDTH + i, load(state, row * length + i))
    return frame


@compiled
def stencilled(frame, stencil, start, least):
    rows, length = len(frame) - 2, frame.shape[1] - 2 * WIDTH
    out = new(rows * length)
    for row in range(rows):
        three = frame[row], frame[row + 1], frame[row + 2]
        apply_stencil(three, stencil, start, single(least), length // WIDTH, out[row * length :])
    return out


@compiled
def add_stencil_gradient(total, frame, slopes):
    length = frame.shape[1] - 2 * WIDTH
    for row, down, pack in np.ndindex(len(frame) - 2, 3, WIDTH // LANES):
        line, k = frame[row + down], 3 * down * WIDTH + pack * LANES
        left, middle, right = load(total, k), load(total, k + WIDTH), load(total, k + 2 * WIDTH)
        for i in range(pack * LANES, length, WIDTH):
            slope = load(slopes, row * length + i)
            left = left + slope * load(line, i)
            middle = middle + slope * load(line, i + WIDTH)
            right = right + slope * load(line, i + 2 * WIDTH)
        store(total, k, left)
        store(total, k + WIDTH, middle)
        store(total, k + 2 * WIDTH, right)


@compiled
def inherit(fine, coarse, columns, adjoint):
    """Add to each site's state that of the coarser site it lies in; or the adjoint of that."""
    for row, column in np.ndindex(fine.size // WIDTH // columns, columns):
        i, j = (row * columns + column) * WIDTH, (row // 2 * (columns // 2) + column // 2) * WIDTH
        for lane in range(0, WIDTH, LANES):
            total = load(fine, i + lane) + load(coarse, j + lane)
            store(coarse if adjoint else fine, (j if adjoint else i) + lane, total)


@compiled
def restricted(fine):
    coarse = np.empty((len(fine), fine.shape[1] // 2, fine.shape[2] // 2), single)
    for channel, row in np.ndindex(coarse.shape[:2]):
        upper, lower = fine[channel, 2 * row], fine[channel, 2 * row + 1]
        for j in range(coarse.shape[2]):
            total = upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1]
            coarse[channel, row, j] = single(0.5) * total
    return coarse


@compiled
def add_restriction_adjoint(fine, coarse):
    for channel, row in np.ndindex(fine.shape[:2]):
        for j in range(coarse.shape[2]):
            value = single(0.5) * coarse[channel, row // 2, j]
            fine[channel, row, 2 * j] += value
            fine[channel, row, 2 * j + 1] += value


@compiled
def add_interpolation(fine, coarse):
    _, rows, columns = coarse.shape
    line = np.empty(columns + 2, single)
    for channel, row in np.ndindex(fine.shape[:2]):
        near, far = coarse[channel, row // 2], _mirrored(row // 2 + 2 * (row % 2) - 1, rows)
        for j in range(columns):
            line[j + 1] = (single(3) * near[j] + coarse[channel, far, j]) * single(1 / 32)
        line[0], line[-1] = line[1], line[-2]
        for j in range(columns):
            fine[channel, row, 2 * j] += single(3) * line[j + 1] + line[j]
            fine[channel, row, 2 * j + 1] += single(3) * line[j + 1] + line[j + 2]


@compiled
def interpolation_adjoint(fine):
    channels, rows, columns = fine.shape
    coarse, line = np.empty((channels, rows // 2, columns // 2), single), new(columns + 2)
    for channel, row in np.ndindex(coarse.shape[:2]):
        plane, above, below = fine[channel], max(2 * row - 1, 0), min(2 * row + 2, rows - 1)
        for j in range(columns):
            near, far = plane[2 * row, j] + plane[2 * row + 1, j], plane[above, j] + plane[below, j]
            line[j + 1] = (single(3) * near + far) * single(1 / 32)
        line[0], line[-1] = line[1], line[-2]
        for j in range(columns // 2):
            near, far = line[2 * j + 1] + line[2 * j + 2], line[2 * j] + line[2 * j + 3]
            coarse[channel, row, j] = single(3) * near + far
    return coarse
