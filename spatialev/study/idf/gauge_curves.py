"""The GEV of each gauge's maxima at each duration, as an index, a growth and a shape that can be averaged.

Maximum likelihood often fails on ten or twenty maxima, so the shape gets a normal penalty. One step of Fisher scoring
then takes the penalty out again, since a mean of many gauges must not keep what each was given. The estimates always
exist. In 25 years they still lean a sixth of the way to the usual shape.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from spatialev.inference.mle.batch_gev import gumbel_moments, stationary_design
from spatialev.inference.mle.newton import minimize
from spatialev.inference.results.estimate import annual_rate
from spatialev.models.autodiff.kernel import row_derivatives
from spatialev.models.gev import from_reduced
from spatialev.models.likelihood import Likelihood, Terms
from spatialev.study.idf.gauge_estimates import GaugeEstimates, Smoothness
from spatialev.study.mapping.growth_curve import GROWTH_PERIOD, INDEX_PERIOD, SHAPE

# Long records of rain have shapes near this at all durations (Papalexiou and Koutsoyiannis 2013).
USUAL_SHAPE = 0.1
_PENALTY_SD = 0.15
# For records of so many years: the bias of the index, the log growth and the shape times that length, and their
# variance over that of the Fisher information. All are from 20,000 simulated GEVs with the usual shape.
_LENGTHS = (5, 10, 25, 70)
_BIAS = ((-0.04, -0.06, -0.06, -0.04), (-0.94, -1.03, -1.38, -1.65), (0.15, 0.02, -0.2, -0.35))
_EXCESS_VARIANCE = ((1.29, 1.14, 1.09, 1.04), (0.72, 0.8, 1.0, 1.06), (0.58, 0.78, 1.0, 1.08))
# The index is not smoothed. The growth is a parabola over the widest spans, and the shape at most a line.
_SMOOTHNESS = (None, Smoothness(spans=(3, 30), sd=0.03), Smoothness(spans=(12,), sd=0.015))
_FIRST_DAMPING = 0.01
# For central differences of quantities of order 1.
_STEP = 1e-5
# Gumbel variates, over which the Fisher information is summed.
_VARIATES = np.linspace(-3, 30, 3301)


class GevEstimates(NamedTuple):
    """The index, log growth and shape of each series; NaN without a fit.

    Attributes:
        value: ``(series, 3)``.
        covariance: ``(series, 3, 3)``.
        influence: ``(series, 3, years)``.
    """

    value: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray


def gauge_curves(hours: np.ndarray, points: np.ndarray, depth: np.ndarray) -> GaugeEstimates:
    """The estimates from maxima ``(gauges, durations, years)``, with the growth and shape smoothed over durations."""
    found = gev_estimates(depth.reshape(-1, depth.shape[2]))
    value, covariance, influence = (part.reshape(*depth.shape[:2], *part.shape[1:]) for part in found)
    weights = (~np.isnan(depth)).astype(float)
    return GaugeEstimates.of(hours, points, value, covariance, influence, weights).smoothed(_SMOOTHNESS)


def prepare_fits() -> None:
    """Compile what the fits will need, while something else is done."""
    gev_estimates(np.arange(1.0, 6.0)[None])


def gev_estimates(maxima: np.ndarray) -> GevEstimates:
    """Those of the rows of ``(series, years)``, with NaN where missing."""
    n_series, n_years = maxima.shape
    found = GevEstimates(np.full((n_series, 3), np.nan), np.zeros((n_series, 3, 3)), np.zeros((n_series, 3, n_years)))
    rows = np.flatnonzero(np.fmax.reduce(maxima, axis=1) > np.fmin.reduce(maxima, axis=1))
    if not rows.size:
        return found
    # Each row's values come first, so that years without any take no room in the batch.
    order = np.argsort(np.isnan(maxima[rows]), axis=1, kind="stable")
    n = (~np.isnan(maxima[rows])).sum(axis=1)
    order = order[:, : n.max()]
    values = np.take_along_axis(maxima[rows], order, axis=1)
    centre, spread = gumbel_moments(values)
    is_observed = ~np.isnan(values)
    standard = np.nan_to_num((values - centre[:, None]) / spread[:, None])
    theta, is_fitted = _penalised(standard, is_observed.astype(float))

    location, scale, shape = centre + spread * theta[:, 0], spread * np.exp(theta[:, 1]), theta[:, 2]
    with np.errstate(invalid="ignore"):
        value, jacobian = _curve_and_slopes(location, scale, shape)
    to_curve = jacobian @ _inverse_information() / n[:, None, None]
    value += to_curve[:, :, SHAPE] * ((shape - USUAL_SHAPE) / _PENALTY_SD**2)[:, None]
    value -= np.column_stack([np.interp(n, _LENGTHS, bias) / n for bias in _BIAS])
    inflation = np.column_stack([np.interp(n, _LENGTHS, excess) for excess in _EXCESS_VARIANCE]) ** 0.5

    parameters = theta[:, :1], theta[:, 1:2], theta[:, 2:]
    slopes = row_derivatives(standard, parameters, intensity=is_observed, density=is_observed, order=1)[1:]
    slopes[0] *= np.exp(theta[:, 1:2])
    centred = (slopes - slopes.sum(axis=2, keepdims=True) / n[:, None]) * is_observed
    influence = np.zeros((len(rows), 3, n_years))
    np.put_along_axis(influence, order[:, None], -to_curve @ centred.swapaxes(0, 1), axis=2)

    is_fitted &= np.isfinite(value).all(axis=1)
    covariance = to_curve @ jacobian.mT * inflation[:, :, None] * inflation[:, None]
    for whole, part in zip(found, (value, covariance, influence), strict=True):
        whole[rows[is_fitted]] = part[is_fitted]
    return found


def _penalised(standard: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The location, log scale and shape ``(series, 3)`` of values in standard units, and whether they were found."""
    terms = Terms(stationary_design(standard.shape[1], gumbel=False), standard, weight)
    zeros = np.zeros((len(standard), 3))
    penalty = {"precision": zeros + np.array([0, 0, _PENALTY_SD**-2]), "centre": zeros + np.array([0, 0, USUAL_SHAPE])}
    likelihood = replace(Likelihood.plain(None, terms, maxima=True), **penalty)
    solution = minimize(likelihood, zeros, damping=_FIRST_DAMPING)
    return solution.theta, solution.converged & (np.abs(solution.theta[:, SHAPE]) < 1)


def _curve(location: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """``(series, 3)``: the index, the log growth and the shape."""
    periods = INDEX_PERIOD, GROWTH_PERIOD
    low, high = (from_reduced(-np.log(annual_rate(period)), location, scale, shape) for period in periods)
    return np.column_stack([np.log(low), np.log(np.log(high / low)), shape])


def _curve_and_slopes(location: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those, and their slopes ``(series, 3, 3)`` in the location counted in scales, the log scale and the shape."""

    def moved(step: np.ndarray) -> np.ndarray:
        return _curve(location + scale * step[0], scale * np.exp(step[1]), shape + step[2])

    differences = [moved(step) - moved(-step) for step in _STEP * np.eye(3)]
    return _curve(location, scale, shape), np.stack(differences, axis=2) / (2 * _STEP)


@cache
def _inverse_information() -> np.ndarray:
    """The covariance of the estimates from one maximum with the usual shape, in the coordinates of those slopes."""
    values = from_reduced(_VARIATES, 0.0, 1.0, USUAL_SHAPE)
    slopes = row_derivatives(values, (0.0, 0.0, USUAL_SHAPE), intensity=1.0, density=1.0, order=1)[1:]
    density = np.exp(-_VARIATES - np.exp(-_VARIATES))
    return np.linalg.inv((slopes * density / density.sum()) @ slopes.T)
