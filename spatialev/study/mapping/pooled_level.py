"""The level map by an index and a pooled growth curve, as in the index-flood method, but kriged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.spatial.blending import Shares
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.nonstationary import saved
from spatialev.spatial.nonstationary.joint_kriging import JointKriging
from spatialev.study.covariates.grids import grids_from_dataset, grids_to_dataset
from spatialev.study.mapping.curve_errors import curve_estimates
from spatialev.study.mapping.fields import Smoother, sampler
from spatialev.study.mapping.growth_curve import INDEX, PARAMETERS, GrowthCurves
from spatialev.study.mapping.level_model import GAUGE_HEIGHT, SITE_KM, level_models

# A site is marked if what its covariates have beyond the gauges' span could well change its index by this much, 5%.
MARKED_EFFECT = 0.05


@dataclass(frozen=True, eq=False)
class PooledLevel:
    """The fields of the index, the growth and the shape, which give the level of any return period anywhere."""

    kriging: JointKriging

    @classmethod
    def fit(cls, smoother: Smoother, fits: NetworkFit) -> PooledLevel:
        """Fit the fields to the ``fits`` at the smoother's stations."""
        grids = smoother.grids
        assert grids is not None
        has_heights = GAUGE_HEIGHT in smoother.domain.stations.covariates
        is_rain = fits.table.attrs["units"] == "mm"
        models = level_models(grids, is_rain=is_rain, has_heights=has_heights)
        estimates = curve_estimates(fits, smoother)
        smoothness = smoother.options.matern().smoothness
        limited = [name for name in models[PARAMETERS[INDEX]].covariates if name != GAUGE_HEIGHT]
        return cls(JointKriging.fit(smoother.domain, estimates, models, smoothness, limited))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, domain: Domain) -> PooledLevel:
        """The fields that :meth:`to_dataset` saved, on their domain, which needs no covariates of its own."""
        domain = replace(domain, sample=sampler(grids_from_dataset(dataset)))
        return cls(saved.from_dataset(dataset, domain))

    def to_dataset(self, smoother: Smoother) -> xr.Dataset:
        """``fields.nc``: the fitted fields and the grids of their covariates."""
        assert smoother.grids is not None
        return saved.to_dataset(self.kriging).assign(grids_to_dataset(smoother.grids.rasters))

    @property
    def domain(self) -> Domain:
        """That of the stations which the fields were fitted to."""
        return self.kriging.domain

    def curves(self, sites: Sites, shares: Shares | None = None, *, is_map: bool = False) -> GrowthCurves:
        """The curves at these sites, with the blend's weights there if they are known."""
        mean, covariance, extrapolation = self.kriging.predict(
            with_heights(self.domain.stations, sites), shares, is_map=is_map
        )
        return GrowthCurves(mean, covariance, is_extrapolated=extrapolation[:, INDEX] > MARKED_EFFECT**2)

    def describe(self) -> dict[str, Any]:
        """The fitted parameters, for ``run.json``."""
        return self.kriging.describe()


def with_heights(stations: Sites, sites: Sites) -> Sites:
    """The sites with their heights above the grid: a gauge's own at a gauge, and fading to 0 around it."""
    if GAUGE_HEIGHT not in stations.covariates or GAUGE_HEIGHT in sites.covariates:
        return sites
    km, nearest = KDTree(stations.points).query(sites.points)
    of_nearest = stations.covariates[GAUGE_HEIGHT].to_numpy()[nearest]
    heights = of_nearest * np.exp(-km / SITE_KM)
    return sites._replace(covariates=sites.covariates.assign(**{GAUGE_HEIGHT: heights}))
