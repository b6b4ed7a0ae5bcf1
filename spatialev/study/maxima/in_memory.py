"""One gauge's annual maxima, from a series or a table that is in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import number_or_nan
from spatialev.data.maxima_tables import as_array, rows_of
from spatialev.data.parsing import columns
from spatialev.data.parsing.steps import MINUTES_A_DAY, step_lengths
from spatialev.data.parsing.text import Table
from spatialev.data.parsing.units import MILLIMETRES, factor_of, is_rain_unit, units_of_column
from spatialev.data.step_runs import StepRecord, Stretch, as_runs, records_of
from spatialev.errors import InputError, some, warn
from spatialev.inference.record_doubts import doubt_of_totals
from spatialev.inference.records import as_series
from spatialev.models.calendars import ALL_YEAR, YEAR_LABELS, days_of, season_name, time_order
from spatialev.models.durations import duration_name, duration_names, minutes_of, positions_among
from spatialev.options import ReadOptions
from spatialev.study.maxima.extraction import MIN_COVERAGE, Extraction, Months
from spatialev.study.preparation.findings import Finding

# Those of NOAA Atlas 14 up to ten days, in minutes.
_USUAL = np.array([5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 4320, 5760, 10080, 14400])
_NAME = "the gauge"


def maxima_of_gauge(
    given: Any,
    hours: list[float] | None,
    months: tuple[int, ...],
    min_coverage: float | None,
    screen: bool,
    notes: Counter[str],
) -> tuple[xr.Dataset, list[Finding]]:
    """The maxima as those of a network of one, and the findings on the steps of a series."""
    if isinstance(given, str | Path):
        raise InputError("series_or_maxima takes values and no file; see spatialev.read, or the command station")
    _check_name(given)
    table = _as_table(given)
    if table is None:
        maxima, findings = _of_series(given, hours, months, min_coverage, screen, notes)
    elif min_coverage is not None:
        raise InputError("min_coverage has no effect on annual maxima")
    else:
        warn_of_season(months)
        maxima, findings = _of_table(table, hours, notes), []
    return maxima.assign_coords(lon=("station", [np.nan]), lat=("station", [np.nan])), findings


def warn_of_season(months: tuple[int, ...]) -> None:
    """Say that a season can only describe published maxima."""
    if months != ALL_YEAR:
        warn(f"no months can be chosen from a table of maxima; they are taken to be of {season_name(months)} already")


def _check_name(given: Any) -> None:
    """Refuse a series that is named for other units than mm. It may have been converted and kept its name."""
    if isinstance(given, pd.DataFrame):
        is_of_times = given.shape[1] == 1 and days_of(given.index) is not None
        name = given.columns[0] if is_of_times else None
    else:
        name = None if "units" in getattr(given, "attrs", {}) else getattr(given, "name", None)
    units = units_of_column(f"rain {name}")
    if units and factor_of(units) != 1:
        raise InputError(f"the values must be totals in mm, and are named {name!r}; convert them, and rename them")


def covariate_by_year(trend: Any) -> pd.Series:
    """A covariate, averaged over each year if it has dates."""
    series = as_series(trend, "trend")
    if hasattr(series.index, "year"):
        return series.groupby(np.asarray(series.index.year)).mean()
    if series.index.has_duplicates or not series.index.isin(YEAR_LABELS).all():
        raise InputError("trend must be indexed by date, or have one value for each whole year")
    return series.set_axis(series.index.astype(int))


def _as_table(given: Any) -> pd.DataFrame | None:
    """Annual maxima as a table with a column of years; None for anything else."""
    if isinstance(given, Mapping) and not all(map(np.isscalar, given.values())):
        given = pd.DataFrame(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        return None
    table = given.to_frame("depth_mm") if isinstance(given, pd.Series) else given
    if not table.empty and table.index.nlevels == 1 and table.index.isin(YEAR_LABELS).all():
        if not any(columns.is_kind(name, "year") for name in table):
            table = table.rename_axis("year").reset_index()
    elif any(columns.is_kind(name, "year") for name in table.index.names):
        table = table.reset_index()
    if not any(columns.is_kind(name, "year") for name in table):
        return None
    # A column that is named by a bare number is of so many hours.
    as_hours = {name: number_or_nan(pd.to_numeric(name, errors="coerce")) for name in table if np.isscalar(name)}
    return table.rename(columns={name: f"{value!r}h" for name, value in as_hours.items() if value > 0})


def _of_table(cells: pd.DataFrame, hours: list[float] | None, notes: Counter[str]) -> xr.Dataset:
    cells = cells.rename(columns=str).set_axis(range(1, len(cells) + 1))
    has_units = any(units_of_column(f"rain {name}") for name in cells if not str(name).lower().startswith("dur"))
    options = ReadOptions(units=None if has_units else MILLIMETRES)
    only_duration = hours[0] if hours and len(hours) == 1 else None
    depth = as_array(rows_of(Table("the table", cells), _NAME, options, notes, only_duration), options, notes)
    if depth.sizes["station"] > 1:
        raise InputError(f"the table has the stations {some(depth['station'].values)}; choose one, or see run")
    return from_depths(depth, hours)


def from_depths(depth: xr.DataArray, hours: list[float] | None = None) -> xr.Dataset:
    """Published maxima, of some durations or of all. Neither their step nor the totals of fixed days are known."""
    # This tells of the table's windows, whichever durations are chosen.
    depth = depth.assign_coords(has_parts_of_days=int((minutes_of(depth["duration"].values) % MINUTES_A_DAY).any()))
    if hours:
        depth = depth.isel(duration=positions_among(hours, depth["duration"].values, "the table of maxima"))
    unknown = xr.full_like(depth, np.nan)
    return xr.Dataset({"depth": depth, "step": unknown, "fixed": unknown})


def _of_series(
    given: Any,
    hours: list[float] | None,
    months: tuple[int, ...],
    min_coverage: float | None,
    screen: bool,
    notes: Counter[str],
) -> tuple[xr.Dataset, list[Finding]]:
    attributes = getattr(given, "attrs", {})
    units = attributes.get("units") or MILLIMETRES
    if units != MILLIMETRES:
        remedy = "convert them, or read their file with spatialev.read" if is_rain_unit(units) else "only rain is taken"
        raise InputError(f"the values must be totals in mm, and are in {units}; {remedy}")
    series = as_series(given, "series_or_maxima")
    if days_of(series.index) is None or len(series) < 2:
        raise InputError("series_or_maxima must be rain indexed by time, or annual maxima indexed by year")
    series = series.iloc[time_order(series.index)]
    if (series < 0).any():
        raise InputError(f"rain cannot be negative, as it is at {some(series.index[series < 0], 3)}")
    doubt = doubt_of_totals(series.to_numpy())
    if doubt:
        raise InputError(doubt)

    record, starts = _as_record(series, are_ends="step_minutes" in attributes, notes=notes)
    hours = hours or (_USUAL[_USUAL % record.step == 0] / 60).tolist()
    uneven = np.array(hours)[minutes_of(hours) % record.step != 0]
    if uneven.size:
        raise InputError(
            f"{duration_names(uneven)} is no multiple of the series' step of {duration_name(record.step / 60)}; "
            "spatialev.read keeps sub-daily values with step='native'"
        )
    coverage = MIN_COVERAGE if min_coverage is None else min_coverage
    extraction = Extraction(hours, months, coverage, screen=screen)
    name = _name_of(given)
    if starts is None:
        maxima, findings = extraction.of_station(name, [record], notes)
    else:
        maxima, findings = extraction.of_record(record, Months.of_dates(starts), notes), []
    return maxima.expand_dims(station=np.array([name], object)), findings


def _as_record(series: pd.Series, *, are_ends: bool, notes: Counter[str]) -> tuple[StepRecord, pd.Index | None]:
    """The values at every step; and in a model's calendar, whose steps have no gaps, the start of each."""
    times = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    days = days_of(times)
    assert days is not None
    minutes = np.round(days * MINUTES_A_DAY).astype(np.int64)
    # Summer time makes a day an hour longer or shorter.
    if abs(np.median(np.diff(minutes)) - MINUTES_A_DAY) <= 60:
        minutes = np.round(days).astype(np.int64) * MINUTES_A_DAY
    step = int(step_lengths(pd.Series(_NAME, range(len(minutes))), pd.Series(minutes), "series_or_maxima").iloc[0])
    starts = times - pd.Timedelta(minutes=step * are_ends).to_pytimedelta()
    if not isinstance(starts, pd.DatetimeIndex):
        if (np.diff(minutes) != step).any():
            raise InputError("a series in a model's calendar must have every step once, with NaN where missing")
        return StepRecord(series.to_numpy(), step, 60 * starts[0].hour + starts[0].minute), starts
    first = int(np.datetime64(starts[0].tz_localize(None), "m").astype(np.int64))
    stretch = Stretch(_NAME, step, are_ends, as_runs(first + minutes, series.to_numpy(), step))
    records = records_of([stretch], ReadOptions(), notes)
    if not records:
        raise InputError("series_or_maxima is empty: it has no values")
    return records[0], None


def _name_of(given: Any) -> str:
    is_named = isinstance(given, xr.DataArray) and "station" in given.coords
    return str(given["station"].values.item()) if is_named else _NAME
