"""The day and the time of day of each row, from a column of dates or from columns of their parts."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.formats.tables.calendar_grids import DAY_OF_MONTH
from spatialev.data.parsing import columns
from spatialev.data.parsing.clocks import minutes_of_hours, minutes_of_stamps
from spatialev.data.parsing.dates import NO_DAY, first_days_of_months, month_number, parse_dates
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.parsing.observations import NotData, days_of
from spatialev.data.parsing.short_years import full_years
from spatialev.data.parsing.text import Table, distinct
from spatialev.errors import InputError
from spatialev.options import ReadOptions

# Both ends are invalid as a year, month or day, so clipping makes no date valid. It keeps the integers from overflow.
_DATE_PART_RANGE = (-1, 1e5)
# About so many rows show whether a table is monthly, without a sort of all its dates.
_SAMPLE_ROWS = 50_000
_MONTH_LENGTHS = (28, 29, 30, 31)
_YEAR_LENGTHS = (365, 366)
# Of the gaps between dates, more than this share must be a month or a year. The rest allows for missing months.
_REGULAR_SHARE = 0.8
# A typical gap under this many days is a month: it is past the longest month, and short of two.
_MONTHLY_GAP_BELOW = 40


class TimeColumns(NamedTuple):
    """The columns that say when. Either ``date`` is set, or ``year`` with ``month`` and ``day`` or with ``doy``."""

    date: str | None
    year: str | None
    month: str | None
    day: str | None
    doy: str | None
    hour: str | None
    minute: str | None

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> TimeColumns:
        """Those of a table.

        Raises:
            NotData: If it has no daily dates.
        """
        cells = table.cells
        year, month, day, doy, hour, minute = (columns.find(cells, kind, where=table.name) for kind in cls._fields[1:])
        if year and day and not month:
            # Anywhere else, this is a column of millimetres.
            month = next((name for name in cells if name.lower() == "mm"), None)
        date = columns.find(cells, "date", options.date_column, table.name)
        if not date:
            has_unnamed_index = cells.columns[0] == ""
            date = "" if has_unnamed_index else None
        has_parts = bool(year and ((month and day) or doy))
        is_clock = date is not None and columns.is_kind(date, "clock") and options.date_column is None
        if is_clock and has_parts and minutes_of_hours(cells[date]) is not None:
            hour, date = date, None
        # Beside a year and a month, "day" is the day of the month and an unnamed index only numbers the rows.
        if has_parts and options.date_column is None and date in (day, ""):
            date = None
        if date is None and not has_parts:
            step = "monthly" if month or len(cells.columns) > 12 else "yearly"
            problem = f"holds {step} values, and daily ones are needed" if year else "has no dates"
            raise NotData(f"{table.name} {problem}. If a column holds daily dates, name it with --date-column")
        hour = hour or next((name for name in cells if name != date and columns.is_kind(name, "clock")), None)
        return cls(date, year, month, day, doy, hour, minute if hour else None)

    @property
    def leading(self) -> str:
        """The column that every row of data has a number in."""
        return str(self.year if self.date is None else self.date)

    @property
    def taken(self) -> set[str | None]:
        """The columns that hold no values."""
        return {self.date, self.hour, self.minute, DAY_OF_MONTH} | (set() if self.date is not None else {*self, ""})

    def days(self, table: Table, options: ReadOptions, notes: Counter[str]) -> np.ndarray:
        """Each row's day since 1970-01-01, or ``NO_DAY``."""
        cells = table.cells
        if self.date is not None and DAY_OF_MONTH not in cells:
            return parse_dates(table, cells[self.date], options.date_format, notes)
        if self.date is not None:
            firsts = first_days_of_months(table, cells[self.date], options.date_format)
            months = firsts.astype("datetime64[D]").astype("datetime64[M]").astype(int)
            days, exists = days_of(months // 12 + 1970, months % 12 + 1, cells[DAY_OF_MONTH].to_numpy())
            return np.where(exists, days, NO_DAY)

        years = _whole_numbers(table, cells[self.year])
        if self.month and self.day:
            months = _month_numbers(cells[self.month])
            days_of_month = _whole_numbers(table, cells[self.day])
            if years.max() < 100:
                years = full_years(years, months, days_of_month, table.name)
                notes["files with two-digit years, taken for the latest that are past"] += 1
            days, exists = days_of(years, months, days_of_month)
        else:
            days, exists = _days_in_years(years, _whole_numbers(table, cells[self.doy]))
        # Tables of 31 days a month list days that do not exist. They are refused only if they have a value.
        return np.where(exists, days, NO_DAY)

    def minutes(self, table: Table, *, even_if_constant: bool) -> np.ndarray | None:
        """Each row's time of day; None if the rows have none, or all the same."""
        cells = table.cells
        minutes = None if self.date is None else minutes_of_stamps(cells[self.date])
        if self.hour and (minutes is None or not np.ptp(minutes)):
            minutes = minutes_of_hours(cells[self.hour])
            if minutes is not None and self.minute:
                minutes = minutes + _whole_numbers(table, cells[self.minute])
        return minutes if minutes is not None and (even_if_constant or np.ptp(minutes)) else None


def _whole_numbers(table: Table, column: pd.Series) -> np.ndarray:
    """A column of years or days as integers, with 0 where one is missing."""
    numbers = parse_numbers(table, column, ReadOptions(), Counter())
    return np.nan_to_num(numbers).clip(*_DATE_PART_RANGE).astype(int)


def _month_numbers(column: pd.Series) -> np.ndarray:
    codes, spellings = distinct(column)
    numbers = [month_number(str(spelling)) for spelling in spellings]
    return np.array(numbers)[codes]


def _days_in_years(year: np.ndarray, day_of_year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970-01-01, and whether each exists, from days of the year that count from 1."""
    ones = np.ones(len(year), int)
    new_year, is_year = days_of(year, month=ones, day=ones)
    next_new_year, _ = days_of(year + 1, month=ones, day=ones)
    days = new_year + day_of_year - 1
    return days, is_year & (days >= new_year) & (days < next_new_year)


def refuse_monthly(table: Table, day: np.ndarray) -> None:
    """Refuse a table whose dates are spelt as days, but lie months or years apart."""
    # The stride is odd, since an even one would meet only every other month of a table that runs through them.
    stride = max(1, len(day) // _SAMPLE_ROWS) | 1
    sample = np.sort(pd.unique(day[::stride]))
    gaps = np.diff(sample)
    # One gap makes no pattern.
    if len(gaps) < 2 or gaps.min() < min(_MONTH_LENGTHS):
        return
    is_regular = np.isin(gaps, _MONTH_LENGTHS + _YEAR_LENGTHS)
    if is_regular.mean() <= _REGULAR_SHARE:
        return
    # The stride itself may have made months of daily data, but then the sample has missed most of the dates.
    n_dates = len(np.unique(day))
    if n_dates < 2 * len(sample):
        step = "monthly" if np.median(gaps) < _MONTHLY_GAP_BELOW else "yearly"
        raise InputError(f"{table.name} holds {step} values, and daily ones are needed")
