"""A number with its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from spatialev.errors import InputError


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error and an interval.

    Attributes:
        confidence: The interval's nominal coverage.
        method: How the interval was found.
        samples: The bootstrap or posterior values behind it, if there are any.

    >>> print(Estimate.normal(100.0, 10.0))
    100 (se 10; 95% delta interval 80.4 to 119.6)
    """

    value: float
    se: float
    lower: float
    upper: float
    confidence: float = 0.95
    method: str = "delta"
    samples: np.ndarray | None = field(default=None, repr=False, compare=False)

    @classmethod
    def normal(cls, value: float, se: float, confidence: float = 0.95) -> Estimate:
        """With the symmetric interval of a normal error."""
        half = normal_quantile(confidence) * se
        return cls(float(value), float(se), float(value - half), float(value + half), confidence)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        interval = f"{100 * self.confidence:g}% {self.method} interval {self.lower:.5g} to {self.upper:.5g}"
        return f"{self.value:.5g} (se {self.se:.3g}; {interval})"


def normal_quantile(confidence: float) -> float:
    """The half width, in standard errors, of a two-sided interval."""
    return float(special.ndtri((1 + check_probability(confidence, "confidence")) / 2))


def check_probability(value: float, name: str) -> float:
    if not isinstance(value, int | float | np.number) or not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def check_period(period: float) -> float:
    if not isinstance(period, int | float | np.number) or not 1 < period < np.inf:
        raise InputError(f"period must be a number of years above 1, not {period!r}")
    return float(period)


def annual_rate(period: float) -> float:
    """The yearly rate of a level that the annual maximum passes with probability ``1 / period``."""
    return float(-np.log1p(-1 / check_period(period)))
