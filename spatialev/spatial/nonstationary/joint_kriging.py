"""Fields over a domain: REML in each region, one covariance that joins them, and kriging region by region."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialev.parallel import in_threads
from spatialev.spatial.blending import Shares
from spatialev.spatial.covariance import distances, earth_centred
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates, sample_with_neighbours
from spatialev.spatial.nonstationary.patches import Network
from spatialev.spatial.nonstationary.span import Span
from spatialev.spatial.nonstationary.terms import Correlations, FieldModel
from spatialev.spatial.nonstationary.variance_components import RegionLikelihood, VarianceSurfaces
from spatialev.spatial.tiles import tile_shares, tiles_of

# REML takes at most so many of a region's stations. Its cost grows with their cube, and other regions help out.
_MOST_IN_REML = 200
# Of very many regions, such as counties, this many are enough to show how the variances change.
_MOST_REML_REGIONS = 40
# A region with more stations is cut into tiles, since the cost of each site's error grows with their square.
_MOST_IN_PATCH = 200


class JointPrediction(NamedTuple):
    """The fields at each site; NaN outside the regions, or where a covariate is unknown.

    Attributes:
        mean: ``(sites, fields)``.
        covariance: ``(sites, fields, fields)``, of the errors of prediction.
        extrapolation: ``(sites, fields)``, the prior variance of what the covariates do beyond the span of the
            stations around; 0 within it.
    """

    mean: np.ndarray
    covariance: np.ndarray
    extrapolation: np.ndarray


class _PatchJob(NamedTuple):
    """A box ``[[west, south], [east, north]]``, the indices of the sites that it speaks for, and its share of each."""

    box: np.ndarray
    sites: np.ndarray
    share: np.ndarray


class Field(NamedTuple):
    """The model of one field, and the fitted factors on its variances."""

    model: FieldModel
    surfaces: VarianceSurfaces

    def amplitudes(self, points: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
        """``(sites, terms)``, the standard deviations of the terms at some sites."""
        return self.model.amplitudes(covariates, self.surfaces(points))


def likelihoods_of(
    models: Sequence[FieldModel], smoothness: float, stations: Sites, estimates: JointEstimates
) -> list[RegionLikelihood]:
    """The restricted likelihood of each field at some stations."""
    distance = distances(stations.points)
    errors = estimates.error_covariances(distance)
    correlations = Correlations(distance, smoothness)
    return [
        RegionLikelihood.of(model, stations.covariates, estimates.value[:, field], errors[field, field], correlations)
        for field, model in enumerate(models)
    ]


@dataclass(frozen=True, eq=False)
class JointKriging:
    """Several fields that are kriged from estimates at the domain's stations, whose errors are correlated.

    Attributes:
        fields: By name, in the order of the estimates.
        smoothness: Of the Matern correlation of every coefficient. At 0.5 it is the exponential.
        limited: The names of the covariates whose effect levels off beyond the stations' span.
    """

    domain: Domain
    estimates: JointEstimates
    fields: dict[str, Field]
    smoothness: float
    limited: list[str]

    @classmethod
    def fit(
        cls,
        domain: Domain,
        estimates: JointEstimates,
        models: dict[str, FieldModel],
        smoothness: float,
        limited: list[str],
    ) -> JointKriging:
        """Estimate the variance components in each of the domain's regions."""
        stations = domain.stations
        regions, centres = _reml_regions(domain)
        samples = []
        for index in regions:
            samples.append(index[sample_with_neighbours(stations.points[index], _MOST_IN_REML)])
        times_used = np.bincount(np.concatenate(samples))
        weights = np.array([np.mean(1 / times_used[sample]) for sample in samples])

        def in_region(sample: np.ndarray) -> list[RegionLikelihood]:
            return likelihoods_of(list(models.values()), smoothness, stations.take(sample), estimates.take(sample))

        by_field = zip(*in_threads(in_region, samples), strict=True)
        fields = {}
        for (name, model), likelihoods in zip(models.items(), by_field, strict=True):
            fields[name] = Field(model, VarianceSurfaces.fit(likelihoods, weights, centres))
        return cls(domain, estimates, fields, smoothness, limited)

    @cached_property
    def network(self) -> Network:
        """The stations, as the patches need them."""
        stations = self.domain.stations
        points = stations.points
        fields = self.fields.values()
        excess_shares = np.column_stack([field.model.excess_shares(field.surfaces(points)) for field in fields])
        anomalies = self.estimates.value - self._prior_mean(stations.covariates)
        return Network(
            models=[field.model for field in fields],
            smoothness=self.smoothness,
            coordinates=stations.coordinates,
            points=points,
            amplitudes=[field.amplitudes(points, stations.covariates) for field in fields],
            estimates=replace(self.estimates, value=anomalies),
            excess_variance=excess_shares * self.estimates.variance,
        )

    def predict(self, sites: Sites, shares: Shares | None = None, *, is_map: bool = False) -> JointPrediction:
        """The fields at these sites, blended across the regions' overlaps.

        Args:
            shares: The blend's weights at these sites, to save finding them again.
            is_map: Whether the sites are a map's cells, which may take the shortcuts of ``Patch.for_map`` and
                ``Span.near_edge``.
        """
        return self._predict(sites, shares, self.limited, is_map=is_map)

    def _predict(self, sites: Sites, shares: Shares | None, limited: list[str], *, is_map: bool) -> JointPrediction:
        n_sites = len(sites.lon)
        n_fields = len(self.fields)
        points = sites.points
        held, beyond, clipped = self._within_span(sites, points, limited, is_map=is_map)
        network = self.network

        def in_patch(job: _PatchJob) -> tuple[_PatchJob, np.ndarray, np.ndarray]:
            own_points = points[job.sites]
            covariates = held.iloc[job.sites]
            amplitudes = [field.amplitudes(own_points, covariates) for field in self.fields.values()]
            patch = network.patch(job.box)
            if is_map:
                patch = patch.for_map(own_points, amplitudes)
            return job, *patch.predict(own_points, amplitudes)

        mean = self._prior_mean(sites.covariates)
        covariance = np.zeros((n_sites, n_fields, n_fields))
        is_covered = np.zeros(n_sites, bool)
        for job, own_mean, own_covariance in in_threads(in_patch, self._jobs(sites, shares)):
            mean[job.sites] += job.share[:, None] * own_mean
            covariance[job.sites] += job.share[:, None, None] * own_covariance
            is_covered[job.sites] = True

        # The stations say nothing of the effect of what was held back, so its coefficients keep their priors.
        given = sites.covariates.iloc[beyond]
        variances = np.einsum("sff->sf", covariance)
        variances[beyond] += self._prior_variance_between(given, held.iloc[beyond])
        variances += [field.model.common_error**2 for field in self.fields.values()]
        extrapolation = np.zeros((n_sites, n_fields))
        extrapolation[beyond] = self._prior_variance_between(given, clipped)
        prediction = JointPrediction(mean, covariance, extrapolation)
        for part in prediction:
            part[~is_covered] = np.nan
        return prediction

    def _prior_mean(self, covariates: pd.DataFrame) -> np.ndarray:
        """``(sites, fields)``."""
        return np.column_stack([field.model.prior_mean(covariates) for field in self.fields.values()])

    def _within_span(
        self, sites: Sites, points: np.ndarray, limited: list[str], *, is_map: bool
    ) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
        """The sites' covariates, levelled off beyond the stations' span.

        Then the indices of the sites that may lie beyond it, and their covariates clipped to it.
        """
        held = sites.covariates.to_numpy(float, copy=True)
        names = sites.covariates.columns
        columns = names.get_indexer(limited)
        beyond = np.arange(len(held) if limited else 0)
        clipped = held[beyond]
        if beyond.size:
            stations = self.domain.stations
            known = stations.points, stations.covariates[limited].to_numpy(float)
            values = held[:, columns]
            if is_map:
                beyond = Span.near_edge(points, values, *known)
            span = Span.around(points[beyond], *known)
            clipped = held[beyond]
            clipped[:, columns] = span.clipped(values[beyond])
            held[np.ix_(beyond, columns)] = span.levelled_off(values[beyond])
        return pd.DataFrame(held, columns=names, copy=False), beyond, pd.DataFrame(clipped, columns=names)

    def _prior_variance_between(self, covariates: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
        """``(sites, fields)``, of the difference that it makes to a site to have other covariates."""
        return np.column_stack([model.prior_variance_between(covariates, others) for model, _ in self.fields.values()])

    def _jobs(self, sites: Sites, shares: Shares | None) -> Iterator[_PatchJob]:
        """The patches that hold some of the sites: whole regions, or the tiles of dense ones."""
        if not self.domain.regions:
            return
        blend = self.domain.blend
        if shares is None:
            shares = blend.shares(sites.lon, sites.lat)
        is_complete = sites.complete
        coordinates = sites.coordinates
        stations = self.domain.stations.coordinates
        for name, (index, share) in shares.items():
            is_known = is_complete[index]
            index, share = index[is_known], share[is_known]
            if not index.size:
                continue
            south_west, north_east = np.reshape(blend.reach[name].bounds, (2, 2))
            is_within = ((stations >= south_west) & (stations <= north_east)).all(axis=1)
            tiles = tiles_of(stations[is_within], _MOST_IN_PATCH)
            for tile, (among, tile_share) in zip(tiles, tile_shares(tiles, coordinates[index]), strict=True):
                if among.size:
                    box = np.clip(tile.box + np.array([-tile.ramp, tile.ramp]), south_west, north_east)
                    yield _PatchJob(box, index[among], share[among] * tile_share)

    def describe(self) -> dict[str, dict[str, Any]]:
        """Each region's fitted parameters, for ``run.json``.

        They are its number of stations, the coefficients of the first field in its middle, and for every field the
        factor on the prior standard deviations of each variance component.
        """
        names = self.domain.regions
        coefficients = self._coefficients()
        centres = _centres(self.domain)
        factors = {}
        for name, (model, surfaces) in self.fields.items():
            factors[name] = pd.DataFrame(np.exp(surfaces(centres) / 2), index=names, columns=model.components)
        description = {}
        for region in names:
            description[region] = {
                "stations": len(self.domain.members[region]),
                "coefficients": coefficients.loc[region].to_dict(),
                "sd_factors": {name: table.loc[region].to_dict() for name, table in factors.items()},
            }
        return description

    def _coefficients(self) -> pd.DataFrame:
        """By region: the first field with all covariates at 0, and what one unit of each adds to that."""
        names = self.domain.regions
        covariates = next(iter(self.fields.values())).model.covariates
        zero_then_units = pd.DataFrame(np.eye(len(covariates) + 1)[:, 1:], columns=covariates)
        table = zero_then_units.reindex(columns=self.domain.stations.covariates.columns, fill_value=0)
        middles = [self.domain.land[name].representative_point().coords[0] for name in names]
        lon, lat = np.repeat(np.reshape(middles, (-1, 2)), len(table), axis=0).T
        sites = Sites(lon, lat, table.iloc[np.tile(table.index, len(names))])
        values = self._predict(sites, None, limited=[], is_map=False).mean[:, 0].reshape(len(names), len(table))
        values[:, 1:] -= values[:, :1]
        return pd.DataFrame(values, index=names, columns=["intercept", *covariates])


def _centres(domain: Domain) -> np.ndarray:
    """The middle ``(regions, 3)`` of each mapped region's land, in km."""
    middles = [domain.land[name].centroid.coords[0] for name in domain.regions]
    lon, lat = np.reshape(middles, (-1, 2)).T
    return earth_centred(lon, lat)


def _reml_regions(domain: Domain) -> tuple[list[np.ndarray], np.ndarray]:
    """The stations of each region in which REML is done, and the regions' centres."""
    if not domain.regions:
        points = domain.stations.points
        return [np.arange(len(points))], points.mean(axis=0, keepdims=True)
    centres = _centres(domain)
    # Each next region is the farthest from those before it.
    chosen = [0]
    while len(chosen) < min(len(centres), _MOST_REML_REGIONS):
        gaps = distances(centres, centres[chosen]).min(axis=1)
        gaps[chosen] = -1
        chosen.append(int(gaps.argmax()))
    chosen.sort()
    return [domain.sources(domain.regions[number]) for number in chosen], centres[chosen]
