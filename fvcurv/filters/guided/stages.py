"""The explicit stages of the guided model, whose equations are in ``model``."""

from functools import cached_property

import numpy as np

from fvcurv.core.log import event
from fvcurv.core.threads import share_rows
from fvcurv.filters.guided import kernels
from fvcurv.filters.guided.constants import Stage
from fvcurv.filters.guided.links import WIDTH, Links, single

EXPLICIT_STEPS = 8
VARIANCE_WINDOW = 4.0


class ExplicitStages:
    """Improves an estimate ``u`` of the data ``z``, and the diffusion operator that goes with it.

    Both have one field of ``links`` for each channel. ``schedule`` has each stage's constants.
    ``precision`` is a field of one over the noise's variance, unless that is one everywhere.
    """

    def __init__(
        self, links: Links, channels: int, schedule: list[list[Stage]], precision: np.ndarray | None
    ) -> None:
        self._links, self._schedule, self._precision = links, schedule, precision
        self.z, self.u = links.field(channels), links.field(channels)
        self.scratch = links.field(2)
        """Work space, which others may use between calls."""
        self._weights = links.field(min(channels, 2), len(links.links) + 1)

    def weights(self, channel: int) -> np.ndarray:
        """The weights of the links, and then the mass m. All chrominance channels share theirs."""
        return self._weights[min(channel, 1)]

    @event("fvGuidedStages")
    def run(self) -> None:
        """Leave the estimate in ``u``, and the weights of the last stage ready."""
        links, (*explicit, last) = self._links, self._schedule
        tensor = links.field(links.ndim * (links.ndim + 1) // 2)
        for channel, (z, u) in enumerate(zip(self.z, self.u, strict=True)):
            links.blur(links.ghosts.update(z), self._schedule[0][0].start, 1, u)
            self._add_structure(channel, z, self._schedule[0], tensor)
        for stages, following in zip(explicit, self._schedule[1:], strict=True):
            self._weigh(stages, tensor)
            for channel, u in enumerate(self.u):
                links.diffuse(self.weights(channel), u, EXPLICIT_STEPS)
                guide = self._restore_texture(channel, u, stages)
                self._add_structure(channel, guide, following, tensor)
        self._weigh(last, tensor)

    def final_change(self, channel: int, u: np.ndarray) -> np.ndarray:
        """Overwrite a channel that the last stage has diffused with the result less the data."""
        share_rows(
            np.subtract, self._restore_texture(channel, u, self._schedule[-1]), self.z[channel], u
        )
        return u

    def _add_structure(
        self, channel: int, guide: np.ndarray, stages: list[Stage], tensor: np.ndarray
    ) -> None:
        links, width = self._links, stages[min(channel, 1)].blur
        smooth = links.blur(links.ghosts.update(guide), width, 2, self.scratch[1])
        # However many chrominance channels there are, together they count for two at most.
        weight = min(1, 2 / (len(self.z) - 1)) if channel else 1.0
        links.add_structure(links.ghosts.update(smooth), weight, channel > 0, tensor)

    @cached_property
    def _vertex_precision(self) -> np.ndarray:
        assert self._precision is not None
        return self._links.least_at_vertices(self._precision)

    def _weigh(self, stages: list[Stage], tensor: np.ndarray) -> None:
        links = self._links
        if self._precision is not None:
            tensor *= self._vertex_precision
        for entry in tensor:
            links.blur(entry, stages[0].window, WIDTH - 1, entry)
        for weights, stage in zip(self._weights, stages, strict=True):
            links.masses(links.weigh(tensor, stage.gain, stage.noise, weights), stage.mass)

    def _restore_texture(self, channel: int, u: np.ndarray, stages: list[Stage]) -> np.ndarray:
        """Return u with part of z - u added, and move u itself some way towards that."""
        links, z, stage = self._links, self.z[channel], stages[min(channel, 1)]
        guide, variance = self.scratch
        links.run(kernels.squared_difference, 0, z, links.ghosts.update(u), guide)
        if self._precision is not None:
            guide *= self._precision
        links.blur(guide, VARIANCE_WINDOW, WIDTH, variance)
        numbers = stage.variance, stage.share / (1 + stage.share), stage.pull / (1 + stage.pull)
        links.run(kernels.give_back, WIDTH, single(numbers), variance, z, u, guide)
        return guide
