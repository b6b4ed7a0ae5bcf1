"""Sub-daily rain: its step at each station, and its sums over whole days."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialev.errors import InputError

MINUTES_A_DAY = 1440
SUMMED = "sub-daily values summed to days"
SHORT_DAYS = "days with a missing step, dropped"
# Of a station's steps between its first and its last, at least this share follow each other. Otherwise its rows are
# events, or only the wet steps.
_LEAST_REGULAR = 0.75
# So many equal gaps in a row are another step, and not missing values.
_LEAST_OTHER_STEPS = 200
# Sums of decimal numbers are rounded to the decimal that was meant.
_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Steps:
    """Totals over steps shorter than a day.

    Attributes:
        source: The file, as messages name it.
        rows: The ``station``, the ``end`` of the step in minutes since 1970-01-01, its ``length`` in minutes, and the
            ``value``, which is NaN where missing.
        day_ends: The hour at which a day ends.
        are_ends: Whether the file's times were taken for the ends of their steps.
    """

    source: str
    rows: pd.DataFrame
    day_ends: int
    are_ends: bool = True

    @classmethod
    def joined(cls, parts: Sequence[Steps]) -> Steps:
        """The rows of several files, of which those that repeat are kept once."""
        rows = pd.concat([part.rows for part in parts], ignore_index=True).drop_duplicates()
        return replace(parts[0], rows=rows)

    @property
    def day(self) -> pd.Series:
        """The date on which each step's day ends, in days since 1970-01-01. Midnight is 24 o'clock."""
        return (self.rows["end"] - 1 - 60 * self.day_ends) // MINUTES_A_DAY + 1

    def sums(self) -> pd.Series:
        """The total by station and day; NaN unless the day has each of its steps once."""
        rows = self.rows
        is_aligned = (rows["end"] - 60 * self.day_ends) % rows["length"] == 0
        if not is_aligned.any():
            # Readings at 7 and 19 o'clock, or at ten to the hour, give days that end at the last of them.
            is_aligned[:] = True
        is_sound = rows["value"].notna() & is_aligned & ~rows.duplicated(["station", "end"], keep=False)
        parts = pd.DataFrame({"value": rows["value"], "minutes": rows["length"].where(is_sound, -MINUTES_A_DAY)})
        totals = parts.groupby([rows["station"], self.day.rename("day")], observed=True).sum()
        return totals["value"].round(_DECIMALS).where(totals["minutes"] == MINUTES_A_DAY)

    def loose_ends(self) -> Steps:
        """The rows of each station's first and last day if those are short, since another file may have the rest."""
        station, day = self.rows["station"], self.day
        by_station = day.groupby(station, observed=True)
        is_end = (day == by_station.transform("min")) | (day == by_station.transform("max"))
        rows = self.rows[is_end]
        minutes = rows["length"].groupby([station[is_end], day[is_end]], observed=True).transform("sum")
        return replace(self, rows=rows[minutes < MINUTES_A_DAY])


def is_sub_daily(station: np.ndarray, day: np.ndarray, minute: np.ndarray) -> bool:
    """Whether many of a station's days have several times. The gauges of a daily network may be read at any hours."""
    stamps = pd.DataFrame({"station": station, "day": day, "minute": minute}).drop_duplicates()
    n_days = len(stamps.drop_duplicates(["station", "day"]))
    return len(stamps) > 1.2 * n_days


def step_lengths(station: pd.Series, stamp: pd.Series, where: str) -> pd.Series:
    """For each row, its station's usual step in minutes.

    Raises:
        InputError: If a station has no regular step that divides a day.
    """
    lengths = {}
    for name, stamps in stamp.groupby(station, observed=True):
        gaps = np.diff(np.unique(stamps))
        sizes, counts = np.unique(gaps, return_counts=True)
        length = int(sizes[counts.argmax()]) if gaps.size else 0
        if not length or MINUTES_A_DAY % length or counts.max() < _LEAST_REGULAR * len(gaps):
            raise InputError(
                f"{where}: the sub-daily values of {name} have no regular step. If only wet steps are listed, add the "
                "dry ones as 0; if the step changes, split the file there"
            )
        changes = np.flatnonzero(np.diff(gaps, prepend=0))
        is_other_step = (np.diff(changes, append=len(gaps)) >= _LEAST_OTHER_STEPS) & (gaps[changes] != length)
        if is_other_step.any():
            raise InputError(
                f"{where}: the step of {name} is {length} minutes, but for a time {gaps[changes[is_other_step][0]]}; "
                "split the file where it changes"
            )
        lengths[name] = length
    return station.map(lengths).astype(int)


def ends_steps(stamp: pd.Series, minute: np.ndarray, length: pd.Series) -> bool:
    """Whether stamps are the ends of their steps: by a 24 o'clock, a start one step after midnight, or odd hours."""
    if (minute == MINUTES_A_DAY).any():
        return True
    begins_after_midnight = stamp.min() % MINUTES_A_DAY == length[stamp.idxmin()]
    is_off_the_clock = bool((stamp % length != 0).all())
    return bool(begins_after_midnight or is_off_the_clock)


def count_summed(steps: Steps, notes: Counter[str]) -> None:
    """Note how the values become days."""
    side = "end" if steps.are_ends else "start"
    n_values = int(steps.rows["value"].count())
    notes[f"{SUMMED} that end at {steps.day_ends}:00 (--day-ends)"] += n_values
    notes[f"sub-daily values whose time is taken for the {side} of their step (--stamps)"] += n_values
