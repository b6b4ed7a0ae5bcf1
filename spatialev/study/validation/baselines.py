"""The textbook methods that the map is held against. Both work from annual maxima alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialev.inference.mle.batch_gev import MaximaFits
from spatialev.inference.results.estimate import annual_rate
from spatialev.models.lmoments import gev_location_and_scale, gev_shape, sample_lmoments
from spatialev.spatial.covariance import nearest_of
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import RegionalKriging
from spatialev.study.mapping.fields import Smoother

# A site's region of influence. Hosking and Wallis find little to gain beyond about 20 gauges.
_REGION_GAUGES = 25
# The L-skewness of fewer years is mostly noise.
_LEAST_YEARS = 5


def plainly_kriged(smoother: Smoother, level: np.ndarray, is_held: np.ndarray, covariates: list[str]) -> np.ndarray:
    """The log levels at the held stations, kriged from the others as is usual: no error variances, and a nugget."""
    is_used = ~is_held & (level > 0)
    estimates = StationEstimates(value=np.log(level[is_used]), variance=np.zeros(is_used.sum()))
    prototype = smoother.options.kriging().set_params(nugget=True)
    domain = smoother.domain.without(~is_used)
    kriged = RegionalKriging.fit(domain, estimates, prototype, smoother.parallel_map, covariates=covariates)
    return kriged.predict(smoother.domain.stations.take(np.flatnonzero(is_held))).mean


class RegionalLMoments:
    """The index-flood method of Hosking and Wallis (1997), with a region of influence around each site.

    The index is the mean annual maximum, kriged with the user's covariates and the elevation. The growth curve is the
    GEV with the mean L-CV and L-skewness of the nearest gauges, each weighted by its years.
    """

    def __init__(self, smoother: Smoother, maxima: np.ndarray) -> None:
        """``maxima`` are ``(stations, years)``, with NaN where a year has none."""
        self._smoother = smoother
        self._years = np.isfinite(maxima).sum(axis=1)
        moments = np.full((len(maxima), 3), np.nan)
        for row in np.flatnonzero(self._years >= _LEAST_YEARS):
            values = maxima[row, np.isfinite(maxima[row])]
            if np.ptp(values) > 0 and values.mean() > 0:
                l1, l2, t3, _ = sample_lmoments(values)
                moments[row] = l1, l2 / l1, t3
        self._mean = moments[:, 0]
        self._ratios = moments[:, 1:]

    def log_levels(self, is_held: np.ndarray, periods: Sequence[float]) -> np.ndarray:
        """``(periods, held stations)``, from the other stations."""
        smoother = self._smoother
        lenders = np.flatnonzero(~is_held & np.isfinite(self._mean))
        if not lenders.size:
            return np.full((len(periods), is_held.sum()), np.nan)
        covariates = list(smoother.domain.stations.covariates)
        if smoother.grids is not None:
            covariates = smoother.grids.main_names
        log_index = plainly_kriged(smoother, self._mean, is_held, covariates)

        points = smoother.domain.stations.points
        n_nearest = min(_REGION_GAUGES, len(lenders))
        _, among_lenders = nearest_of(points[lenders], points[is_held], n_nearest)
        nearest = lenders[among_lenders]
        weights = self._years[nearest] / self._years[nearest].sum(axis=1, keepdims=True)
        l_cv, l_skewness = np.einsum("sn,snr->rs", weights, self._ratios[nearest])
        shape = gev_shape(l_skewness)
        location, scale = gev_location_and_scale(np.ones(len(shape)), l_cv, shape)
        curves = MaximaFits(location, scale, shape, nllh=np.full(len(shape), np.nan))
        growth = np.array([curves.level(annual_rate(period)) for period in periods])
        return log_index + np.log(np.where(growth > 0, growth, np.nan))
