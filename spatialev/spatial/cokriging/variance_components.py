"""REML for the variance components of all regions at once, and the smooth surfaces that join the regions' values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from spatialev.parallel import in_threads
from spatialev.spatial.cokriging.gls import JointGls
from spatialev.spatial.cokriging.joint_estimates import JointEstimates
from spatialev.spatial.cokriging.terms import FieldModel
from spatialev.spatial.covariance import distances
from spatialev.spatial.domain import Sites

# The prior of the log of a factor on a variance is normal. A whole network's standard deviations may well be half or
# twice those of the terms, and a region's may differ from the network's by a further factor of 1.6.
_NETWORK_SD = 1.4
_REGIONAL_SD = 1.0
# Regions this far apart, as a mountain range and the plain beside it are, have little of that difference in common.
_REGIONAL_RANGE_KM = 1500.0
# The search ends when it could gain under this much deviance, which changes no prediction that anyone would notice.
_GRADIENT_TOLERANCE = 0.1
_MOST_STEPS = 30
# A region's value fades over this share of the distance to the next. Wider would blur mountains into plains, and
# narrower would show where one region gives way to another.
_BANDWIDTH = 0.5


class _Slopes(NamedTuple):
    """A deviance, with its gradient and its approximate Hessian in the logs of the factors."""

    deviance: float
    gradient: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True, eq=False)
class RegionLikelihood:
    """The restricted likelihood of some stations, within which the variance components are taken as constant.

    Attributes:
        value: ``(stations, fields)``, less the prior mean.
        known: The covariance of the errors and of the terms whose variance is fixed, field after field.
        blocks: For each component, the rows of its field.
        covariances: For each component, ``(stations, stations)`` at a factor of 1.
    """

    value: np.ndarray
    known: np.ndarray
    blocks: list[slice]
    covariances: list[np.ndarray]

    @classmethod
    def of(cls, model: FieldModel, stations: Sites, estimates: JointEstimates) -> RegionLikelihood:
        """The likelihood of the estimates at these stations."""
        n_stations = len(stations.lon)
        distance = distances(stations.points)
        correlations = model.correlations(distance)
        amplitudes = model.amplitudes(stations.covariates)
        fields = np.array([term.field for term in model.terms])
        components = np.array([term.component or "" for term in model.terms])
        rows = [slice(field * n_stations, (field + 1) * n_stations) for field in range(model.n_fields)]

        known = estimates.error_covariance(distance)
        for field, block in enumerate(rows):
            is_fixed = (fields == field) & (components == "")
            known[block, block] += model.covariance(is_fixed, amplitudes, amplitudes, correlations)
        blocks = []
        covariances = []
        for name in model.components:
            is_included = components == name
            blocks.append(rows[fields[is_included][0]])
            covariances.append(model.covariance(is_included, amplitudes, amplitudes, correlations))
        return cls(estimates.value - model.prior_mean(stations.covariates), known, blocks, covariances)

    def gls(self, log_factors: np.ndarray) -> JointGls:
        """The GLS fit of the fields' constants under these factors."""
        total = self.known.copy()
        for block, covariance, log_factor in zip(self.blocks, self.covariances, log_factors, strict=True):
            total[block, block] += np.exp(log_factor) * covariance
        return JointGls.fit(total, self.value)

    def slopes(self, log_factors: np.ndarray) -> _Slopes:
        """The deviance, its exact gradient, and the average information of Gilmour, Thompson and Cullis (1995)."""
        gls = self.gls(log_factors)
        projection = gls.projection()
        traces = np.empty(len(log_factors))
        changes = np.zeros((len(log_factors), len(gls.dual)))
        for number, (block, covariance) in enumerate(zip(self.blocks, self.covariances, strict=True)):
            traces[number] = np.sum(projection[block, block] * covariance)
            changes[number, block] = covariance @ gls.dual[block]
        factors = np.exp(log_factors)
        changes *= factors[:, None]
        gradient = factors * traces - changes @ gls.dual
        return _Slopes(gls.deviance, gradient, hessian=changes @ projection @ changes.T)


@dataclass(frozen=True, eq=False)
class VarianceSurfaces:
    """The factor on each variance component at any place, as a kernel mean of its logs in the regions.

    Attributes:
        centres: ``(regions, 3)`` in km.
        log_factors: ``(regions, components)``.
    """

    centres: np.ndarray
    log_factors: np.ndarray

    @classmethod
    def fit(cls, likelihoods: Sequence[RegionLikelihood], weights: np.ndarray, centres: np.ndarray) -> VarianceSurfaces:
        """The posterior mean of every factor, by Laplace's approximation.

        The mode would be too low where the stations are few, and REML by itself often finds that nothing varies.

        Args:
            weights: ``(regions,)``, on each region's deviance: under 1 if its stations count in others too.
        """
        posterior = _Posterior(likelihoods, weights, centres)
        options = {"gtol": _GRADIENT_TOLERANCE, "maxiter": _MOST_STEPS, "initial_trust_radius": 3.0}
        result = optimize.minimize(
            lambda scores: posterior.at(scores).deviance,
            np.zeros(len(posterior.prior_root)),
            jac=lambda scores: posterior.at(scores).gradient,
            hess=lambda scores: posterior.at(scores).hessian,
            method="trust-exact",
            options=options,
        )
        root = posterior.prior_root
        # A deviance is twice a negative log density.
        precision = posterior.at(result.x).hessian / 2
        variances = np.sum(root * linalg.solve(precision, root.T, assume_a="pos").T, axis=1)
        log_means = root @ result.x + variances / 2
        return cls(centres, log_means.reshape(len(centres), -1))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The logs of the factors ``(points, components)`` at points ``(n, 3)`` in km."""
        apart = distances(self.centres)
        # Regions with one centre, and a single region, have no spacing, and any will do.
        gaps = np.where(apart > 0, apart, apart.max() + 1).min(axis=1)
        bandwidth = _BANDWIDTH * np.median(gaps)
        scaled = distances(points, self.centres) / bandwidth
        return special.softmax(-(scaled**2) / 2, axis=1) @ self.log_factors


class _Posterior:
    """Minus twice the log posterior of all the factors, as a function of scores whose prior is standard normal."""

    def __init__(self, likelihoods: Sequence[RegionLikelihood], weights: np.ndarray, centres: np.ndarray) -> None:
        self._likelihoods = likelihoods
        self._weights = weights
        regional = np.exp(-distances(centres) / _REGIONAL_RANGE_KM)
        # The jitter serves regions with one centre.
        covariance = _NETWORK_SD**2 + _REGIONAL_SD**2 * regional + 1e-6 * np.eye(len(centres))
        if len(centres) == 1:
            covariance = np.array([[_NETWORK_SD**2]])
        n_components = len(likelihoods[0].blocks)
        self.prior_root = np.kron(np.linalg.cholesky(covariance), np.eye(n_components))
        self._known: dict[bytes, _Slopes] = {}

    def at(self, scores: np.ndarray) -> _Slopes:
        """The value and its slopes. The optimiser asks for each by itself, so they are remembered."""
        key = scores.tobytes()
        if key not in self._known:
            self._known[key] = self._evaluate(scores)
        return self._known[key]

    def _evaluate(self, scores: np.ndarray) -> _Slopes:
        root = self.prior_root
        n_regions = len(self._likelihoods)
        log_factors = (root @ scores).reshape(n_regions, -1)

        def in_region(number: int) -> _Slopes:
            slopes = self._likelihoods[number].slopes(log_factors[number])
            return _Slopes(*(self._weights[number] * part for part in slopes))

        deviances, gradients, hessians = zip(*in_threads(in_region, range(n_regions)), strict=True)
        return _Slopes(
            deviance=sum(deviances) + scores @ scores,
            gradient=root.T @ np.concatenate(gradients) + 2 * scores,
            hessian=root.T @ linalg.block_diag(*hessians) @ root + 2 * np.eye(len(scores)),
        )
