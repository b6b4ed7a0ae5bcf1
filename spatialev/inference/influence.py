"""What each year contributes to the error of a station's estimates.

Years are close to independent, and gauges share them. The covariance between the errors at any two gauges is
therefore the sum over years of the products of their influences, whatever storms lie behind it.
"""

from __future__ import annotations

import numpy as np

from spatialev.inference.station_solver import StationFits
from spatialev.models.seasonal import Timeline


def yearly_influence(fits: StationFits) -> np.ndarray:
    """``(stations, years, size)``: minus each year's score through the inverse Hessian, in the units of the data."""
    # A penalty leaves the scores a sum other than 0, which is no part of their scatter.
    scores = fits.solution.scores - fits.solution.scores.mean(axis=1, keepdims=True)
    return -(scores / fits.factor[:, None]) @ fits.cov


def small_sample(timeline: Timeline, *, trend: bool) -> tuple[np.ndarray, float]:
    """For few years: a matrix to multiply the yearly influences by, and the degrees of freedom of their squares.

    It follows from the regression of years on the trend variable alone; nothing is estimated from the data.

    - A year's own curvature is part of the Hessian, which gives its influence on a change a small mean in proportion
      to the trend variable. That mean is the same at every gauge and would pass for shared storms, so it is removed.
    - The fit leans toward each year, most of all the first and the last, so that its scores come out too small.
      Bell and McCaffrey's factors restore them, and the total is scaled to be unbiased for a linear model.

    Args:
        trend: Whether the quantity is a change along the trend variable, or an average over it.
    """
    t = timeline.coordinates[1][timeline.days.by_year[:, 180]]
    design = np.vander(t, 2 if timeline.model.has_trend else 1, increasing=True)
    solver = np.linalg.pinv(design)
    residual = np.eye(len(t)) - design @ solver
    weight = solver[-1] if trend else design.mean(axis=0) @ solver
    correction = (residual if trend else np.eye(len(t))) / np.sqrt(np.maximum(np.diag(residual), 1e-6))
    from_noise = residual * weight @ correction
    moments = from_noise @ from_noise.T
    return correction * np.sqrt(weight @ weight / np.trace(moments)), float(np.trace(moments) ** 2 / (moments**2).sum())
