"""Faults of a whole record that no fit to its extremes would show: running totals, gaps entered as zeros, new units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialev.errors import InputError, some
from spatialev.models.calendars import YEAR_LABELS, days_of

# Rain rises in half of its changes, and a river in fewer. Totals that are reset each month do in nine of ten.
_MOST_RISES = 0.8
_LEAST_CHANGES = 100
# Where a usual year has this many wet spells, none is wholly dry. A river that may dry up for a year has fewer.
_LEAST_SPELLS = 15
# A day of the week is often unread if it has under this share of the usual wet days, and lacks so many errors.
_LEAST_OF_USUAL = 0.75
_LEAST_SHORTFALL = 5
# A year is judged if it has this share of the usual number of values.
_NEARLY_WHOLE = 0.8
# Units have changed if the maxima before some year all lie this many times above or below all those after it.
_LEAST_STEP = 1.5
_LEAST_ON_A_SIDE = 3
_LEAST_MAXIMA = 12
# Wet days alone are under this share of all days, come in spells shorter than that, and reach down nearly to 0.
_MOST_WET = 2 / 3
_LONGEST_MEAN_SPELL = 5
_LEAST_OVER_MEDIAN = 0.3
# Events begin too far above a threshold if this many were expected in the gap, and it is this many steps wide.
_MOST_EXPECTED_IN_GAP = 15
_MOST_STEPS_IN_GAP = 3
# Claims of one size on one day are real, but not at more than this share.
_MOST_REPEATS = 0.1


def check_not_years(values: np.ndarray) -> None:
    """Refuse a table's column of years, which is easily taken for that of its maxima."""
    if len(values) >= _LEAST_MAXIMA and np.isin(values, YEAR_LABELS).all() and (abs(np.diff(values)) == 1).mean() > 0.8:
        raise InputError(f"the extremes are the years {values[0]:g} to {values[-1]:g}; make that column the index")


def doubt_of_floor(excesses: np.ndarray) -> str:
    """Why a list of nothing but exceedances was probably collected above a higher threshold; nothing if it was not."""
    distinct = np.unique(excesses)
    if len(distinct) < _LEAST_MAXIMA or distinct[0] <= _MOST_STEPS_IN_GAP * np.diff(distinct).min():
        return ""
    if len(excesses) * distinct[0] / (excesses - distinct[0]).mean() < _MOST_EXPECTED_IN_GAP:
        return ""
    return (
        f"no value comes within {distinct[0]:.4g} of the threshold, so the levels are biased; give the threshold "
        "above which the list is complete"
    )


def doubt_of_repeats(events: pd.Series) -> str:
    """Why a list of dated events was probably joined from files that overlap; nothing if it was not."""
    if not hasattr(events.index, "year"):
        return ""
    n_repeats = pd.MultiIndex.from_arrays([events.index, events]).duplicated().sum()
    if n_repeats <= _MOST_REPEATS * len(events):
        return ""
    return f"{n_repeats} events have the date and the size of another, and each counts; drop any that are copies"


def doubt_of_totals(values: np.ndarray) -> str:
    """Why values in the order of time are probably running totals; nothing if they are not."""
    n_rises = np.count_nonzero(values[1:] > values[:-1])
    n_changes = n_rises + np.count_nonzero(values[1:] < values[:-1])
    # Values that never fall and never pause have been sorted, which does no harm to their distribution.
    is_sorted = n_rises == n_changes and 2 * n_rises > len(values)
    if n_changes < _LEAST_CHANGES or n_rises <= _MOST_RISES * n_changes or is_sorted:
        return ""
    return f"{n_rises / n_changes:.0%} of the changes are rises, as in running totals; if so, take their differences"


def doubt_of_weekends(daily: np.ndarray) -> str:
    """Why a daily record probably has totals of several days, from a gauge that was not read at weekends.

    References:
        Viney and Bates (2004), It never rains on Sunday, International Journal of Climatology 24.
    """
    weeks = daily[: len(daily) // 7 * 7].reshape(-1, 7)
    n_wet = np.count_nonzero(weeks > 0, axis=0)
    usual = np.sort(n_wet)[3]
    weekday = n_wet.argmin()
    if n_wet[weekday] >= _LEAST_OF_USUAL * usual or usual - n_wet[weekday] < _LEAST_SHORTFALL * usual**0.5:
        return ""
    n_observed = np.count_nonzero(~np.isnan(weeks), axis=0)
    share = n_wet[weekday] / max(n_observed[weekday], 1) / (n_wet.sum() / n_observed.sum())
    # A day that is missing rather than dry hides nothing.
    if share >= _LEAST_OF_USUAL or n_observed[weekday] < usual:
        return ""
    return (
        f"it rains only {share:.0%} as often on one day of the week, so other days probably hold totals of several, "
        "which raise the levels"
    )


def doubt_of_zeros(by_year: np.ndarray, years: np.ndarray) -> str:
    """Which years of the values ``(years, steps)`` are probably gaps that were entered as zeros; nothing if none."""
    is_wet = by_year > 0
    is_dry_year = ~is_wet.any(axis=1)
    if not is_dry_year.any() or is_dry_year.all():
        return ""
    n_zeros = (by_year == 0).sum(axis=1)
    n_spells = (is_wet[:, 1:] & ~is_wet[:, :-1]).sum(axis=1)
    usual_length = np.median((n_zeros + is_wet.sum(axis=1))[~is_dry_year])
    is_doubted = is_dry_year & (n_zeros >= _NEARLY_WHOLE * usual_length)
    if not is_doubted.any() or np.median(n_spells[~is_dry_year]) < _LEAST_SPELLS:
        return ""
    return (
        f"every value of {some(years[is_doubted])} is 0, though other years are often wet; if those are gaps, make "
        "them missing, since as zeros they lower the levels"
    )


def doubt_of_units(maxima: pd.Series) -> str:
    """Where annual maxima, in the order of time, seem to change their units; nothing if they do not."""
    positive = maxima[maxima > 0]
    if len(positive) < _LEAST_MAXIMA or (maxima < 0).any():
        return ""
    values = positive.to_numpy()
    for rising in (values, 1 / values):
        highest_before = np.maximum.accumulate(rising)[:-1]
        lowest_after = np.minimum.accumulate(rising[::-1])[::-1][1:]
        steps = (lowest_after / highest_before)[_LEAST_ON_A_SIDE - 1 : 1 - _LEAST_ON_A_SIDE]
        if steps.max() > _LEAST_STEP:
            first = steps.argmax() + _LEAST_ON_A_SIDE
            factor = np.median(values[first:]) / np.median(values[:first])
            return f"from {positive.index[first]} on, the maxima are {factor:.3g} times those before; check the units"
    return ""


def doubt_of_blocks(maxima: pd.Series) -> str:
    """The doubt of units for block maxima in any order, if their labels give that of time."""
    index = maxima.index
    has_times = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or (
        index.nlevels == 1 and index.isin(YEAR_LABELS).all()
    )
    return doubt_of_units(maxima.sort_index()) if has_times else ""


def doubt_of_wet_rows(values: np.ndarray) -> str:
    """Why the missing values of a regular series are probably its dry days; nothing if they are not."""
    is_observed = ~np.isnan(values)
    observed = values[is_observed]
    n_spells = np.count_nonzero(is_observed[1:] & ~is_observed[:-1])
    is_scattered = len(observed) < _MOST_WET * len(values) and len(observed) < _LONGEST_MEAN_SPELL * n_spells
    if not is_scattered or not 0 < observed.min() < _LEAST_OVER_MEDIAN * np.median(observed):
        return ""
    return (
        "no value is 0 and many are missing, as if only wet days were entered; if so, fill in the zeros, since only "
        "observed rows count as time"
    )


def doubts_of_series(series: pd.Series) -> list[str]:
    """Those of a regular series in the order of time. Only one with dates is compared from year to year."""
    doubts = [doubt_of_totals(series.to_numpy())]
    if hasattr(series.index, "year"):
        years, year_of_row = np.unique(np.asarray(series.index.year), return_inverse=True)
        within_year = np.arange(len(series)) - np.searchsorted(year_of_row, year_of_row)
        by_year = np.full((len(years), within_year.max() + 1), np.nan)
        by_year[year_of_row, within_year] = series.to_numpy()
        days = days_of(series.index)
        if days is not None and np.array_equal(days, np.arange(len(days))):
            doubts.append(doubt_of_weekends(series.to_numpy()))
        doubts.append(doubt_of_zeros(by_year, years))
        doubts.append(doubt_of_units(pd.Series(np.fmax.reduce(by_year, axis=1), years)))
    return [doubt for doubt in doubts if doubt]
