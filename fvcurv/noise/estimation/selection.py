"""Choose among the laws for the variance. Each pays a price for being less simple."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvcurv.noise.estimation import laws
from fvcurv.noise.estimation.laws import Fit
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import Readings

# By how much a part has to lower the readings' cost. With white noise, the grain of scikit-image's
# photographs gains up to two thirds of these.
_LINE, _CURVE, _FIELD = 0.18, 0.4, 0.4
_LEAST_COST, MOST_COST = 0.45, 1.1  # the cost of the right law lies between these
# Pure noise gives the readings a mean weight of 0.8. Below this weight, a law is in doubt.
_ENOUGH_SUPPORT = 0.25
_LEAST_SPAN = 1.5  # a smaller change of level gains little, and may be the picture's grain
# Clean photographs have a grain of this share of their contrast, which follows their tone curve.
_GRAIN = 0.02


class _Entry(NamedTuple):
    fit: Fit
    price: float


class Contest:
    """``coloured`` says that the noise is correlated, and so harder to tell from the picture."""

    def __init__(self, patches: Patches, readings: Readings, coloured: bool) -> None:
        self._patches, self._readings, self._coloured = patches, readings, coloured
        self._values = patches.values[patches.measurable]
        self._lowest = self._values.min(axis=(1, 2))

    @cached_property
    def constant(self) -> Fit:
        """The law to beat. Clipping at the lowest value does not count against it."""
        clipped = np.mean(self._values[:, ::4] == self._lowest[:, None, None], axis=(1, 2)) > 1e-3
        return laws.constant(self._readings, np.where(clipped, self._lowest, -np.inf))

    def winner(self, law: str | None, uniform: bool) -> Fit:
        """``law`` and ``uniform`` are as in ``estimate``."""
        if law == "gaussian" or (law == "correlated" and uniform):
            return self.constant
        if law == "rician":
            return self._cheapest(self._rician(uniform, bonus=0.0))
        if law is None and self._nothing_to_explain():
            return self.constant
        curve = laws.curve(self._readings, self.constant)
        line = laws.line(self._readings, curve)
        counted = self._counts_photons(line)
        simple, others = [_Entry(line, 0.02 if counted else _LINE)], []
        if law != "poisson":
            if self._patches.coarse.all() and not counted:
                return self.constant  # the variance only goes up and down with each step
            simple.append(_Entry(self.constant, 0.0))
            others = self._others(curve, counted, uniform)
        best = self._cheapest(simple + others)
        if uniform or best.rician or best.cost < _LEAST_COST + _FIELD:
            return best
        fields = [_Entry(laws.with_field(self._readings, e.fit), e.price + _FIELD) for e in simple]
        return self._cheapest(simple + others + fields)

    def _others(self, curve: Fit, counted: bool, uniform: bool) -> list[_Entry]:
        """The free curve and Rice's law, where the data admit them."""
        entries, loudest = [], np.exp(np.median(curve.level, axis=1).max() / 2)
        if self._coloured or loudest > _GRAIN * self._patches.patch_sample.contrast:
            entries.append(_Entry(curve, _CURVE))
        photograph = self._coloured and len(self._values) > 1
        if not photograph and (share := self._rayleigh_share()) > 0.02:
            entries += self._rician(uniform, bonus=0.08 + (0 if counted else 0.4 * share))
        return entries

    def _nothing_to_explain(self) -> bool:
        """No law could pay its price. Only counts and magnitudes are cheap enough."""
        return self.constant.cost < _LEAST_COST + _LINE and self._lowest.min() < 0

    def _cheapest(self, entries: list[_Entry]) -> Fit:
        return min(entries, key=self._total).fit

    def _total(self, entry: _Entry) -> float:
        """The cost and the price, and surcharges for what a false law tends to show: a gain that
        may be luck, a small span, readings left unexplained, and doubtful support."""
        fit, price = entry
        luck = 3 * fit.unknowns / (self._readings.count + 1e-3)
        if fit.field is None and price < _LINE:
            return fit.cost + price + luck
        span, support = self._span_and_support(fit)
        price += max(3 * price, _LINE) if span < _LEAST_SPAN else 0
        price *= 1 if not self._coloured else 2 if fit.field is None else 3
        unexplained = max(fit.cost - MOST_COST, 0)
        doubt = max(1 - (support / _ENOUGH_SUPPORT) ** 3, 0)
        return fit.cost + price + luck + unexplained + doubt * max(self.constant.cost - fit.cost, 0)

    def _span_and_support(self, fit: Fit) -> tuple[float, float]:
        """The largest level over the least, and the mean weight of the readings at a raised level.

        Where texture passes for louder noise, few of its patches look like noise.
        """
        spans, supports = [0.0], []
        showing = self._patches.showing[self._patches.measurable]
        for level, weights, shows in zip(fit.level, self._readings.weights, showing, strict=True):
            if len(good := np.sort(level[weights > 0.02])):
                low, high = good[len(good) // 100], good[-1 - len(good) // 100]
                spans.append(high - low)
                supports.append(weights[shows & (level >= (low + high) / 2)].mean())
        return float(np.exp(max(spans) / 2)), float(np.mean(supports or [0.0]))

    def _counts_photons(self, line: Fit) -> bool:
        """Whether the gain is the step between the values, and the count starts at zero or at the
        lowest value. That cannot well be chance."""
        assert line.line is not None
        (gains, intercepts), steps = line.line.T, self._patches.steps
        in_the_dark = np.minimum(abs(intercepts), abs(intercepts + gains * self._lowest))
        return bool(np.all((abs(gains - steps) < 0.3 * steps) & (in_the_dark < 8 * steps**2)))

    def _rician(self, uniform: bool, bonus: float) -> list[_Entry]:
        """``bonus`` is for explaining the background's mean, which the cost leaves out."""
        entries = [_Entry(laws.rician(self._readings, varying=False), -bonus)]
        if not uniform and entries[0].fit.cost > _LEAST_COST + _FIELD:
            entries.append(_Entry(laws.rician(self._readings, varying=True), _FIELD - bonus))
        return entries

    def _rayleigh_share(self) -> float:
        """The share of the patches that are the background of a magnitude image.

        There the mean is 1.91 standard deviations, and one value in 20 is under 0.26 of it.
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
