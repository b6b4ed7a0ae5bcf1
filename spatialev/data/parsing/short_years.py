"""The century of dates whose years have two digits."""

from __future__ import annotations

import datetime

import numpy as np

from spatialev.data.parsing.observations import days_of
from spatialev.errors import InputError

_CENTURY = 100


def full_years(short: np.ndarray, month: np.ndarray, day: np.ndarray, where: str) -> np.ndarray:
    """The latest years that put no date in the future, and do not cut a run of years in two.

    Raises:
        InputError: If the dates have all hundred years, and so may span more.
    """
    today = datetime.date.today()
    years = today.year - (today.year - short) % _CENTURY
    days, _ = days_of(years, month, day)
    years = np.where(days > np.datetime64(today).astype(int), years - _CENTURY, years)
    present = np.unique(years)
    if not present.size or np.ptp(present) < _CENTURY - 1:
        return years

    # The record passes through this year of the century, so it ended in the last one, before its longest gap.
    gaps = np.diff(present)
    if gaps.max() == 1:
        raise InputError(f"{where} has two-digit years that may span over a century; write the years in full")
    return np.where(years > present[gaps.argmax()], years - _CENTURY, years)
