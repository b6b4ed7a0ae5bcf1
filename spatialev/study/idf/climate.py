"""The climate that a table is for: that of the records, of one year, of a covariate's value, or of a design life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialev.checks import as_floats, check_number, check_whole
from spatialev.errors import InputError, some
from spatialev.models.calendars import parse_years
from spatialev.models.durations import duration_names, minutes_of

_LAST_YEAR = 9999
# No trend is meant to be followed for this many times the range that it was fitted over. Such a value is a slip.
_FURTHEST_RANGES = 10
# So many nodes give the mean of a risk that grows a thousandfold over the years to eight digits.
_N_NODES = 8


class Climate(NamedTuple):
    """Values of the trend variable over which the risk is averaged.

    Attributes:
        weights: Of each value; they sum to 1.
        words: What a table says of it.
        is_extrapolated: Whether any value lies beyond those of the records.
        is_beyond: By duration in hours, whether it lies beyond those of that duration's own records.
    """

    values: np.ndarray
    weights: np.ndarray
    words: str
    is_extrapolated: bool = False
    is_beyond: pd.Series | None = None

    @property
    def mean(self) -> float:
        """That of the trend variable."""
        return float(self.weights @ self.values)

    def condensed(self) -> Climate:
        """The same with a few values in place of all its years: their Gaussian quadrature, by Golub and Welsch."""
        if len(np.unique(self.values[self.weights > 0])) <= 2 * _N_NODES:
            return self
        reach = np.ptp(self.values)
        x = (self.values - self.mean) / reach
        orthogonal, _ = np.linalg.qr(np.sqrt(self.weights)[:, None] * np.vander(x, _N_NODES, increasing=True))
        nodes, vectors = np.linalg.eigh(orthogonal.T @ (x[:, None] * orthogonal))
        return self._replace(values=self.mean + reach * nodes, weights=vectors[0] ** 2)

    def of_durations(self, hours: Sequence[float]) -> Climate:
        """The same, with a word on those of these durations whose own records do not reach it."""
        if self.is_extrapolated or self.is_beyond is None:
            return self
        fitted = minutes_of(self.is_beyond.index.to_numpy())
        beyond = np.array(hours)[np.interp(minutes_of(hours), fitted, self.is_beyond) > 0]
        if not beyond.size:
            return self
        words = f"{self.words}, an extrapolation beyond the records of {duration_names(beyond)}"
        return self._replace(words=words, is_extrapolated=True)


@dataclass(frozen=True, eq=False)
class TrendAxis:
    """The trend variable: the year, or a covariate.

    Attributes:
        weights: By year, from the first of the records to the last: how many maxima each has.
        covariate: By year, perhaps with coming years too; None if the trend is in time.
        by_duration: Those numbers of maxima with a column for each duration, if there are several.
    """

    weights: pd.Series
    covariate: pd.Series | None = None
    by_duration: pd.DataFrame | None = None

    @property
    def name(self) -> str:
        """That of the covariate."""
        return "year" if self.covariate is None else str(self.covariate.name or "the covariate")

    @property
    def values(self) -> np.ndarray:
        """In each year of the records. Those without any maximum need none of their own."""
        years = self.weights.index.to_numpy()
        observed = years[self.weights > 0]
        if self.covariate is None:
            return years.astype(float)
        bridged = np.interp(years, observed, self.values_in(observed))
        own = self.covariate.reindex(years).to_numpy(float)
        return np.where(np.isnan(own), bridged, own)

    @property
    def span(self) -> float:
        """The range of those values; 1 if they are all the same."""
        return float(np.ptp(self.values)) or 1.0

    def values_in(self, years: np.ndarray) -> np.ndarray:
        """In any years."""
        if self.covariate is None:
            return years.astype(float)
        values = self.covariate.reindex(years).to_numpy(float)
        if np.isnan(values).any():
            lacking = some(years[np.isnan(values)])
            raise InputError(f"{self.name} has no value for {lacking}; add those years to its table, or give its value")
        return values

    def climate(self, year: int | None = None, trend: float | None = None) -> Climate:
        """That of a year, of a value of the covariate, or else of all the records."""
        if year is not None and trend is not None:
            raise InputError("give a year or a value of the covariate, and not both")
        if trend is not None:
            value = check_number(trend, "trend")
            return self._at(self._of_covariate(np.array([value])), f"climate of {self.name} = {value:g}")
        if year is not None:
            year = check_whole(year, "year", 0, _LAST_YEAR)
            values = self.values_in(np.array([year]))
            own_value = "" if self.covariate is None else f" ({self.name} = {values[0]:.3g})"
            return self._at(values, f"climate of {year}{own_value}")
        weights = (self.weights / self.weights.sum()).to_numpy()
        middle = weights @ self.weights.index.to_numpy()
        words = f"mean climate of the records (about {middle:.0f})"
        return Climate(self.values, weights, words, is_beyond=self._is_beyond(weights @ self.values))

    def life(self, years: str | tuple[int, int], trend: ArrayLike | None = None) -> Climate:
        """That of some years, with the covariate's own values or with one or as many that are given."""
        first, last = parse_years(years)
        if trend is None:
            return self._at(self.values_in(np.arange(first, last + 1)), f"climate of {first}-{last}")
        given = as_floats(trend.reindex(range(first, last + 1)) if isinstance(trend, pd.Series) else trend, "trend")
        if given.size not in (1, last + 1 - first) or not np.isfinite(given).all():
            raise InputError(f"trend must be one value of the covariate, or one for each year of {first}-{last}")
        values = self._of_covariate(np.resize(given, last + 1 - first))
        return self._at(values, f"climate of {first}-{last}, with a mean {self.name} of {values.mean():.3g}")

    def _of_covariate(self, values: np.ndarray) -> np.ndarray:
        if self.covariate is None:
            raise InputError("the trend is in time, and has no covariate to give a value of; give a year")
        return values

    def _at(self, values: np.ndarray, words: str) -> Climate:
        observed = self.values[self.weights > 0]
        low, high = observed.min(), observed.max()
        beyond = max(low - values.min(), values.max() - high)
        observed_range = (
            f"the observed {low:g}-{high:g}" if self.covariate is None else f"the observed {low:.3g} to {high:.3g}"
        )
        if beyond > _FURTHEST_RANGES * self.span:
            raise InputError(f"the {words} lies too far from {observed_range} for any trend to reach")
        if beyond > 0:
            words += f", an extrapolation beyond {observed_range}"
        return Climate(values, np.full(len(values), 1 / len(values)), words, bool(beyond > 0), self._is_beyond(values))

    def _is_beyond(self, values: np.ndarray) -> pd.Series | None:
        if self.by_duration is None:
            return None
        observed = self.by_duration.gt(0).mul(self.values, axis=0).where(self.by_duration > 0)
        return (observed.min() > values.min()) | (observed.max() < values.max())


class Trend(NamedTuple):
    """The slope of the log depth on the trend variable. Each array is ``(sites, durations)``.

    Attributes:
        variance: Of the slope's error.
        centre: The value of the trend variable at which that error does not move the depth: the middle of the records.
    """

    slope: np.ndarray
    variance: np.ndarray
    centre: np.ndarray

    def shift(self, climate: Climate, reference: float, tail_slope: np.ndarray) -> np.ndarray:
        """What takes a log depth from a value of the trend variable to the one with the same mean risk in a climate.

        Args:
            tail_slope: Minus the slope of the log rate on the log depth. Wet years add more risk than dry ones save.
        """
        deviations = climate.values - climate.mean
        exponent = tail_slope * self.slope
        factor = np.zeros(exponent.shape)
        for deviation, weight in zip(deviations, climate.weights, strict=True):
            factor += weight * np.exp(exponent * deviation)
        return np.asarray(self.slope * (climate.mean - reference) + np.log(factor) / tail_slope)

    def added_variance(self, climate: Climate) -> np.ndarray:
        """What its error adds to that of a log depth."""
        return np.asarray(self.variance * (climate.mean - self.centre) ** 2)
