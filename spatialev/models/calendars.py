"""Whole years of days in any CF calendar, and seasons within them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spatialev.aliases import Dates
from spatialev.checks import as_floats, as_list, number_or_nan
from spatialev.errors import InputError, warn

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ALL_YEAR = tuple(range(1, 13))
Season = str | Iterable[int] | None
YearRange = str | tuple[int, int] | None

_YEAR_LENGTH = {"standard": 365.25, "julian": 365.25, "noleap": 365.0, "all_leap": 366.0, "360_day": 360.0}
_ALIASES = {"gregorian": "standard", "proleptic_gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_COMMON_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
# Twice over, so that a season such as DJF may run across New Year.
_INITIALS = "".join(name[0] for name in MONTHS) * 2
# Arrays hold every day of the period, so a mistyped year must be refused before it fills the memory.
_MOST_YEARS = 5000
# Whole numbers that label rows are taken for years if they all lie among these.
YEAR_LABELS = np.arange(800, 3001)


@dataclass(frozen=True)
class DailyCalendar:
    """Every day of the years from ``first`` to ``last``.

    Attributes:
        first: The first year.
        last: The last year, which is included.
        calendar: The name of a CF calendar.
        first_month: The month with which a year begins. A year is named after the calendar year in which it ends.

    >>> len(DailyCalendar(1970, 1999)), len(DailyCalendar(1970, 1999, "360_day"))
    (10957, 10800)
    """

    first: int
    last: int
    calendar: str = "standard"
    first_month: int = 1

    def __post_init__(self) -> None:
        calendar = _ALIASES.get(self.calendar, self.calendar)
        object.__setattr__(self, "calendar", calendar)
        if calendar not in _YEAR_LENGTH:
            known = ", ".join([*_YEAR_LENGTH, *_ALIASES])
            raise InputError(f"calendar {calendar!r} is not one of {known}")
        if self.first > self.last:
            raise InputError(f"years {self.first}:{self.last} run backwards; give the first year first")

    @classmethod
    def spanning(cls, dates: Dates) -> DailyCalendar:
        """The years that a ``DatetimeIndex`` or ``CFTimeIndex`` touches."""
        first = int(dates.min().year)
        last = int(dates.max().year)
        calendar = getattr(dates, "calendar", "standard")
        return cls(first, last, calendar)

    def __len__(self) -> int:
        return int(self._month_lengths.sum())

    @property
    def years(self) -> np.ndarray:
        """The years themselves, ``(years,)``."""
        return np.arange(self.first, self.last + 1)

    @property
    def year_length(self) -> float:
        """The mean number of days in a year, which is also the period of the harmonics."""
        return _YEAR_LENGTH[self.calendar]

    @cached_property
    def _month_lengths(self) -> np.ndarray:
        """The number of days in each month, ``(years, 12)``, from ``first_month`` on."""
        n_years = len(self.years)
        if self.calendar == "360_day":
            return np.full((n_years, 12), 30)
        lengths = np.tile(_COMMON_MONTH_LENGTHS, (n_years, 1))
        lengths[:, 1] += self._has_leap_day()
        return np.roll(lengths, 1 - self.first_month, axis=1)

    def _has_leap_day(self) -> np.ndarray | bool:
        """Whether each year has a 29 February; one answer if all years are alike."""
        if self.calendar in ("noleap", "all_leap"):
            return self.calendar == "all_leap"
        # A year that begins in February is named after the January in which it ends.
        february_years = self.years - 1 if self.first_month == 2 else self.years
        is_fourth = february_years % 4 == 0
        if self.calendar == "julian":
            return is_fourth
        is_century = february_years % 100 == 0
        is_fourth_century = february_years % 400 == 0
        return is_fourth & (~is_century | is_fourth_century)

    @cached_property
    def year(self) -> np.ndarray:
        """The year of each day."""
        return np.repeat(self.years, self._month_lengths.sum(axis=1))

    @cached_property
    def month(self) -> np.ndarray:
        """The month of each day, from 1 to 12."""
        months = np.roll(ALL_YEAR, 1 - self.first_month)
        every_month = np.tile(months, len(self.years))
        return np.repeat(every_month, self._month_lengths.ravel())

    @property
    def lead(self) -> int:
        """How many days of the first year come before its 1 January."""
        n_months = (13 - self.first_month) % 12
        return int(self._month_lengths[0, :n_months].sum())

    def only(self, year: int) -> DailyCalendar:
        """One year of the same calendar."""
        return replace(self, first=year, last=year)

    def year_of(self, dates: Dates) -> np.ndarray:
        """The year that each date belongs to."""
        month = np.asarray(dates.month)
        is_before_new_year = (month >= self.first_month) & (self.first_month > 1)
        return np.asarray(dates.year) + is_before_new_year

    @cached_property
    def by_year(self) -> np.ndarray:
        """The positions of each year's days, ``(years, 366)``, filled up with -1."""
        lengths = self._month_lengths.sum(axis=1, keepdims=True)
        starts = lengths.cumsum(axis=0) - lengths
        day_of_year = np.arange(366)
        return np.where(day_of_year < lengths, starts + day_of_year, -1)

    def in_years(self, daily: np.ndarray) -> np.ndarray:
        """Values ``(..., days)`` as ``(..., years, 366)``, filled up with NaN."""
        values = daily.take(self.by_year, axis=-1)
        values[..., self.by_year < 0] = np.nan
        return values

    def locate(self, dates: Dates) -> np.ndarray:
        """The position of each date, or -1 for one outside these years."""
        year = self.year_of(dates)
        day = np.asarray(dates.day)
        month_of_year = (np.asarray(dates.month) - self.first_month) % 12
        is_inside = (year >= self.first) & (year <= self.last)

        # A date outside looks up the first month, only so that its index is valid.
        month_of_period = np.where(is_inside, (year - self.first) * 12 + month_of_year, 0)
        month_starts = self._month_lengths.cumsum() - self._month_lengths.ravel()
        return np.where(is_inside, month_starts[month_of_period] + day - 1, -1)

    def days_before(self, year: int) -> int:
        """Days from the first day to the start of ``year``; negative for an earlier year."""
        if year == self.first:
            return 0
        if year > self.first:
            return len(replace(self, last=year - 1))
        return -len(replace(self, first=year, last=self.first - 1))


def parse_years(years: str | tuple[int, int]) -> tuple[int, int]:
    """The first and last year of ``"1970:1999"`` or ``(1970, 1999)``."""
    try:
        ends = years.replace("-", ":").split(":") if isinstance(years, str) else years
        first, last = map(int, ends)
    except (TypeError, ValueError):
        raise InputError(f"years must be a first and a last year, such as 1970:1999, not {years!r}") from None
    if first < 0 or last - first >= _MOST_YEARS:
        raise InputError(f"years {first}:{last} must start at year 0 or later and span under 5,000 years")
    return first, last


def season_months(season: Season) -> tuple[int, ...]:
    """The months of a season given as numbers, as a range or as initials.

    >>> season_months("Apr-Jun"), season_months("DJF"), season_months("11:1"), season_months([7])
    ((4, 5, 6), (12, 1, 2), (11, 12, 1), (7,))
    """
    if season is None:
        return ALL_YEAR
    if isinstance(season, str):
        return _months_in_text(season)
    months = list(dict.fromkeys(map(number_or_nan, as_list(season, "season"))))
    if not months or any(month not in ALL_YEAR for month in months):
        raise _unreadable_season(season)
    if isinstance(season, tuple) and len(months) == 2 and (months[1] - months[0]) % 12 not in (1, 11):
        first, last = map(int, months)
        warn(f"the season {season} is those two months alone; '{first}-{last}' is all from one to the other")
    return tuple(int(month) for month in months)


def _months_in_text(season: str) -> tuple[int, ...]:
    """The months of initials, of a range, of one month, or of several of these between commas."""
    text = season.strip().lower()
    if "," in text:
        months: list[int] = []
        for part in text.split(","):
            months.extend(_months_in_text(part))
        return season_months(months)

    # One initial alone could be any of several months.
    if 2 <= len(text) <= 12 and text in _INITIALS:
        first = _INITIALS.index(text) + 1
        return _run_of_months(first, len(text))

    words = re.split(r"\s*[-:]\s*", text)
    ends = [_month_number(word) for word in words]
    if len(ends) > 2 or any(end not in ALL_YEAR for end in ends):
        raise _unreadable_season(season)
    first, last = ends[0], ends[-1]
    n_months = (last - first) % 12 + 1
    return _run_of_months(first, n_months)


def _month_number(word: str) -> int:
    """The number that a word spells, or that of the month that it names; 0 for any other word."""
    if word.isdecimal():
        return int(word)
    abbreviation = word[:3]
    if abbreviation in MONTHS:
        return MONTHS.index(abbreviation) + 1
    return 0


def _run_of_months(first: int, n_months: int) -> tuple[int, ...]:
    """Consecutive months, across New Year if need be."""
    start = first - 1
    return (ALL_YEAR * 2)[start : start + n_months]


def _unreadable_season(season: Season) -> InputError:
    return InputError(f"season {season!r} is not a set of months; write it as 'JJA', 'Apr-Oct', '4:10' or [6, 7, 8]")


def starts_of_runs(months: Sequence[int]) -> list[int]:
    """The months that do not follow another of them. December is followed by January.

    >>> starts_of_runs([1, 2, 7, 11, 12])
    [7, 11]
    """
    next_months = {month % 12 + 1 for month in months}
    return [month for month in months if month not in next_months]


def runs_of_years(years: np.ndarray) -> list[np.ndarray]:
    """Rising years, split into runs without a gap."""
    starts = np.flatnonzero(np.diff(years) > 1) + 1
    return np.split(years, starts)


def first_month_of(months: tuple[int, ...]) -> int:
    """The month with which a year must begin, so that New Year does not cut this season in two.

    >>> [first_month_of(season_months(each)) for each in ("JJA", "DJF", [1, 2, 11, 12], "Oct-Sep", [8, 6, 7], None)]
    [1, 12, 11, 10, 1, 1]
    """
    run_starts = starts_of_runs(months)
    spans_new_year = 12 in months and 1 in months
    if run_starts and spans_new_year:
        # The run that holds December is the last to start.
        return max(run_starts)
    if len(run_starts) == 1:
        # One unbroken run within the calendar year, in whatever order its months were given.
        return 1

    # Otherwise only the order can tell: that of the calendar, but begun in another month.
    turn = months.index(min(months))
    from_earliest = months[turn:] + months[:turn]
    if turn > 0 and from_earliest == tuple(sorted(months)):
        return months[0]
    return 1


def season_name(months: tuple[int, ...]) -> str:
    """A season in words.

    >>> season_name((12, 1, 2)), season_name((1, 7))
    ('Dec-Feb', 'Jan, Jul')
    """
    names = [MONTHS[month - 1].title() for month in months]
    if len(months) > 1:
        unbroken_run = season_months(f"{months[0]}:{months[-1]}")
        if months == unbroken_run:
            return f"{names[0]}-{names[-1]}"
    return ", ".join(names)


def as_dates(index: pd.Index, what: str) -> Dates:
    """An index whose entries have a year, a month and a day. ``what`` names the data in an error."""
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


def days_of(index: pd.Index) -> np.ndarray | None:
    """The time of each row in days from the first; None if the rows have no dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not hasattr(index, "month") or index.empty:
        return None
    return np.asarray((index - index[0]) / pd.Timedelta(days=1), float)


def time_order(index: pd.Index) -> np.ndarray:
    """The rows in the order of their dates; as they come if they have none."""
    if not hasattr(index, "month"):
        return np.arange(len(index))
    if index.hasnans:
        raise InputError("some values have no date; drop them, or give them one")
    return np.argsort(index, kind="stable")


def locate_days(days: DailyCalendar, dates: Dates, what: str) -> np.ndarray:
    """The position of each date among the days, or -1 outside them. No day may come twice."""
    positions = days.locate(dates)
    is_repeated = pd.Index(positions).duplicated() & (positions >= 0)
    if is_repeated.any():
        first_repeated = dates[is_repeated][0]
        without_time = str(first_repeated)[:10]
        raise InputError(f"{what} must have one value a day, but {without_time} has more")
    return positions


def on_days(series: pd.Series, days: DailyCalendar, what: str) -> np.ndarray:
    """The value of a dated series on each of the days; NaN where it has none. Dates outside the days are ignored."""
    positions = locate_days(days, as_dates(series.index, what), what)
    is_inside = positions >= 0
    daily = np.full(len(days), np.nan)
    daily[positions[is_inside]] = as_floats(series, what)[is_inside]
    return daily
