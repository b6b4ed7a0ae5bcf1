"""GEV fits to thousands of series of block maxima at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.inference.mle.newton import minimize
from spatialev.models.design_matrix import Design
from spatialev.models.gev import from_reduced
from spatialev.models.likelihood import Likelihood, Terms

# Three parameters need a few more values than that.
_LEAST_VALUES = 5
# The start is only a Gumbel fit by moments, from which a full Newton step could leave the support.
_FIRST_DAMPING = 0.01


class MaximaFits(NamedTuple):
    """GEV parameters and negative log-likelihoods ``(series,)``; NaN where the likelihood has no regular maximum."""

    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    nllh: np.ndarray

    def level(self, rate: float) -> np.ndarray:
        """The level that is passed ``rate`` times a year."""
        reduced_level = -np.log(rate)
        return from_reduced(reduced_level, self.location, self.scale, self.shape)


def gumbel_moments(values: np.ndarray, ddof: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The Gumbel location and scale that match the mean and variance along the last axis, with NaN for missing."""
    scale = np.nanstd(values, axis=-1, ddof=ddof) * np.sqrt(6) / np.pi
    location = np.nanmean(values, axis=-1) - np.euler_gamma * scale
    return location, scale


def fit_maxima(values: np.ndarray, *, gumbel: bool = False) -> MaximaFits:
    """Stationary fits to the rows of ``(series, blocks)``, with NaN for missing. ``gumbel`` holds the shape at 0."""
    table = np.full((len(MaximaFits._fields), len(values)), np.nan)
    rows = _rows_to_fit(values)
    if not rows.size:
        return MaximaFits(*table)

    # In standard units every series can start from 0: the standard Gumbel distribution.
    centre, spread = gumbel_moments(values[rows])
    standard = (values[rows] - centre[:, None]) / spread[:, None]
    weight = np.where(np.isnan(values[rows]), 0.0, 1.0)
    design = stationary_design(values.shape[1], gumbel)
    terms = Terms(design, np.nan_to_num(standard), weight)
    likelihood = Likelihood.plain(None, terms, maxima=True)
    start = np.zeros((len(rows), design.size))
    solution = minimize(likelihood, start, damping=_FIRST_DAMPING)

    location = centre + spread * solution.theta[:, 0]
    scale = spread * np.exp(solution.theta[:, 1])
    shape = np.zeros(len(rows)) if gumbel else solution.theta[:, 2]
    # Each density is divided by the spread on the way back to the units of the data.
    nllh = solution.value + weight.sum(axis=1) * np.log(spread)
    # Below a shape of -1 the likelihood has no bound.
    is_regular = solution.converged & (shape > -1)
    estimates = np.array([location, scale, shape, nllh])
    table[:, rows[is_regular]] = estimates[:, is_regular]
    return MaximaFits(*table)


def _rows_to_fit(values: np.ndarray) -> np.ndarray:
    """The series that have enough values, and are not constant."""
    n_values = (~np.isnan(values)).sum(axis=1)
    rows = np.flatnonzero(n_values >= _LEAST_VALUES)
    highest = np.nanmax(values[rows], axis=1)
    lowest = np.nanmin(values[rows], axis=1)
    return rows[highest > lowest]


def stationary_design(n_blocks: int, gumbel: bool) -> Design:
    """An intercept for each parameter, but none for a Gumbel distribution's shape."""
    intercept = np.ones((n_blocks, 1))
    shape_columns = intercept[:, :0] if gumbel else intercept
    return Design((intercept, intercept, shape_columns))
