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
from spatialev.study.mapping.station_selection import check_mapped, nothing_mapped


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
    if not smoother.sites.lon.size:
        raise nothing_mapped(smoother)
    mapped = _direct(smoother, fits, log_level) if smoother.grids is None else _pooled(smoother, fits)
    check_mapped(smoother, mapped.log_level.mean)
    return mapped


def _direct(smoother: Smoother, fits: NetworkFit, log_level: StationEstimates) -> LevelMap:
    kriged = smoother.level(log_level)
    mapped = smoother.map(log_level, kriged)
    tail_slope = tail_slope_of(fits, smoother.options.period)
    return LevelMap(mapped, smoother.predictive(mapped, tail_slope, smoother.sites), kriged)


def _pooled(smoother: Smoother, fits: NetworkFit) -> LevelMap:
    period = smoother.options.period
    pooled = PooledLevel.fit(smoother, fits)
    curves = pooled.curves(smoother.sites, smoother.shares, is_map=True)
    return LevelMap(
        log_level=curves.log_level(period),
        log_predictive=curves.log_predictive(period),
        model=pooled,
        is_extrapolated=curves.is_extrapolated,
        at_stations=pooled.curves(smoother.domain.stations).log_level(period),
        saved=pooled.to_dataset(smoother),
    )
