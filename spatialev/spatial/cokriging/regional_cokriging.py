"""Fields over a domain: REML in each region, one covariance that joins them, and cokriging region by region."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialev.parallel import in_threads
from spatialev.spatial.blending import Shares
from spatialev.spatial.cokriging.joint_estimates import JointEstimates, sample_with_neighbours
from spatialev.spatial.cokriging.patches import Network, Patch, groups_around
from spatialev.spatial.cokriging.span import Span
from spatialev.spatial.cokriging.terms import FieldModel
from spatialev.spatial.cokriging.variance_components import RegionLikelihood, VarianceSurfaces
from spatialev.spatial.covariance import distances, earth_centred
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.tiles import tile_shares, tiles_of

# REML takes at most so many of a region's stations. Its cost grows with their cube, and other regions help out.
_MOST_IN_REML = 200
# Of very many regions, such as counties, this many are enough to show how the variances change.
_MOST_REML_REGIONS = 40
# A region with more stations is cut into tiles, since the cost of each site's error grows with their square.
_MOST_IN_PATCH = 200
# The distances at which a study's record gives the correlation of errors.
_DESCRIBED_KM = (10, 30, 100, 300)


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


@dataclass(frozen=True, eq=False)
class RegionalCokriging:
    """Several fields, predicted together from estimates at the domain's stations.

    Attributes:
        limited: The names of the covariates whose effect levels off beyond the stations' span.
    """

    domain: Domain
    estimates: JointEstimates
    model: FieldModel
    surfaces: VarianceSurfaces
    limited: list[str]

    @classmethod
    def fit(cls, domain: Domain, estimates: JointEstimates, model: FieldModel, limited: list[str]) -> RegionalCokriging:
        """Estimate the variance components in each of the domain's regions."""
        stations = domain.stations
        regions, centres = _reml_regions(domain)
        samples = []
        for index in regions:
            samples.append(index[sample_with_neighbours(stations.points[index], _MOST_IN_REML)])
        times_used = np.bincount(np.concatenate(samples))
        weights = np.array([np.mean(1 / times_used[sample]) for sample in samples])

        def likelihood_of(sample: np.ndarray) -> RegionLikelihood:
            return RegionLikelihood.of(model, stations.take(sample), estimates.take(sample))

        likelihoods = list(in_threads(likelihood_of, samples))
        return cls(domain, estimates, model, VarianceSurfaces.fit(likelihoods, weights, centres), limited)

    @cached_property
    def _network(self) -> Network:
        stations = self.domain.stations
        amplitudes = self.model.amplitudes(stations.covariates, self.surfaces(stations.points))
        anomalies = self.estimates.value - self.model.prior_mean(stations.covariates)
        return Network(stations.coordinates, stations.points, amplitudes, replace(self.estimates, value=anomalies))

    def predict(self, sites: Sites, shares: Shares | None = None) -> JointPrediction:
        """The fields at these sites, blended across the regions' overlaps.

        Args:
            shares: The blend's weights at these sites, to save finding them again.
        """
        n_sites = len(sites.lon)
        n_fields = self.model.n_fields
        points = sites.points
        held, clipped = self._within_span(sites)
        amplitudes = self.model.amplitudes(held, self.surfaces(points))
        network = self._network

        def in_patch(job: _PatchJob) -> tuple[_PatchJob, np.ndarray, np.ndarray]:
            patch = Patch.fit(self.model, network, groups_around(job.box, network.coordinates))
            return job, *patch.predict(points[job.sites], amplitudes[job.sites])

        mean = self.model.prior_mean(sites.covariates)
        covariance = np.zeros((n_sites, n_fields, n_fields))
        is_covered = np.zeros(n_sites, bool)
        for job, own_mean, own_covariance in in_threads(in_patch, self._jobs(sites, shares)):
            mean[job.sites] += job.share[:, None] * own_mean
            covariance[job.sites] += job.share[:, None, None] * own_covariance
            is_covered[job.sites] = True

        # The stations say nothing of the effect of what was held back, so its coefficients keep their priors.
        held_back = self._prior_variance_between(sites.covariates, held)
        covariance += held_back[:, :, None] * np.eye(n_fields)
        prediction = JointPrediction(mean, covariance, self._prior_variance_between(sites.covariates, clipped))
        for part in prediction:
            part[~is_covered] = np.nan
        return prediction

    def _within_span(self, sites: Sites) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The sites' covariates levelled off beyond the stations' span, and clipped to it."""
        held = sites.covariates.astype(float)
        clipped = held.copy()
        if self.limited:
            stations = self.domain.stations
            span = Span.around(sites.points, stations.points, stations.covariates[self.limited].to_numpy(float))
            values = held[self.limited].to_numpy(copy=True)
            held[self.limited] = span.levelled_off(values)
            clipped[self.limited] = span.clipped(values)
        return held, clipped

    def _prior_variance_between(self, covariates: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
        """``(sites, fields)``, of the difference that it makes to a site to have other covariates."""
        difference = self.model.amplitudes(covariates) - self.model.amplitudes(others)
        return difference**2 @ self.model.membership

    def _jobs(self, sites: Sites, shares: Shares | None) -> Iterator[_PatchJob]:
        """The patches that hold some of the sites: whole regions, or the tiles of dense ones."""
        if not self.domain.regions:
            return
        blend = self.domain.blend
        if shares is None:
            shares = blend.shares(sites.lon, sites.lat)
        is_complete = sites.complete
        coordinates = sites.coordinates
        stations = self._network.coordinates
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

    def describe(self, field_names: tuple[str, ...]) -> dict[str, Any]:
        """The fitted parameters, for ``run.json``: each component's factor on the prior standard deviations."""
        names = self.domain.regions
        factors = np.exp(self.surfaces(_centres(self.domain)) / 2)
        by_region = pd.DataFrame(factors, index=names, columns=self.model.components)
        labels = [str(km) for km in _DESCRIBED_KM]
        correlations = {}
        for name, correlation_at in zip(field_names, self.estimates.correlations, strict=True):
            correlations[name] = dict(zip(labels, correlation_at(np.array(_DESCRIBED_KM)).tolist(), strict=True))
        return {
            "covariates": self.model.covariates,
            "sd_factors": by_region.to_dict("index"),
            "error_correlation_at_km": correlations,
        }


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
