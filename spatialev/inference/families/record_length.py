"""How many rows make a year, from their dates."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import check_number
from spatialev.errors import InputError, warn
from spatialev.models.calendars import DailyCalendar, days_of

DAYS_A_YEAR = 365.25
# A time of year that no year has is outside the record's season if it lasts this many days, and as many as this
# times the usual spacing. A shorter one may be chance.
_LEAST_OFF_SEASON = 20
_OFF_SEASON_SPACINGS = 1.5
# In fewer years, an outage can leave a time of year without any row.
_LEAST_YEARS = 3
# Months are 28 to 31 days long, so a usual spacing within this share of a twelfth of a year is a month; likewise for
# a quarter, a half and a whole year.
_CALENDAR_SLACK = 0.03
# Gaps within this share of each other are alike, as those of months are.
_SAME_GAP = 0.15
# A regular series has nearly all its rows one step apart, even with outages. A list of wet days has about half.
_LEAST_REGULAR = 0.75
# In days. The usual gap between annual maxima is longer, even on the dates of their events, and that between
# half-yearly ones is shorter.
_LEAST_ANNUAL_GAP = 260
_FULL_YEAR_QUANTILE = 0.65
# Blocks a year: a little over twelve, and weekly ones.
_MOST_MONTHLY = 13
_MOST_BLOCKS = 53
# In years. Annual maxima with gaps, even on the dates of their events, often follow each other sooner.
_MOST_ANNUAL_GAP = 1.7
# A year or two may come twice among annual peaks that are labelled by calendar year. Beyond this share, most do.
_MOST_REPEATS = 0.6
# More undated values than this, with more than that share of zeros, are days.
_MOST_UNDATED = 1000
_DRY_DAYS = 0.3
# The usual step of one year is at least this many times that of another only if the gauge has changed.
_CHANGE_OF_STEP = 1.9
_MOST_OVER_LABELS = 1.5
_FIRST_YEAR = 1600
_LAST_YEAR = 2300
_MOST_UNNAMED_YEARS = 300
_SECONDS_A_DAY = 86_400


def rows_per_year(series: pd.Series) -> float | None:
    """The rows that a year without gaps would have, from their labels; None if those are no times.

    Months, days of the week and hours that the record never has are no gaps: it is of summers, say, or of working days.
    """
    series = series.set_axis(_as_times(series.index))
    years = _year_labels(series.index)
    if years is not None:
        _, counts = np.unique(years, return_counts=True)
        # A year without a row is a gap among daily values, and a calm year among events.
        n_years = len(counts) if counts.mean() > _MOST_BLOCKS or counts.max() == 1 else np.ptp(years) + 1
        return float(len(years) / n_years)
    observed = series.dropna().index
    days = days_of(observed)
    if days is None or not np.ptp(days):
        return None
    _check_regular(series.index)
    year_length = DailyCalendar.spanning(observed).year_length if isinstance(observed, xr.CFTimeIndex) else DAYS_A_YEAR
    # The median passes over missing stretches, and over the long gaps of a record of one season. Where values are
    # missing here and there, the rows that say so give the spacing.
    gaps = _gaps(observed)
    spacing = float(np.median(gaps if _is_regular(gaps) else _gaps(series.index)))
    per_year = year_length / spacing
    for whole in (12, 4, 2, 1):
        if abs(per_year / whole - 1) < _CALENDAR_SLACK:
            per_year = whole
    _check_one_step(series.index)
    if np.ptp(days) < (_LEAST_YEARS - 1) * year_length:
        return per_year
    per_year *= _share_in_season(days % year_length, spacing, year_length)
    if spacing <= 1:
        per_year *= _share_of_week(observed)
    if spacing < 1:
        per_year *= _share_of_day(observed, spacing)
    return per_year


def blocks_per_year(extremes: pd.Series, given: float | None) -> float:
    """The number of blocks in a year: as ``given``, or from labels, which may be the dates of the events."""
    if given is not None:
        return given_per_year(given, extremes)
    index = _as_times(extremes.index)
    years = _year_labels(index)
    if years is not None:
        return _blocks_by_year(index, years)
    if days_of(index) is None or index.nunique() < 2:
        if len(index) > _MOST_UNDATED and (extremes == 0).mean() > _DRY_DAYS:
            warn("y looks like daily rain, and not like block maxima; take those with block_maxima")
        return 1.0

    gaps = _gaps(index)
    if np.median(gaps) > _LEAST_ANNUAL_GAP:
        _check_annual(gaps / DAYS_A_YEAR)
        return 1.0
    if _is_regular(gaps):
        per_year = rows_per_year(pd.Series(0.0, index)) or 1.0
    else:
        # The first and the last year may be partial, and any may have gaps, so a full one is among the fuller.
        _, counts = np.unique(index.year, return_counts=True)
        per_year = float(np.quantile(counts, _FULL_YEAR_QUANTILE, method="lower"))
        if per_year > 1 and (counts == per_year).mean() < 0.5:
            warn(
                f"the dates of y are irregular, and are taken for {per_year:g} blocks a year; set per_year, or fit a "
                "list of events with fit_gpd"
            )
    if per_year > _MOST_BLOCKS:
        warn(f"y has {per_year:.0f} values a year, which are hardly block maxima; take those with block_maxima")
    # Months differ in length, so a season of them comes out near a whole number.
    return float(round(per_year)) if 1 <= per_year < _MOST_MONTHLY else per_year


def given_per_year(given: float, series: pd.Series) -> float:
    """The user's number of rows a year, with a warning if it is far more than any year of the record has."""
    per_year = check_number(given, "per_year", above=0)
    index = _as_times(series.index)
    years = np.asarray(index.year) if hasattr(index, "year") else _year_labels(index)
    if years is not None and len(np.unique(years)) >= _LEAST_YEARS:
        most = np.unique(years, return_counts=True)[1].max()
        if per_year > _MOST_OVER_LABELS * most:
            warn(f"per_year is {per_year:g}, but no year of y has more than {most} rows; leave it out to use the dates")
    return per_year


def _blocks_by_year(index: pd.Index, years: np.ndarray) -> float:
    """The blocks in a year, for rows that are labelled by year and perhaps by a part of it."""
    if index.nlevels == 2 and str(index.names[1]).lower() in ("season", "quarter", "week"):
        return float(index.get_level_values(1).nunique())
    distinct = np.unique(years)
    if len(distinct) < len(years) * _MOST_REPEATS and index.nlevels == 1:
        warn("y has several values for a year, and each is taken for an annual extreme; if they are not, set per_year")
    _check_annual(np.diff(distinct))
    return 1.0


def _check_annual(gaps_in_years: np.ndarray) -> None:
    if gaps_in_years.size and np.quantile(gaps_in_years, 0.1) > _MOST_ANNUAL_GAP:
        warn(
            f"the values of y are {np.median(gaps_in_years):.0f} years apart, and each is taken for the extreme of one "
            "year; if their blocks are longer, set per_year below 1"
        )


def _as_times(index: pd.Index) -> pd.Index:
    """Dates in place of times elapsed, of numbers such as 19991231, of fractional years, or of years and months."""
    if isinstance(index, pd.TimedeltaIndex):
        return pd.Timestamp(0) + index
    if index.dtype.kind in "iu":
        for divisor, spelling in ((10_000, "%Y%m%d"), (100, "%Y%m")):
            if _are_years(index // divisor):
                with suppress(ValueError):
                    return pd.to_datetime(index.astype(str), format=spelling)
    if index.dtype.kind == "f" and _are_years(index) and (index % 1).any():
        seconds = (index.to_numpy() - 1970) * DAYS_A_YEAR * _SECONDS_A_DAY
        return pd.DatetimeIndex(seconds.round().astype("datetime64[s]"))
    if index.nlevels != 2 or not _are_years(index.get_level_values(0)):
        return index
    years, months = index.get_level_values(0), index.get_level_values(1)
    # Both levels of such a ``groupby`` have the name of the dates.
    is_named_month = months.name == years.name or "month" in str(months.name).lower()
    if not is_named_month or not months.isin(range(1, 13)).all():
        return index
    return pd.PeriodIndex.from_fields(year=years.to_numpy(int), month=months.to_numpy(int), freq="M")


def _year_labels(index: pd.Index) -> np.ndarray | None:
    """The year of each row, if the rows are labelled by whole years."""
    labels = index.get_level_values(0)
    # Such as the rows 1700 to 2200 of a table of days.
    may_be_row_numbers = labels.name is None and labels.nunique() > _MOST_UNNAMED_YEARS
    return labels.to_numpy(float) if _are_years(labels) and not may_be_row_numbers else None


def _are_years(labels: pd.Index) -> bool:
    """Whether these are years of the instrumental record or of a projection, which row numbers seldom all are."""
    is_numeric = labels.dtype.kind in "iuf" and len(labels) > 1
    return bool(is_numeric and labels.min() >= _FIRST_YEAR and labels.max() <= _LAST_YEAR)


def _gaps(index: pd.Index) -> np.ndarray:
    """In days, between the distinct dates."""
    return np.diff(np.unique(np.asarray(days_of(index))))


def _share_of_week(times: pd.Index) -> float:
    """The share of the days of the week that the record ever has, by its own clock."""
    return len(np.unique(times.day_of_week)) / 7 if isinstance(times, pd.DatetimeIndex) else 1.0


def _check_one_step(times: pd.Index) -> None:
    """Refuse a record whose step changes, since its values are not alike and its rows are not equally long."""
    days = np.unique(np.asarray(days_of(times)))
    gaps = pd.Series(np.diff(days))
    year = (days[1:] - days[0]) // DAYS_A_YEAR
    steps = gaps.groupby(year).median()[gaps.groupby(year).size() > _MOST_BLOCKS]
    if steps.max() > _CHANGE_OF_STEP * steps.min():
        raise InputError(
            f"the step of y changes from {24 * steps.max():.3g} to {24 * steps.min():.3g} hours or back; resample it "
            "to one step, or fit its peaks as a list of events with years"
        )


def _share_of_day(times: pd.Index, spacing: float) -> float:
    """The share of the day's time steps that the record ever has."""
    time_of_day = (np.asarray(times.hour) + np.asarray(times.minute) / 60) / 24
    n_steps = len(np.unique(np.floor(time_of_day / spacing + 1e-6)))
    return min(n_steps * spacing, 1.0) if spacing >= 1 / 1440 else 1.0


def doubt_of_undated(n_rows: int, n_exceedances: int) -> str:
    """Why rows without dates are probably not days, as they are taken to be; nothing if they may well be."""
    if n_exceedances < n_rows / 2 and n_rows >= DAYS_A_YEAR:
        return ""
    return (
        f"y has no dates, so its {n_rows:,} values were taken for days, and {n_exceedances:,} of them pass the "
        "threshold; if they are not days, return periods are wrong, and the fit needs years or per_year"
    )


def _is_regular(gaps: np.ndarray) -> bool:
    # The longest gap comes every year in a record of one season.
    is_usual = np.isclose(gaps, np.median(gaps), rtol=_SAME_GAP) | np.isclose(gaps, gaps.max(), rtol=_SAME_GAP)
    return bool(is_usual.mean() >= _LEAST_REGULAR)


def _check_regular(index: pd.Index) -> None:
    """Absent dates count as not observed. If they are everywhere, they may rather be those without an event."""
    gaps = _gaps(index)
    spacing = np.median(gaps)
    if _is_regular(gaps):
        return
    if spacing > 1 + _SAME_GAP:
        raise InputError(
            f"the dates of y are irregular, and about {spacing:.3g} days apart. Set per_year, or years for a list of "
            "events"
        )
    message = (
        "the dates of y are irregular, and those that are absent count as not observed; if y lists only events or "
        "wet days, give years, the length of the record"
    )
    warn(message)


def _share_in_season(time_of_year: np.ndarray, spacing: float, year_length: float) -> float:
    """The share of the year that lies outside the long stretches without a row in any year."""
    times = np.unique(time_of_year)
    gaps = np.diff(times, append=times[0] + year_length)
    is_off = gaps > max(_LEAST_OFF_SEASON, _OFF_SEASON_SPACINGS * spacing)
    # Leap years spread a date over three quarters of a day, which narrows each gap by that much.
    spread = 0.75 if year_length % 1 else 0
    return float(1 - (gaps[is_off] + spread - spacing).sum() / year_length)
