"""Dates as people and programs spell them. A spelling that can be read two ways is never guessed."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.parsing.clocks import without_clock
from spatialev.data.parsing.observations import days_of
from spatialev.data.parsing.short_years import full_years
from spatialev.data.parsing.text import Table, distinct, quoted
from spatialev.data.parsing.words import folded, month_named
from spatialev.errors import InputError

# The day of an empty cell. It fits the 32 bits in which days are kept, and lies far from any real date.
NO_DAY = np.iinfo(np.int32).min

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_ORDINAL_ENDING = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_STRAY_CHARACTER = re.compile(r"[^0-9a-z\s/.,\-\u2010-\u2015年月日]")
_SHORT_YEAR = re.compile(r"\d\d?[-/. ]\w+[-/. ]\d\d?")
_MOST_MONTHS = 12
_ORDERS = ("ymd", "dmy", "mdy")

# A spreadsheet's day 0, which is 1899-12-30, counted from 1970-01-01.
_EXCEL_EPOCH = -25569
# Excel has a 29 February 1900, which never was, so its numbers are true only after that day.
_EXCEL_FALSE_LEAP_DAY = 60
# A round number just past Excel's last day, the end of the year 9999.
_EXCEL_END = 3e6
# Of the orders in which a date with a two-digit year can be read, one is taken if it alone makes this share of the
# dates follow each other.
_CONSECUTIVE_SHARE = 0.8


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
        InputError: If a cell is not a date, if day and month cannot be told apart, or if the dates are months or years.
    """
    if pd.api.types.is_datetime64_any_dtype(column):
        return _days_of_stamps(column)

    codes, spellings = distinct(column)
    compact = _compact_days(spellings) if date_format == "ymd" else None
    if compact is not None:
        return compact[codes]

    texts = [_text_of(spelling) for spelling in spellings]
    if date_format is None or date_format in _ORDERS:
        # The hours of a day share its date, which is then parsed only once.
        merged, dates = pd.factorize(np.array([without_clock(text) or text for text in texts], object))
        codes, texts = merged[codes], list(dates)
    is_filled = np.array([bool(text) for text in texts], dtype=bool)
    if date_format is not None and "%" in date_format:
        days, is_valid = _parse_pattern(table, texts, date_format)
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
    return np.where(is_filled, days, NO_DAY)[codes]


def _text_of(spelling: object) -> str:
    """A cell as text. A date that was stored as a float, such as 19700131.0, loses its decimals."""
    if pd.isna(spelling):
        return ""
    return str(spelling).strip().removesuffix(".0")


def _days_of_stamps(column: pd.Series) -> np.ndarray:
    """The days of time stamps, by the local clock if they have a time zone."""
    if column.dt.tz is not None:
        column = column.dt.tz_localize(None)
    stamps = column.to_numpy()
    is_missing = np.isnat(stamps)
    # In whole numbers, which is several times as quick as NumPy's calendar.
    ticks = stamps.view(np.int64)
    ticks_a_day = np.timedelta64(1, "D") // np.timedelta64(1, column.dt.unit)
    days = ticks // ticks_a_day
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


def _parse_pattern(table: Table, texts: list[str], pattern: str) -> _ParsedDays:
    try:
        stamps = pd.to_datetime(pd.Index(texts, dtype=object), format=pattern, errors="coerce").tz_localize(None)
    except (ValueError, re.error) as error:
        raise InputError(f"{table.name}: the dates cannot be read by the pattern {pattern!r} ({error})") from None
    is_valid = np.asarray(stamps.notna())
    days = stamps.to_numpy().astype("datetime64[D]").astype(np.int64)
    if "%y" in pattern:
        year, month, day = (
            np.asarray(part, int) for part in (stamps[is_valid].year, stamps[is_valid].month, stamps[is_valid].day)
        )
        days[is_valid], _ = days_of(full_years(year % 100, month, day, table.name), month, day)
    return _ParsedDays(days, is_valid)


def first_days_of_months(table: Table, column: pd.Series, date_format: str | None) -> np.ndarray:
    """Like :func:`parse_dates`, for a column that gives each row's month: as its first day, or without a day."""
    codes, spellings = distinct(column)
    texts = [_text_of(spelling) for spelling in spellings]
    parts = [_parts(text[:4] + "-" + text[4:] if _is_digits(text, 6) else text, None) for text in texts]
    if all(len(each) == 2 for each in parts):
        years_first = [each if _is_digits(each[0], 4) else each[::-1] for each in parts]
        whole = pd.Series(np.array([f"{year}-{month}-01" for year, month in years_first])[codes], name=column.name)
        return parse_dates(table, whole, None, Counter())
    # Whichever number never changes is the day.
    is_day_first = all(each[:1] in (["1"], ["01"]) for each in parts)
    return parse_dates(table, column, date_format or ("dmy" if is_day_first else "mdy"), Counter())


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
        first_filled = texts[int(is_filled.argmax())]
        if _SHORT_YEAR.fullmatch(without_clock(first_filled)):
            return _parse_short_years(table, texts, order, notes)
        _refuse_other_steps(table, first_filled)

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


def _parse_short_years(table: Table, texts: list[str], order: str | None, notes: Counter[str]) -> _ParsedDays:
    """The days of dates with two-digit years, in the user's order or the only one in which they are daily."""
    all_parts = [parts if len(parts) == 3 else ["0"] * 3 for parts in (_parts(text, None) for text in texts)]
    by_order = {}
    for each in (order,) if order else _ORDERS:
        year, month, day = ([parts[each.index(letter)] for parts in all_parts] for letter in "ymd")
        months = np.array([month_number(text) for text in month])
        short, days = (
            np.array([int(text) if len(text) < 3 and text.isdecimal() else -1 for text in part]) for part in (year, day)
        )
        # 2000 was a leap year, so any year from it on has the right days.
        found, is_valid = days_of(2000 + short, months, days)
        by_order[each] = short, months, days, found, is_valid & (short >= 0)

    def share_consecutive(each: str) -> float:
        *_, found, is_valid = by_order[each]
        return float((np.diff(np.unique(found[is_valid])) == 1).sum() / max(len(np.unique(found)) - 1, 1))

    most_valid = max(is_valid.sum() for *_, is_valid in by_order.values())
    orders = [each for each in by_order if by_order[each][-1].sum() == most_valid]
    if len(orders) > 1:
        orders = [
            each for each in orders if share_consecutive(each) >= _CONSECUTIVE_SHARE and most_valid > _MOST_MONTHS
        ]
    if len(orders) != 1:
        raise InputError(
            f"{table.name}: dates such as {max(texts)} have a two-digit year, and can be read in more than one order; "
            "give --date-format dmy, mdy or ymd"
        )
    short, months, days, _, is_valid = by_order[orders[0]]
    years = np.zeros(len(texts), int)
    years[is_valid] = full_years(short[is_valid], months[is_valid], days[is_valid], table.name)
    notes[f"files with two-digit years, read as {orders[0]} and as the latest years that are past"] += 1
    return _ParsedDays(*days_of(years, months, days))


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
    text = without_clock(text).lower()
    if not text.isascii():
        text = folded(text)
    text = _WEEKDAY.sub("", text)
    if _STRAY_CHARACTER.search(text):
        return []
    text = _ORDINAL_ENDING.sub("", text).replace(" de ", " ")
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
    """The number of a month, from one or two digits or from its name; 0 for anything else."""
    text = text.strip().lower().removesuffix(".0")
    if text.isdecimal() and len(text) < 3:
        return int(text)
    return month_named(text)


def _refuse_other_steps(table: Table, example: str) -> None:
    """Say why no date could be read, if the first is a month, a year or a day number."""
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
