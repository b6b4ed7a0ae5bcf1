"""Extremes from a series: block maxima, cluster peaks and the extremal index."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spatialev.aliases import SeriesLike
from spatialev.checks import check_choice, check_flag, is_single, number_or_nan
from spatialev.errors import InputError, some, warn
from spatialev.inference.pairing import paired_rows
from spatialev.inference.record_doubts import doubts_of_series
from spatialev.inference.records import as_series, with_units_of
from spatialev.models.calendars import (
    DailyCalendar,
    Season,
    as_dates,
    days_of,
    first_month_of,
    on_days,
    season_months,
    time_order,
)
from spatialev.models.declustering import check_run_length, cluster_peaks, intervals_index, intervals_run_length
from spatialev.models.thresholds import Percentile, exceeds, parse_threshold
from spatialev.signatures import typed

# A number, a percentile such as "95%", or one number for each value.
ThresholdLike: TypeAlias = "float | str | Percentile | SeriesLike"

_SECONDS_PER_DAY = 86400
_NAMED_BLOCKS = {"year": None, "water_year": "Oct-Sep"}
# The intervals estimator compares two moments of the times between exceedances, and needs two such times.
_LEAST_EXCEEDANCES = 3
# Gaps within this share of each other are alike, as those of months are.
_SAME_GAP = 0.15
# In seconds. No gauge is read more often.
_SHORTEST_STEP = 60
# With fewer complete blocks, any other would often be the highest.
_LEAST_COMPLETE = 3
# The maximum of an incomplete block is one of the highest if it is among this share of the complete blocks', and stands
# for its block if the missing days would pass it with a smaller chance than that.
_HIGHEST_SHARE = 0.1
_NEGLIGIBLE_CHANCE = 0.05


def threshold_of(series: pd.Series, threshold: Any) -> np.ndarray:
    """The threshold of each value of a series, from any ``ThresholdLike``."""
    if is_single(threshold):
        return _threshold_by_rule(series, parse_threshold(threshold))
    given = as_series(threshold, "threshold")
    is_observed = series.notna().to_numpy()
    rows = paired_rows(given.to_frame(), series.index, is_observed, "threshold")
    # A threshold that goes row by row with the series keeps its values where that has none.
    is_in_step = len(given) == len(series) and np.array_equal(rows, np.flatnonzero(is_observed))
    levels = given.to_numpy(copy=True) if is_in_step else np.full(len(series), np.nan)
    levels[is_observed] = given.to_numpy()[rows]
    is_absent = np.isnan(levels) & is_observed
    if is_absent.any():
        raise InputError(f"threshold is missing at {some(series.index[is_absent])}")
    return levels


def _threshold_by_rule(series: pd.Series, rule: float | Percentile) -> np.ndarray:
    if not isinstance(rule, Percentile):
        return np.full(len(series), rule)
    values = series.to_numpy()
    if not rule.seasonal:
        return np.full(len(series), rule.of(values))
    dates = as_dates(series.index, "a series with a seasonal threshold")
    days = DailyCalendar.spanning(dates)
    time_of_year = days.locate(dates) / days.year_length % 1
    return rule.through_year(values, np.asarray(dates.month), time_of_year)


def _time_steps(index: pd.Index, *, events: bool) -> np.ndarray:
    """The time of each row in steps, so that absent dates separate clusters as missing values do."""
    days = days_of(index)
    if days is None or len(index) < 2:
        if events:
            raise InputError("a list of events can be declustered only if it is indexed by date")
        # Row numbers or years from which some were dropped still say how far apart the others are.
        has_numbers = index.dtype.kind in "iu" and len(index) > 1 and index.is_monotonic_increasing and index.is_unique
        numbers = np.asarray(index) if has_numbers else np.arange(len(index))
        return numbers // max(np.gcd.reduce(np.diff(numbers)), 1)
    elapsed = np.round(days * _SECONDS_PER_DAY).astype(np.int64)
    gaps = np.diff(elapsed)
    step = _SECONDS_PER_DAY if events else _step_of(gaps[gaps > 0])
    return np.round(elapsed / step).astype(int)


def _step_of(gaps: np.ndarray) -> float:
    """The spacing in seconds that the rows would have if none were absent."""
    if not gaps.size:
        return _SECONDS_PER_DAY
    median = float(np.median(gaps))
    is_regular = np.isclose(gaps, median, rtol=_SAME_GAP).mean() > 0.5
    # Where most rows are absent, as among wet days, each gap is still a whole number of steps, unless clocks wander.
    divisor = float(np.gcd.reduce(gaps))
    return median if is_regular or divisor < _SHORTEST_STEP else divisor


def peaks_of(series: pd.Series, level: np.ndarray, run_length: int | str, *, events: bool = False) -> np.ndarray:
    """The rows of the exceedances that declustering keeps. For events, the run length is in days."""
    values = series.to_numpy()
    above = np.flatnonzero(exceeds(values, level))
    is_estimated = isinstance(run_length, str) and run_length == "intervals"
    if not is_estimated and check_run_length(run_length) == 0:
        return above
    times = _time_steps(series.index, events=events)[above]
    length = intervals_run_length(times) if is_estimated else int(run_length)
    kept = cluster_peaks(values[above], times, length)
    return above[kept]


def _in_time_order(series: pd.Series, threshold: ThresholdLike) -> tuple[pd.Series, np.ndarray]:
    """The series and the threshold of each of its values, sorted by date."""
    order = time_order(series.index)
    return series.iloc[order], threshold_of(series, threshold)[order]


@typed
def decluster(y: SeriesLike, threshold: ThresholdLike, run_length: int | str = 1, *, minima: bool = False) -> pd.Series:
    """The peaks over a threshold: the most extreme value of each cluster of exceedances.

    This is runs declustering. Missing values and absent dates count as rows without an exceedance, and of equal peaks
    the earliest is kept.

    Args:
        y: Values at regular times, with NaN where missing.
        threshold: A number, one for each value, or a percentile: ``"95%"``, ``"95% wet"`` or ``"95% seasonal"``. An
            exceedance lies strictly beyond it.
        run_length: So many rows without an exceedance end a cluster, and 0 keeps every exceedance. ``"intervals"``
            estimates that number from the extremal index.
        minima: Take the lowest value of each cluster below the threshold.

    Returns:
        The peaks, with their labels in ``y``.

    Raises:
        InputError: If ``y`` is not one series of numbers, its dates are out of order, or the threshold or the run
            length is none of the above.

    References:
        Davison and Smith (1990), Models for exceedances over high thresholds, Journal of the Royal Statistical
        Society B.
        Ferro and Segers (2003), Inference for clusters of extreme values, Journal of the Royal Statistical Society B.

    Example:
        >>> import spatialev as sev
        >>> sev.decluster([0, 5, 7, 0, 0, 6], threshold=1).to_dict()
        {2: 7.0, 5: 6.0}
    """
    series = as_series(y)
    sign = -1 if check_flag(minima, "minima") else 1
    series, level = _in_time_order(series, threshold)
    peaks = peaks_of(sign * series, sign * level, run_length)
    return series.iloc[peaks]


@typed
def extremal_index(
    y: SeriesLike, threshold: ThresholdLike, run_length: int | str = "intervals", *, minima: bool = False
) -> float:
    """The extremal index: one over the mean number of exceedances in a cluster.

    Args:
        y: Values at regular times, with NaN where missing.
        threshold: A number, one for each value, or a percentile such as ``"95%"``.
        run_length: ``"intervals"`` for Ferro and Segers' estimator, from the times between exceedances. A number gives
            the runs estimator, in which so many rows without an exceedance end a cluster.
        minima: Count the values below the threshold.

    Returns:
        A number above 0 and up to 1, which stands for no clustering.

    Raises:
        InputError: If there are fewer than 3 exceedances, ``y`` is not one series of numbers, or the threshold or the
            run length is none of the above.

    References:
        Ferro and Segers (2003), Inference for clusters of extreme values, Journal of the Royal Statistical Society B.

    Example:
        >>> import spatialev as sev
        >>> sev.extremal_index([0, 5, 7, 0, 0, 6, 4, 0], threshold=1, run_length=1)
        0.5
    """
    series = as_series(y)
    sign = -1 if check_flag(minima, "minima") else 1
    series, level = _in_time_order(series, threshold)
    level = sign * level
    above = peaks_of(sign * series, level, run_length=0)
    if len(above) < _LEAST_EXCEEDANCES:
        raise InputError(
            f"the extremal index needs at least {_LEAST_EXCEEDANCES} exceedances, and there are {len(above)}"
        )
    if run_length != "intervals":
        n_clusters = len(peaks_of(sign * series, level, run_length))
        return n_clusters / len(above)
    # In observed time: a gap in the record is not a quiet spell.
    observed_time = series.notna().to_numpy().cumsum()
    return intervals_index(observed_time[above])


def block_months(block: Season) -> tuple[int, ...]:
    """The months of a block: ``"year"``, ``"water_year"`` or a season."""
    if isinstance(block, str):
        block = _NAMED_BLOCKS.get(block, block)
    return season_months(block)


def block_maxima(
    series: SeriesLike,
    block: Season = "year",
    *,
    min_coverage: float = 0.9,
    incomplete: str = "auto",
    minima: bool = False,
) -> pd.Series:
    """The block maxima of a daily record, such as its annual maximum series.

    Args:
        series: Daily values indexed by date, or one station of :func:`spatialev.read`. NaN and absent days are missing.
        block: ``"year"``, ``"water_year"`` (from October), or a season such as ``"DJF"`` or ``"Jul-Jun"``.
        min_coverage: A block with a smaller fraction of its days observed is incomplete.
        incomplete: ``"drop"`` gives such a block NaN, ``"keep"`` keeps its extreme, and ``"error"`` refuses it.
            ``"auto"`` drops it unless its extreme is among the record's highest tenth, and so high that the chance of
            a higher one on the missing days is below 5%.
        minima: Take the smallest value of each block instead.

    Returns:
        The extreme of each block, from the first to the last that has any value. The index is the ``year`` in which
        the block ends.

    Raises:
        InputError: If the series is not indexed by date, repeats a day or has no value in the season; if an option is
            none of the above; or if a block is incomplete and ``incomplete="error"``.

    Warns:
        SpatialevWarning: Of an incomplete block whose extreme is among the highest tenth, be it kept or dropped.

    Example:
        >>> import pandas as pd
        >>> import spatialev as sev
        >>> rain = pd.Series(0.0, pd.date_range("2000-01-01", "2002-06-30"))
        >>> rain["2000-07-04"], rain["2001-11-20"], rain["2002-03-01"] = 31.0, 48.0, 12.0
        >>> sev.block_maxima(rain).to_dict()  # half of 2002 is missing
        {2000: 31.0, 2001: 48.0, 2002: nan}
    """
    check_choice(incomplete, ("auto", "drop", "keep", "error"), "incomplete")
    if not 0 <= number_or_nan(min_coverage) <= 1:
        raise InputError("min_coverage must be a fraction from 0 to 1")
    values = as_series(series, "series")
    if not values.count():
        raise InputError("series is empty: it has no values")
    blocks = _days_by_block(values, block_months(block))
    extremes = blocks.min() if check_flag(minima, "minima") else blocks.max()
    coverage = blocks.count() / blocks.size()
    if not extremes.count():
        raise InputError(f"series has no value in the season {block!r}")

    extremes = extremes.loc[extremes.first_valid_index() : extremes.last_valid_index()]
    is_incomplete = coverage[extremes.index] < min_coverage
    if incomplete == "error" and is_incomplete.any():
        years = some(extremes.index[is_incomplete])
        raise InputError(f"the blocks {years} have under {min_coverage:.0%} of their days")
    for doubt in doubts_of_series(values.iloc[time_order(values.index)]):
        warn(doubt)
    if incomplete == "keep":
        return with_units_of(series, extremes)
    if is_incomplete.all():
        warn(f"no block has {min_coverage:.0%} of its days, so all are dropped; incomplete='keep' keeps them")
    is_high, is_sound = _high_in_incomplete_blocks(-extremes if minima else extremes, coverage, is_incomplete)
    is_kept = is_sound & (incomplete == "auto")
    for is_named, fate in ((is_kept, "are kept"), (is_high & ~is_kept, "are dropped; incomplete='keep' keeps them")):
        if is_named.any():
            named = some(f"{year} ({value:g})" for year, value in extremes[is_named].items())
            warn(f"incomplete blocks hold some of the most extreme values, and {fate}: {named}")
    return with_units_of(series, extremes.mask(is_incomplete & ~is_kept))


def _high_in_incomplete_blocks(
    maxima: pd.Series, coverage: pd.Series, is_incomplete: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Which incomplete blocks have one of the highest maxima, and at which of those it is very likely the true one."""
    complete = np.sort(maxima[~is_incomplete].dropna())
    n_as_high = len(complete) - np.searchsorted(complete, maxima)
    # The chance that a whole block would bring a higher value, by Weibull's plotting position.
    chance = (n_as_high + 1) / (len(complete) + 2)
    is_record = (n_as_high == 0) & (len(complete) >= _LEAST_COMPLETE)
    is_high = is_incomplete & maxima.notna() & ((chance <= _HIGHEST_SHARE) | is_record)
    chance_on_missing_days = chance * (1 - coverage[maxima.index])
    return is_high, is_high & (chance_on_missing_days < _NEGLIGIBLE_CHANCE)


def _days_by_block(values: pd.Series, months: tuple[int, ...]) -> pd.api.typing.SeriesGroupBy:
    """Every day of these months, with NaN where missing, grouped by the year in which its block ends."""
    dates = as_dates(values.index, "series")
    span = DailyCalendar.spanning(dates)
    # One more year, for a block that begins in the record's last year and ends in the next.
    days = DailyCalendar(span.first, span.last + 1, span.calendar, first_month_of(months))
    daily = on_days(values, days, "series")
    is_inside = np.isin(days.month, months)
    years = pd.Index(days.year[is_inside], name="year")
    return pd.Series(daily[is_inside], name=values.name).groupby(years)
