"""The time of day of each row, in minutes from the midnight at which its date begins."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from spatialev.data.parsing.steps import MINUTES_A_DAY
from spatialev.data.parsing.text import distinct

CLOCK = re.compile(
    r"(?:^|[T\s]+)(\d{1,2})[:h](\d\d)(?::\d\d(?:\.\d+)?)?\s*([ap]m)?\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$", re.I
)
# Such as 1999123123 and 199912312350.
_COMPACT = re.compile(r"\d{8}[T ]?(\d\d)(\d\d)?(?:\d\d)?Z?")
_HOURS_A_DAY = 24


def without_clock(text: str) -> str:
    """The date of a time stamp."""
    return text[:8] if _COMPACT.fullmatch(text) else CLOCK.sub("", text)


def minute_of(text: str) -> float:
    """That of a time, or of a time stamp; NaN if it has none.

    >>> minute_of("1/2/2001 12:30 AM"), minute_of("2001020124"), minute_of("2001-02-01")
    (30.0, 1440.0, nan)
    """
    match = _COMPACT.fullmatch(text) or CLOCK.search(text)
    if not match:
        return np.nan
    hour, minute, *half = match.groups()
    hours = int(hour)
    if half and half[0]:
        hours = hours % 12 + 12 * (half[0].lower() == "pm")
    return float(60 * hours + int(minute or 0))


def minutes_of_stamps(column: pd.Series) -> np.ndarray | None:
    """``(rows,)``, from a column of time stamps or of text; None if it has only dates."""
    if pd.api.types.is_datetime64_any_dtype(column):
        stamps = column.dt.tz_localize(None).to_numpy()
        ticks_a_minute = np.timedelta64(1, "m") // np.timedelta64(1, column.dt.unit)
        within_day = stamps.view(np.int64) % (MINUTES_A_DAY * ticks_a_minute)
        return within_day // ticks_a_minute if within_day.any() else None
    codes, spellings = distinct(column)
    if spellings.astype(str).str.len().max() <= len("1999-12-31") and not minute_of(str(spellings[-1])) >= 0:
        return None
    # A spreadsheet writes midnight as a date alone.
    minutes = np.nan_to_num([minute_of(str(spelling).removesuffix(".0")) for spelling in spellings])
    return minutes.astype(int)[codes] if minutes.any() else None


def minutes_of_hours(column: pd.Series) -> np.ndarray | None:
    """``(rows,)``, from a column of hours such as 7, 0700 or 07:00; None if it holds anything else."""
    codes, spellings = distinct(column)
    texts = [str(spelling).removesuffix(".0").removesuffix(" UTC") for spelling in spellings]
    numbers = pd.to_numeric(pd.Index(texts, dtype=object), errors="coerce").to_numpy(float)
    if np.isinf(numbers).any():
        return None
    if np.fmax.reduce(numbers, initial=0) > _HOURS_A_DAY:
        minutes = 60 * (numbers // 100) + numbers % 100
    else:
        minutes = 60 * numbers
    minutes = np.where(np.isnan(minutes), [minute_of(text) for text in texts], minutes)
    is_time = (minutes >= 0) & (minutes <= MINUTES_A_DAY)
    return minutes.round().astype(int)[codes] if is_time.all() else None
