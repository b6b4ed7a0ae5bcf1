"""Faults that show in the annual maxima: a gauge in other units, and a year that is far too wet or too dry."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.models.durations import duration_name
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.study.maxima.step_check import world_record
from spatialev.study.preparation.findings import LEFT_OUT, Finding, units_hint

# A gauge's median and spread need this many years.
_LEAST_YEARS = 5
_NEIGHBOURS = 5
# A gauge is doubted, or left out, if its median is this many times its neighbours', or they are that many times it.
_DOUBTED_GAUGE, _GROSS_GAUGE = 3.5, 7
# Likewise a year against its gauge's median. Hurricanes bring six times that, and in deserts storms do.
_DOUBTED_YEAR, _GROSS_YEAR = 5, 8
# A neighbour this near bears a great storm out, with this many times its own median.
_STORM_KM, _IN_STORM = 150, 3
# A year with under this share of the median is of a gauge that did not work, unless one year in five has under that.
_DEAD, _ARID = 0.1, 0.5
# Where it is as arid as that, a year must be this much further out to be left out.
_ARID_ALLOWANCE = 2
# Rounding may leave a longer duration's maximum below a shorter one's by this share.
_ROUNDING = 0.02


def check_maxima(maxima: xr.Dataset) -> list[Finding]:
    """The findings on ``depth`` by station, duration and year. A fault in one duration condemns the whole year."""
    depth = maxima["depth"].values
    stations = [str(name) for name in maxima["station"].values]
    hours, years = maxima["duration"].values, maxima["year"].values
    by_series = pd.DataFrame(depth.reshape(-1, len(years)))
    median = by_series.median(axis=1).where(by_series.count(axis=1) >= _LEAST_YEARS)
    median = median.where(median > 0).to_numpy().reshape(depth.shape[:2])
    ratio = depth / median[..., None]
    low_ratio = pd.DataFrame(ratio.reshape(-1, len(years))).quantile(0.2, axis=1).to_numpy().reshape(median.shape)
    is_arid = (low_ratio < _ARID).any(axis=1)
    km, nearest = _neighbours(maxima)

    findings = []
    around = pd.DataFrame(median[nearest].swapaxes(1, 2).reshape(median.size, -1)).median(axis=1).to_numpy()
    over_neighbours = pd.DataFrame(median / around.reshape(median.shape)).median(axis=1).to_numpy()
    factors = np.maximum(over_neighbours, 1 / over_neighbours)
    for row in np.flatnonzero((factors > _DOUBTED_GAUGE) & (np.isfinite(km).sum(axis=1) > 1)):
        reason = f"its maxima are {over_neighbours[row]:.2g} times its neighbours'{units_hint(over_neighbours[row])}"
        findings.append(Finding(stations[row], "gauge", "", "", bool(factors[row] > _GROSS_GAUGE), reason))

    highest, lowest = np.fmax.reduce(ratio, axis=1), np.fmin.reduce(ratio, axis=1)
    is_impossible = depth > world_record(hours)[:, None]
    falls = depth < (1 - _ROUNDING) * np.fmax.accumulate(depth, axis=1)
    is_dead = (lowest < _DEAD) & ~is_arid[:, None]
    for row, column in np.argwhere((highest > _DOUBTED_YEAR) | is_dead | (is_impossible | falls).any(axis=1)):
        of_year = ratio[row, :, column]
        is_gross = True
        if is_impossible[row, :, column].any():
            worst, words = is_impossible[row, :, column].argmax(), "is beyond the world record"
        elif highest[row, column] > _DOUBTED_YEAR:
            worst, words = np.nanargmax(of_year), f"is {highest[row, column]:.1f} times the gauge's median"
            is_borne_out = (highest[nearest[row], column] > _IN_STORM)[km[row] < _STORM_KM].any()
            is_gross = (
                highest[row, column] > _GROSS_YEAR * (_ARID_ALLOWANCE if is_arid[row] else 1) and not is_borne_out
            )
        elif is_dead[row, column]:
            worst, words = np.nanargmin(of_year), "is so little that the gauge cannot have worked"
        else:
            worst, words, is_gross = falls[row, :, column].argmax(), "is less than in a shorter time", False
        reason = f"{depth[row, worst, column]:.1f} mm in {duration_name(hours[worst])} {words}"
        year = str(years[column])
        findings.append(Finding(stations[row], "maxima", year, year, bool(is_gross), reason))
    return findings


def _neighbours(maxima: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The km to each station's nearest others, and their rows. A station without any is infinitely far from itself."""
    n_stations = maxima.sizes["station"]
    is_located = np.isfinite(maxima["lon"].values + maxima["lat"].values)
    located = np.flatnonzero(is_located)
    n_nearest = max(min(_NEIGHBOURS, len(located) - 1), 1)
    km = np.full((n_stations, n_nearest), np.inf)
    nearest = np.repeat(np.arange(n_stations)[:, None], n_nearest, axis=1)
    if len(located) > 1:
        points = earth_centred(maxima["lon"].values[located], maxima["lat"].values[located])
        distance, among = nearest_of(points, points, n_nearest + 1)
        km[located], nearest[located] = distance[:, 1:], located[among[:, 1:]]
    return km, nearest


def without_bad_years(maxima: xr.Dataset, screening: pd.DataFrame) -> xr.Dataset:
    """The maxima without the years that a table of findings leaves out."""
    bad = screening[(screening["kind"] == "maxima") & (screening["action"] == LEFT_OUT)]
    is_bad = xr.zeros_like(maxima["depth"].isel(duration=0, drop=True), bool)
    rows = maxima.indexes["station"].map(str).get_indexer(bad.index)
    is_bad.values[rows, maxima.indexes["year"].get_indexer(bad["first"].astype(int))] = True
    return maxima.where(~is_bad)
