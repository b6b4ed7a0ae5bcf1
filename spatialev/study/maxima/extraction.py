"""The largest total of each year in a sliding window of each duration."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data.parsing.observations import EPOCH_YEAR
from spatialev.data.parsing.steps import MINUTES_A_DAY
from spatialev.data.step_runs import StepRecord
from spatialev.errors import InputError
from spatialev.models.calendars import first_month_of
from spatialev.models.durations import minutes_of
from spatialev.study.maxima.step_check import check_steps
from spatialev.study.preparation.findings import Finding

# Differences of a running sum are rounded to the decimal that was meant.
_DECIMALS = 6
# The default of block_maxima: a year with less of it observed may well have missed its largest storm.
MIN_COVERAGE = 0.9
# Even in the wettest places, more of the days are dry than this.
_LEAST_DRY = 0.05
INCOMPLETE = "years without enough observed steps for a maximum (--min-coverage)"


def _lacks_dry_steps(values: np.ndarray) -> bool:
    """Whether most steps are missing and few are 0. Each storm would then follow a gap, and lose its first step."""
    is_missing = np.isnan(values)
    return bool(is_missing.mean() > 0.5 and (values == 0).sum() < _LEAST_DRY * (~is_missing).sum())


class Months(NamedTuple):
    """The months of a record, counted from January of the year 0, and the position of the first step of each."""

    number: np.ndarray
    first_step: np.ndarray

    @classmethod
    def of(cls, record: StepRecord) -> Months:
        """Those of a gauge. A step belongs to the month in which it begins."""
        ends = record.start + record.step * np.array([0, len(record.values) - 1])
        first, last = ends.astype("datetime64[m]").astype("datetime64[M]").astype(int)
        since_epoch = np.arange(first, last + 1)
        minutes = since_epoch.astype("datetime64[M]").astype("datetime64[m]").astype(np.int64)
        first_step = np.maximum(-((record.start - minutes) // record.step), 0)
        return cls(since_epoch + 12 * EPOCH_YEAR, first_step)

    @classmethod
    def of_dates(cls, starts: pd.Index) -> Months:
        """Those of regular steps that begin at these dates, in any calendar."""
        return cls(*np.unique(12 * np.asarray(starts.year) + np.asarray(starts.month) - 1, return_index=True))


@dataclass(frozen=True)
class Extraction:
    """Which maxima are taken.

    Attributes:
        durations: In hours.
        months: The season. One that crosses New Year belongs to the year in which it ends.
        min_coverage: The share of a year's steps that must be observed.
        day_ends: The hour at which fixed days end.
        screen: Whether sub-daily records are checked.
        keep: The stations from which nothing is left out.
    """

    durations: Sequence[float]
    months: tuple[int, ...]
    min_coverage: float
    day_ends: int = 24
    screen: bool = True
    keep: Sequence[str] = ()

    def of_station(
        self, station: str, records: Sequence[StepRecord], notes: Counter[str]
    ) -> tuple[xr.Dataset, list[Finding]]:
        """The maxima of one gauge's records, of which an earlier one takes precedence, and what was doubted."""
        maxima = self._table(np.empty(0, int))
        findings = []
        for record in records:
            if self.screen:
                found, sound = check_steps(station, record)
                findings += found
                record = record if station in self.keep else record._replace(values=sound)
            own = self.of_record(record, Months.of(record), notes)
            if own["depth"].count() and _lacks_dry_steps(record.values):
                raise InputError(f"{station} has gaps where it should have dry steps; if blanks mean no rain, enter 0")
            maxima = maxima.combine_first(own) if maxima.sizes["year"] else own
        return maxima, findings

    def of_record(self, record: StepRecord, months: Months, notes: Counter[str]) -> xr.Dataset:
        """By duration and year: the ``depth``, the ``step`` behind it, and the largest total of ``fixed`` days.

        A window belongs to the year of its last step, and its missing steps count as dry.
        """
        values, step, start = record
        month_of_year = months.number % 12 + 1
        first_month = first_month_of(self.months)
        in_season = np.isin(month_of_year, self.months)
        year = (months.number // 12 + ((month_of_year >= first_month) & (first_month > 1)))[in_season]
        years, firsts = np.unique(year, return_index=True)
        table = self._table(years)
        if not years.size:
            return table

        def by_year(reduce: np.ufunc, by_step: np.ndarray) -> np.ndarray:
            return reduce.reduceat(reduce.reduceat(by_step, months.first_step)[in_season], firsts)

        observed_days = by_year(np.add, (~np.isnan(values)).astype(np.int32)) * step / MINUTES_A_DAY
        is_complete = (observed_days >= self.min_coverage * self._days_in(years) - 1e-9) & (observed_days > 0)
        notes[INCOMPLETE] += int((~is_complete & (observed_days > 0)).sum())

        running = np.nancumsum(values)
        ends = start + step * np.arange(1, len(values) + 1)
        ends_a_day = (ends - 60 * self.day_ends) % MINUTES_A_DAY < step
        for row, minutes in enumerate(minutes_of(self.durations)):
            if minutes % step:
                continue
            n_steps = int(minutes // step)
            totals = running.copy()
            totals[n_steps:] -= running[:-n_steps]
            table["depth"].values[row, is_complete] = by_year(np.maximum, totals)[is_complete].round(_DECIMALS)
            table["step"].values[row, is_complete] = step
            if step < MINUTES_A_DAY and minutes % MINUTES_A_DAY == 0:
                table["fixed"].values[row, is_complete] = by_year(np.maximum, totals * ends_a_day)[is_complete]
        return table

    def _days_in(self, years: np.ndarray) -> np.ndarray:
        """The days in the season of each year."""
        months = (12 * (years[:, None] - EPOCH_YEAR) + np.array(self.months) - 1).astype("datetime64[M]")
        next_months = months + np.timedelta64(1, "M")
        return np.asarray((next_months.astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int).sum(1))

    def _table(self, years: np.ndarray) -> xr.Dataset:
        shape = len(self.durations), len(years)
        variables = {name: (("duration", "year"), np.full(shape, np.nan)) for name in ("depth", "step", "fixed")}
        return xr.Dataset(variables, {"duration": list(self.durations), "year": years})
