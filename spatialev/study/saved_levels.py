"""A saved study's log levels at any places and for any return periods, by the method of its map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.error_covariance import neighbours
from spatialev.spatial.grid import Grid
from spatialev.spatial.regional_kriging import Prediction
from spatialev.spatial.regions import KM_PER_DEGREE
from spatialev.study.contents import StudyContents
from spatialev.study.mapping.fields import Smoother, sampler
from spatialev.study.mapping.level_model import SITE_KM
from spatialev.study.mapping.pooled_level import PooledLevel
from spatialev.study.mapping.station_estimates import estimates_of, tail_slope_of

# A site on the coast may lie just off the land cells. This many cells away, it still takes the nearest.
_REACH = 1.5


class LogLevels(NamedTuple):
    """The log level, its error and the log predictive level. Each is ``(places, periods)``, and NaN off the map.

    Attributes:
        is_extrapolated: ``(places,)``; None unless the map is pooled.
    """

    mean: np.ndarray
    rmspe: np.ndarray
    predictive: np.ndarray
    is_extrapolated: np.ndarray | None = None


def log_levels_at(
    study: StudyContents,
    lon: np.ndarray,
    lat: np.ndarray,
    periods: Sequence[float],
    added_variance: np.ndarray | float = 0.0,
) -> LogLevels:
    """The predictions at these places. The ``periods`` must rise.

    Args:
        added_variance: ``(places,)``, of a further error in the log level, which the predictive level allows for too.
    """
    added = np.broadcast_to(added_variance, len(lon))
    smoother = saved_smoother(study)
    lon = study.layout.wrap(lon)
    cell = cells_of(smoother.grid, lon, lat, may_be_near=study.record["mapping"] == "kriging")
    if study.fields is None:
        return _one_period_at_a_time(study, smoother, lon, lat, cell, periods, added)
    pooled = PooledLevel.from_dataset(study.fields, smoother.domain)
    return _from_fields(pooled, smoother.grid, lon, lat, cell, periods, added)


def saved_smoother(study: StudyContents) -> Smoother:
    """The run's smoother again, from the saved maps and covariates and without the rasters."""
    layer = study.maps["level"]
    is_mapped = np.isfinite(layer.values)
    grid = Grid(layer["lon"].values, layer["lat"].values, is_mapped)

    stations = study.stations[study.stations["mapped"]]
    saved = study.covariates
    covariates = pd.DataFrame(index=range(len(stations)))
    if saved is not None:
        covariates = pd.DataFrame(saved["at_stations"].values, columns=saved["covariate"].values)
    sites = Sites(study.layout.wrap(stations["lon"].to_numpy()), stations["lat"].to_numpy(), covariates)

    options = study.options
    borrow = options.borrow and study.record["mapping"] == "kriging"
    domain = Domain(study.layout, sites, sampler([]), options.min_stations, borrow)
    sizes = stations["years_observed" if study.fits is None else "n_exceedances"].to_numpy(float)
    return Smoother(domain, sizes, options, grid)


def cells_of(grid: Grid, lon: np.ndarray, lat: np.ndarray, *, may_be_near: bool) -> np.ndarray:
    """``(places,)``: the mapped cell that each lies in, or if allowed lies near; -1 for none."""
    cell = grid.locate(lon, lat)
    is_off = cell < 0
    if may_be_near and grid.mask.any() and is_off.any():
        distance, nearest = nearest_of(earth_centred(*grid.points), earth_centred(lon[is_off], lat[is_off]))
        cell_degrees = grid.lat[1] - grid.lat[0]
        is_within_reach = distance < _REACH * cell_degrees * KM_PER_DEGREE
        cell[is_off] = np.where(is_within_reach, nearest, -1)[:, 0]
    return cell


def sites_on(
    domain: Domain, grid: Grid, lon: np.ndarray, lat: np.ndarray, cell: np.ndarray
) -> tuple[Sites, np.ndarray]:
    """Places with their own covariates, and the positions of those that a pooled map has values for."""
    sites = domain.sites(lon, lat)
    # Off the coast, the grids of the covariates may end sooner than a cell's reach.
    lacking = np.flatnonzero(~sites.complete & (cell >= 0))
    if lacking.size:
        cell_lon, cell_lat = grid.points
        sites.covariates.iloc[lacking] = domain.sample(cell_lon[cell[lacking]], cell_lat[cell[lacking]]).to_numpy()
    # A gauge on an island that is too small for a cell has its values too.
    km, _ = KDTree(domain.stations.points).query(sites.points)
    return sites, np.flatnonzero((cell >= 0) | (km < SITE_KM))


def _from_fields(
    pooled: PooledLevel,
    grid: Grid,
    lon: np.ndarray,
    lat: np.ndarray,
    cell: np.ndarray,
    periods: Sequence[float],
    added: np.ndarray,
) -> LogLevels:
    """The levels of a pooled map, with the covariates of the places themselves."""
    sites, inside = sites_on(pooled.domain, grid, lon, lat, cell)
    mean, rmspe, predictive = np.full((3, len(lon), len(periods)), np.nan)
    is_extrapolated = np.zeros(len(lon), bool)
    if inside.size:
        curves = pooled.curves(sites.take(inside))
        is_extrapolated[inside] = curves.is_extrapolated
        for column, period in enumerate(periods):
            log_level = curves.log_level(period)
            log_level = log_level._replace(mspe=log_level.mspe + added[inside])
            mean[inside, column] = log_level.mean
            rmspe[inside, column] = log_level.rmspe
            predictive[inside, column] = curves.log_predictive(period, log_level)
    return LogLevels(mean, rmspe, predictive, is_extrapolated)


def _one_period_at_a_time(
    study: StudyContents,
    smoother: Smoother,
    lon: np.ndarray,
    lat: np.ndarray,
    cell: np.ndarray,
    periods: Sequence[float],
    added: np.ndarray,
) -> LogLevels:
    """The levels of a direct map or of one by cells, with the covariates of the places' cells."""
    inside = np.flatnonzero(cell >= 0)
    mean, rmspe, predictive = np.full((3, len(lon), len(periods)), np.nan)
    if not inside.size:
        return LogLevels(mean, rmspe, predictive)

    assert study.fits is not None
    fits = study.fits.only(study.stations["mapped"].to_numpy())
    sites = Sites(lon[inside], lat[inside], _covariates_of(study, smoother.grid, cell[inside]))
    predictor = _by_cells if study.record["mapping"] == "cells" else _by_kriging
    predict = predictor(smoother, fits, sites)
    for column, period in enumerate(periods):
        log_level = predict(period)
        log_level = log_level._replace(mspe=log_level.mspe + added[inside])
        mean[inside, column] = log_level.mean
        rmspe[inside, column] = log_level.rmspe
        predictive[inside, column] = smoother.predictive(log_level, tail_slope_of(fits, period), sites)
    # Each period is kriged by itself. Sorting, should two ever cross, can only bring them nearer to the truth.
    return LogLevels(np.sort(mean, axis=1), rmspe, np.sort(predictive, axis=1))


def _covariates_of(study: StudyContents, grid: Grid, cell: np.ndarray) -> pd.DataFrame:
    """The covariates in some land cells."""
    saved = study.covariates
    if saved is None:
        return pd.DataFrame(index=range(len(cell)))
    on_land = saved["on_map"].values[:, grid.mask]
    return pd.DataFrame(on_land[:, cell].T.astype(float), columns=saved["covariate"].values)


def _by_cells(smoother: Smoother, fits: NetworkFit, sites: Sites) -> Callable[[float], Prediction]:
    """A function from a return period to the log levels at the sites: those of the nearest cells' own fits."""
    _, nearest = nearest_of(smoother.domain.stations.points, sites.points)
    nearest_fits = fits.only(nearest[:, 0])

    def predict(period: float) -> Prediction:
        log_level = nearest_fits.levels(period).log()
        return Prediction(mean=log_level.value, mspe=nearest_fits.variance(log_level), nugget=np.zeros(len(nearest)))

    return predict


def _by_kriging(smoother: Smoother, fits: NetworkFit, sites: Sites) -> Callable[[float], Prediction]:
    """A function from a return period to the kriged log levels at the sites.

    It works only in the regions that hold a site, and finds levels only at the stations that those depend on.
    """
    domain = smoother.domain
    regions = [name for name in domain.regions if domain.blend.inside(name, sites.lon, sites.lat).size]
    by_region = [domain.sources(name) for name in regions]
    # Station 0 keeps the list from being empty if no region holds a site.
    kriged_from = np.concatenate([[0], *by_region])
    # Their variances are pooled over their neighbours, which are therefore needed too.
    pooled_over = neighbours(domain.stations.points)[kriged_from].ravel()
    needed = np.unique(np.r_[kriged_from, pooled_over])
    needed_fits = fits.only(needed)
    # Every other station stands in with its neighbour's values in the list, which nothing then reads.
    every_station = np.arange(len(smoother.sizes))
    stand_ins = np.searchsorted(needed, every_station).clip(max=len(needed) - 1)

    def predict(period: float) -> Prediction:
        log_level = estimates_of(needed_fits, needed_fits.levels(period).log(), trend=False)
        kriged = smoother.level(log_level.take(stand_ins), regions=regions)
        assert kriged is not None
        return kriged.predict(sites)

    return predict
