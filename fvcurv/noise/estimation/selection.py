"""Model selection: choose the variance's law with the least cost plus complexity penalty."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvcurv.noise.estimation import laws
from fvcurv.noise.estimation.laws import Fit
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import Readings

# The penalties: by how much each part has to lower the readings' cost. Under white noise, fitting
# the grain of scikit-image's photographs lowers it by up to two thirds of these.
_LINE, _CURVE, _FIELD = 0.18, 0.4, 0.4
_MIN_COST, MAX_COST = 0.45, 1.1  # the cost of the right law lies between these
# Pure noise gives the readings a mean weight of 0.8. A law's *support* is the mean weight of the
# readings to which it gives a raised level. Below this support, those readings may be texture.
_ENOUGH_SUPPORT = 0.25
# A law's *span* is its largest level over its least. A smaller span than this may be grain.
_MIN_SPAN = 1.5
# Clean photographs have a grain of this share of their contrast, which follows their tone curve.
_GRAIN = 0.02


class _Candidate(NamedTuple):
    fit: Fit
    penalty: float


class ModelSelection:
    """``coloured`` says that the noise is correlated, and so harder to tell from the picture."""

    def __init__(self, patches: Patches, readings: Readings, coloured: bool) -> None:
        self._patches, self._readings, self._coloured = patches, readings, coloured
        self._values = patches.values[patches.measurable]
        self._lowest = self._values.min(axis=(1, 2))

    @cached_property
    def constant(self) -> Fit:
        """The null model: one variance, with an allowance for clipping at the lowest value."""
        clipped = np.mean(self._values[:, ::4] == self._lowest[:, None, None], axis=(1, 2)) > 1e-3
        return laws.constant(self._readings, np.where(clipped, self._lowest, -np.inf))

    def best(self, law: str | None, uniform: bool) -> Fit:
        """``law`` and ``uniform`` are as in ``estimate``."""
        if law == "gaussian" or (law == "correlated" and uniform):
            return self.constant
        if law == "rician":
            return self._least_score(self._rician(uniform, bonus=0.0))
        if law is None and self._constant_suffices():
            return self.constant
        curve = laws.curve(self._readings, self.constant)
        line = laws.line(self._readings, curve)
        counted = self._counts_photons(line)
        simple, others = [_Candidate(line, 0.02 if counted else _LINE)], []
        if law != "poisson":
            if self._patches.coarse.all() and not counted:
                return self.constant  # quantisation alone makes the variance vary
            simple.append(_Candidate(self.constant, 0.0))
            others = self._others(curve, counted, uniform)
        best = self._least_score(simple + others)
        if uniform or best.rician or best.cost < _MIN_COST + _FIELD:
            return best
        fields = [
            _Candidate(laws.with_field(self._readings, c.fit), c.penalty + _FIELD) for c in simple
        ]
        return self._least_score(simple + others + fields)

    def _others(self, curve: Fit, counted: bool, uniform: bool) -> list[_Candidate]:
        """The free curve and Rice's law, where the data admit them."""
        candidates, loudest = [], np.exp(np.median(curve.level, axis=1).max() / 2)
        if self._coloured or loudest > _GRAIN * self._patches.patch_sample.contrast:
            candidates.append(_Candidate(curve, _CURVE))
        photograph = self._coloured and len(self._values) > 1
        if not photograph and (share := self._rayleigh_share()) > 0.02:
            candidates += self._rician(uniform, bonus=0.08 + (0 if counted else 0.4 * share))
        return candidates

    def _constant_suffices(self) -> bool:
        """Whether no law can offset its penalty. Negative data rule out counts and magnitudes."""
        return self.constant.cost < _MIN_COST + _LINE and self._lowest.min() < 0

    def _least_score(self, candidates: list[_Candidate]) -> Fit:
        return min(candidates, key=self._score).fit

    def _score(self, candidate: _Candidate) -> float:
        """The cost, the penalty, and the fall in cost that sampling fluctuation may explain.

        Signs of a false law add more: a small span, unexplained readings, and low support.
        """
        fit, penalty = candidate
        fluctuation = 3 * fit.parameters / (self._readings.count + 1e-3)
        if fit.field is None and penalty < _LINE:
            return fit.cost + penalty + fluctuation
        span, support = self._span_and_support(fit)
        penalty += max(3 * penalty, _LINE) if span < _MIN_SPAN else 0
        penalty *= 1 if not self._coloured else 2 if fit.field is None else 3
        unexplained = max(fit.cost - MAX_COST, 0)
        shortfall = max(1 - (support / _ENOUGH_SUPPORT) ** 3, 0)
        improvement = max(self.constant.cost - fit.cost, 0)
        return fit.cost + penalty + fluctuation + unexplained + shortfall * improvement

    def _span_and_support(self, fit: Fit) -> tuple[float, float]:
        """The support is low if the fit has taken texture for louder noise."""
        spans, supports = [0.0], []
        showing = self._patches.showing[self._patches.measurable]
        for level, weights, shows in zip(fit.level, self._readings.weights, showing, strict=True):
            if len(good := np.sort(level[weights > 0.02])):
                low, high = good[len(good) // 100], good[-1 - len(good) // 100]
                spans.append(high - low)
                supports.append(weights[shows & (level >= (low + high) / 2)].mean())
        return float(np.exp(max(spans) / 2)), float(np.mean(supports or [0.0]))

    def _counts_photons(self, line: Fit) -> bool:
        """Whether the data are photon counts. Then the gain equals the quantisation step, and the
        variance vanishes at zero or at the lowest value."""
        assert line.line is not None
        (gains, intercepts), steps = line.line.T, self._patches.steps
        in_the_dark = np.minimum(abs(intercepts), abs(intercepts + gains * self._lowest))
        return bool(np.all((abs(gains - steps) < 0.3 * steps) & (in_the_dark < 8 * steps**2)))

    def _rician(self, uniform: bool, bonus: float) -> list[_Candidate]:
        """``bonus`` rewards explaining the background's mean, which the cost leaves out."""
        candidates = [_Candidate(laws.rician(self._readings, varying=False), -bonus)]
        if not uniform and candidates[0].fit.cost > _MIN_COST + _FIELD:
            candidates.append(_Candidate(laws.rician(self._readings, varying=True), _FIELD - bonus))
        return candidates

    def _rayleigh_share(self) -> float:
        """The share of the patches that are the background of a magnitude image.

        There the mean is 1.91 standard deviations, and one value in 20 is under 0.26 of the mean.
        Gaussian noise that was clipped at zero comes close, but has more zeros. Photons on an
        offset have no values near zero.
        """
        readings = self._readings
        ratios = readings.means * np.exp(-readings.logs / 2)
        dark = (readings.weights > 0.2) & (ratios > 1.6) & (ratios < 2.3)
        if self._lowest.min() < 0 or not dark.any():
            return 0.0
        values = self._values[dark] / readings.means[dark][:, None]
        low, lowest, zero = (np.mean(values <= limit) for limit in (0.26, 0.15, 0))
        rayleigh = 0.025 < low < 0.075 and lowest > 0.005 and zero < 0.02
        return float(dark.mean()) if rayleigh else 0.0
