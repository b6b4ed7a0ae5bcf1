"""From daily values to the exceedances that the seasonal model is fitted to, or to the reason that there are none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from spatialev.errors import FitError, InputError
from spatialev.models.clusters import check_run_length, cluster_peaks
from spatialev.models.days import ALL_YEAR, Days, Season, YearRange, parse_years, season_months, season_name
from spatialev.models.seasonal import SeasonalModel, Timeline
from spatialev.models.thresholds import Percentile, exceeds, parse_threshold

Threshold: TypeAlias = str | float | Percentile | pd.Series
Trend: TypeAlias = pd.Series | Mapping[int, float] | None

_LEAST_EXCEEDANCES = 20


@dataclass(frozen=True, eq=False)
class Record:
    """One station, ready to be fitted.

    Attributes:
        observed: For each day of the timeline, whether it counts toward the exposure.
        threshold: One number, or one for each day.
        peaks: The days of the exceedances that declustering kept.
        heights: Their values.
    """

    observed: np.ndarray
    threshold: np.ndarray
    peaks: np.ndarray
    heights: np.ndarray

    @property
    def mean_threshold(self) -> float:
        return float(self.threshold[self.observed].mean() if len(self.threshold) > 1 else self.threshold[0])

    @property
    def excesses(self) -> np.ndarray:
        return self.heights - np.broadcast_to(self.threshold, self.observed.shape)[self.peaks]


@dataclass(frozen=True, eq=False)
class Procedure:
    """The checked options of a fit, laid over the dates of the data.

    Attributes:
        positions: Where each date of the data lies on the timeline; -1 if outside it.
        expected: The number of days that a complete record would have.
    """

    timeline: Timeline
    positions: np.ndarray
    expected: int
    threshold: float | Percentile | np.ndarray
    decluster: int
    duration: int
    min_coverage: float
    min_years: float

    @classmethod
    def of(
        cls,
        dates: Any,
        model: str | SeasonalModel | None = None,
        threshold: Threshold = "95%",
        decluster: int = 1,
        *,
        years: YearRange = None,
        season: Season = None,
        duration: int = 1,
        trend: Trend = None,
        min_coverage: float = 0.9,
        min_years: float = 5,
    ) -> Procedure:
        """Check the options of :func:`spatialev.fit_station`, which describes them."""
        if not 0 <= min_coverage <= 1:
            raise InputError(f"min_coverage must be a fraction from 0 to 1, not {min_coverage!r}")
        if not isinstance(duration, int | np.integer) or not 1 <= duration <= 90:
            raise InputError(f"duration must be a whole number of days from 1 to 90, not {duration!r}")
        if check_run_length(decluster) == 0 and duration > 1:
            raise InputError("totals over several days overlap and must be declustered; set decluster to 1 or more")
        span = Days.spanning(dates)
        days = span if years is None else Days(*parse_years(years), span.calendar)
        if days.first > span.last or days.last < span.first:
            raise InputError(f"years {days.first}:{days.last} lie outside the data, of {span.first}:{span.last}")
        months = season_months(season)
        chosen = SeasonalModel.for_season(len(months)) if model is None else SeasonalModel.parse(model)
        timeline = Timeline(chosen, days, months, None if trend is None else _yearly(trend))

        positions = locate_days(days, dates, "the data")
        # Without stated years, a record that starts or stops in mid-year is not blamed for the rest of that year.
        period = slice(positions.min(), positions.max() + 1) if years is None else slice(None)
        expected = int(timeline.in_season[period].sum())
        run_length = max(int(decluster), int(duration) - 1)
        rule = _on_days(threshold, days) if isinstance(threshold, pd.Series) else parse_threshold(threshold)
        return cls(timeline, positions, expected, rule, run_length, int(duration), min_coverage, min_years)

    def daily(self, values: np.ndarray) -> np.ndarray:
        """Values ``(..., dates)`` placed on the timeline's days, with NaN where missing."""
        inside = self.positions >= 0
        placed = np.full((*values.shape[:-1], len(self.timeline.days)), np.nan)
        placed[..., self.positions[inside]] = values[..., inside]
        return placed

    def totals(self, daily: np.ndarray) -> np.ndarray:
        """What is analysed: the sum over ``duration`` days that ends on each day of the season."""
        if self.duration > 1:
            sums = sliding_window_view(daily, self.duration, axis=-1).sum(axis=-1)
            daily = np.concatenate([np.full((*daily.shape[:-1], self.duration - 1), np.nan), sums], axis=-1)
        return np.where(self.timeline.in_season, daily, np.nan)

    def record(self, daily: np.ndarray) -> Record:
        """One station's exceedances. Raises :class:`FitError` with the reason if it cannot be fitted."""
        self._check_length(daily)
        values = self.totals(daily)
        observed = ~np.isnan(values)
        if not observed.any():
            raise FitError(f"the record never has {self.duration} observed days in a row", "no_data")
        if (value := np.fmax.reduce(values)) == np.fmin.reduce(values):
            raise FitError(f"the record is constant: every value is {value:g}, so it has no extremes", "constant")

        threshold = self._threshold(values, observed)
        above = np.flatnonzero(exceeds(values, threshold))
        peaks = above[cluster_peaks(values[above], above, self.decluster)]
        record = Record(observed, threshold, peaks, values[peaks])
        size = len(self.timeline.model.names)
        if len(peaks) < (needed := max(_LEAST_EXCEEDANCES, 2 * size)):
            raise FitError(
                f"only {len(peaks)} exceedances of the threshold {record.mean_threshold:.4g}, and a model with {size} "
                f"parameters needs {needed}; lower the threshold or choose a smaller model",
                "few_exceedances",
            )
        if np.ptp(record.heights) == 0:
            raise FitError(f"the exceedances are constant: every one is {record.heights[0]:g}", "constant")
        return record

    def _check_length(self, daily: np.ndarray) -> None:
        timeline, days = self.timeline, self.timeline.days
        period = f"{days.first}-{days.last}"
        if timeline.months != ALL_YEAR:
            period = f"{season_name(timeline.months)} {period}"
        if np.isinf(daily).any():
            raise FitError(f"the record has an infinite value in {days.year[np.isinf(daily)][0]}", "invalid_values")
        observed = ~np.isnan(daily) & timeline.in_season
        if not (count := int(observed.sum())):
            raise FitError(f"the record is empty: it has no observed day in {period}", "no_data")
        if count < self.min_coverage * self.expected - 1e-9:
            months = np.unique(days.month[observed])
            remedy = "choose other years or lower min_coverage"
            if len(months) < len(timeline.months) and len(np.unique(days.year[observed])) > 1:
                remedy = f"it covers only {season_name(tuple(months.tolist()))}, so give that as the season"
            raise FitError(
                f"the coverage of {period} is {np.floor(1000 * count / self.expected) / 10:g}% of days "
                f"({count * len(days.years) / timeline.in_season.sum():.1f} years), "
                f"below the {100 * self.min_coverage:g}% required; {remedy}",
                "low_coverage",
            )
        if (length := round(count * len(days.years) / timeline.in_season.sum(), 1)) < self.min_years:
            raise FitError(
                f"the record is too short: {length:g} years of observed days, and min_years is {self.min_years:g}",
                "too_short",
            )

    def _threshold(self, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
        rule, timeline = self.threshold, self.timeline
        if isinstance(rule, np.ndarray):
            if (absent := np.isnan(rule) & observed).any():
                raise FitError(
                    f"the threshold series has no value on {absent.sum()} observed days, "
                    f"the first in {timeline.days.year[absent][0]}",
                    "invalid_values",
                )
            known = np.flatnonzero(~np.isnan(rule))
            return np.interp(np.arange(len(rule)), known, rule[known])
        if not isinstance(rule, Percentile):
            return np.array([rule])
        if rule.seasonal:
            return rule.through_year(values, timeline.days.month, timeline.coordinates[0])
        return np.array([rule.of(values)])


def as_dates(index: pd.Index, what: str) -> Any:
    """An index whose entries have a year, a month and a day."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not hasattr(index, "month"):
        if index.inferred_type not in ("date", "datetime", "string"):
            raise InputError(f"{what} must be indexed by date, not by {index.inferred_type} values")
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            raise InputError(f"{what} must be indexed by dates, or by text of the form 1999-12-31") from None
    if isinstance(index, pd.DatetimeIndex) and index.hasnans:
        raise InputError(f"{what} has {index.isna().sum()} rows without a date")
    return index


def locate_days(days: Days, dates: Any, what: str) -> np.ndarray:
    positions = days.locate(dates)
    if (repeated := pd.Index(positions).duplicated() & (positions >= 0)).any():
        raise InputError(f"{what} must have one value a day, but {str(dates[repeated][0])[:10]} has more")
    return positions


def _on_days(threshold: pd.Series, days: Days) -> np.ndarray:
    positions = locate_days(days, as_dates(threshold.index, "the threshold series"), "the threshold series")
    daily = np.full(len(days), np.nan)
    daily[positions[positions >= 0]] = threshold.to_numpy(float)[positions >= 0]
    return np.where(np.isfinite(daily), daily, np.nan)


def _yearly(trend: pd.Series | Mapping[int, float]) -> dict[int, float]:
    """A covariate by year. One that is indexed by date is averaged over each year."""
    if not isinstance(trend, pd.Series | Mapping):
        raise InputError(f"trend must be a pandas Series indexed by year or date, not {type(trend).__name__}")
    series = pd.Series(trend)
    if not pd.api.types.is_numeric_dtype(series):
        raise InputError("trend must hold numbers")
    if not pd.api.types.is_numeric_dtype(series.index):
        series = series.groupby(as_dates(series.index, "trend").year).mean()
    if series.index.has_duplicates or (series.index % 1 != 0).any():
        raise InputError("trend must have one value for each whole year")
    return {int(year): float(value) for year, value in series.items()}
