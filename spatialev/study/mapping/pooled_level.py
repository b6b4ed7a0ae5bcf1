"""The level map by an index and a pooled growth curve, as in the index-flood method, but cokriged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from sklearn.neighbors import KDTree

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.spatial.blending import Shares
from spatialev.spatial.cokriging import saved
from spatialev.spatial.cokriging.joint_estimates import JointEstimates, pooled_covariance
from spatialev.spatial.cokriging.regional_cokriging import RegionalCokriging
from spatialev.spatial.cokriging.terms import FieldModel
from spatialev.spatial.domain import Domain, Sites
from spatialev.study.covariates.grids import grids_from_dataset, grids_to_dataset
from spatialev.study.mapping.fields import Smoother, sampler
from spatialev.study.mapping.growth_curve import (
    GROWTH,
    INDEX,
    PARAMETERS,
    SHAPE,
    GrowthCurves,
    curve_parameters,
    shape_bias_per_variance,
)
from spatialev.study.mapping.level_model import GAUGE_HEIGHT, SITE_KM, level_terms
from spatialev.study.mapping.station_estimates import estimates_of

# A site is marked if what its covariates have beyond the gauges' span could well change its index by this much, 10%.
_MARKED_EFFECT = 0.1
# A share of each variance is taken as independent of the others. A model with one source of error, such as a shape
# that is all that is uncertain, would otherwise have a singular covariance.
_INDEPENDENT_SHARE = 1e-3


def curve_estimates(fits: NetworkFit, smoother: Smoother) -> JointEstimates:
    """The index, growth and shape at the smoother's stations, whose ``fits`` these are."""
    points = smoother.domain.stations.points
    parameters = curve_parameters(fits)
    estimates = [estimates_of(fits, parameter, trend=False) for parameter in parameters]
    effective_sizes = smoother.sizes * estimates[INDEX].efficiency
    covariance = pooled_covariance(points, fits.covariance(parameters), effective_sizes)
    covariance *= 1 + _INDEPENDENT_SHARE * np.eye(len(PARAMETERS))
    joint = JointEstimates.of(points, estimates, covariance)

    # A gauge's growth is about unbiased, so its log is too low by half its variance.
    joint.value[:, GROWTH] += covariance[:, GROWTH, GROWTH] / 2
    shape_variance = covariance[:, SHAPE, SHAPE]
    joint.value[:, SHAPE] -= shape_variance * shape_bias_per_variance(fits, parameters[SHAPE].value, shape_variance)
    return joint


@dataclass(frozen=True, eq=False)
class PooledLevel:
    """The fields of the index, the growth and the shape, which give the level of any return period anywhere."""

    cokriging: RegionalCokriging

    @classmethod
    def fit(cls, smoother: Smoother, fits: NetworkFit) -> PooledLevel:
        """Fit the fields to the ``fits`` at the smoother's stations."""
        grids = smoother.grids
        assert grids is not None
        has_heights = GAUGE_HEIGHT in smoother.domain.stations.covariates
        is_rain = fits.table.attrs["units"] == "mm"
        terms = level_terms(grids, is_rain=is_rain, has_heights=has_heights)
        model = FieldModel(terms, smoother.options.matern().smoothness)
        limited = [name for name in model.covariates if name != GAUGE_HEIGHT]
        return cls(RegionalCokriging.fit(smoother.domain, curve_estimates(fits, smoother), model, limited))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, domain: Domain) -> PooledLevel:
        """The fields that :meth:`to_dataset` saved, on their domain, which needs no covariates of its own."""
        domain = replace(domain, sample=sampler(grids_from_dataset(dataset)))
        return cls(saved.from_dataset(dataset, domain))

    def to_dataset(self, smoother: Smoother) -> xr.Dataset:
        """``fields.nc``: the fitted fields and the grids of their covariates."""
        assert smoother.grids is not None
        fields = saved.to_dataset(self.cokriging).assign_coords(field=list(PARAMETERS))
        return fields.assign(grids_to_dataset(smoother.grids.rasters))

    @property
    def domain(self) -> Domain:
        """That of the stations which the fields were fitted to."""
        return self.cokriging.domain

    def curves(self, sites: Sites, shares: Shares | None = None) -> GrowthCurves:
        """The curves at these sites, with the blend's weights there if they are known."""
        mean, covariance, extrapolation = self.cokriging.predict(self._with_heights(sites), shares)
        return GrowthCurves(mean, covariance, is_extrapolated=extrapolation[:, INDEX] > _MARKED_EFFECT**2)

    def _with_heights(self, sites: Sites) -> Sites:
        """The sites with their heights above the grid: a gauge's own at a gauge, and fading to 0 around it."""
        stations = self.domain.stations
        if GAUGE_HEIGHT not in stations.covariates or GAUGE_HEIGHT in sites.covariates:
            return sites
        km, nearest = KDTree(stations.points).query(sites.points)
        of_nearest = stations.covariates[GAUGE_HEIGHT].to_numpy()[nearest[:, 0]]
        heights = of_nearest * np.exp(-km[:, 0] / SITE_KM)
        return sites._replace(covariates=sites.covariates.assign(**{GAUGE_HEIGHT: heights}))

    def describe(self) -> dict[str, Any]:
        """The fitted parameters, for ``run.json``."""
        return self.cokriging.describe(PARAMETERS)
