"""A field kriged region by region: its blended map and its averages."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spatialev.errors import InputError
from spatialev.parallel import ParallelMap, in_threads
from spatialev.spatial.blending import Shares
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.error_covariance import ErrorCorrelation, StationEstimates
from spatialev.spatial.prior import VariogramPrior
from spatialev.spatial.regions import WHOLE
from spatialev.spatial.reml import CovarianceParameters
from spatialev.spatial.tiles import Tile, tile_shares, tiles_of

if TYPE_CHECKING:
    from spatialev.spatial.kriging import Kriging

# A region with more stations is kriged in tiles, with covariance parameters from a sample of this size. The cost of
# REML grows with the cube of the stations, and so many are ample for its two or three parameters.
MOST_EXACT = 800
# The distances at which a study's record gives the correlation of errors.
_DESCRIBED_KM = (10, 30, 100, 300)


class Prediction(NamedTuple):
    """The kriged field at each site; NaN outside the regions, or where a covariate is unknown.

    Attributes:
        mspe: The mean square prediction error of the smooth field.
        nugget: The further variance of the field at a single point.
    """

    mean: np.ndarray
    mspe: np.ndarray
    nugget: np.ndarray

    @property
    def rmspe(self) -> np.ndarray:
        """The root mean square prediction error of the field at a single point."""
        return np.sqrt(self.mspe + self.nugget)


class Average(NamedTuple):
    """``weights @ values`` over all stations, and the part of its MSPE that is not due to their errors."""

    weights: np.ndarray
    field_variance: float


@dataclass(frozen=True, eq=False)
class _RegionData:
    """The stations that a model is fitted to, with the correlation of their errors if they share any."""

    sites: Sites
    estimates: StationEstimates
    correlation: ErrorCorrelation | None

    def take(self, index: np.ndarray) -> _RegionData:
        """The stations with these indices."""
        return _RegionData(self.sites.take(index), self.estimates.take(index), self.correlation)

    def error(self) -> np.ndarray:
        """``W``: variances ``(stations,)`` if the errors are independent, and otherwise their covariance matrix."""
        if self.correlation is None:
            return self.estimates.variance
        return self.correlation.matrix(self.sites.points, self.estimates.variance, self.estimates.loadings)

    def fitted(self, prototype: Kriging) -> Kriging:
        """A copy of the estimator, fitted to these stations."""
        covariates = self.sites.covariates[_informative(self.sites)]
        return copy(prototype).fit(self.sites.coordinates, self.estimates.value, self.error(), covariates)

    def posterior_parameters(self, prior: VariogramPrior) -> CovarianceParameters:
        """The prior's covariance, updated by these stations."""
        covariates = self.sites.covariates[_informative(self.sites)]
        return prior.updated(self.sites.points, self.estimates.value, self.error(), covariates.to_numpy(float))


def _informative(sites: Sites) -> list[str]:
    """The covariates that add something, among these sites, to the intercept and to those before them."""
    kept: list[str] = []
    for name, column in sites.covariates.items():
        design = np.column_stack([np.ones(len(column)), sites.covariates[kept]])
        coef, *_ = np.linalg.lstsq(design, column)
        residual = column - design @ coef
        # Each is ten times the limit at which Kriging refuses a covariate, so that what is kept passes there.
        if_collinear = 1e-6 * column.std()
        if_constant = 1e-11 * column.abs().max()
        if residual.std() > max(if_collinear, if_constant):
            kept.append(str(name))
    return kept


@dataclass(frozen=True, eq=False)
class RegionModel:
    """The kriging of one region: a single model, or one for each tile with the same covariance.

    Attributes:
        stations: The indices of those that it is kriged from, which its tiles index in turn.
        correlation: Of their errors; None if these are taken as independent.
        models: One for each of the ``tiles``.
    """

    stations: np.ndarray
    correlation: ErrorCorrelation | None
    tiles: list[Tile]
    models: list[Kriging]

    @classmethod
    def fit(
        cls,
        index: np.ndarray,
        sites: Sites,
        estimates: StationEstimates,
        prototype: Kriging,
        most: int = MOST_EXACT,
        prior: VariogramPrior | None = None,
    ) -> RegionModel:
        """The model of a region's stations.

        Args:
            index: Where these stations lie among all of the domain's.
            sites: Of these stations only, as are the ``estimates``.
            prototype: An estimator with the options to use. It is copied, not fitted.
            most: The most stations that are solved at once.
            prior: Of the covariance, to take the place of REML.
        """
        # A fixed seed, so that the same stations always give the same map.
        shuffled = np.random.default_rng(0).permutation(len(index))
        sampled = np.sort(shuffled[:most])
        correlation = None
        if estimates.influence is not None:
            loadings = estimates.take(sampled).loadings
            correlation = ErrorCorrelation.fit(sites.points[sampled], estimates.influence[sampled], loadings)
        data = _RegionData(sites, estimates, correlation)
        sample = data.take(sampled)

        if prior is not None:
            parameters = sample.posterior_parameters(prior)
            prototype = copy(prototype).set_params(covariance="exponential", smoothness=0.5, parameters=parameters)
        model = sample.fitted(prototype)
        tiles = tiles_of(sites.coordinates, most)
        if len(tiles) == 1:
            models = [model]
        else:
            fixed = copy(prototype).set_params(parameters=(model.sill_, model.range_, model.nugget_))
            models = [data.take(tile.stations).fitted(fixed) for tile in tiles]
        return cls(stations=index, correlation=correlation, tiles=tiles, models=models)

    def _tiles_over(self, sites: Sites) -> Iterator[tuple[Tile, Kriging, np.ndarray, np.ndarray]]:
        """Each tile that speaks for some of the sites, its model, their indices, and its share of each."""
        shares = tile_shares(self.tiles, sites.coordinates)
        for tile, model, (index, share) in zip(self.tiles, self.models, shares, strict=True):
            if index.size:
                yield tile, model, index, share

    def predict(self, sites: Sites) -> Prediction:
        """The field at these sites, blended across the tiles."""
        n_sites = len(sites.lon)
        mean = np.zeros(n_sites)
        mspe = np.zeros(n_sites)
        for _, model, index, share in self._tiles_over(sites):
            own = sites.take(index)
            covariates = own.covariates[model.covariate_names_]
            value, rmspe = model.predict(own.coordinates, covariates, return_std=True)
            mean[index] += share * value
            mspe[index] += share * rmspe**2
        nugget = np.full(n_sites, self.models[0].nugget_)
        return Prediction(mean, mspe, nugget)

    def average(self, sites: Sites, size: np.ndarray, count: int) -> Average:
        """The block average over sites that stand for areas of this ``size``, as weights on all ``count`` stations."""
        weights = np.zeros(count)
        field_variance = 0.0
        for tile, model, index, share in self._tiles_over(sites):
            own = sites.take(index)
            covariates = own.covariates[model.covariate_names_]
            block = model.block_average(own.coordinates, covariates, weights=share * size[index])
            portion = share @ size[index] / size.sum()
            weights[self.stations[tile.stations]] += portion * block.weights
            # What the stations miss of the field is taken as independent between tiles.
            field_variance += portion**2 * block.field_variance
        return Average(weights, field_variance)

    def describe(self) -> dict[str, Any]:
        """The fitted parameters, for ``run.json``."""
        model = self.models[0]
        description: dict[str, Any] = {
            "stations": len(self.stations),
            "tiles": len(self.tiles),
            "sill": model.sill_,
            "range_km": model.range_,
            "nugget": model.nugget_,
        }
        # Tiles share their covariance, but each has coefficients of its own.
        if len(self.tiles) == 1:
            names = ["intercept", *model.covariate_names_]
            description["coefficients"] = dict(zip(names, model.coef_.tolist(), strict=True))
        if self.correlation is not None:
            labels = map(str, _DESCRIBED_KM)
            correlations = self.correlation(np.array(_DESCRIBED_KM))
            description["error_correlation_at_km"] = dict(zip(labels, correlations.tolist(), strict=True))
        return description


class _RegionJob(NamedTuple):
    """What a worker needs to fit one region: only its own stations, and where they lie among all."""

    name: str
    stations: np.ndarray
    sites: Sites
    estimates: StationEstimates
    prior: VariogramPrior | None


def _fit_region(prototype: Kriging, job: _RegionJob) -> RegionModel:
    """One region's model. An error names the region."""
    try:
        return RegionModel.fit(job.stations, job.sites, job.estimates, prototype, prior=job.prior)
    except InputError as error:
        raise InputError(f"region {job.name}: {error}") from None


@dataclass(frozen=True, eq=False)
class RegionalKriging:
    """One field over a domain, with a model of its own in each region."""

    domain: Domain
    estimates: StationEstimates
    region_models: dict[str, RegionModel]

    @classmethod
    def fit(
        cls,
        domain: Domain,
        estimates: StationEstimates,
        prototype: Kriging,
        parallel_map: ParallelMap = in_threads,
        covariates: list[str] | None = None,
        regions: list[str] | None = None,
        prior: VariogramPrior | None = None,
    ) -> RegionalKriging:
        """Fit each region's model to the estimates at the domain's stations.

        Args:
            prototype: An estimator with the options to use. It is copied, not fitted.
            covariates: The names of those to use. Default: all.
            regions: The names of those to fit. Default: all that the domain maps.
            prior: Of the covariance, to take the place of REML in sparse regions.
        """
        stations = domain.stations
        if covariates is not None:
            stations = stations._replace(covariates=stations.covariates[covariates])
        if len(stations.lon) < domain.least:
            # So few stations cannot tell a covariate's effect from the field.
            stations = stations._replace(covariates=stations.covariates[[]])
        if regions is None:
            regions = domain.regions
        sources = {name: domain.sources(name) for name in regions}

        def job_of(name: str) -> _RegionJob:
            index = sources[name]
            return _RegionJob(
                name=name,
                stations=index,
                sites=stations.take(index),
                estimates=estimates.take(index),
                prior=prior if domain.is_sparse(name) else None,
            )

        models = parallel_map(partial(_fit_region, prototype), map(job_of, sources))
        return cls(domain, estimates, dict(zip(sources, models, strict=True)))

    def predict(self, sites: Sites, shares: Shares | None = None) -> Prediction:
        """The blended field at these sites. Predictions and MSPEs are blended alike.

        Args:
            shares: The blend's weights at these sites, to save finding them again.
        """
        n_sites = len(sites.lon)
        is_complete = sites.complete
        if self.region_models and shares is None:
            shares = self.domain.blend.shares(sites.lon, sites.lat)

        def in_region(name: str) -> tuple[np.ndarray, np.ndarray]:
            assert shares is not None
            index, share = shares[name]
            is_known = is_complete[index]
            index = index[is_known]
            prediction = self.region_models[name].predict(sites.take(index))
            return index, share[is_known] * np.array(prediction)

        total = np.zeros((len(Prediction._fields), n_sites))
        is_covered = np.zeros(n_sites, bool)
        for index, weighted in in_threads(in_region, self.region_models):
            total[:, index] += weighted
            is_covered[index] = True
        return Prediction(*np.where(is_covered, total, np.nan))

    def averages(self) -> dict[str, Average]:
        """Block averages over each region's land, and over all of it."""
        areas = self.domain.areas
        n_stations = len(self.estimates.value)
        if not areas:
            return {}

        def in_region(name: str) -> tuple[Average, Average]:
            """The average over all of a region's land, and over what falls to it when overlaps are split."""
            area = areas[name]
            model = self.region_models[name]
            own = model.average(area.sites, area.size, n_stations)
            part = model.average(area.sites, area.size * area.share, n_stations)
            return own, part

        averages = {}
        parts = []
        for name, (own, part) in zip(areas, in_threads(in_region, areas), strict=True):
            averages[name] = own
            parts.append(part)

        portions = np.array([area.size @ area.share for area in areas.values()])
        portions /= portions.sum()
        weights = np.array([part.weights for part in parts])
        field_variances = np.array([part.field_variance for part in parts])
        # What the stations miss of the field is taken as independent between regions.
        averages[WHOLE] = Average(portions @ weights, float(portions**2 @ field_variances))
        return averages

    def describe(self) -> dict[str, dict[str, Any]]:
        """Each region's fitted parameters, for ``run.json``."""
        return {name: region_model.describe() for name, region_model in self.region_models.items()}
