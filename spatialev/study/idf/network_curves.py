"""A network's depth-duration-frequency curves and their trend, anywhere among its gauges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from spatialev.spatial.blending import Shares
from spatialev.spatial.covariance import nearest_of
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates
from spatialev.spatial.nonstationary.joint_kriging import JointKriging
from spatialev.spatial.nonstationary.terms import FieldModel
from spatialev.study.covariates.grids import CovariateGrids, grids_from_dataset, grids_to_dataset
from spatialev.study.idf.climate import Trend, TrendAxis
from spatialev.study.idf.curves import DurationCurves, needed_for
from spatialev.study.idf.duration_fields import DurationFields, Job
from spatialev.study.idf.gauge_curves import gauge_curves
from spatialev.study.idf.gauge_estimates import GaugeEstimates
from spatialev.study.idf.gauge_trends import GaugeTrends, with_anchor
from spatialev.study.idf.tables import Source
from spatialev.study.mapping.fields import Smoother, sampler
from spatialev.study.mapping.growth_curve import INDEX, PARAMETERS
from spatialev.study.mapping.level_model import GAUGE_HEIGHT, level_models
from spatialev.study.mapping.pooled_change import PooledChange
from spatialev.study.mapping.pooled_level import MARKED_EFFECT, with_heights
from spatialev.study.mapping.station_estimates import CHANGE_PRIOR

# What is left of the bias of the log growth and of the shape, in simulated GEVs with shapes from 0 to 0.2.
_COMMON_ERROR = 0.01
# The middle of the records around a site is a mean over so many gauges, weighted by inverse square distances that
# start from this many km.
_CENTRE_GAUGES = 8
_CENTRE_KM = 30


@dataclass(frozen=True, eq=False)
class NetworkCurves:
    """The fields of the index, the growth, the shape and the trend at each duration.

    Attributes:
        domain: That of all the gauges.
        levels: At the mean of the trend variable over the records.
        slopes: For one span of the trend variable.
        n_years: ``(gauges, durations)``.
        centres: ``(gauges, durations)``, the mean of the trend variable over each one's maxima.
    """

    domain: Domain
    hours: np.ndarray
    axis: TrendAxis
    levels: DurationFields
    slopes: DurationFields
    n_years: np.ndarray
    centres: np.ndarray

    @classmethod
    def fit(
        cls,
        smoother: Smoother,
        depth: np.ndarray,
        trends: GaugeTrends,
        axis: TrendAxis,
        index_errors: Sequence[float],
    ) -> tuple[NetworkCurves, GaugeEstimates]:
        """Fit the fields to the maxima ``(gauges, durations, years)`` of the smoother's stations, and to their trends.

        Also gives each gauge's own curves, once the pooled trend is taken out of its maxima.

        Args:
            index_errors: For each duration, that which the gauges' indices share through a factor on fixed days.
        """
        domain, grids = smoother.domain, smoother.grids
        assert grids is not None
        smoothness = smoother.options.matern().smoothness
        hours, points = trends.own.hours, domain.stations.points
        t = (axis.values - axis.climate().mean) / axis.span
        slopes = DurationFields.fit(domain, trends.smoothed(), partial(_fit_slopes, smoothness), has_index=False)
        at_gauges, _ = _slopes_at(slopes, hours, domain.stations, slice(None))
        steady = depth * np.exp(-np.nan_to_num(at_gauges)[..., None] * t)

        curves = gauge_curves(hours, points, steady)
        fit_levels = partial(_fit_levels, grids, smoothness, index_errors)
        levels = DurationFields.fit(domain, curves, fit_levels, has_index=True)
        is_observed = ~np.isnan(depth) & curves.has[..., None]
        n_years = is_observed.sum(axis=2)
        centres = is_observed @ axis.values / np.maximum(n_years, 1)
        return cls(domain, hours, axis, levels, slopes, n_years, centres), curves

    @property
    def has_trend(self) -> bool:
        """Whether some gauge is long enough for one."""
        return self.slopes.layers[self.slopes.anchor] is not None

    def at(self, sites: Sites, columns: slice, shares: Shares | None = None) -> DurationCurves:
        """The curves of some durations. With the blend's weights, the sites are taken for the cells of a map."""
        sites = with_heights(self.domain.stations, sites)
        predictions = [each for each in self.levels.predict(sites, columns, shares) if each is not None]
        mean, covariance, extrapolation = (np.stack(part, axis=1) for part in zip(*predictions, strict=True))
        slope, variance = _slopes_at(self.slopes, self.hours, sites, columns, shares)
        span = self.axis.span
        trend = Trend(slope / span, variance / span**2, self._centres_at(sites, columns))
        is_extrapolated = extrapolation[..., INDEX].max(axis=1) > MARKED_EFFECT**2
        return DurationCurves(mean, covariance, trend, self.axis.climate().mean, is_extrapolated)

    def source(
        self, sites: Sites, wanted: Sequence[float], shares: Shares | None = None
    ) -> tuple[Source, DurationCurves]:
        """That of a table of these durations, and the curves behind it."""
        columns = needed_for(wanted, self.hours, self.levels.anchor)
        curves = self.at(sites, columns, shares)
        return Source(curves.log_depths, self.hours[columns], self.levels.anchor - columns.start), curves

    def _centres_at(self, sites: Sites, columns: slice) -> np.ndarray:
        points, targets = self.domain.stations.points, sites.points
        by_duration = []
        for n_years, centres in zip(self.n_years.T[columns], self.centres.T[columns], strict=True):
            rows = np.flatnonzero(n_years)
            km, nearest = nearest_of(points[rows], targets, min(_CENTRE_GAUGES, len(rows)))
            weights = n_years[rows[nearest]] / (km + _CENTRE_KM) ** 2
            by_duration.append(np.average(centres[rows[nearest]], axis=1, weights=weights))
        return np.column_stack(by_duration)

    def to_dataset(self, grids: CovariateGrids) -> xr.Dataset:
        """``fields.nc``: the fitted fields and the grids of their covariates."""
        by_gauge = {"n_years": self.n_years, "centres": self.centres}
        dataset = xr.Dataset({name: (("station", "duration"), values) for name, values in by_gauge.items()})
        covariates = self.domain.stations.covariates
        if GAUGE_HEIGHT in covariates:
            dataset["gauge_height"] = ("station", covariates[GAUGE_HEIGHT].to_numpy())
        parts = [dataset, self.levels.to_dataset("level"), self.slopes.to_dataset("slope")]
        merged = xr.merge(parts, combine_attrs="no_conflicts").assign_coords(duration=self.hours)
        return merged.assign(grids_to_dataset(grids.rasters))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, domain: Domain, axis: TrendAxis) -> NetworkCurves:
        """The fields that :meth:`to_dataset` saved, on their domain, which needs no covariates of its own."""
        stations = domain.stations
        if "gauge_height" in dataset:
            stations = stations._replace(
                covariates=stations.covariates.assign(**{GAUGE_HEIGHT: dataset["gauge_height"].values})
            )
        domain = replace(domain, stations=stations, sample=sampler(grids_from_dataset(dataset)))
        levels, slopes = (DurationFields.from_dataset(dataset, prefix, domain) for prefix in ("level", "slope"))
        return cls(
            domain,
            dataset["duration"].values,
            axis,
            levels,
            slopes,
            dataset["n_years"].values,
            dataset["centres"].values,
        )


def _slopes_at(
    slopes: DurationFields, hours: np.ndarray, sites: Sites, columns: slice, shares: Shares | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes ``(sites, durations)`` and their variances; 0 if no gauge has any."""
    wanted = np.arange(len(hours))[columns]
    if slopes.layers[slopes.anchor] is None:
        zeros = np.zeros((len(sites.lon), len(wanted)))
        return zeros, zeros
    needed = [*wanted.tolist(), slopes.anchor]
    unknown = np.full(len(sites.lon), np.nan)
    predictions = slopes.predict(sites, needed, shares)
    mean = np.column_stack([unknown if each is None else each.mean[:, 0] for each in predictions])
    variance = np.column_stack([unknown if each is None else each.covariance[:, 0, 0] for each in predictions])
    mean, variance = with_anchor(mean, variance, hours[needed], anchor=-1)
    return mean[:, :-1], variance[:, :-1]


def _fit_slopes(smoothness: float, job: Job) -> JointKriging:
    if job.like is not None:
        return replace(job.like, domain=job.domain, estimates=_joint(job))
    (slopes,), _ = job.estimates.at(job.column)
    return PooledChange.fit(job.domain, slopes, [], CHANGE_PRIOR.median, smoothness).kriging


def _fit_levels(grids: CovariateGrids, smoothness: float, index_errors: Sequence[float], job: Job) -> JointKriging:
    models = level_models(grids, is_rain=True, has_heights=GAUGE_HEIGHT in job.domain.stations.covariates)
    limited = [name for name in models[PARAMETERS[INDEX]].covariates if name != GAUGE_HEIGHT]
    common_errors = [index_errors[job.column], _COMMON_ERROR, _COMMON_ERROR]
    if job.is_remainder:
        models = {name: _of_remainder(model) for name, model in models.items()}
        common_errors = [0, 0, 0]
    for name, error in zip(PARAMETERS, common_errors, strict=True):
        models[name] = replace(models[name], common_error=error)
    if job.like is None:
        return JointKriging.fit(job.domain, _joint(job), models, smoothness, limited)
    fields = {name: field._replace(model=models[name]) for name, field in job.like.fields.items()}
    return JointKriging(job.domain, _joint(job), fields, smoothness, limited)


def _joint(job: Job) -> JointEstimates:
    return JointEstimates.of(job.domain.stations.points, *job.estimates.at(job.column))


def _of_remainder(model: FieldModel) -> FieldModel:
    """The anchor has most of what a site and its terrain do, so what is left varies half as much, about a mean of 0."""
    return replace(model, terms=[term._replace(sd=term.sd / 2, mean=0.0) for term in model.terms])
