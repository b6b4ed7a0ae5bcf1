"""Fixed and sliding windows. A storm may straddle two observing days, so the wettest 24 hours beat the wettest day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from spatialev.checks import check_choice
from spatialev.data.parsing.steps import MINUTES_A_DAY
from spatialev.errors import InputError
from spatialev.models.durations import HOURS_A_DAY, duration_name, minutes_of

KINDS = ("fixed", "sliding")
# The largest total in any window over the largest in so many fixed steps. The first is Hershfield's (1961) customary
# factor, and the others are medians at 1,181 US hourly gauges.
_STATED = {1: 1.13, 2: 1.047, 3: 1.031, 4: 1.026, 7: 1.019, 10: 1.015}
# With fewer years at sub-daily gauges, a measured factor would be less sure than the stated one.
_LEAST_YEARS = 20
# About how far the true factor of one day may lie from the stated one, as a share of its excess over 1.
_STATED_ERROR = 0.15


def stated_factor(n_steps: np.ndarray | float) -> np.ndarray:
    """The factor from a window of so many fixed steps to a sliding one. Its excess falls about as one over them.

    >>> stated_factor(np.array([1, 3, 30])).round(3).tolist()
    [1.13, 1.031, 1.005]
    """
    known = np.array(list(_STATED))
    excess_times_steps = known * (np.array(list(_STATED.values())) - 1)
    return 1 + np.interp(n_steps, known, excess_times_steps) / n_steps


@dataclass(frozen=True)
class Windows:
    """The kind of window that some maxima are of, and the factors between the two kinds.

    Attributes:
        kind: ``"fixed"`` for observing days, or ``"sliding"``.
        step: That of the finest gauges, in minutes; 0 for published maxima.
        hours: The durations.
        factors: Sliding over fixed for each; 1 unless it is of whole days.
        errors: Their standard errors.
        n_years: At sub-daily gauges, behind each factor; 0 if it is the stated one.
    """

    kind: str
    step: int
    hours: list[float]
    factors: list[float]
    errors: list[float]
    n_years: list[int]

    @classmethod
    def stated(cls, kind: str, hours: list[float], step: int = 0) -> Windows:
        """With the stated factors."""
        days = minutes_of(hours) / MINUTES_A_DAY
        factors = np.where(days % 1 == 0, stated_factor(days), 1)
        return cls(kind, step, hours, factors.tolist(), (_STATED_ERROR * (factors - 1)).tolist(), [0] * len(hours))

    @classmethod
    def of(cls, maxima: xr.Dataset, given: str | None = None) -> Windows:
        """Those of a network, whose factors are measured if it has enough years of sub-daily values.

        Args:
            given: The kind of published maxima. By default they slide if their table has any duration under a day.
        """
        hours = maxima["duration"].values.tolist()
        step = int(maxima["step"].min().fillna(0))
        has_parts_of_days = bool((minutes_of(hours) % MINUTES_A_DAY).any())
        had_parts_of_days = has_parts_of_days or bool(maxima.get("has_parts_of_days", 0))
        kind = "sliding" if had_parts_of_days or 0 < step < MINUTES_A_DAY else "fixed"
        if given is not None and (step or (has_parts_of_days and given == "fixed")):
            raise InputError("window describes a table of maxima of whole days; design --window converts any study")
        windows = cls.stated(check_choice(given or kind, KINDS, "window"), hours, step)
        for row in range(len(hours)):
            fixed, sliding = (maxima[name].values[:, row].ravel() for name in ("fixed", "depth"))
            fixed, sliding = fixed[fixed > 0], sliding[fixed > 0]
            if len(fixed) >= _LEAST_YEARS:
                factor = sliding.sum() / fixed.sum()
                windows.factors[row] = float(factor)
                windows.errors[row] = float(np.linalg.norm(sliding - factor * fixed) / fixed.sum())
                windows.n_years[row] = len(fixed)
        return windows

    def to_finest(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors that raise maxima from these steps ``(stations, durations, years)`` to the finest, and errors."""
        if not self.step:
            return np.ones(step.shape), np.zeros(step.shape)
        minutes = minutes_of(self.hours)[:, None]
        stated = stated_factor(minutes / step) / stated_factor(minutes / self.step)
        is_daily_among_finer = (step == MINUTES_A_DAY) & (self.step < MINUTES_A_DAY)
        factor = np.where(is_daily_among_finer, np.array(self.factors)[:, None], stated)
        return factor, np.where(is_daily_among_finer, np.array(self.errors)[:, None], _STATED_ERROR * (stated - 1))

    def log_factors(self, hours: Sequence[float] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of sliding over fixed at any durations, and its standard error. Those not fitted are stated."""
        found = Windows.stated(self.kind, list(hours))
        for row, minutes in enumerate(minutes_of(hours)):
            for own in np.flatnonzero(minutes_of(self.hours) == minutes):
                found.factors[row], found.errors[row] = self.factors[own], self.errors[own]
        return np.log(found.factors), np.divide(found.errors, found.factors)

    def words(self, kind: str | None = None, hours: Sequence[float] = ()) -> str:
        """A kind of window, with how it came about at these durations."""
        kind = kind or self.kind
        if kind == self.kind == "sliding":
            return f"sliding in steps of {duration_name(self.step / 60)}" if self.step else "sliding, as published"
        if kind == self.kind:
            return "fixed days"
        listed = self.listed(hours)
        return (
            f"sliding, as fixed days times {listed}" if kind == "sliding" else f"fixed days, as sliding over {listed}"
        )

    def listed(self, hours: Sequence[float] = ()) -> str:
        """The factors of the whole days among these durations, or else among those fitted, and their source."""
        days = [each for each in hours if each % HOURS_A_DAY == 0]
        days = days or [each for each in self.hours if each % HOURS_A_DAY == 0]
        factors = np.exp(self.log_factors(days)[0])
        named = [f"{factor:.3f} for {duration_name(each)}" for each, factor in zip(days, factors, strict=True)]
        measured = {each: n for each, n in zip(self.hours, self.n_years, strict=True) if n and each in days}
        source = "stated"
        if measured:
            source = f"measured in {max(measured.values()):,} years of sub-daily values"
            source += ", or else stated" if len(measured) < len(days) else ""
        return f"{', '.join(named)} ({source})"
