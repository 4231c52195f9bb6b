"""Which channels share their edges, as far as the data show.

The *detail* of a patch is its low cosines, in units of the channel's noise. The *likeness* of two
channels with details x and y is

    2 sum x.y / (sum |x|^2 + sum |y|^2 - the noise's share),      summed over the patches.

It is 1 for equal pictures under any noise. It is 0 for unrelated ones, and if one channel is empty.
It is also small if one picture is far clearer than the other, whose noise would then survive along
every edge that only the clear one shows. Two channels are joined unless their likeness is low
beyond what noise could explain. A *group* is a set of channels that such pairs connect.
"""

import math
from dataclasses import replace

import numpy as np

from fvcurv.api.request.checking import Request
from fvcurv.noise.cosines import cosines
from fvcurv.noise.equivalent import DETAIL, white_equivalent
from fvcurv.noise.estimation.patches import DEVIATIONS
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.spectrum import in_one_channel
from fvcurv.problem.description import Groups, Noise, Selection
from fvcurv.problem.samples import Samples

# The likeness below which channels come out better one at a time. It was measured on pairs of
# scikit-image's pictures, mixed in varying shares, under the trained and the guided model and TV.
# At 0.4 joining them added 4% to the error, and at 0.75 it took off 2%.
_BREAK_EVEN = 0.55
# Noise that two channels share can only be removed from both together. A correlation below this
# explains under a hundredth of its variance.
_SHARED_NOISE = 0.1
_MOST_PATCHES = 1024  # these cost about 3% of a call on 512 x 512 pixels


def coupled(
    request: Request, selection: Selection, samples: Samples, noise: Noise | None
) -> tuple[Selection, Groups]:
    """The selection with the coupling that is to run, and its groups.

    An equation joins all channels or none. Those without noise take no part in it.
    """
    channels = range(samples.layout.channels)
    together, apart = (tuple(channels),), tuple((channel,) for channel in channels)
    groups = request.groups or (apart if selection.coupling == "channel" else together)
    is_open = request.coupling is None and request.record is None and not request.states_equation
    can_part = selection.coupling != "channel" and "channel" in selection.form.couplings
    if is_open and can_part and noise is not None and any(noise.model.sigma):
        groups = _found_groups(samples.patch_sample, noise.model)
        if not selection.discretisation.is_filter:
            groups = apart if parts_noise(groups, noise.model) else together
    return replace(selection, coupling="channel" if groups == apart else selection.coupling), groups


def parts_noise(groups: Groups, model: NoiseModel) -> bool:
    """Whether the channels that have noise lie in several groups."""
    return sum(any(model.sigma[channel] for channel in group) for group in groups) > 1


def _found_groups(sample: PatchSample, model: NoiseModel) -> Groups:
    """A channel without noise is by itself."""
    noisy = np.flatnonzero(model.sigma)
    joined = np.eye(len(model.sigma), dtype=bool)
    joined[np.ix_(noisy, noisy)] |= _may_be_alike(sample, model, noisy)
    while ((wider := joined @ joined) != joined).any():
        joined = wider
    return tuple(sorted({tuple(np.flatnonzero(row).tolist()) for row in joined}))


def for_separate_channels(model: NoiseModel) -> NoiseModel:
    """The model with the spectrum that each channel has by itself."""
    if model.spectrum is None or len(model.spectrum) == 1:
        return model
    return replace(model, spectrum=[in_one_channel(model.spectrum, len(model.sigma))])


def _may_be_alike(sample: PatchSample, model: NoiseModel, channels: np.ndarray) -> np.ndarray:
    """For each pair of these channels."""
    if len(channels) < 2 or max(sample.sides) < 2 or model.channel_correlation > _SHARED_NOISE:
        return np.array(True)
    transform = cosines(sample.sides)
    low = transform.band(*DETAIL) > 0
    levels = np.array(model.sigma) * white_equivalent(for_separate_channels(model))[0]
    patches = sample.patches[:: math.ceil(len(sample.patches) / _MOST_PATCHES)]
    flat = patches.reshape(len(patches), len(levels), -1)
    details = np.stack([transform.of(flat[:, c])[:, low] / levels[c] for c in channels], axis=1)

    powers = np.einsum("pck,pck->pc", details, details)
    noise = low.sum() * np.count_nonzero(powers, axis=0)  # a constant patch has none
    total = np.add.outer(*[powers.sum(axis=0)] * 2)
    pictures = total - np.add.outer(noise, noise)
    # The variance that the noise gives to 2 x.y - b (|x|^2 + |y|^2) is at most this, for x.y > 0.
    variance = 4 * (1 + _BREAK_EVEN**2) * total * max(len(details) / sample.independent, 1)
    shared = _shared_power(details, transform.odd[low])
    return 2 * shared + DEVIATIONS * np.sqrt(variance) >= _BREAK_EVEN * pictures


def _shared_power(details: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """The sum of x.y for each pair of channels, from details as (patch, channel, cosine).

    An edge between two colours may rise in one channel and fall in another. So the sum is also
    taken with a sign for each patch. The odd cosines choose the sign for the even ones, and the
    reverse, so that unrelated channels still give zero.
    """
    count = details.shape[1]
    plain, signed = np.zeros((2, count, count))
    for some in np.array_split(details, count):  # to bound the memory
        odds, evens = (half @ half.swapaxes(1, 2) for half in (some[..., odd], some[..., ~odd]))
        plain += np.sum(odds + evens, axis=0)
        signed += np.sum(np.sign(evens) * odds + np.sign(odds) * evens, axis=0)
    return np.maximum(plain, signed)
