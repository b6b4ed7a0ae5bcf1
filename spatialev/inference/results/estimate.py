"""A number with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from spatialev.checks import as_list, number_or_nan, quoted
from spatialev.display import html_result, html_table, rounded
from spatialev.errors import InputError, warn

if TYPE_CHECKING:
    # That module loads JAX, which those who only need an estimate or a check should not wait for.
    from spatialev.models.design_matrix import Values

# A monotone function from the scale on which an error is nearly normal to the quantity's own, for numbers or arrays.
BackTransform: TypeAlias = "Callable[[Values], Values]"

# The return periods of tables and reports, in years.
PERIODS = (2, 5, 10, 25, 50, 100)
# Beyond this, one minus the annual probability rounds to 1.
_LONGEST_PERIOD = 1e15
# Failed samples are seldom typical ones. This many could fill both tails of a 95% interval.
_MOST_FAILED_SHARE = 0.05
# The step of a central difference, in standard errors: small beside the curvature, and large beside rounding.
_DIFFERENCE = 1e-5


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and an interval. ``float(estimate)`` is the value.

    Attributes:
        value: The estimate itself; of a posterior, the median.
        se: Its standard error, or the standard deviation of the samples. NaN for parameters without a covariance.
        lower: The lower limit of the interval. It may be infinite.
        upper: The upper limit, likewise.
        confidence: The interval's nominal coverage.
        method: How the interval was found, such as ``"calibrated"``, ``"delta"``, ``"bootstrap"`` or ``"credible"``.
        samples: The bootstrap or posterior values behind it, if there are any.
        failed: How many resamples gave no value, and are not among them.
        bounds: For waiting times and their levels, Cooley's bounds on the wait, in years.

    Example:
        >>> import spatialev as sev
        >>> level = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).return_level(2)
        >>> print(f"{level.value:.1f}, {level.method} interval {level.lower:.1f} to {level.upper:.1f}")
        3.7, calibrated interval 3.2 to 4.6
    """

    value: float
    se: float
    lower: float
    upper: float
    confidence: float = 0.95
    method: str = "delta"
    samples: np.ndarray | None = field(default=None, repr=False, compare=False)
    failed: int = 0
    bounds: tuple[float, float] | None = None

    @classmethod
    def normal(cls, value: float, se: float, confidence: float = 0.95) -> Estimate:
        """An estimate with the symmetric interval of a normal error."""
        half_width = normal_quantile(confidence) * se
        return cls(
            value=float(value),
            se=float(se),
            lower=float(value - half_width),
            upper=float(value + half_width),
            confidence=confidence,
        )

    @classmethod
    def from_samples(
        cls,
        value: float,
        samples: np.ndarray,
        confidence: float,
        method: str,
        back: BackTransform | None = None,
        failed: int = 0,
    ) -> Estimate:
        """An estimate with the percentile interval of samples, after all are taken ``back`` to their natural scale.

        Samples that are NaN are dropped, and counted with those that had already ``failed``.
        """
        tail = (1 - check_probability(confidence, "confidence")) / 2
        is_missing = np.isnan(samples)
        n_failed = failed + int(is_missing.sum())
        samples = samples[~is_missing]
        if not samples.size:
            raise InputError(f"none of the {n_failed} {method} samples gave a value")
        n_tried = n_failed + samples.size
        if n_failed > _MOST_FAILED_SHARE * n_tried:
            message = f"{n_failed} of {n_tried} {method} samples gave no value, so the interval may mislead"
            warn(message)

        with np.errstate(all="ignore"):
            if back is not None:
                value = back(value)
                samples = back(samples)
            is_finite = np.isfinite(samples).all()
            # Interpolation next to an infinite sample would give NaN.
            lower, upper = np.quantile(samples, [tail, 1 - tail], method="linear" if is_finite else "inverted_cdf")
        se = float(samples.std(ddof=1)) if is_finite else np.inf
        return cls(
            value=float(value),
            se=se,
            lower=float(lower),
            upper=float(upper),
            confidence=confidence,
            method=method,
            samples=samples,
            failed=n_failed,
        )

    @classmethod
    def from_draws(cls, draws: np.ndarray, confidence: float, back: BackTransform | None = None) -> Estimate:
        """A posterior's median, standard deviation and central credible interval."""
        estimate = cls.from_samples(np.nan, draws, confidence, "credible", back)
        assert estimate.samples is not None
        median = float(np.median(estimate.samples))
        return replace(estimate, value=median)

    def through(self, back: BackTransform | None) -> Estimate:
        """The estimate after a monotone change of scale. The limits are mapped, and the error by the delta method."""
        if back is None:
            return self
        if np.isinf(self.value):
            message = "the level lies beyond the fitted end point, where no interval can be found this way"
            warn(message)
        with np.errstate(all="ignore"):
            nudged = self.value + np.array([-_DIFFERENCE, _DIFFERENCE]) * self.se
            points = np.r_[self.value, self.lower, self.upper, nudged]
            value, *limits, below, above = back(points)
            se = np.inf if np.isinf(value) else abs(above - below) / (2 * _DIFFERENCE)
        # A falling function swaps the limits.
        lower = float(np.min(limits))
        upper = float(np.max(limits))
        return replace(self, value=float(value), se=float(se), lower=lower, upper=upper)

    def limit(self, probability: float) -> float:
        """A one-sided limit: the value below which a given share of the bootstrap or posterior samples lies.

        Args:
            probability: That share, strictly between 0 and 1.

        Returns:
            The quantile of :attr:`samples`, in the units of the estimate.

        Raises:
            InputError: If the probability is out of range, or there are no samples, as for a delta or profile interval.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> estimate = sev.Estimate(50.0, 29.3, 2.5, 97.5, method="bootstrap", samples=np.arange(101.0))
            >>> estimate.limit(0.9)
            90.0
        """
        if self.samples is None:
            raise InputError(f"a {self.method} interval has no samples; ask for another confidence instead")
        share = check_probability(probability, "probability")
        return float(np.quantile(self.samples, share))

    @staticmethod
    def table(estimates: Sequence[Estimate], index: pd.Index) -> pd.DataFrame:
        """A row of ``value``, ``se``, ``lower`` and ``upper`` for each estimate."""
        rows = [(each.value, each.se, each.lower, each.upper) for each in estimates]
        return pd.DataFrame(rows, index=index, columns=["value", "se", "lower", "upper"])

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        interval = f"{100 * self.confidence:g}% {self.method} interval {self.lower:.5g} to {self.upper:.5g}"
        return f"{self.value:.5g} (se {self.se:.3g}; {interval})"

    def _repr_html_(self) -> str:
        table = rounded(Estimate.table([self], pd.RangeIndex(1)), "estimate", self.confidence)
        failures = f" ({self.failed:,} samples failed)" if self.failed else ""
        return html_result(f"Estimate, with a {self.method} interval{failures}", html_table(table))


def normal_quantile(confidence: float) -> float:
    """The half width, in standard errors, of a two-sided interval."""
    coverage = check_probability(confidence, "confidence")
    return NormalDist().inv_cdf((1 + coverage) / 2)


def check_probability(value: float, name: str) -> float:
    """The probability as a float, or an error that names the argument."""
    probability = number_or_nan(value)
    if not 0 < probability < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {quoted(value)}")
    return probability


def check_period(period: float, least: float = 1) -> float:
    """The return period as a float, or an error unless it is above ``least`` and within the limit."""
    years = number_or_nan(period)
    if not least < years <= _LONGEST_PERIOD:
        raise InputError(f"period must be a number of years above {least:g}, not {quoted(period)}; the limit is 1e15")
    return years


def check_periods(periods: float | Iterable[float]) -> list[float]:
    """Several return periods as a list, which must not be empty. Each is checked where it is used."""
    listed = as_list(periods, "period")
    if not listed:
        raise InputError("period is an empty list; give at least one return period")
    return listed


def check_seed(seed: int) -> int:
    """The seed as an integer, or an error unless NumPy can take it."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {quoted(seed)}")
    return int(seed)


def annual_rate(period: float) -> float:
    """The yearly rate of a level that the annual maximum passes with probability ``1 / period``."""
    probability = 1 / check_period(period)
    return float(-np.log1p(-probability))
