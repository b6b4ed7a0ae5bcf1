"""Dates as people and programs spell them. A spelling that can be read two ways is never guessed."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.parsing.observations import days_of
from spatialev.data.parsing.text import Table, distinct, quoted
from spatialev.errors import InputError
from spatialev.models.calendars import MONTHS

# The day of an empty cell. It fits the 32 bits in which days are kept, and lies far from any real date.
NO_DAY = np.iinfo(np.int32).min

_CLOCK = re.compile(
    r"[T\s]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?)\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$", re.I
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_ORDINAL_ENDING = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_STRAY_CHARACTER = re.compile(r"[^0-9a-z\s/.,\-\u2010-\u2015年月日]")
_ORDERS = ("ymd", "dmy", "mdy")

# A spreadsheet's day 0, which is 1899-12-30, counted from 1970-01-01.
_EXCEL_EPOCH = -25569
# Excel has a 29 February 1900, which never was, so its numbers are true only after that day.
_EXCEL_FALSE_LEAP_DAY = 60
# A round number just past Excel's last day, the end of the year 9999.
_EXCEL_END = 3e6

# The gauges of a daily network may be read at a few different hours. More times than this in a day are sub-daily data.
MOST_TIMES_OF_DAY = 3


class _DateFields(NamedTuple):
    """The numbers in a date. If ``is_order_open``, then ``month`` is merely the one that is written first."""

    year: int
    month: int
    day: int
    is_order_open: bool


_UNREADABLE = _DateFields(year=0, month=0, day=0, is_order_open=False)


class _ParsedDays(NamedTuple):
    """Days since 1970-01-01 for each spelling, and whether it is a date at all."""

    days: np.ndarray
    is_valid: np.ndarray


def parse_dates(table: Table, column: pd.Series, date_format: str | None, notes: Counter[str]) -> np.ndarray:
    """A column of dates as days since 1970-01-01.

    Args:
        table: The column's table, for messages.
        column: Time stamps, or dates as text or numbers.
        date_format: "ymd", "dmy", "mdy", "excel" or a ``strptime`` pattern; None to go by the dates themselves.
        notes: Counts the file if the order of day and month had to be inferred.

    Returns:
        ``(rows,)``, with ``NO_DAY`` for an empty cell.

    Raises:
        InputError: If a cell is not a date, if day and month cannot be told apart, or if the dates are not daily.
    """
    if pd.api.types.is_datetime64_any_dtype(column):
        return _days_of_stamps(table, column)

    codes, spellings = distinct(column)
    compact = _compact_days(spellings) if date_format == "ymd" else None
    if compact is not None:
        return compact[codes]

    texts = [_text_of(spelling) for spelling in spellings]
    is_filled = np.array([bool(text) for text in texts], dtype=bool)
    if date_format is not None and "%" in date_format:
        days, is_valid = _parse_pattern(texts, date_format)
    elif date_format == "excel":
        days, is_valid = _parse_day_numbers(texts)
    else:
        days, is_valid = _parse_spellings(table, texts, is_filled, date_format, notes)

    is_wrong = ~is_valid & is_filled
    if is_wrong.any():
        row = int(is_wrong[codes].argmax())
        wrong_text = texts[codes[row]]
        raise InputError(
            f"{table.where(row)}: {quoted(wrong_text)} under {column.name!r} is not a date. "
            "Correct it, or give --date-format (ymd, dmy, mdy, excel, or a pattern such as %d/%m/%y)"
        )
    clocks = np.array([_clock_of(text) for text in texts], dtype=object)
    _refuse_hourly(table, days[is_filled], clocks[is_filled])
    return np.where(is_filled, days, NO_DAY)[codes]


def _text_of(spelling: object) -> str:
    """A cell as text. A date that was stored as a float, such as 19700131.0, loses its decimals."""
    if pd.isna(spelling):
        return ""
    return str(spelling).strip().removesuffix(".0")


def _clock_of(text: str) -> str:
    """The time of day that follows a date; empty if none does."""
    match = _CLOCK.search(text)
    return match[1] if match else ""


def _days_of_stamps(table: Table, column: pd.Series) -> np.ndarray:
    """The days of time stamps, by the local clock if they have a time zone."""
    if column.dt.tz is not None:
        column = column.dt.tz_localize(None)
    stamps = column.to_numpy()
    is_missing = np.isnat(stamps)
    # In whole numbers, which is several times as quick as NumPy's calendar.
    ticks = stamps.view(np.int64)
    ticks_a_day = np.timedelta64(1, "D") // np.timedelta64(1, column.dt.unit)
    days = ticks // ticks_a_day
    if (is_missing | (days * ticks_a_day != ticks)).any():
        dates = stamps.astype("datetime64[D]")
        _refuse_hourly(table, dates, stamps - dates)
    return np.where(is_missing, NO_DAY, days)


def _compact_days(spellings: pd.Index) -> np.ndarray | None:
    """The days of text that is all like 19700131; None for anything else.

    An archive with a file for each station spells each date anew in every file, too often to take them one by one.
    """
    if not pd.api.types.is_string_dtype(spellings):
        return None
    if not spellings.str.fullmatch("[0-9]{8}").all():
        return None
    number = spellings.to_numpy(object).astype(np.int64)
    days, exists = days_of(year=number // 10_000, month=number // 100 % 100, day=number % 100)
    return days if exists.all() else None


def _parse_pattern(texts: list[str], pattern: str) -> _ParsedDays:
    stamps = pd.to_datetime(pd.Index(texts, dtype=object), format=pattern, errors="coerce").to_numpy()
    days = stamps.astype("datetime64[D]").astype(np.int64)
    return _ParsedDays(days, is_valid=~np.isnat(stamps))


def _parse_day_numbers(texts: list[str]) -> _ParsedDays:
    """The days of a spreadsheet's day numbers. A fraction is a time of day, and is cut off."""
    serial = pd.to_numeric(pd.Index(texts, dtype=object), errors="coerce").to_numpy(float)
    is_valid = (serial > _EXCEL_FALSE_LEAP_DAY) & (serial < _EXCEL_END)
    whole_days = np.where(is_valid, serial, 0).astype(np.int64)
    return _ParsedDays(whole_days + _EXCEL_EPOCH, is_valid)


def _parse_spellings(
    table: Table, texts: list[str], is_filled: np.ndarray, order: str | None, notes: Counter[str]
) -> _ParsedDays:
    """The days of dates that have a year of four digits, a month and a day, in any usual spelling."""
    if order is not None and order not in _ORDERS:
        raise InputError(f"date_format must be ymd, dmy, mdy, excel or a pattern such as %d/%m/%y, not {order!r}")
    fields = np.zeros((len(texts), len(_DateFields._fields)), dtype=np.int64)
    for index, text in enumerate(texts):
        fields[index] = _fields(text, order)
    if is_filled.any() and not fields.any():
        first_filled = int(is_filled.argmax())
        _refuse_other_steps(table, texts[first_filled])

    year, month, day, openness = fields.T
    is_order_open = openness.astype(bool)
    swapped_month = np.where(is_order_open, day, month)
    swapped_day = np.where(is_order_open, month, day)
    month_first = _ParsedDays(*days_of(year, month, day))
    day_first = _ParsedDays(*days_of(year, swapped_month, swapped_day))
    if order == "dmy":
        return day_first
    if order == "mdy" or not is_order_open.any():
        return month_first

    # The order that makes more dates valid wins, so that a mistyped date is blamed and not the rest of the file.
    n_month_first = int(month_first.is_valid[is_order_open].sum())
    n_day_first = int(day_first.is_valid[is_order_open].sum())
    is_tied = n_month_first == n_day_first and n_month_first > 0
    differs = month_first.days != day_first.days
    if is_tied and differs.any():
        example = texts[int(differs.argmax())]
        raise InputError(
            f"{table.name}: dates such as {example} may have the day or the month first; give --date-format dmy or mdy"
        )
    if n_month_first > n_day_first:
        notes["files whose dates can only have the month first"] += 1
        return month_first
    notes["files whose dates can only have the day first"] += 1
    return day_first


def _fields(text: str, order: str | None) -> _DateFields:
    """The year, month and day that a text spells; zeros if it is unreadable."""
    parts = _parts(text, order)
    if len(parts) != 3:
        return _UNREADABLE
    year_positions = [position for position, part in enumerate(parts) if _is_digits(part, 4)]
    is_year_last = year_positions == [2]
    if is_year_last:
        month, day, year = parts
    elif year_positions == [0]:
        year, month, day = parts
    else:
        return _UNREADABLE

    if day.isalpha():
        month, day = day, month
    if not day.isdecimal() or len(day) > 2:
        return _UNREADABLE
    is_month_numeric = month.isdecimal()
    if is_month_numeric and len(month) > 2:
        return _UNREADABLE
    # After a year the month always comes next, and a month's name leaves no doubt.
    is_order_open = is_year_last and is_month_numeric
    return _DateFields(int(year), month_number(month), int(day), is_order_open)


def _parts(text: str, order: str | None) -> list[str]:
    """The numbers and words of a date, without weekday and time; none if it has a character that no date has."""
    text = _CLOCK.sub("", text).lower()
    text = _WEEKDAY.sub("", text)
    if _STRAY_CHARACTER.search(text):
        return []
    text = _ORDINAL_ENDING.sub("", text)
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 1 or not _is_digits(parts[0], 8):
        return parts
    digits = parts[0]
    if order in ("dmy", "mdy"):
        return [digits[:2], digits[2:4], digits[4:]]
    return [digits[:4], digits[4:6], digits[6:]]


def _is_digits(text: str, length: int) -> bool:
    return len(text) == length and text.isdecimal()


def month_number(text: str) -> int:
    """The number of a month, from one or two digits or from its English name; 0 for anything else."""
    text = text.strip().lower().removesuffix(".0")
    if text.isdecimal() and len(text) < 3:
        return int(text)
    abbreviation = text[:3]
    if abbreviation in MONTHS:
        return MONTHS.index(abbreviation) + 1
    return 0


def _refuse_other_steps(table: Table, example: str) -> None:
    """Say why no date could be read, if the first is a month, a year or a day number, or has a two-digit year."""
    if re.fullmatch(r"\d{4}[-/.]?\d\d|\d\d?[-/.]\d{4}|[A-Za-z]{3,9}[-\s]\d{4}", example):
        raise InputError(f"{table.name} holds monthly values ({example}), and daily ones are needed")
    if re.fullmatch(r"\d{4}", example):
        raise InputError(
            f"{table.name} holds yearly values ({example}), and daily ones are needed; see the command neva"
        )
    if re.fullmatch(r"\d{5}", example):
        raise InputError(
            f"{table.name}: {example} looks like a spreadsheet's day number; if so, give --date-format excel"
        )
    if re.fullmatch(r"\d\d?[-/. ]\w+[-/. ]\d\d", _CLOCK.sub("", example)):
        raise InputError(
            f"{table.name}: {example} has a two-digit year. Write the years in full, or give a --date-format such as "
            "%d/%m/%y, which reads them as 1969 to 2068"
        )


def _refuse_hourly(table: Table, days: np.ndarray, clocks: np.ndarray) -> None:
    """Refuse sub-daily data, given the day and the time of day of each stamp.

    Gauges of one network are read at different hours, so only many times of day within one date give it away.
    """
    # With so few times in the whole file, the costly grouping can find nothing.
    if len(set(pd.unique(clocks))) < MOST_TIMES_OF_DAY:
        return
    times_per_day = pd.Series(clocks).groupby(days).nunique()
    if times_per_day.median() > MOST_TIMES_OF_DAY:
        raise hourly_data(table.name)


def hourly_data(name: str) -> InputError:
    """The error with which a file of sub-daily values is refused."""
    return InputError(f"{name} holds hourly or other sub-daily values; add them up to daily totals first")
