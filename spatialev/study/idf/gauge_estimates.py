"""Estimates at every gauge and duration, with errors that know that one storm sets several durations' maxima."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatialev.spatial.error_covariance import StationEstimates, pooled_covariance

# The correlation of two durations' errors falls by a factor e when one is this many times e as long. That is about
# what long records show, and it counts as this many years beside the network's own.
_USUAL_RANGE = 4.0
_PRIOR_YEARS = 20
# No mixture of durations is taken to have less than this share of the variance of one.
_LEAST_EIGENVALUE = 0.02
# Neighbours share storms, so a network's mean is about this many times less sure than if they did not.
_DESIGN_EFFECT = 2


class Smoothness(NamedTuple):
    """How a parameter varies with the log of the duration.

    Attributes:
        spans: The ratios of the longest duration to the shortest from which it has a slope, and a curvature.
        sd: Of what such a polynomial leaves of a network's mean.
    """

    spans: tuple[float, ...]
    sd: float


@dataclass(frozen=True, eq=False)
class GaugeEstimates:
    """Some fields at every gauge and duration.

    Attributes:
        value: ``(gauges, durations, fields)``; NaN where a gauge lacks a duration.
        covariance: ``(gauges, durations, fields, durations, fields)``, of the errors; 0 where it does.
        influence: ``(gauges, durations, fields, years)``, what each year adds to each error.
        loadings: ``(gauges, durations, years)``, as in :class:`StationEstimates`.
    """

    hours: np.ndarray
    value: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray
    loadings: np.ndarray

    @classmethod
    def of(
        cls,
        hours: np.ndarray,
        points: np.ndarray,
        value: np.ndarray,
        own_covariance: np.ndarray,
        influence: np.ndarray,
        weights: np.ndarray,
    ) -> GaugeEstimates:
        """Join the estimates of each duration. Their variances are pooled over neighbours, and their correlations
        between durations over the network.

        Args:
            points: ``(gauges, 3)`` in km.
            own_covariance: ``(gauges, durations, fields, fields)``.
            weights: ``(gauges, durations, years)``: how each year counts. The variance goes as one over their squares.
        """
        has = ~np.isnan(value[..., 0])
        size = (weights**2).sum(axis=2)
        root = np.zeros(own_covariance.shape)
        parts = np.zeros(influence.shape)
        for column, rows in enumerate(has.T):
            if rows.any():
                pooled = pooled_covariance(points[rows], own_covariance[rows, column], size[rows, column])
                root[rows, column] = np.linalg.cholesky(pooled)
                parts[rows, column] = np.linalg.solve(root[rows, column], influence[rows, column])
        loadings = np.where(has[..., None], weights, 0) / np.sqrt(np.where(has, size, 1))[..., None]
        overlap = loadings @ loadings.mT
        correlations = np.stack([_correlation(hours, part, overlap) for part in np.moveaxis(parts, 2, 0)])
        covariance = np.einsum("gafk,gbek,kab,gab->gafbe", root, root, correlations, overlap)
        return cls(hours, value, covariance, np.where(has[..., None, None], influence, 0), loadings)

    @property
    def has(self) -> np.ndarray:
        """``(gauges, durations)``: where there is an estimate."""
        return ~np.isnan(self.value[..., 0])

    def take(self, gauges: np.ndarray) -> GaugeEstimates:
        """The estimates of some gauges."""
        parts = self.value, self.covariance, self.influence, self.loadings
        return GaugeEstimates(self.hours, *(part[gauges] for part in parts))

    def within_durations(self) -> np.ndarray:
        """``(gauges, durations, fields, fields)``: the covariance of the errors at each duration."""
        return np.einsum("gafae->gafe", self.covariance)

    def at(self, column: int) -> tuple[list[StationEstimates], np.ndarray]:
        """Each field at one duration, which all gauges must have, and the covariance ``(gauges, fields, fields)``."""
        covariance = self.within_durations()[:, column]
        by_field = []
        for field in range(self.value.shape[2]):
            value, influence = self.value[:, column, field], self.influence[:, column, field]
            variance = covariance[:, field, field]
            by_field.append(StationEstimates(value, variance, influence, loadings=self.loadings[:, column]))
        return by_field, covariance

    def mixed(self, weights: np.ndarray) -> GaugeEstimates:
        """Linear combinations over the durations, with ``weights`` ``(gauges, fields, new durations, durations)``."""
        value = np.einsum("gfab,gbf->gaf", weights, np.nan_to_num(self.value))
        half = np.einsum("gfab,gbfce->gafce", weights, self.covariance)
        return replace(
            self,
            value=np.where(self.has[..., None], value, np.nan),
            covariance=np.einsum("gafce,gedc->gafde", half, weights),
            influence=(weights @ self.influence.swapaxes(1, 2)).swapaxes(1, 2),
        )

    def smoothed(self, smoothness: Sequence[Smoothness | None]) -> GaugeEstimates:
        """The estimates with some fields as polynomials in the log duration, fitted at each gauge by GLS.

        What those leave of the network's mean is put back, as far as it is more than noise.
        """
        identity = np.eye(len(self.hours)) * self.has[:, None]
        projections = [
            identity if each is None else self._projection(field, each) for field, each in enumerate(smoothness)
        ]
        projection = np.stack(projections, axis=1)
        residual_maker = identity[:, None] - projection
        residuals = self.mixed(residual_maker)
        variance = np.einsum("gaff->gaf", residuals.within_durations())
        own_variance = np.einsum("gaff->gaf", self.within_durations())
        # A polynomial through all of a gauge's durations leaves nothing to learn from.
        is_informative = variance > 1e-6 * own_variance
        precision = np.where(is_informative, 1 / np.where(is_informative, variance, 1), 0) / _DESIGN_EFFECT
        prior_precision = np.array([1.0 if each is None else each.sd**-2 for each in smoothness])
        common = (precision * np.nan_to_num(residuals.value)).sum(axis=0) / (precision.sum(axis=0) + prior_precision)
        smooth = self.mixed(projection)
        return replace(smooth, value=smooth.value + np.einsum("gfab,bf->gaf", residual_maker, common))

    def _projection(self, field: int, smoothness: Smoothness) -> np.ndarray:
        """``(gauges, durations, durations)``: the hat matrix of each gauge's polynomial."""
        projection = np.zeros((len(self.value), len(self.hours), len(self.hours)))
        patterns, pattern_of_gauge = np.unique(self.has, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            rows, columns = np.flatnonzero(pattern_of_gauge == number), np.flatnonzero(pattern)
            if not columns.size:
                continue
            hours = self.hours[columns]
            n_terms = min(1 + np.searchsorted(smoothness.spans, hours[-1] / hours[0], "right"), len(hours))
            design = np.vander(np.log(hours) - np.log(hours).mean(), int(n_terms))
            cells = np.ix_(rows, columns, columns)
            weighted = np.linalg.solve(self.covariance[:, :, field, :, field][cells], design)
            projection[cells] = design @ np.linalg.solve(design.T @ weighted, weighted.mT)
        return projection


def _correlation(hours: np.ndarray, influence: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """That of the errors between durations, in the same years, from influences ``(gauges, durations, years)``."""
    lengths = np.linalg.norm(influence, axis=2, keepdims=True)
    directions = influence / np.where(lengths > 0, lengths, 1)
    is_observed = (influence != 0).astype(float)
    n_common = is_observed @ is_observed.mT
    usual = np.exp(-np.abs(np.log(hours[:, None] / hours)) / _USUAL_RANGE)
    products = (n_common * overlap * (directions @ directions.mT)).sum(axis=0) + _PRIOR_YEARS * usual
    correlation = products / ((n_common * overlap**2).sum(axis=0) + _PRIOR_YEARS)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    definite = (vectors * eigenvalues.clip(_LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray(definite / np.sqrt(np.outer(np.diag(definite), np.diag(definite))))
