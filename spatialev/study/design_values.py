"""Design values at any sites, from a saved study alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spatialev.checks import as_floats
from spatialev.errors import InputError, some, warn
from spatialev.inference.results.estimate import annual_rate
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.spatial.kriging_input import paired_with
from spatialev.study.contents import StudyContents
from spatialev.study.idf.tables import DESCRIPTION, Request, TableOptions
from spatialev.study.saved_curves import basis_of, source_at, trend_axis
from spatialev.waiting import waiting


def design_values(
    study: StudyContents,
    lon: ArrayLike | pd.DataFrame,
    lat: ArrayLike | None,
    periods: Sequence[float],
    options: TableOptions,
    *,
    year: int | None = None,
    trend: float | None = None,
    convention: str = "aep",
) -> pd.DataFrame:
    """The table of :meth:`spatialev.Study.design_values`."""
    climate = trend_axis(study).climate(year, trend)
    mapped = study.options.map_duration or study.durations[0]
    request = Request.of(options, [mapped], periods, climate, convention)
    has_climate = year is not None or trend is not None
    table = _table(study, _checked_places(lon, lat), request, has_climate=has_climate)
    if options.durations is not None:
        return table
    is_plain = not (has_climate or options.units or options.window or convention != "aep" or study.maxima)
    return table.droplevel("duration_hours").drop(columns=list(DESCRIPTION) if is_plain else [])


def design_life_levels(
    study: StudyContents,
    lon: ArrayLike | pd.DataFrame,
    lat: ArrayLike | None,
    options: TableOptions,
    *,
    years: str | tuple[int, int],
    risk: float,
    trend: ArrayLike | None,
) -> pd.DataFrame:
    """The table of :meth:`spatialev.Study.design_life_level`."""
    request = Request.of_life(options, study.durations, trend_axis(study).life(years, trend), risk)
    return _table(study, _checked_places(lon, lat), request, has_climate=True).reset_index("period")


def _table(study: StudyContents, places: pd.DataFrame, request: Request, *, has_climate: bool) -> pd.DataFrame:
    with waiting("Finding design values"):
        source, is_extrapolated = source_at(study, *_coordinates(places), request, has_climate=has_climate)
        table = request.table(source, basis_of(study), places.index)
    n_rows = len(table) // len(places)
    is_outside = table["level"].isna().to_numpy()
    table.insert(table.columns.get_loc("units"), "status", np.where(is_outside, "outside", "mapped"))
    if is_extrapolated is not None or has_climate:
        by_site = np.zeros(len(places), bool) if is_extrapolated is None else is_extrapolated
        table.insert(
            table.columns.get_loc("units"), "extrapolated", by_site.repeat(n_rows) | request.climate.is_extrapolated
        )
    is_site_outside = is_outside.reshape(len(places), -1).any(axis=1)
    _warn_of_outside(study, places.loc[is_site_outside])
    _warn_of_low(study, places.loc[~is_site_outside], min(request.periods.values()))
    coordinates = places.loc[places.index.repeat(n_rows)].set_axis(table.index)
    return pd.concat([coordinates, table], axis=1)


def nearest_gauges(study: StudyContents, places: pd.DataFrame) -> pd.Series:
    """For each place, how far the nearest mapped station is, in words."""
    stations = study.stations[study.stations["mapped"]]
    lon, lat = _coordinates(places)
    _, rows = nearest_of(earth_centred(*_coordinates(stations)), earth_centred(lon, lat))
    nearest = stations.iloc[rows[:, 0]]
    # The chord finds the nearest, but for a far site it falls well short of the distance over the ground.
    ellipsoid = pyproj.Geod(ellps="WGS84")
    _, _, metres = ellipsoid.inv(lon, lat, *_coordinates(nearest))
    words = []
    for name, distance in zip(nearest.index, metres, strict=True):
        words.append(f"the nearest gauge, {name}, is {distance / 1000:,.0f} km away")
    return pd.Series(words, places.index)


def _coordinates(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return table["lon"].to_numpy(), table["lat"].to_numpy()


def _warn_of_outside(study: StudyContents, outside: pd.DataFrame) -> None:
    if outside.empty:
        return
    distances = nearest_gauges(study, outside)
    named = [f"{site} ({how_far})" for site, how_far in distances.items()]
    warn(f"sites off the mapped land have no values: {some(named)}")


def is_below_threshold(study: StudyContents, lon: np.ndarray, lat: np.ndarray, period: float) -> np.ndarray:
    """At which places the nearest gauge passes its threshold less often than the level of this period."""
    if study.fits is None:
        return np.zeros(len(lon), bool)
    stations = study.stations[study.stations["mapped"]]
    _, rows = KDTree(earth_centred(*_coordinates(stations))).query(earth_centred(lon, lat))
    # Declustered peaks over the threshold; a record of one season counts each season as a year.
    rate = stations["n_exceedances"] / study.fits.table["year_weights"].sum("year").to_series()[stations.index]
    return np.asarray((rate < annual_rate(period)).to_numpy(bool)[rows])


def _warn_of_low(study: StudyContents, places: pd.DataFrame, period: float) -> None:
    is_low = is_below_threshold(study, *_coordinates(places), period)
    if is_low.any():
        warn(
            f"at the sites {some(places.index[is_low])}, the {period:g}-year level lies below the nearest gauge's "
            "threshold, and is an extrapolation"
        )


def _checked_places(lon: Any, lat: ArrayLike | None) -> pd.DataFrame:
    """The user's sites as a table of ``lon`` and ``lat``. Without ``lat``, whatever ``lon`` is gets tried as one."""
    if isinstance(lon, pd.Series) and isinstance(lat, pd.Series):
        (lat,) = paired_with(lon, lat=lat)
    try:
        if lat is None:
            given = lon[["lon", "lat"]]
        else:
            columns = {"lon": as_floats(lon, "lon").ravel(), "lat": as_floats(lat, "lat").ravel()}
            given = pd.DataFrame(columns)
        places = pd.DataFrame(as_floats(given, "the table of sites"), given.index, given.columns)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError):
        raise InputError("sites are as many longitudes as latitudes, or a table with the columns lon and lat") from None
    if places.empty or places.index.has_duplicates:
        raise InputError("there must be some sites, each with a name of its own")
    # Longitudes may run from 0 to 360, as those of climate models do.
    is_valid = (places["lon"].abs() <= 360) & (places["lat"].abs() <= 90)
    if not is_valid.all():
        raise InputError(f"the sites {some(places.index[~is_valid])} need degrees of longitude, then of latitude")
    return places
