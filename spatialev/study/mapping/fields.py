"""From the stations' estimates to fields: kriged region by region, or shown cell by cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.rasters import Raster
from spatialev.parallel import ParallelMap, in_threads
from spatialev.spatial.blending import Shares
from spatialev.spatial.covariance import nearest_of
from spatialev.spatial.domain import Domain, Sampler, Sites
from spatialev.spatial.error_covariance import StationEstimates, neighbours, pooled_variance
from spatialev.spatial.grid import Grid
from spatialev.spatial.prior import VariogramPrior
from spatialev.spatial.regional_kriging import Prediction, RegionalKriging
from spatialev.study.covariates.grids import CovariateGrids
from spatialev.study.mapping.pooled_change import PooledChange
from spatialev.study.mapping.regional_table import RegionalWeights, thiessen_averages
from spatialev.study.mapping.station_estimates import CHANGE_PRIOR, LEVEL_PRIOR
from spatialev.study.options import RunOptions

# The two models of the stations' errors: ours, with shared storms, and the published one.
ERROR_KINDS = ("shared", "independent")
# A site's tail slope is a mean over this many stations. With one, the map would step halfway between two gauges.
_SLOPE_NEIGHBOURS = 8


def sampler(rasters: Sequence[Raster]) -> Sampler:
    """A function from longitudes and latitudes to the values of these rasters there."""
    return partial(_sample, rasters)


def _sample(rasters: Sequence[Raster], lon: np.ndarray, lat: np.ndarray) -> pd.DataFrame:
    columns = {raster.name: raster.sample(lon, lat) for raster in rasters}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(lon)))


def renumbered(is_kept: np.ndarray) -> np.ndarray:
    """The position of each item among those that are kept; -1 for the others."""
    return np.where(is_kept, is_kept.cumsum() - 1, -1)


def take_or_nan(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """``values[positions]``, with NaN where the position is -1."""
    return np.append(values, np.nan)[positions]


class RegionalChange(NamedTuple):
    """The regional averages of a log ratio.

    Attributes:
        table: The regional table.
        kriged_by_errors: The kriging behind it, for each of ``ERROR_KINDS``. Empty if nothing was kriged.
        pooled: The field of a pooled map, whose covariates the table has too.
        weights: Those of the table, on the stations that have an estimate.
    """

    table: pd.DataFrame
    kriged_by_errors: dict[str, RegionalKriging]
    pooled: PooledChange | None = None
    weights: RegionalWeights | None = None


@dataclass(frozen=True, eq=False)
class Smoother:
    """Turns estimates at the domain's stations into maps and regional tables.

    Attributes:
        sizes: ``(stations,)``, the number of exceedances behind each station's estimates.
        cell: For a map by cells, the station that each land cell of the grid shows; -1 for none. None for kriging.
        grids: The covariates of a pooled map. None for any other.
    """

    domain: Domain
    sizes: np.ndarray
    options: RunOptions
    grid: Grid
    cell: np.ndarray | None = None
    parallel_map: ParallelMap = in_threads
    grids: CovariateGrids | None = None

    @property
    def is_kriged(self) -> bool:
        """Whether the maps are kriged. If not, each cell of a grid shows its own fit."""
        return self.cell is None

    @property
    def mapping(self) -> str:
        """The way of mapping, as ``run.json`` names it."""
        return "kriging" if self.is_kriged else "cells"

    def without(self, is_left_out: np.ndarray) -> Smoother:
        """The smoother of the other stations."""
        cell = None
        if self.cell is not None:
            # The last entry serves the cells that show no station already.
            new_positions = np.append(renumbered(~is_left_out), -1)
            cell = new_positions[self.cell]
        return replace(self, domain=self.domain.without(is_left_out), sizes=self.sizes[~is_left_out], cell=cell)

    def for_averages(self) -> Smoother:
        """The smoother of the regions that have enough stations of their own."""
        domain = self.domain.for_averages
        return self if domain is self.domain else replace(self, domain=domain)

    @cached_property
    def sites(self) -> Sites:
        """The land cells of the grid."""
        return self.domain.sites(*self.grid.points)

    @cached_property
    def shares(self) -> Shares | None:
        """The blending weights of the regions in the land cells, which all maps have in common."""
        if not self.domain.regions:
            return None
        return self.domain.blend.shares(self.sites.lon, self.sites.lat)

    def pooled(self, estimates: StationEstimates) -> StationEstimates:
        """The estimates with the variances that their neighbours predict for samples of their effective sizes."""
        effective_sizes = self.sizes * estimates.efficiency
        variance = pooled_variance(self.domain.stations.points, estimates.variance, effective_sizes)
        return replace(estimates, variance=variance)

    def unbiased(self, log_level: StationEstimates) -> StationEstimates:
        """The log levels with their bias removed.

        The log of an unbiased estimate is too low by half its variance, and no averaging removes that.
        """
        bias = self.pooled(log_level).variance / 2
        return replace(log_level, value=log_level.value + bias)

    def _krige(
        self,
        estimates: StationEstimates,
        errors: str,
        prior: VariogramPrior,
        covariates: list[str] | None,
        regions: list[str] | None = None,
    ) -> RegionalKriging:
        """Kriging with shared errors and pooled variances; or as published, with independent errors and their own.

        Args:
            covariates: The names of those to use; None for all, with the slopes of the terrain.
        """
        weighted = self.pooled(estimates) if errors == "shared" else estimates.independent()
        prototype = self.options.kriging()
        return RegionalKriging.fit(
            self.domain, weighted, prototype, self.parallel_map, covariates=covariates, regions=regions, prior=prior
        )

    def level(
        self, log_level: StationEstimates, errors: str | None = None, *, regions: list[str] | None = None
    ) -> RegionalKriging | None:
        """The direct kriging of a log level; None for a map by cells.

        Args:
            errors: One of ``ERROR_KINDS``. The default is that of the options.
            regions: Krige only these.
        """
        if not self.is_kriged:
            return None
        assert self.grids is None
        errors = errors or self.options.errors
        if errors == "independent":
            return self._krige(log_level, errors, LEVEL_PRIOR, list(self.options.covariates), regions)
        return self._krige(self.unbiased(log_level), "shared", LEVEL_PRIOR, None, regions)

    def change(self, log_ratio: StationEstimates, prior: VariogramPrior = CHANGE_PRIOR) -> RegionalChange:
        """The regional table of a log ratio, with the kriging behind it.

        Stations with an estimate of NaN take no part. If none has one, the table has no figures.
        """
        smoother, known = self._where_known(log_ratio)
        averaged = smoother.for_averages()
        by_area = thiessen_averages(averaged.domain)
        if not self.is_kriged or np.isnan(known.value).all():
            weights = RegionalWeights(averaged.domain, by_area, by_area, by_area)
            return RegionalChange(weights.table(known), {}, weights=weights)

        pooled = None if self.grids is None else smoother._pooled_change(known, prior, self.grids)
        covariates = list(self.options.covariates) if pooled is None else pooled.covariates
        kriged_by_errors = {errors: averaged._krige(known, errors, prior, covariates) for errors in ERROR_KINDS}
        shared, published = (kriged_by_errors[errors].averages() for errors in ERROR_KINDS)
        weights = RegionalWeights(averaged.domain, shared, published, by_area)
        return RegionalChange(weights.table(known), kriged_by_errors, pooled, weights)

    def _pooled_change(self, log_ratio: StationEstimates, prior: VariogramPrior, grids: CovariateGrids) -> PooledChange:
        """The field of a log ratio, which may take the user's covariates and the elevation."""
        smoothness = self.options.matern().smoothness
        return PooledChange.fit(self.domain, self.pooled(log_ratio), grids.main_names, prior.median, smoothness)

    def change_for_map(
        self, log_ratio: StationEstimates, change: RegionalChange, prior: VariogramPrior = CHANGE_PRIOR
    ) -> RegionalKriging | PooledChange | None:
        """The kriging to map a log ratio from; None for a map by cells, or if no station has an estimate.

        Args:
            change: What :meth:`change` gave for the same log ratio and prior. Its kriging serves a direct map too,
                unless it leaves out sparse regions that the map shows with borrowed stations.
        """
        if change.pooled is not None:
            return change.pooled
        errors = self.options.errors
        of_table = change.kriged_by_errors.get(errors)
        if of_table is None or of_table.domain.borrow == self.domain.borrow:
            return of_table
        smoother, known = self._where_known(log_ratio)
        return smoother._krige(known, errors, prior, list(self.options.covariates))

    def _where_known(self, estimates: StationEstimates) -> tuple[Smoother, StationEstimates]:
        """The smoother and the estimates of the stations that have one; of all stations if none has."""
        is_unknown = np.isnan(estimates.value)
        if is_unknown.all() or not is_unknown.any():
            return self, estimates
        return self.without(is_unknown), estimates.take(~is_unknown)

    def map(self, estimates: StationEstimates, kriged: RegionalKriging | PooledChange | None) -> Prediction:
        """The field on the land cells of the grid: from ``kriged``, or without it from each cell's own estimate."""
        if kriged is not None:
            has_same_regions = kriged.domain.regions == self.domain.regions
            return kriged.predict(self.sites, self.shares if has_same_regions else None)
        if np.isnan(estimates.value).all():
            mean, mspe, nugget = np.full((3, len(self.sites.lon)), np.nan)
            return Prediction(mean, mspe, nugget)
        assert self.cell is not None
        return Prediction(
            mean=take_or_nan(estimates.value, self.cell),
            mspe=take_or_nan(estimates.variance, self.cell),
            nugget=take_or_nan(np.zeros(len(estimates.value)), self.cell),
        )

    def predictive(self, log_level: Prediction, tail_slope: np.ndarray, sites: Sites) -> np.ndarray:
        """The log of the level that is passed at the nominal rate on average over the error of prediction.

        If the rate falls as ``level ** -tail_slope`` and the log level has a normal error of variance ``v``, the
        mean rate is too high by ``exp(tail_slope^2 v / 2)``, which a rise of ``tail_slope v / 2`` undoes.

        Args:
            log_level: At the ``sites``.
            tail_slope: ``(stations,)``.
        """
        points = self.domain.stations.points
        # One station's slope rests on its shape, which is noisy. A median is not moved by a few wild ones.
        local_slope = np.nanmedian(tail_slope[neighbours(points)], axis=1)
        n_neighbours = min(_SLOPE_NEIGHBOURS, len(points))
        _, nearest = nearest_of(points, sites.points, n_neighbours)
        slope_at_sites = local_slope[nearest].mean(axis=1)
        return log_level.mean + slope_at_sites * log_level.rmspe**2 / 2
