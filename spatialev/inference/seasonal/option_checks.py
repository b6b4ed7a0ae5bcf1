"""The options of a seasonal fit, checked and turned into a timeline and a rule for the threshold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from spatialev.checks import as_floats, check_flag, check_number, number_or_nan, quoted
from spatialev.errors import InputError, warn
from spatialev.missing_codes import without_codes
from spatialev.models.calendars import (
    DailyCalendar,
    YearRange,
    as_dates,
    first_month_of,
    on_days,
    parse_years,
    season_months,
)
from spatialev.models.declustering import check_run_length
from spatialev.models.seasonal import SeasonalModel, Timeline
from spatialev.models.thresholds import AUTO, Percentile, is_auto, parse_threshold
from spatialev.options import FitOptions

if TYPE_CHECKING:
    from spatialev.aliases import Dates

Threshold: TypeAlias = str | float | Percentile | pd.Series
# "auto", a number, a percentile, or a number for each day of the timeline.
ThresholdRule: TypeAlias = str | float | Percentile | np.ndarray
Trend: TypeAlias = pd.Series | Mapping[int, float] | None

# In days. A total over more than a season is no event within the seasonal cycle.
_LONGEST_DURATION = 90


def check_options(options: FitOptions) -> None:
    """Refuse the options that are wrong whatever the data."""
    fractions = {
        "min_coverage": 0 if options.min_coverage is None else options.min_coverage,
        "min_span": options.min_span,
    }
    for name, fraction in fractions.items():
        if not 0 <= number_or_nan(fraction) <= 1:
            raise InputError(f"{name} must be a fraction from 0 to 1, not {quoted(fraction)}")
    check_number(options.min_years, "min_years")
    check_flag(options.calendar_years, "calendar_years")
    duration = options.duration
    if not isinstance(duration, int | np.integer) or not 1 <= duration <= _LONGEST_DURATION:
        raise InputError(f"duration must be a whole number of days from 1 to {_LONGEST_DURATION}, not {duration!r}")
    if check_run_length(options.decluster) == 0 and duration > 1:
        raise InputError("totals over several days overlap and must be declustered; set decluster to 1 or more")


def timeline_of(dates: Dates, options: FitOptions) -> Timeline:
    """The model, the period, the season and the covariate that the options ask for."""
    months = season_months(options.season)
    first_month = 1 if options.calendar_years else first_month_of(months)
    days = _period(dates, options.years, first_month)
    default_model = SeasonalModel.for_season(len(months))
    model = default_model if options.model is None else SeasonalModel.parse(options.model)
    timeline = Timeline(model, days, months, raw_ends=options.calendar_years)
    if options.trend is None:
        return timeline
    name = getattr(options.trend, "name", None) or timeline.covariate_name
    covariate = _covariate_by_year(options.trend, days)
    return replace(timeline, covariate=covariate, covariate_name=str(name))


def threshold_rule(threshold: Threshold, days: DailyCalendar) -> ThresholdRule:
    """The threshold as the user gave it, parsed, or placed on the days if it is a series."""
    if isinstance(threshold, pd.Series):
        return _threshold_by_day(threshold, days)
    if is_auto(threshold):
        return AUTO
    return parse_threshold(threshold)


def _period(dates: Dates, years: YearRange, first_month: int) -> DailyCalendar:
    """The stated years, or those of the data."""
    span = replace(DailyCalendar.spanning(dates), first_month=first_month)
    year_of_date = span.year_of(dates)
    if years is None:
        first = int(year_of_date.min())
        # A season that has not reached its own year is not finished, and a covariate has no value for it yet.
        last = max(span.last, first)
        return replace(span, first=first, last=last)
    first, last = parse_years(years)
    days = replace(span, first=first, last=last)
    if first > year_of_date.max() or last < year_of_date.min():
        raise InputError(f"years {first}:{last} lie outside the data, of {span.first}:{span.last}")
    return days


def _threshold_by_day(threshold: pd.Series, days: DailyCalendar) -> np.ndarray:
    """A series of thresholds on the days of the period, with NaN where it has no finite value."""
    daily = on_days(threshold, days, "the threshold series")
    return np.where(np.isfinite(daily), daily, np.nan)


def _covariate_by_year(trend: object, days: DailyCalendar) -> dict[int, float]:
    """The covariate of each year. One that is indexed by date is averaged over each year."""
    if not isinstance(trend, pd.Series | Mapping):
        raise InputError(f"trend must be a pandas Series indexed by year or date, not {type(trend).__name__}")
    given = pd.Series(trend)
    values, repair = without_codes(as_floats(given, "trend"))
    if repair:
        warn(f"in trend, {repair}")
    series = pd.Series(values, given.index)
    if not pd.api.types.is_numeric_dtype(series.index):
        dates = as_dates(series.index, "trend")
        series = series.groupby(days.year_of(dates)).mean()
    if series.index.has_duplicates or (series.index % 1 != 0).any():
        raise InputError("trend must have one value for each whole year")
    return {int(year): float(value) for year, value in series.items()}
