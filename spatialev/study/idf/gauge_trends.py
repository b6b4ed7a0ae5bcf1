"""Each gauge's trend at each duration: the regression of its log maxima on time, or on a covariate.

The whole distribution is taken to change by one factor, as in the index-flood method. Maxima alone could not tell a
trend in their spread from noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.models.durations import HOURS_A_DAY
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.study.idf.gauge_estimates import GaugeEstimates, Smoothness

# A trend from fewer years is mostly one wet or dry spell.
LEAST_YEARS = 10
# In a desert a year's maximum may be 0. Before its log is taken it is raised to this share of the gauge's mean.
_FLOOR = 0.1
_SMOOTHNESS = (Smoothness(spans=(1,), sd=0.03),)
# The prior standard deviation of the difference between an hour's and a day's change, over one span of the trend
# variable. It is that of 7% and 14% a degree, over two degrees. Its square grows with the log of the durations' ratio.
_HOUR_TO_DAY_SD = 0.14


class GaugeTrends(NamedTuple):
    """Slopes of the log maxima, with CR2 errors by year.

    Attributes:
        own: Those of each duration by itself.
        dof: ``(gauges, durations)``, of a variance that is summed over the years.
    """

    own: GaugeEstimates
    dof: np.ndarray

    @classmethod
    def of(cls, hours: np.ndarray, points: np.ndarray, depth: np.ndarray, t: np.ndarray) -> GaugeTrends:
        """From maxima ``(gauges, durations, years)`` and each year's value of the trend variable."""
        is_observed = ~np.isnan(depth)
        n = np.maximum(is_observed.sum(axis=2, keepdims=True), LEAST_YEARS - 1)
        x, y = _centred(t, is_observed), log_anomalies(depth)
        has_trend = (
            (n >= LEAST_YEARS) & (np.ptp(x, axis=2, keepdims=True) > 1e-9) & (y**2).sum(2, keepdims=True).astype(bool)
        )
        squares = np.where(has_trend, (x**2).sum(axis=2, keepdims=True), 1)
        slope = (x * y).sum(axis=2, keepdims=True) / squares
        residuals = y - slope * x
        variance = (residuals**2).sum(axis=2, keepdims=True) / (n - 2) / squares
        has_trend &= variance > 1e-12
        leverage = np.where(has_trend, np.minimum(1 / n + x**2 / squares, 0.99), 0)
        influence = x / squares * residuals / np.sqrt(1 - leverage)
        # Satterthwaite's, less the share of the two coefficients.
        dof = (n - 2) / n * squares**2 / np.where(has_trend, (x**4).sum(axis=2, keepdims=True), 1)
        value = np.where(has_trend, slope, np.nan)
        own = GaugeEstimates.of(hours, points, value, variance[..., None], influence[:, :, None], x)
        return cls(own, dof[..., 0])

    def smoothed(self) -> GaugeEstimates:
        """The slopes as a line in the log duration."""
        return self.own.smoothed(_SMOOTHNESS)

    def changes(self, column: int, rise: float) -> StationEstimates:
        """One duration's log ratios over so much of the trend variable; NaN at the gauges without one."""
        (slopes,), _ = self.own.at(column)
        assert slopes.influence is not None
        return StationEstimates(
            rise * slopes.value,
            rise**2 * slopes.variance,
            rise * slopes.influence,
            self.dof[:, column],
            slopes.loadings,
        )


def with_anchor(
    slope: np.ndarray, variance: np.ndarray, hours: np.ndarray, anchor: int
) -> tuple[np.ndarray, np.ndarray]:
    """Slopes ``(sites, durations)`` and their variances, each shrunk toward that of the best known duration.

    A few years of hours cannot carry a depth through decades by themselves. A slope that is NaN takes the anchor's.
    """
    difference = _HOUR_TO_DAY_SD**2 * np.abs(np.log(hours / hours[anchor])) / np.log(HOURS_A_DAY)
    of_anchor, anchor_variance = slope[:, [anchor]], variance[:, [anchor]]
    weight = np.where(np.isnan(slope), 1, variance / (variance + anchor_variance + difference))
    slope = weight * of_anchor + (1 - weight) * np.nan_to_num(slope)
    # Two durations share their storms, so their errors are not taken to cancel.
    sd = weight * anchor_variance**0.5 + (1 - weight) * np.nan_to_num(variance) ** 0.5
    return slope, sd**2 + weight**2 * difference


def log_anomalies(depth: np.ndarray) -> np.ndarray:
    """The log maxima ``(gauges, durations, years)`` less their mean over the years; 0 where missing."""
    is_observed = ~np.isnan(depth)
    floor = _FLOOR * _mean(depth, is_observed) + np.finfo(float).tiny
    return _centred(np.log(np.maximum(depth, floor)), is_observed)


def _centred(values: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    return np.where(is_observed, values - _mean(values, is_observed), 0)


def _mean(values: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    n = is_observed.sum(axis=2, keepdims=True)
    return np.asarray(np.where(is_observed, values, 0).sum(axis=2, keepdims=True) / np.maximum(n, 1))
