"""The map of the level, by whichever method the options ask for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Prediction, RegionalKriging
from spatialev.study.mapping.fields import Smoother
from spatialev.study.mapping.pooled_level import PooledLevel
from spatialev.study.mapping.station_estimates import tail_slope_of
from spatialev.study.mapping.station_selection import check_mapped


class LevelMap(NamedTuple):
    """The level on the land cells of a grid. Only a pooled map has the last three parts.

    Attributes:
        model: What was fitted; None for a map by cells.
        at_stations: The log level at the mapped stations.
        saved: ``fields.nc``.
    """

    log_level: Prediction
    log_predictive: np.ndarray
    model: PooledLevel | RegionalKriging | None
    is_extrapolated: np.ndarray | None = None
    at_stations: Prediction | None = None
    saved: xr.Dataset | None = None


def level_map(smoother: Smoother, fits: NetworkFit, log_level: StationEstimates) -> LevelMap:
    """The map of the study's return period, from the ``fits`` and the ``log_level`` at the smoother's stations."""
    period = smoother.options.period
    sites = smoother.sites
    if not sites.lon.size:
        check_mapped(smoother, sites.lon)
    if smoother.grids is None:
        kriged = smoother.level(log_level)
        mapped = smoother.map(log_level, kriged)
        check_mapped(smoother, mapped.mean)
        return LevelMap(mapped, smoother.predictive(mapped, tail_slope_of(fits, period), sites), kriged)

    pooled = PooledLevel.fit(smoother, fits)
    curves = pooled.curves(sites, smoother.shares)
    check_mapped(smoother, curves.mean)
    return LevelMap(
        log_level=curves.log_level(period),
        log_predictive=curves.log_predictive(period),
        model=pooled,
        is_extrapolated=curves.is_extrapolated,
        at_stations=pooled.curves(smoother.domain.stations).log_level(period),
        saved=pooled.to_dataset(smoother),
    )
