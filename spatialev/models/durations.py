"""Durations of rainfall, in hours: as users spell them, and as tables name them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from spatialev.checks import as_list, number_or_nan, quoted
from spatialev.errors import InputError, some

# Text such as "1h,6h,24h,3d", or one or more numbers of hours or such words.
Durations: TypeAlias = "str | float | Sequence[str | float] | np.ndarray"

HOURS_A_DAY = 24
_SPELLINGS = {
    1 / 60: "m min mins minute minutes minuten",
    1: "h hr hrs hour hours std stunden heures horas",
    HOURS_A_DAY: "d day days tage jours dias",
}
HOURS_IN = {word: hours for hours, words in _SPELLINGS.items() for word in words.split()}
_TERM = re.compile(r"(\d+[.,]?\d*|\.\d+)(?:/([1-9]\d*))?[\s_-]*([a-z]*)[\s_]*")
# Five minutes are often written as 0.083 hours.
_ROUNDING = 0.005
_LEAST_HOURS = 1 / 60
_MOST_HOURS = 90 * HOURS_A_DAY
_MOST_DURATIONS = 30


def hours_of(text: str, *, needs_unit: bool = False) -> float:
    """The hours that a word spells; NaN if it spells none. A bare number is of hours.

    >>> [hours_of(text) for text in ("15 min", "3d", "6", "1/2 h", "0,5 h", "1h30min", "1h30", "rain")]
    [0.25, 72.0, 6.0, 0.5, 0.5, 1.5, nan, nan]
    """
    text = text.strip().lower()
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text):
        return np.nan
    bare_unit = "" if needs_unit or len(terms) > 1 else "h"
    hours = [
        float(number.replace(",", ".")) / float(divisor or 1) * HOURS_IN.get(unit or bare_unit, np.nan)
        for number, divisor, unit in terms
    ]
    # Terms add up as in 1h30min, so each must have a unit of its own.
    return sum(hours) if len({unit for *_, unit in terms}) == len(terms) else np.nan


def parse_durations(durations: Durations) -> list[float]:
    """The distinct durations in hours, rising."""
    found: dict[float, float] = {}
    for item in as_list(durations, "durations"):
        for part in item.split(",") if isinstance(item, str) else [item]:
            hours = hours_of(part) if isinstance(part, str) else number_or_nan(part)
            if not (1 - _ROUNDING) * _LEAST_HOURS <= hours <= _MOST_HOURS:
                raise InputError(f"a duration is from 1min to 90d, such as 15min, 6h or 3d, and not {quoted(part)}")
            found.setdefault(float(minutes_of(hours)), hours)
    if not 0 < len(found) <= _MOST_DURATIONS:
        raise InputError(f"there must be from 1 to {_MOST_DURATIONS} durations, not {len(found)}")
    return sorted(found.values())


def minutes_of(hours: float | Sequence[float] | np.ndarray) -> np.ndarray:
    """The minutes in some hours: whole, if they differ from that only by rounding."""
    minutes = 60 * np.asarray(hours, float)
    return np.where(np.isclose(minutes, minutes.round(), rtol=_ROUNDING, atol=0), minutes.round(), minutes)


def duration_name(hours: float) -> str:
    """A duration in the units that design tables use.

    >>> [duration_name(hours) for hours in (0.083333, 1, 24, 36, 72)]
    ['5 min', '1 h', '24 h', '36 h', '3 d']
    """
    minutes = float(minutes_of(hours))
    if minutes % 60:
        return f"{minutes:g} min"
    whole_hours = minutes / 60
    is_days = whole_hours > HOURS_A_DAY and whole_hours % HOURS_A_DAY == 0
    return f"{whole_hours / HOURS_A_DAY:g} d" if is_days else f"{whole_hours:g} h"


def duration_names(hours: Sequence[float] | np.ndarray) -> str:
    """Some durations, for a message."""
    return some(map(duration_name, hours), _MOST_DURATIONS)


def positions_among(wanted: Sequence[float], known: Sequence[float] | np.ndarray, owner: str) -> np.ndarray:
    """The position of each wanted duration among those that the ``owner`` has."""
    is_same = minutes_of(wanted)[:, None] == minutes_of(known)
    absent = np.asarray(wanted)[~is_same.any(axis=1)]
    if absent.size:
        raise InputError(f"{owner} has no duration of {duration_names(absent)}; it has {duration_names(known)}")
    return np.asarray(is_same.argmax(axis=1))
