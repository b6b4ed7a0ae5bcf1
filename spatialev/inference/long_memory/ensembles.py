"""Artificial series of annual maxima, with and without the memory of a daily record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import fft

from spatialev.aliases import SeriesLike
from spatialev.errors import InputError, warn
from spatialev.inference.extraction import block_maxima, block_months
from spatialev.inference.records import as_series
from spatialev.models.calendars import DailyCalendar, Season, as_dates, on_days
from spatialev.parallel import in_threads
from spatialev.timeseries.preparation import Preparation, close_gaps, prepare_daily
from spatialev.timeseries.surrogates import iaaft
from spatialev.timeseries.whittle import FarimaFit, fit_farima

# The series whose maxima are modelled is this many times as long as the record, as in Rust et al. (section 11.4.5).
_LENGTHENING = 100
# That series is held in memory at once, and this keeps it to 11 million days.
_MOST_SIMULATED_YEARS = 30_000
# Straight lines have no noise, so a larger share of bridged days would pass for memory.
_MOST_BRIDGED = 0.1
# Stricter than the usual 5%, since thousands of days show up even a misfit that does not matter.
_MISFIT_LEVEL = 0.01
# The transform can run to minus infinity at its lower end, so it takes lower values as if at this quantile.
_LOWEST_QUANTILE = 0.01
# One thread's task, which bounds the memory. Each has its own random stream, so results depend on this number.
_SURROGATES_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class DailySeries:
    """Daily values on whole years, and their block maxima.

    Attributes:
        values: ``(days,)``, from the first 1 January, with NaN where missing.
        per_year: The mean number of days in a year of the calendar.
        block: The days of the first block, counted from the first 1 January.
        maxima: By year, with NaN for an incomplete block.
        power: That of the Box-Cox transform; None for the most likely one.
    """

    values: np.ndarray
    per_year: float
    block: np.ndarray
    maxima: pd.Series
    power: float | None

    @classmethod
    def of(cls, daily: SeriesLike, block: Season, min_coverage: float, power: float | None) -> DailySeries:
        """Place values that are indexed by date on their calendar, and take their maxima."""
        series = as_series(daily, "daily")
        dates = as_dates(series.index, "daily")
        maxima = block_maxima(series, block, min_coverage=min_coverage)
        days = DailyCalendar.spanning(dates)
        values = on_days(series, days, "daily")
        return cls(values, per_year=days.year_length, block=_first_block(days, block), maxima=maxima, power=power)

    @cached_property
    def preparation(self) -> Preparation:
        """The values after the Box-Cox transform, without their yearly and weekly cycles."""
        prepared = prepare_daily(self.values, power=self.power, per_year=self.per_year)
        n_bridged, n_cut = prepared.gaps
        if n_bridged > _MOST_BRIDGED * len(prepared.unbroken):
            raise InputError(f"{n_bridged:,} days are missing in short gaps: too many to bridge for a spectrum")
        if n_bridged or n_cut:
            note = (
                f"for the memory, {n_bridged:,} missing days were bridged by lines, and {n_cut:,} in long gaps cut out"
            )
            warn(note)
        return prepared


def _first_block(days: DailyCalendar, block: Season) -> np.ndarray:
    """The positions of the days of the block that begins in the calendar's first year."""
    months = block_months(block)
    # Two years, for a block may run on past New Year.
    month_of_day = DailyCalendar(days.first, days.first + 1, days.calendar).month
    first_day = np.argmax(month_of_day == months[0])
    whole_year = first_day + np.arange(int(days.year_length))
    is_in_block = np.isin(month_of_day[whole_year], months)
    return whole_year[is_in_block]


@dataclass(frozen=True, eq=False)
class Memory:
    """The maxima's autocorrelation, found indirectly: too few years are observed to show it themselves.

    Attributes:
        preparation: The Box-Cox transform and the cycles of the daily values.
        daily: The FARIMA model of the prepared daily values.
        maxima: That of the maxima of a far longer series simulated from it, on the Box-Cox scale.
    """

    preparation: Preparation
    daily: FarimaFit
    maxima: FarimaFit

    @classmethod
    def of(cls, record: DailySeries, order: tuple[int, int] | None, random: np.random.Generator) -> Memory:
        """Fit both models. ``order`` is the daily one's ``(p, q)``, or None for the lowest HIC."""
        # A negative d, carried on over centuries, would make the interval narrower than if there were no memory at all.
        daily = fit_farima(record.preparation.unbroken, order, negative_d=False)
        if daily.p_value < _MISFIT_LEVEL:
            doubt = f"Beran's test rejects the model of the daily values (p = {daily.p_value:.2g}); see its spectrum"
            warn(doubt)
        simulated = _simulated_maxima(record, daily, random)
        maxima = fit_farima(simulated, max_order=daily.order, negative_d=False)
        return cls(record.preparation, daily, maxima)


def _simulated_maxima(record: DailySeries, daily: FarimaFit, random: np.random.Generator) -> np.ndarray:
    """The block maxima ``(years,)`` of a long run of the daily model with the record's cycles, on the Box-Cox scale."""
    days_a_year = int(record.per_year)
    n_years = min(_LENGTHENING * daily.n // days_a_year, _MOST_SIMULATED_YEARS)
    anomalies = daily.simulate(n_years * days_a_year, random).reshape(-1, days_a_year)
    # With d near 1/2 the whole series lies far from 0, which would change the season of its maxima.
    anomalies = anomalies - anomalies.mean()
    days_into_block = record.block - record.block[0]
    anomalies = anomalies[:, days_into_block]
    mean, deviation = record.preparation.cycles(record.block)
    return (mean + deviation * anomalies).max(axis=1)


def classical(maxima: np.ndarray, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """An ensemble ``(members, years)`` of the maxima, resampled with replacement and so without memory."""
    return np.asarray(random.choice(maxima, shape))


def reordered(values: np.ndarray, memory: Memory, random: np.random.Generator) -> np.ndarray:
    """All of ``(members, years)`` as one long series in an order with the maxima's memory, cut into members again."""
    box_cox = memory.preparation.box_cox
    # Spare values bring the series to a length whose Fourier transform is quick.
    length = fft.next_fast_len(values.size, real=True)
    series = np.resize(values, length)
    ascending = np.sort(series)
    # A fitted distribution can give values too low for the transform. They keep their rank at its lower end.
    lowest = np.quantile(series[series > -box_cox.shift], _LOWEST_QUANTILE)
    transformed = box_cox.forward(ascending.clip(lowest))

    surrogate = iaaft(transformed, memory.maxima.simulate(length, random), seed=random)
    times_by_rank = np.argsort(surrogate, kind="stable")
    # Among equal values a stable sort would follow time, so those at the lower end are dealt out at random.
    n_lowest = np.searchsorted(ascending, lowest, side="right")
    random.shuffle(ascending[:n_lowest])
    series[times_by_rank] = ascending
    return series[: values.size].reshape(values.shape)


def daily_surrogates(record: DailySeries, size: int, random: np.random.Generator) -> np.ndarray:
    """The maxima ``(size, years)`` of IAAFT surrogates: reorderings of the daily values that keep their periodogram.

    The periodogram is that on the Box-Cox scale, and the maxima are in the units of the data.
    """
    if len(record.block) < int(record.per_year):
        raise InputError("the method iaaft moves the seasons, so its blocks must be whole years")
    box_cox = record.preparation.box_cox
    transformed = box_cox.forward(close_gaps(record.values))
    n_unbroken_years = round(len(transformed) / record.per_year)
    n_years = min(record.maxima.count(), n_unbroken_years)
    # The last few days make way for a length whose Fourier transform is quick, and the years shrink to fit if need be.
    transformed = transformed[: fft.prev_fast_len(len(transformed))]
    year_length = min(record.per_year, len(transformed) / n_years)
    year_starts = (np.arange(n_years) * year_length).astype(int)
    n_days = int(n_years * record.per_year)

    def maxima_of_batch(batch: tuple[int, np.random.Generator]) -> np.ndarray:
        n_members, stream = batch
        surrogates = iaaft(transformed, size=n_members, seed=stream)
        return np.maximum.reduceat(surrogates[:, :n_days], year_starts, axis=1)

    batch_sizes = np.diff([*range(0, size, _SURROGATES_AT_ONCE), size])
    batches = zip(batch_sizes, random.spawn(len(batch_sizes)), strict=True)
    maxima = np.vstack(list(in_threads(maxima_of_batch, batches)))
    return box_cox.inverse(maxima)
