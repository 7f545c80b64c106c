"""Values that are known only so well: `{ mean = 25, sd = 4 }` and `{ min = 2, max = 7 }`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from forestwave.errors import InputError, suggest
from forestwave.parameters import Parameter
from forestwave.study.values import read_number

if TYPE_CHECKING:
    import numpy as np

_KEYS = ("mean", "sd", "min", "max", "spacing")
_TAIL = 1e-9  # A normal distribution ends where this share lies beyond, so that every quantile is finite.


@dataclass(frozen=True)
class Uncertain:
    """A distribution between `low` and `high`: normal if it has a mean, and otherwise uniform.

    With `log`, it is the value's logarithm that is normal or uniform. The mean and `sd` are still the value's own.
    """

    low: float
    high: float
    mean: float | None = None
    sd: float = 0.0
    log: bool = False

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Uncertain":
        """As a cube's attributes hold it, where infinity is a word."""
        return cls(**{**fields, "high": float(fields["high"])})

    def quantile(self, share: Any) -> "np.ndarray":
        """The value below which this share of the distribution lies, for shares from 0 to 1."""
        import numpy as np
        from scipy.special import ndtr, ndtri

        share = np.asarray(share, float)
        with np.errstate(divide="ignore"):
            low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        if self.mean is None:
            value = low + share * (high - low)
        elif self.sd == 0:
            return np.full(share.shape, self.mean)
        else:
            spread = math.sqrt(math.log1p((self.sd / self.mean) ** 2)) if self.log else self.sd
            centre = math.log(self.mean) - spread**2 / 2 if self.log else self.mean
            first, last = np.clip(ndtr((np.array([low, high]) - centre) / spread), _TAIL, 1 - _TAIL)
            value = centre + spread * ndtri(first + share * (last - first))
        return np.clip(np.exp(value) if self.log else value, self.low, self.high)

    @property
    def median(self) -> float:
        return float(self.quantile(0.5))

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" if self.mean is None else f"{self.mean:g} ± {self.sd:g}"


def is_uncertain(given: object) -> bool:
    """Whether a value is written as an uncertain one, rather than as a range to sweep."""
    return isinstance(given, Mapping) and any(key in given for key in _KEYS[:4])


def read_uncertain(parameter: Parameter, given: Mapping[str, Any]) -> Uncertain:
    """Check an uncertain value. A normal one is cut off at `min` and `max`, or else at the parameter's own limits."""
    name, spacing = parameter.name, given.get("spacing", "linear")
    forms = "Write { mean = 25, sd = 4 } or { min = 2, max = 7 }."
    if parameter.words is not None:
        raise InputError(f"{name} is not a number, and cannot be uncertain. Give it one value, or a list to sweep.")
    for key in given:
        if key in ("from", "to", "count"):
            raise InputError(
                f"{name} mixes a range with an uncertain value. To sweep it, write "
                f"{{ from = 2, to = 7, count = 6 }}. If it is uncertain, leave out '{key}'."
            )
        if key not in _KEYS:
            raise InputError(f"{name}: unknown key '{key}' in the uncertain value. {suggest(key, _KEYS)}")
    if spacing not in ("linear", "log"):
        raise InputError(f"{name}: spacing = {spacing!r} is not known. {suggest(spacing, ['linear', 'log'])}")
    numbers = {key: read_number(name, value) for key, value in given.items() if key != "spacing"}
    for key in ("mean", "sd") if numbers.keys() & {"mean", "sd"} else ("min", "max"):
        if key not in numbers:
            raise InputError(f"{name}: the uncertain value has no '{key}'. {forms}")
    for key, number in numbers.items():
        if math.isinf(number) or (key == "sd" and number < 0):
            raise InputError(f"{name}: {key} cannot be {number:g}. {forms}")
        if key != "sd":
            parameter.check(number)
            if spacing == "log" and number <= 0:
                raise InputError(f"{name}: with log spacing, {key} must be above 0. Raise it, or remove the spacing.")

    mean = numbers.get("mean")
    # An antenna whose height is uncertain is not meant to be buried now and then.
    floor = max(parameter.low, 0.0) if mean and mean > 0 and parameter.unit == "m" else parameter.low
    low, high = numbers.get("min", max(floor, 0.0) if spacing == "log" else floor), numbers.get("max", parameter.high)
    if low > high:
        raise InputError(f"{name}: min = {low:g} is above max = {high:g}. Exchange them.")
    if mean is not None and not low <= mean <= high:
        raise InputError(f"{name}: mean = {mean:g} is not between min and max. Change one of them.")
    return Uncertain(float(low), float(high), mean, numbers.get("sd", 0.0), spacing == "log")
