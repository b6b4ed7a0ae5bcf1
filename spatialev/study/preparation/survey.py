"""A few figures for each gauge and year, from one pass over the daily values."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from spatialev.inference.seasonal.exceedances import SeasonalFitSpec
from spatialev.inference.seasonal.network import chunks
from spatialev.parallel import ParallelMap

# The third largest day measures a year's heavy rain, and neither one great storm nor one slip of the pen moves it.
_RANK = 3
# Each gauge's largest values are looked at one by one. More than this many false ones make whole years stand out.
_LARGEST = 40


class Survey(NamedTuple):
    """What the period and the screening are decided from. All are ``(stations, years)``, but for the last three.

    Attributes:
        coverage: The share of the season that was observed.
        days: The observed days of the whole year.
        wet_days: Those of them above 0.
        dry_days: Those that are 0.
        heavy: The third largest value; NaN if there are fewer.
        largest: ``(stations, 40)``, a gauge's largest values in no order; minus infinity where it has fewer.
        largest_at: Their positions among the dates of the data.
        is_tied: ``(stations,)``, whether the least of them is tied with a value that is not among them.
    """

    coverage: np.ndarray
    days: np.ndarray
    wet_days: np.ndarray
    dry_days: np.ndarray
    heavy: np.ndarray
    largest: np.ndarray
    largest_at: np.ndarray
    is_tied: np.ndarray

    def take(self, rows: np.ndarray) -> Survey:
        """The survey of some of the gauges."""
        return Survey(*(part[rows] for part in self))


def survey_network(rain: xr.DataArray, spec: SeasonalFitSpec, parallel_map: ParallelMap) -> Survey:
    """The survey of every gauge over the years of ``spec``."""
    batches = (rain.isel(station=chunk) for chunk in chunks(rain))
    surveys = parallel_map(partial(_survey_chunk, spec), batches)
    by_field = zip(*surveys, strict=True)
    return Survey(*map(np.concatenate, by_field))


def trimmed_survey(
    survey: Survey, surveyed_years: np.ndarray, rain: xr.DataArray, spec: SeasonalFitSpec, parallel_map: ParallelMap
) -> Survey:
    """The survey over the years of ``spec``, from one over more years.

    A year's figures do not depend on the period, so they are sliced. A gauge is read again only if its largest values
    may change.
    """
    is_kept = np.isin(surveyed_years, spec.timeline.days.years)
    is_outside = spec.positions[survey.largest_at] < 0
    is_losing_largest = (is_outside & np.isfinite(survey.largest)).any(axis=1)
    # Which of several equal values make the list depends on all the others. That matters for a code such as 999.
    is_losing_days = survey.days[:, ~is_kept].any(axis=1)
    stale = np.flatnonzero(is_losing_largest | (survey.is_tied & is_losing_days))

    largest = survey.largest.copy()
    largest_at = survey.largest_at.copy()
    is_tied = survey.is_tied.copy()
    if stale.size:
        again = survey_network(rain.isel(station=stale), spec, parallel_map)
        largest[stale] = again.largest
        largest_at[stale] = again.largest_at
        is_tied[stale] = again.is_tied
    return Survey(
        coverage=survey.coverage[:, is_kept],
        days=survey.days[:, is_kept],
        wet_days=survey.wet_days[:, is_kept],
        dry_days=survey.dry_days[:, is_kept],
        heavy=survey.heavy[:, is_kept],
        largest=largest,
        largest_at=largest_at,
        is_tied=is_tied,
    )


def _survey_chunk(spec: SeasonalFitSpec, rain: xr.DataArray) -> Survey:
    """The survey of as many gauges as fit in memory at once."""
    values = rain.transpose("station", "time").values
    daily = spec.daily(values)
    coverage = np.array([spec.coverage(each).by_year for each in daily])

    by_year = spec.timeline.days.in_years(daily)
    days = (~np.isnan(by_year)).sum(axis=2)
    wet_days = (by_year > 0).sum(axis=2)
    dry_days = (by_year == 0).sum(axis=2)
    # Negated, because missing values sort last.
    place = _RANK - 1
    heavy = -np.sort(-by_year, axis=2)[..., place]

    is_known = np.isfinite(values) & (spec.positions >= 0)
    known = np.where(is_known, values, -np.inf)
    n_largest = min(_LARGEST, known.shape[1])
    largest_at = np.array([_largest_at(record, n_largest) for record in known])
    largest = np.take_along_axis(known, largest_at, axis=1)
    least = largest.min(axis=1, keepdims=True)
    n_reaching = (is_known & (known >= least)).sum(axis=1)
    return Survey(
        coverage=coverage,
        days=days,
        wet_days=wet_days,
        dry_days=dry_days,
        heavy=heavy,
        largest=largest,
        largest_at=largest_at,
        is_tied=n_reaching > n_largest,
    )


def _largest_at(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest values, and of the earliest among equals."""
    # A partition is far slower than a sort where most values are tied, as dry days are.
    least = np.sort(values)[-count]
    reaching = np.flatnonzero(values >= least)
    largest_first = np.argsort(-values[reaching], kind="stable")
    return reaching[largest_first[:count]]
