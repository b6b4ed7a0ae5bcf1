"""How many rows make a year, from their dates."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import check_number
from spatialev.errors import InputError, warn
from spatialev.models.calendars import DailyCalendar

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


def days_of(index: pd.Index) -> np.ndarray | None:
    """The time of each row in days from the first; None if the rows have no dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) or index.empty:
        return None
    return np.asarray((index - index[0]) / pd.Timedelta(days=1), float)


def rows_per_year(series: pd.Series) -> float:
    """The rows that a year without gaps would have, from the dates of those that were observed; days without dates.

    Months and days of the week that the record never has are no gaps: it is of summers, say, or of working days.
    """
    observed = series.dropna().index
    days = days_of(observed)
    gaps = np.empty(0) if days is None else np.diff(np.unique(days))
    if days is None or not gaps.size:
        return DAYS_A_YEAR
    _check_regular(series.index)
    year_length = DailyCalendar.spanning(observed).year_length if isinstance(observed, xr.CFTimeIndex) else DAYS_A_YEAR
    # The median passes over missing stretches, and over the long gaps of a record of one season.
    spacing = float(np.median(gaps))
    per_year = year_length / spacing
    for whole in (12, 4, 2, 1):
        if abs(per_year / whole - 1) < _CALENDAR_SLACK:
            per_year = whole
    if np.ptp(days) < (_LEAST_YEARS - 1) * year_length:
        return per_year
    per_year *= _share_in_season(days % year_length, spacing, year_length)
    if spacing <= 1:
        per_year *= len(np.unique(np.floor(days - days.min()) % 7)) / 7
    return per_year


def blocks_per_year(extremes: pd.Series, given: float | None) -> float:
    """The number of blocks in a year: as ``given``, or from dates, which may be the blocks' own or their extremes'."""
    if given is not None:
        return check_number(given, "per_year", above=0)
    index = extremes.index
    days = days_of(index)
    if days is None or len(np.unique(days)) < 2:
        return 1.0
    days = np.unique(days)
    gaps = np.diff(days)
    if np.median(gaps) > _LEAST_ANNUAL_GAP:
        return 1.0
    if _is_regular(gaps):
        per_year = rows_per_year(pd.Series(0.0, index))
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


def _is_regular(gaps: np.ndarray) -> bool:
    # The longest gap comes every year in a record of one season.
    is_usual = np.isclose(gaps, np.median(gaps), rtol=_SAME_GAP) | np.isclose(gaps, gaps.max(), rtol=_SAME_GAP)
    return bool(is_usual.mean() >= _LEAST_REGULAR)


def _check_regular(index: pd.Index) -> None:
    """Absent dates count as not observed. If they are everywhere, they may rather be those without an event."""
    gaps = np.diff(np.unique(np.asarray(days_of(index))))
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
