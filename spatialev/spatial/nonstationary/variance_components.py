"""REML for the variance components of all regions at once, and the smooth surfaces that join the regions' values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from spatialev.parallel import in_threads
from spatialev.spatial.covariance import distances
from spatialev.spatial.nonstationary.gls import ConstantGls
from spatialev.spatial.nonstationary.terms import EXCESS_ERROR, Correlations, FieldModel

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
        value: ``(stations,)``, less the prior mean.
        known: The covariance of the errors and of the terms whose variance is fixed.
        covariances: ``(components, stations, stations)``, each at a factor of 1.
    """

    value: np.ndarray
    known: np.ndarray
    covariances: np.ndarray

    @classmethod
    def of(
        cls,
        model: FieldModel,
        covariates: pd.DataFrame,
        value: np.ndarray,
        error: np.ndarray,
        correlations: Correlations,
    ) -> RegionLikelihood:
        """The likelihood of values whose errors have the covariance ``error``."""
        amplitudes = model.amplitudes(covariates)

        def covariance_of(component: str | None) -> np.ndarray:
            if component == EXCESS_ERROR:
                return np.diag(model.excess_error * np.diag(error))
            included = amplitudes * [term.component == component for term in model.terms]
            return model.covariance(included, included, correlations)

        covariances = np.array([covariance_of(component) for component in model.components])
        return cls(value - model.prior_mean(covariates), error + covariance_of(None), covariances)

    def gls(self, log_factors: np.ndarray) -> ConstantGls:
        """The GLS fit under these factors."""
        return ConstantGls.fit(self.known + np.tensordot(np.exp(log_factors), self.covariances, 1), self.value)

    def slopes(self, log_factors: np.ndarray) -> _Slopes:
        """The deviance, its exact gradient, and the average information of Gilmour, Thompson and Cullis (1995)."""
        gls = self.gls(log_factors)
        projection = gls.projection()
        factors = np.exp(log_factors)
        traces = factors * np.tensordot(self.covariances, projection, 2)
        changes = factors[:, None] * (self.covariances @ gls.dual)
        return _Slopes(gls.deviance, gradient=traces - changes @ gls.dual, hessian=changes @ projection @ changes.T)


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
        Where they only bound a variance from above, the approximation errs on the high side, by up to twice.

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
        exponents = distances(self.centres, points) ** 2 / (-2 * bandwidth**2)
        # The nearest centre gets a weight of 1, so that not all can underflow.
        weights = np.exp(exponents - exponents.max(axis=0))
        return (self.log_factors.T @ weights / weights.sum(axis=0)).T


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
        n_components = len(likelihoods[0].covariances)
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
