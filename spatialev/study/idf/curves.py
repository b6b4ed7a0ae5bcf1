"""Depth-duration-frequency curves at some sites, in which depth rises and intensity falls with the duration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialev.errors import InputError
from spatialev.inference.results.estimate import annual_rate
from spatialev.models.durations import duration_names, minutes_of
from spatialev.study.idf.climate import Climate, Trend
from spatialev.study.idf.gauge_curves import USUAL_SHAPE
from spatialev.study.mapping.growth_curve import INDEX, SHAPE, GrowthCurves

# The prior of the shape, about its usual value. It holds one gauge's tail to what rain shows, and leaves a network's.
_SHAPE_SD = 0.1
# The slope of the log depth on the log duration keeps this far from 0 and from 1.
_LEAST_SLOPE = 0.005
# The tail slope is a finite difference, up to the level whose rate is this many times less.
RATE_STEP = 1.2


class LogDepths(NamedTuple):
    """The log depth, the root mean square of its error, and the log predictive depth, each ``(sites, durations)``."""

    mean: np.ndarray
    rmspe: np.ndarray
    predictive: np.ndarray


def period_of(rate: float) -> float:
    """The return period, by annual exceedance probability, of a level that is passed so many times a year."""
    return float(-1 / np.expm1(-rate))


class DurationCurves(NamedTuple):
    """The GEV of each site and duration at one value of the trend variable, and its trend.

    Attributes:
        mean: ``(sites, durations, 3)``, the index, the log growth and the shape.
        covariance: ``(sites, durations, 3, 3)``.
        reference: That value.
        is_extrapolated: ``(sites,)``, whether a covariate lies well outside what the gauges around span.
    """

    mean: np.ndarray
    covariance: np.ndarray
    trend: Trend
    reference: float
    is_extrapolated: np.ndarray

    def log_depths(self, period: float, climate: Climate) -> LogDepths:
        """Those of each duration by itself, which :func:`consistent` then holds to each other."""
        climate = climate.condensed()
        by_site_and_duration = self.mean.shape[:2]
        mean, covariance = _with_prior_shape(self.mean.reshape(-1, 3), self.covariance.reshape(-1, 3, 3))
        covariance[:, INDEX, INDEX] += self.trend.added_variance(climate).ravel()
        curves = GrowthCurves(mean, covariance, np.zeros(len(mean), bool))
        log_level = curves.log_level(period)
        tail_slope = curves.tail_slope(period, period_of(annual_rate(period) / RATE_STEP))
        shift = self.trend.shift(climate, self.reference, tail_slope.reshape(by_site_and_duration)).ravel()
        if len(climate.values) > 1:
            # That takes the tail for a straight line. One step of Newton's method takes in its bend.
            shifts = np.multiply.outer(climate.values - self.reference, self.trend.slope.ravel())
            rates = (curves.rate(log_level.mean + shift - each) for each in shifts)
            mean_rate = sum(weight * rate for weight, rate in zip(climate.weights, rates, strict=True))
            shift += np.log(mean_rate / curves.rate(log_level.mean)) / tail_slope
        found = log_level.mean + shift, log_level.rmspe, curves.log_predictive(period, log_level) + shift
        return LogDepths(*(part.reshape(by_site_and_duration) for part in found))


def _with_prior_shape(mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal posterior of the three parameters."""
    with_shape = covariance[:, :, SHAPE]
    gain = with_shape / (with_shape[:, [SHAPE]] + _SHAPE_SD**2)
    return mean + gain * (USUAL_SHAPE - mean[:, [SHAPE]]), covariance - gain[:, :, None] * with_shape[:, None]


def needed_for(wanted: Sequence[float], hours: np.ndarray, anchor: int) -> slice:
    """The durations from the anchor out to those that enclose the wanted ones, which must lie within all ``hours``."""
    minutes, known = minutes_of(wanted), minutes_of(hours)
    outside = np.asarray(wanted)[(minutes < known[0]) | (minutes > known[-1])]
    if outside.size:
        raise InputError(
            f"{duration_names(outside)} lies outside the durations that were fitted: {duration_names(hours)}"
        )
    first = int(np.searchsorted(known, minutes.min(), "right")) - 1
    last = int(np.searchsorted(known, minutes.max()))
    return slice(min(first, anchor), max(last, anchor) + 1)


def consistent(log_depth: np.ndarray, hours: np.ndarray, anchor: int | None, wanted: Sequence[float]) -> np.ndarray:
    """The log depths ``(sites, wanted)``, from those ``(sites, hours)`` of each duration by itself.

    They are built outward from the anchor, in straight pieces whose slope on the log duration lies between 0 and 1.
    Each is the median of three terms that rise with the period, and so rises with it too. Without an anchor they
    are left as they are.
    """
    if anchor is None:
        return interpolated(log_depth, hours, wanted)
    log_minutes = np.log(minutes_of(hours))
    built = log_depth.copy()
    for column in [*range(anchor + 1, len(hours)), *range(anchor - 1, -1, -1)]:
        inner = column - 1 if column > anchor else column + 1
        least, most = sorted((log_minutes[column] - log_minutes[inner]) * np.array([_LEAST_SLOPE, 1 - _LEAST_SLOPE]))
        built[:, column] = np.clip(built[:, column], built[:, inner] + least, built[:, inner] + most)
    return interpolated(built, hours, wanted)


def interpolated(values: np.ndarray, hours: np.ndarray, wanted: Sequence[float]) -> np.ndarray:
    """Values ``(sites, hours)`` at the wanted durations, along straight lines in the log duration."""
    log_wanted, log_known = np.log(minutes_of(wanted)), np.log(minutes_of(hours))
    weights = np.array([np.interp(log_wanted, log_known, unit) for unit in np.eye(len(hours))])
    return np.asarray(values @ weights)
