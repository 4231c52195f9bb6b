"""What is known about the noise."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from fvcurv.errors import InputError
from fvcurv.noise import rice
from fvcurv.noise.spectrum import neighbour_correlation

LAWS = "gaussian", "correlated", "poisson", "rician"
FORMAT_VERSION = 2


@dataclass(frozen=True, kw_only=True, repr=False)
class NoiseModel:
    """``estimate_noise_model`` finds one. For a calibrated detector, make your own.

    The first four attributes have an entry for each channel. You may give a single number for all.
    Arrays are kept as tuples. A part that is None is absent.

    Attributes:
        sigma: the standard deviation, as an RMS over the data. For Rician noise it is that of the
            real part, which bright tissue shows. It may be left out if there is a gain.
        gain: what one photon adds. The variance is gain (signal - offset) + read_noise^2.
        offset: the signal in the dark.
        read_noise: the standard deviation in the dark.
        curve: for any other dependence on the signal, a pair for each channel: rising signals,
            and the standard deviation at each.
        field: how the standard deviation varies in space, as a factor. Its knots are evenly spaced
            from wall to wall, and it is linear between them.
        spectrum: the variance of each cosine in a patch, over sigma^2. There is one array for the
            channels' mean and, if there are several channels, one for their differences.
        rician: whether the data are the magnitudes of noisy complex numbers.
        removes_bias: for Rician noise, whether to return the true magnitude. Otherwise the result
            has the data's mean, which is larger.
        doubt: from 0 to 1, how far the noise may be from all this: stronger, more correlated, or
            with heavier tails. At 0 the trained model trusts the rest completely. It is no
            property of the noise, so models that differ only in it are equal.

    Example:
        >>> import fvcurv
        >>> camera = fvcurv.NoiseModel(gain=2, offset=100, read_noise=3)
        >>> camera.law, float(camera.variance(150, channel=0))
        ('poisson', 109.0)
    """

    sigma: Any = None
    gain: Any = None
    offset: Any = None
    read_noise: Any = None
    curve: Any = None
    field: Any = None
    spectrum: Any = None
    rician: bool = False
    removes_bias: bool = False
    doubt: float = dataclasses.field(default=0.0, compare=False)

    def __post_init__(self) -> None:
        for name in "offset", "read_noise":
            if self.gain is not None and getattr(self, name) is None:
                object.__setattr__(self, name, 0.0)
        for name, dimensions in _DIMENSIONS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _tuples(_checked(name, value, dimensions)))
        if self.sigma is None and self.gain is None:
            raise InputError("a noise model needs a sigma or a gain")
        if self.gain is None and (self.offset or self.read_noise):
            raise InputError("a noise model's offset and read_noise need a gain")
        if (self.gain is not None) + (self.curve is not None) + bool(self.rician) > 1:
            raise InputError("a noise model has only one of gain, curve and rician")
        if self.removes_bias and not self.rician:
            raise InputError("only a Rician noise model removes a bias")
        if not isinstance(self.doubt, Real) or not 0 <= self.doubt <= 1:
            raise InputError("a noise model's doubt must be a number from 0 to 1")

    @property
    def law(self) -> str:
        """The kind of noise, named as ``noise=`` takes it."""
        if self.rician or self.gain is not None:
            return "rician" if self.rician else "poisson"
        return "gaussian" if self.spectrum is None else "correlated"

    @property
    def depends_on_signal(self) -> bool:
        return self.gain is not None or self.curve is not None

    @property
    def is_coloured(self) -> bool:
        """Whether neighbouring cells are correlated."""
        return self.spectrum is not None and bool(np.ptp(self.spectrum[0]))

    @property
    def correlation(self) -> tuple[float, ...] | None:
        """The correlation of neighbouring cells along each axis, in the channels' mean."""
        return None if self.spectrum is None else neighbour_correlation(np.array(self.spectrum[0]))

    @property
    def channel_correlation(self) -> float:
        """The correlation of two channels in one cell, on average."""
        if self.spectrum is None or len(self.spectrum) == 1:
            return 0.0
        return float(1 - np.mean(self.spectrum[1]))

    def variance(self, signal: Any, channel: int = 0) -> np.ndarray:
        """The variance of data whose mean is ``signal``, where the field is one."""

        def own(values: tuple[Any, ...]) -> Any:
            return values[channel if len(values) > 1 else 0]

        signal = np.asarray(signal, float)
        if self.gain is not None:
            photons = own(self.gain) * (signal - own(self.offset))
            return np.maximum(photons + own(self.read_noise) ** 2, 0)
        if self.curve is not None:
            return np.interp(signal, *own(self.curve)) ** 2
        if self.rician and own(self.sigma):
            return own(self.sigma) ** 2 * rice.variance(signal / own(self.sigma))
        return np.full(signal.shape, own(self.sigma) ** 2)

    def as_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold. ``noise=`` takes them in the model's place."""
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return {"version": FORMAT_VERSION, "law": self.law} | {k: v for k, v in parts.items() if v}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        if (version := content.get("version", FORMAT_VERSION)) not in (1, FORMAT_VERSION):
            raise InputError(f"a noise model of version {version!r} needs a newer fvcurv")
        parts = {name: value for name, value in content.items() if name not in ("version", "law")}
        if unknown := set(parts) - {part.name for part in fields(cls)}:
            raise InputError(f"a noise model has no {', '.join(sorted(map(str, unknown)))}")
        return cls(**parts)

    def __repr__(self) -> str:
        """A summary in words, on one line."""
        if self.sigma is not None and not any(self.sigma):
            return "no noise"
        level = "" if self.sigma is None else f", sigma {_listed(self.sigma)}"
        parts = [f"{self._name()}{level}"]
        if self.gain is not None:
            numbers = map(_listed, (self.gain, self.offset, self.read_noise))
            parts.append("Poisson with gain {}, offset {}, read noise {}".format(*numbers))
        if self.curve is not None:
            levels = np.array(self.curve)[:, 1]
            parts.append(f"{levels.min():.3g} to {levels.max():.3g} with the signal")
        if self.field is not None:
            factors = np.min(self.field), np.max(self.field)
            parts.append("varying in space by {:.2g} to {:.2g} times that".format(*factors))
        if self.is_coloured:
            parts.append(f"neighbours correlated by {_listed(np.round(self.correlation or 0, 2))}")
        if abs(self.channel_correlation) > 0.005:
            parts.append(f"channels correlated by {self.channel_correlation:.2f}")
        if self.rician:
            parts.append(f"the magnitude's bias is {'removed' if self.removes_bias else 'kept'}")
        return "; ".join(parts)

    def _name(self) -> str:
        if self.law in ("rician", "poisson"):
            return "Rician noise" if self.rician else "photon noise"
        return "correlated noise" if self.is_coloured else "white Gaussian noise"


_DIMENSIONS = {
    **dict.fromkeys(("sigma", "gain", "offset", "read_noise"), (1,)),
    "curve": (3,),
    "field": (1, 2, 3),
    "spectrum": (2, 3, 4),
}


def _checked(name: str, value: Any, dimensions: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        raise InputError(f"a noise model's {name} must be an array of numbers") from None
    fits = array.ndim in dimensions and array.size > 0
    if fits and name == "curve":
        fits = array.shape[1] == 2 and bool(np.all(np.diff(array[:, 0]) >= 0))
    if not fits or (name == "spectrum" and (len(array) > 2 or array[0].size < 4)):
        raise InputError(f"a noise model's {name} does not have the form that NoiseModel describes")
    levels = array[:, 1] if name == "curve" else array
    least = -math.inf if name == "offset" else 1e-300 if array.ndim > 1 or name == "field" else 0
    if not np.isfinite(array).all() or levels.min() < least:
        sign = "" if name == "offset" else " and positive" if least else " and not negative"
        raise InputError(f"a noise model's {name} must be finite{sign}")
    return array


def _tuples(array: np.ndarray) -> tuple[Any, ...]:
    return tuple(array.tolist() if array.ndim == 1 else map(_tuples, array))


def _listed(values: Any) -> str:
    if len(values) > 4:
        return f"{min(values):.3g} to {max(values):.3g}"
    return " / ".join(
        f"{value + 0.0:.4g}" if abs(value) >= 999 else f"{value + 0.0:.3g}" for value in values
    )
