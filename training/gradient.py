"""The loss of one example, and its gradient in the constants.

``fvcurv/filters/trained/model.py`` has the equations. A name that starts with ``d_`` is the loss's
derivative in that quantity. The derivatives are written out, on the model's own kernels, because
PyTorch takes six times as long for matrices this small.
"""

import linear
import numpy as np
from linear import add_outer, add_sum, compiled, new, single, times, zeros

from fvcurv.core.compiled.packs import LANES, at_least, if_greater, load, store
from fvcurv.core.compiled.products import multiply
from fvcurv.filters.trained.constants import LEVELS, LIMIT, SIDE, STEPS, TIME_STEP, WIDTH, Constants
from fvcurv.filters.trained.kernels import aligned_zeros, logistic, sense

LN2 = np.log(2)
TAPS = SIDE * SIDE


def _aligned(values):
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy


def _filter_bank(filters, rows):
    """Column by column, as ``linear.patches`` has the pixels, and padded with zeros."""
    square = filters.reshape(STEPS, LEVELS, SIDE, SIDE, WIDTH).swapaxes(2, 3)
    padding = [(0, 0), (0, 0), (0, rows - TAPS), (0, 0)]
    return np.pad(square.reshape(STEPS, LEVELS, TAPS, WIDTH), padding)


def prepared(constants):
    """The constants as the forward pass uses them, and as the backward pass does."""
    constants = constants.centred()
    filters, divergences = (_filter_bank(bank, WIDTH) for bank in constants[:2])
    forward = constants._replace(filters=filters, divergences=TIME_STEP * divergences.mT)
    backward = Constants(*(array.mT for array in forward))._replace(
        stencil=forward.stencil[:, :, ::-1]
    )
    return Constants(*map(_aligned, forward)), Constants(*map(_aligned, backward))


def no_gradient(constants):
    """For ``add_gradient`` to add to. Its filters have room for whole blocks of rows."""
    room = np.empty((STEPS, LEVELS, 40, WIDTH))
    shapes = constants._replace(filters=room, divergences=room)
    return Constants(*(aligned_zeros(*array.shape) for array in shapes))


def finished(gradient):
    """Laid out as the constants are."""
    filters, divergences = (_filter_bank(bank[:, :, :TAPS], TAPS) for bank in gradient[:2])
    return gradient._replace(filters=filters, divergences=TIME_STEP * divergences).centred()


@compiled
def _part(values, channels, part):
    """The rows of the luminance, or those of the chrominance."""
    return values.reshape(channels, -1)[part : channels if part else 1]


@compiled
def _forward(u, state, conditions, constants, at):
    """Advance the state in place. Return Q* (g r), and what the backward pass needs."""
    channels, rows, sites = len(u), u.shape[1] // 2, state.size // WIDTH
    parts, nothing, bias = min(channels, 2), zeros(WIDTH), zeros(WIDTH)
    patches = linear.patches(u)
    responses = times(patches, constants.filters[at][:TAPS], nothing)
    for k, condition in enumerate(conditions):
        bias += condition * constants.bias[at][k]
    for i in range(0, state.size, WIDTH):
        for lane in range(0, WIDTH, LANES):
            store(state, i + lane, 0.5 * load(state, i + lane) + load(bias, lane))
    strengths = new(parts * state.size).reshape(parts, -1)
    for part in range(parts):
        sense(_part(responses, channels, part), sites, strengths[part])
        multiply(state, state, strengths[part], constants.sensing[at][part], sites, WIDTH, 1)

    frame = linear.framed(state, rows)
    context = linear.stencilled(frame, constants.stencil[at], constants.threshold[at][0], 0.0)
    multiply(state, state, context, constants.mixing[at], sites, WIDTH, 1)
    active, fluxes = new(state.size), new(responses.size)
    for i in range(0, state.size, LANES):
        store(active, i, at_least(load(state, i), 0))
    gates = new(strengths.size).reshape(parts, -1)
    for part in range(parts):
        gate, start = gates[part], constants.gating_bias[at][part, 0]
        multiply(gate, start, active, constants.gating[at][part], sites, WIDTH, 1)
        for i in range(0, state.size, LANES):
            pack = logistic(load(gate, i))
            store(gate, i, pack)
            for j in range(part * state.size + i, fluxes.size if part else state.size, state.size):
                store(fluxes, j, pack * load(responses, j))
    outflow = linear.patches_adjoint(times(fluxes, constants.divergences[at], nothing), u.shape)
    return outflow, (patches, responses, strengths, frame, context, active, gates, fluxes)


@compiled
def _backward(d_outflow, d_state, kept, conditions, transposed, gradient, at):
    """Take d_state back to the state before, in place. Return the derivative in u."""
    patches, responses, strengths, frame, context, active, gates, fluxes = kept
    channels, rows, size, nothing = len(d_outflow), len(frame) - 2, d_state.size, zeros(WIDTH)
    sites, d_patches = size // WIDTH, linear.patches(d_outflow)
    add_outer(gradient.divergences[at], d_patches, fluxes)
    d_responses = fluxes  # here and below, an array that is no longer needed is used again
    divergences = transposed.divergences[at][:TAPS]
    multiply(d_responses, nothing, d_patches, divergences, channels * sites, WIDTH, 1)
    d_active = d_patches[:size]
    for part in range(len(gates)):
        d_logits = gates[part]
        for i in range(0, size, LANES):
            gate = load(gates[part], i)
            d_gate = 0 * gate
            for j in range(part * size + i, responses.size if part else size, size):
                d_gate = d_gate + load(d_responses, j) * load(responses, j)
                store(d_responses, j, load(d_responses, j) * gate)
            store(d_logits, i, d_gate * gate * (1 - gate) * LN2)
        add_outer(gradient.gating[at][part], active, d_logits)
        add_sum(gradient.gating_bias[at][part], d_logits)
        start = d_active if part else nothing
        multiply(d_active, start, d_logits, transposed.gating[at][part], sites, WIDTH, 1)
    for i in range(0, size, LANES):
        store(d_state, i, load(d_state, i) + if_greater(load(active, i), 0, load(d_active, i), 0))

    add_outer(gradient.mixing[at], context, d_state)
    d_context = d_active
    multiply(d_context, nothing, d_state, transposed.mixing[at], sites, WIDTH, 1)
    for i in range(0, size, LANES):
        store(d_context, i, if_greater(load(context, i), 0, load(d_context, i), 0))
    add_sum(gradient.threshold[at], d_context)
    linear.add_stencil_gradient(gradient.stencil[at], frame, d_context)
    d_frame = linear.framed(d_context, rows)
    d_sensed = linear.stencilled(d_frame, transposed.stencil[at], nothing, -np.inf)
    for i in range(0, size, LANES):
        pack = load(d_sensed, i) + load(d_state, i)
        store(d_sensed, i, pack)
        store(d_state, i, 0.5 * pack)

    d_bias, d_strengths = zeros(WIDTH), d_context
    add_sum(d_bias, d_sensed)
    for k, condition in enumerate(conditions):
        gradient.bias[at][k] += condition * d_bias
    for part in range(len(gates)):
        add_outer(gradient.sensing[at][part], strengths[part], d_sensed)
        multiply(d_strengths, nothing, d_sensed, transposed.sensing[at][part], sites, WIDTH, 1)
        own, d_own = _part(responses, channels, part), _part(d_responses, channels, part)
        _sense_backward(own, d_strengths, d_own)
    add_outer(gradient.filters[at], patches, d_responses)
    multiply(d_patches, nothing, d_responses, transposed.filters[at], channels * sites, WIDTH, 1)
    return linear.patches_adjoint(d_patches, d_outflow.shape)


@compiled
def _sense_backward(responses, d_strengths, d_responses):
    channels, size = responses.shape
    for i in range(0, size, LANES):
        total = channels + 0 * load(responses, i)
        for j in range(i, responses.size, size):
            total = total + load(responses, j) * load(responses, j)
        factor = load(d_strengths, i) * (2 / LN2) / total
        for j in range(i, responses.size, size):
            response = load(responses, j)
            slope = load(d_responses, j) + factor * response
            store(d_responses, j, if_greater(LIMIT**2, response * response, slope, 0))


@compiled
def add_gradient(z, truth, conditions, negligible, constants, transposed, gradient):
    """Return the result, and the loss: the logarithm of its mean squared error plus ``negligible``.

    The sides of the images are multiples of 32.
    """
    states = [zeros(z[0].size // 4 ** (level + 1) * WIDTH) for level in range(LEVELS)]
    sites_across = [z.shape[2] >> level + 1 for level in range(LEVELS)]
    iterates, kept = [z], []
    for step in range(STEPS):
        u = iterates[-1]
        pyramid = [u]
        for _ in range(1, LEVELS):
            pyramid.append(linear.restricted(pyramid[-1]))
        outflow = u
        for level in range(LEVELS - 1, -1, -1):
            if level + 1 < LEVELS:
                linear.inherit(states[level], states[level + 1], sites_across[level], False)
            own, values = _forward(
                pyramid[level], states[level], conditions, constants, (step, level)
            )
            kept.append(values)
            if level + 1 < LEVELS:
                linear.add_interpolation(own, outflow)
            outflow = own
        for c in range(len(z)):
            outflow[c] = u[c] - outflow[c] + constants.reaction[step, min(c, 1)] * (z[c] - u[c])
        iterates.append(outflow)

    d_u = iterates[-1] - truth
    error = np.mean(d_u * d_u) + negligible
    d_u *= single(2 / d_u.size / error)
    d_states = [zeros(state.size) for state in states]
    for step in range(STEPS - 1, -1, -1):
        d_outflow, d_pyramid = -d_u, []
        for level in range(LEVELS):
            d_state, values, at = d_states[level], kept.pop(), (step, level)
            d_pyramid.append(
                _backward(d_outflow, d_state, values, conditions, transposed, gradient, at)
            )
            if level + 1 < LEVELS:
                linear.inherit(d_state, d_states[level + 1], sites_across[level], True)
                d_outflow = linear.interpolation_adjoint(d_outflow)
        for level in range(LEVELS - 1, 0, -1):
            linear.add_restriction_adjoint(d_pyramid[level - 1], d_pyramid[level])
        for c in range(len(z)):
            gradient.reaction[step, min(c, 1)] += np.sum(d_u[c] * (z[c] - iterates[step][c]))
            d_u[c] = d_pyramid[0][c] + (single(1) - constants.reaction[step, min(c, 1)]) * d_u[c]
    return iterates[-1], np.log(error)
