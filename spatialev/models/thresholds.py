"""Thresholds, and which values pass them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from spatialev.errors import InputError
from spatialev.models.calendars import ALL_YEAR

_RULE = re.compile(
    r"(?P<seasonal_before>seasonal\s*)?(?P<percent>\d+(?:\.\d*)?)\s*%\s*(?P<wet>wet)?\s*(?P<seasonal_after>seasonal)?"
)
AUTO = "auto"
# The most of a gauge's rain that may fall on its exceedances. At the median US gauge, the top 5% of days bring 57%.
TAIL_SHARE = 0.7


@dataclass(frozen=True)
class Percentile:
    """A threshold taken from the record itself.

    Attributes:
        percent: The percentile of the observed values, by linear interpolation.
        wet: Count only values above 0.
        seasonal: Take it month by month, and join the middles of the months by straight lines.

    >>> Percentile.parse("97.5% wet")
    Percentile(percent=97.5, wet=True, seasonal=False)
    """

    percent: float
    wet: bool = False
    seasonal: bool = False

    @classmethod
    def parse(cls, text: str) -> Percentile:
        """The rule that a text such as ``"95%"``, ``"95% wet"`` or ``"95% seasonal"`` names."""
        match = _RULE.fullmatch(text.strip().lower())
        if not match or not 0 < float(match["percent"]) < 100:
            raise InputError(
                f"threshold {text!r} is neither a number nor a percentile between 0 and 100, "
                "such as '95%', '95% wet' or '95% seasonal' ('auto' is for the seasonal model)"
            )
        is_wet = bool(match["wet"])
        is_seasonal = bool(match["seasonal_before"] or match["seasonal_after"])
        return cls(float(match["percent"]), wet=is_wet, seasonal=is_seasonal)

    def __str__(self) -> str:
        words = [f"{self.percent:g}%"]
        if self.wet:
            words.append("wet")
        if self.seasonal:
            words.append("seasonal")
        return " ".join(words)

    def of(self, values: np.ndarray) -> float:
        """The percentile of values with NaN where missing; NaN if there are none to count."""
        is_counted = values > 0 if self.wet else ~np.isnan(values)
        ordered = np.sort(values[is_counted])
        if not ordered.size:
            return np.nan
        last = ordered.size - 1
        whole, fraction = divmod(last * self.percent / 100, 1)
        rank = int(whole)
        low = ordered[rank]
        high = ordered[min(rank + 1, last)]
        return float(low + (high - low) * fraction)

    def through_year(self, values: np.ndarray, month: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """A threshold for each day, given its month and its time of year in turns."""
        monthly = np.array([self.of(values[month == number]) for number in ALL_YEAR])
        is_known = ~np.isnan(monthly)
        if not is_known.any():
            return np.full(len(values), np.nan)
        mid_months = (np.flatnonzero(is_known) + 0.5) / 12
        return np.interp(phase, mid_months, monthly[is_known], period=1)


def tail_floor(values: np.ndarray, least: int) -> float:
    """The lowest threshold that leaves out ordinary rain; minus infinity for values that are not like rain.

    The days above it bring :data:`TAIL_SHARE` of the rain. Unlike a percentile of the wet days, that does not depend
    on how drizzle is recorded.

    Args:
        values: Daily amounts, with NaN where missing.
        least: The threshold is not so high that fewer days than this lie above it.

    >>> tail_floor(np.array([0, 0, 1, 1, 2, 6.0]), least=1)
    2.0
    """
    ordered = np.sort(values)
    # Missing values sort last.
    first_wet, first_missing = ordered.searchsorted(0, "right"), ordered.searchsorted(np.nan)
    wet = ordered[first_wet:first_missing]
    if len(wet) <= least or ordered[0] < 0:
        return -np.inf
    totals = wet.cumsum()
    ordinary_rain = (1 - TAIL_SHARE) * totals[-1]
    # Rounding must not decide between two neighbours whose total is just the share.
    rank = np.searchsorted(totals, ordinary_rain * (1 - 1e-9))
    highest_rank = len(wet) - 1 - least
    return float(wet[min(rank, highest_rank)])


def is_auto(threshold: object) -> bool:
    """Whether the threshold is left to be chosen from the record."""
    return isinstance(threshold, str) and threshold.strip().lower() == AUTO


def parse_threshold(threshold: str | float | Percentile) -> float | Percentile:
    """A number, or the rule that a text such as ``"95%"`` names."""
    if isinstance(threshold, Percentile):
        return threshold
    try:
        number = float(threshold)
    except (TypeError, ValueError):
        return Percentile.parse(str(threshold))
    if not np.isfinite(number):
        raise InputError(f"threshold must be finite, not {threshold}")
    return number


def exceeds(values: np.ndarray, threshold: np.ndarray | float) -> np.ndarray:
    """Which values lie strictly above the threshold. Missing values do not.

    Gauge values tie often. A value within single-precision rounding of the threshold counts as a tie, so that
    neither a change of units nor a trip through a 32-bit file moves it across.

    >>> exceeds(np.array([0.1 * 3, 0.31, np.nan]), 0.3).tolist()
    [False, True, False]
    """
    excess = values - threshold
    largest_excess = np.fmax.reduce(excess, axis=None, initial=0.0)
    # One rounding to 32 bits moves a value by up to 6e-8 of itself, so this allows for five.
    rounding_error = 3e-7 * np.abs(threshold)
    # The second bound protects data whose whole spread is small beside their offset.
    tolerance = np.minimum(rounding_error, 1e-5 * largest_excess)
    return excess > tolerance
