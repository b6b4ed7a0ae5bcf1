"""What each year contributes to the error of a station's estimates.

Years are close to independent, and gauges share them. The covariance between the errors at any two gauges is
therefore the sum over years of the products of their influences, whatever storms lie behind it.
"""

from __future__ import annotations

from dataclasses import replace

import jax
import numpy as np
from jax import Array

from spatialev.inference.newton import batches
from spatialev.inference.station_solver import BATCH, StationFits
from spatialev.models.days import Days
from spatialev.models.design import padded_size
from spatialev.models.likelihood import Likelihood, Terms
from spatialev.models.seasonal import Timeline


@jax.jit
def _scores(by_year: Likelihood, theta: Array) -> Array:
    return by_year.group_derivatives(theta)[1]


def yearly_influence(fits: StationFits, days: Days) -> np.ndarray:
    """``(stations, years, size)``: minus each year's score through the inverse Hessian, in the units of the data."""
    count = len(fits.status)
    by_year = replace(fits.likelihood, density=_by_year(fits.likelihood.density, days))
    theta = fits.solution.theta
    groups = batches(np.arange(count), BATCH)
    scores = np.concatenate([np.asarray(_scores(by_year.take(full), theta[full]))[: len(few)] for few, full in groups])
    # A penalty leaves the scores a sum other than 0, which is no part of their scatter.
    scores -= scores.mean(axis=1, keepdims=True)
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


def _by_year(density: Terms, days: Days) -> Terms:
    """Exceedances are in order of time, so each year's are one stretch of them."""
    station = np.arange(len(density.rows))[:, None]
    cell = (station * len(days.years) + days.year[density.rows] - days.first)[density.weight > 0]
    counts = np.bincount(cell, minlength=len(station) * len(days.years)).reshape(len(station), -1, 1)
    within = np.arange(padded_size(counts.max(), least=48))
    used = within < counts
    slots = station[..., None], np.where(used, counts.cumsum(axis=1) - counts + within, 0)
    return Terms(density.design, density.value[slots], used.astype(float), density.rows[slots])
