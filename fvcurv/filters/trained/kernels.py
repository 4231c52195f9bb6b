"""One step of the trained model on one tile of one level. ``model`` has the equations.

The tile is swept row by row, so that only a few rows of any quantity exist, and stay in the cache.
Such a row is flat, with WIDTH numbers for each site.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from fvcurv.core.compiled.jit import inline, kernel, routine
from fvcurv.core.compiled.packs import LANES, at_least, clipped, exp2, load, log2, store
from fvcurv.core.compiled.products import ROWS, multiply
from fvcurv.core.threads import clear
from fvcurv.filters.trained.constants import LIMIT, SIDE, TIME_STEP, WIDTH, Constants
from fvcurv.filters.trained.pyramid import GHOSTS

_PAIR = 16  # the numbers kept for two columns of a filter's pixels: 2 SIDE, and padding


def arranged(layer: Constants) -> Constants:
    """The constants of one step on one level, as ``advance_tile`` takes them.

    The filters' pixels are in the order of the columns. The divergences include the time step, and
    take the fluxes of three sites in a row to the two columns of pixels under the middle one.
    """
    filters, divergences = (bank.reshape(SIDE, SIDE, WIDTH).swapaxes(0, 1) for bank in layer[:2])
    pairs = divergences.reshape(3, 2 * SIDE, WIDTH)[::-1].mT.reshape(3 * WIDTH, 2 * SIDE)
    layer = layer._replace(
        filters=filters.reshape(-1, WIDTH),
        divergences=np.pad(TIME_STEP * pairs, [(0, 0), (0, _PAIR - 2 * SIDE)]),
    )
    return Constants._make(map(_aligned_copy, layer))


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line. A pack that straddles two takes twice as long to load."""
    size = prod(shape)
    room = clear(np.empty(size + 16, np.float32))
    first = -(room.ctypes.data // 4) % 16
    return room[first : first + size].reshape(shape)


def _aligned_copy(values: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy


class Tile(NamedTuple):
    """Sites of a rank's block, counted in an array that has one ghost site on every side.

    A tile overwrites its part of the state, and reads the ring of sites round it. That ring belongs
    to other tiles, so it is copied before any of them starts.
    """

    top: int
    bottom: int
    left: int
    right: int
    walls: tuple[bool, bool, bool, bool]
    """Whether there is one beyond each of those sides."""
    above_and_below: np.ndarray
    """The ring's two rows, with its corners."""
    beside: np.ndarray
    """The ring's two sites in each of the tile's rows."""


class Rows(NamedTuple):
    """Work space. All but ``fluxes`` start one site to the left of the tile."""

    responses: np.ndarray
    """r, as (row modulo 2, channel)."""
    sensed: np.ndarray
    """a, by the row modulo 3."""
    fluxes: np.ndarray
    """g r, between two sites of zeros on either side."""
    spare: np.ndarray
    """Three rows for what is soon used up."""

    @classmethod
    def new(cls, channels: int, columns: int) -> "Rows":
        size = (columns + 4 + ROWS) * WIDTH
        return cls(*(aligned_zeros(*count, size) for count in [(2, channels), (3,), (), (3,)]))


@kernel
def advance_tile(
    tile: Tile,
    layer: Constants,
    bias: np.ndarray,
    u: np.ndarray,
    noise: np.ndarray,
    coarser: np.ndarray,
    state: np.ndarray,
    rows: Rows,
    outflow: np.ndarray,
) -> None:
    """Advance the tile's state, and add tau Q* (g r) to ``outflow``.

    Args:
        tile: the sites.
        layer: the constants, ``arranged``.
        bias: the layer's, for this image.
        u: as (channel, row, column), with ghosts.
        noise: its level at each site, laid out as the state is; empty if it is one everywhere.
        coarser: the new state of the next level; empty if there is none.
        state: as (row, column, WIDTH).
        rows: work space for tiles of this width.
        outflow: the tile's pixels, and two more on every side.
    """
    top, bottom, left, right, walls = tile.top, tile.bottom, tile.left, tile.right, tile.walls
    sites = right - left
    for row in range(top - 1, bottom + 1):
        sensed, responses = rows.sensed[row % 3], rows.responses[row % 2]
        if (row < top and walls[0]) or (row == bottom and walls[1]):
            sensed[:] = 0
        else:
            _respond(u, noise, row, left - 1, sites + 2, layer.filters, rows.spare, responses)
            _recall(tile, row, state, coarser, bias, sensed)
            for part in range(min(len(u), 2)):
                sense(responses[part : len(u) if part else 1], sites + 2, rows.spare[0])
                multiply(sensed, sensed, rows.spare[0], layer.sensing[part], sites + 2, WIDTH, 1)
            if walls[2]:
                sensed[:WIDTH] = 0
            if walls[3]:
                sensed[(sites + 1) * WIDTH :] = 0
        if row > top:  # the row above now has both its neighbours
            _update_state(rows, row - 1, sites, layer, state[row - 1, left:right])
            _add_outflow(rows, tile, row - 1, layer, noise, outflow)


@inline
def _respond(
    u: np.ndarray,
    noise: np.ndarray,
    row: int,
    first: int,
    sites: int,
    filters: np.ndarray,
    spare: np.ndarray,
    responses: np.ndarray,
) -> None:
    """With SIDE rows of pixels interleaved, those under each site lie one after another."""
    strip, nothing, width = spare[0], spare[1, :WIDTH], np.uint64(2 * sites + SIDE - 2)
    nothing[:] = 0
    for channel in range(len(u)):
        for down in range(SIDE):
            pixels = u[channel, 2 * row + GHOSTS - 4 + down, 2 * first + GHOSTS - 4 :]
            for column in range(width):
                strip[np.uint64(SIDE) * column + np.uint64(down)] = pixels[column]
        multiply(responses[channel], nothing, strip, filters, sites, 2 * SIDE, 1)
        if noise.size:
            _scale(responses[channel], noise[row, first : first + sites], True)


@routine
def _scale(values: np.ndarray, levels: np.ndarray, divide: bool) -> None:
    for site, level in enumerate(levels):
        factor = 1 / level if divide else level
        for i in range(site * WIDTH, (site + 1) * WIDTH, LANES):
            store(values, i, factor * load(values, i))


@inline
def _recall(
    tile: Tile, row: int, state: np.ndarray, coarser: np.ndarray, bias: np.ndarray, out: np.ndarray
) -> None:
    """The bias, and the mean of the last state and the coarser level's."""
    left, right = tile.left, tile.right
    parents = coarser[(row + 1) // 2] if coarser.size else state[0, :0]
    if tile.top <= row < tile.bottom:
        beside = tile.beside[row - tile.top]
        _blend(beside[:1], parents, left - 1, bias, out)
        _blend(state[row, left:right], parents, left, bias, out[WIDTH:])
        _blend(beside[1:], parents, right, bias, out[(right - left + 1) * WIDTH :])
    else:
        _blend(tile.above_and_below[int(row == tile.bottom)], parents, left - 1, bias, out)


@routine
def _blend(
    own: np.ndarray, parents: np.ndarray, first: int, bias: np.ndarray, out: np.ndarray
) -> None:
    for site in range(len(own)):
        i, j = site * WIDTH, ((first + site + 1) >> 1) * WIDTH
        for lane in range(0, WIDTH, LANES):
            total = load(own, i + lane)
            if len(parents):
                total = total + load(parents, j + lane)
            store(out, i + lane, 0.5 * total + load(bias, lane))


@routine
def sense(responses: np.ndarray, sites: int, strengths: np.ndarray) -> None:
    """Clip the responses, which have a row for each channel. Write log2(1 + their mean square)."""
    channels, size = responses.shape
    share = np.float32(1 / channels)
    for i in range(0, sites * WIDTH, LANES):
        response = clipped(load(responses, i), LIMIT)
        store(responses, i, response)
        total = response * response
        for channel in range(1, channels):
            response = clipped(load(responses, channel * size + i), LIMIT)
            store(responses, channel * size + i, response)
            total = total + response * response
        store(strengths, i, log2(1 + share * total))


@inline
def _update_state(rows: Rows, row: int, sites: int, layer: Constants, state: np.ndarray) -> None:
    """Leave the new state's positive part in the first spare row."""
    active, context, here = rows.spare[0], rows.spare[1], rows.sensed[row % 3]
    three = rows.sensed[(row + 2) % 3], here, rows.sensed[(row + 1) % 3]
    apply_stencil(three, layer.stencil, layer.threshold[0], np.float32(0), sites, context)
    multiply(active, here[WIDTH:], context, layer.mixing, sites, WIDTH, 1)
    for i in range(0, sites * WIDTH, LANES):
        pack = load(active, i)
        store(state, i, pack)
        store(active, i, at_least(pack, 0))


@routine
def apply_stencil(
    rows: Any, stencil: np.ndarray, start: np.ndarray, least: float, sites: int, out: np.ndarray
) -> None:
    """out = max(start + S * rows, least). The three rows have one more site at either end."""
    above, here, below = rows
    for lane in range(0, WIDTH, LANES):
        upper, middle = _weights(stencil, 0, lane), _weights(stencil, 1, lane)
        lower, first = _weights(stencil, 2, lane), load(start, lane)
        for i in range(lane, sites * WIDTH, WIDTH):
            total = _along(above, i, upper) + _along(here, i, middle) + _along(below, i, lower)
            store(out, i, at_least(first + total, least))


@inline
def _weights(stencil: np.ndarray, row: int, lane: int) -> Any:
    first = 3 * row * WIDTH + lane
    return load(stencil, first), load(stencil, first + WIDTH), load(stencil, first + 2 * WIDTH)


@inline
def _along(row: np.ndarray, i: int, weights: Any) -> Any:
    left, middle, right = load(row, i), load(row, i + WIDTH), load(row, i + 2 * WIDTH)
    return weights[0] * left + weights[1] * middle + weights[2] * right


@inline
def logistic(pack: Any) -> Any:
    return 1 / (1 + exp2(0 - pack))


@inline
def _add_outflow(
    rows: Rows, tile: Tile, row: int, layer: Constants, noise: np.ndarray, outflow: np.ndarray
) -> None:
    active, gates, pairs = rows.spare[0], rows.spare[1], rows.spare[2]
    nothing, fluxes = rows.fluxes[:_PAIR], rows.fluxes[2 * WIDTH :]
    sites = tile.right - tile.left
    for channel in range(len(outflow)):
        responses = rows.responses[row % 2, channel, WIDTH:]
        if channel < 2:  # the other channels have the gates of the second
            start = layer.gating_bias[channel, 0]
            multiply(gates, start, active, layer.gating[channel], sites, WIDTH, 1)
            for i in range(0, sites * WIDTH, LANES):
                gate = logistic(load(gates, i))
                store(gates, i, gate)
                store(fluxes, i, gate * load(responses, i))
        else:
            for i in range(0, sites * WIDTH, LANES):
                store(fluxes, i, load(gates, i) * load(responses, i))
        if noise.size:
            _scale(fluxes, noise[row, tile.left : tile.right], False)
        multiply(pairs, nothing, rows.fluxes, layer.divergences, sites + 2, WIDTH, 1)
        for down in range(SIDE):
            pixels, left = outflow[channel, 2 * (row - tile.top) + down], pairs[down:]
            for site in range(np.uint64(sites + 2)):
                here, pair = np.uint64(2) * site, np.uint64(_PAIR) * site
                pixels[here] += left[pair]
                pixels[here + np.uint64(1)] += left[pair + np.uint64(SIDE)]
