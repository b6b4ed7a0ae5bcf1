"""The kinds of note that a gauge's record can get. A study counts them by kind, whatever their words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from enum import StrEnum


class Remark(StrEnum):
    """A kind of note. Saved fits hold these values, so they must not be reworded."""

    GAPS = "gaps"
    WET_DAYS_ONLY = "years of wet days only"
    SMALL_MODEL = "a smaller model"
    RAISED_THRESHOLD = "a raised threshold"
    CHANGE_OF_STEP = "a change of recording step"
    CODES = "codes for missing values"
    RUNNING_TOTALS = "what look like running totals"
    YEARS_OF_ZEROS = "years of nothing but zeros"
    WEEKENDS = "what look like totals of weekends"
    ODD_SHAPE = "an implausible shape"
    CONTRADICTED = "a fit that contradicts its maxima"


# The kinds that may make a level quite wrong, and so get a warning too.
GRAVE = (Remark.RUNNING_TOTALS, Remark.YEARS_OF_ZEROS, Remark.WEEKENDS)


def join_kinds(kinds: Iterable[Remark]) -> str:
    """One gauge's kinds, as text that NetCDF holds."""
    return "; ".join(kinds)


def count_kinds(joined: Iterable[str]) -> dict[Remark, int]:
    """At how many gauges each kind occurs, if at any.

    >>> counts = count_kinds(["gaps; a smaller model", "", "gaps"])
    >>> counts[Remark.GAPS], len(counts)
    (2, 2)
    """
    counts: Counter[str] = Counter()
    for kinds in joined:
        counts.update(kinds.split("; "))
    return {kind: counts[kind] for kind in Remark if kind in counts}
