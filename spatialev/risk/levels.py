"""The levels at which a run of years meets a criterion of risk, and their slopes in the distributions.

Every criterion depends on a level only through the yearly rates at which it is passed, so one solver serves all. The
rates are intensity terms of the likelihood, and their slopes come from its kernel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.models.autodiff.kernel import row_derivatives
from spatialev.models.design_matrix import Values
from spatialev.models.gev import from_reduced, reduced
from spatialev.risk.criteria import Criterion, mean_rate

# Two more Newton steps always follow, and each squares this error.
_CLOSE = 1e-3
# Even by halving alone, this many steps narrow a bracket to the last digit. It ends a search that has no answer.
_MOST_STEPS = 100
# The stormiest rows bring most of the events, so the search starts in the upper part of the bracket.
_START_IN_BRACKET = 0.75


class AnnualDistributions(NamedTuple):
    """Distributions through a run of years, ``(years, rows)`` or a batch of those. A row is a day, or the whole year.

    Attributes:
        location: The GEV location of each row, as if it held all year.
        log_scale: The log of the GEV scale, likewise; NaN where a linear model makes the scale negative.
        shape: The GEV shape, positive for heavy tails.
        weight: The part of a year that each row stands for; 0 for padding and outside the season.
    """

    location: Values
    log_scale: Values
    shape: Values
    weight: Values

    @property
    def scale(self) -> Values:
        """The GEV scale."""
        return np.exp(self.log_scale)

    def rates(self, level: np.ndarray | float) -> np.ndarray:
        """The expected number of events above ``level`` in each year."""
        return self.intensities(level, self.scale).sum(-1)

    def intensities(self, level: np.ndarray | float, scale: np.ndarray) -> np.ndarray:
        """Each row's share of :meth:`rates`, for a caller that has the ``scale`` already."""
        h = reduced(level, self.location, scale, self.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            intensities = self.weight * np.exp(-h)
        # A row of weight 0 may have an infinite intensity, and 0 times that is NaN.
        return intensities if np.all(self.weight > 0) else np.where(self.weight > 0, intensities, 0)

    def take(self, members: np.ndarray) -> AnnualDistributions:
        """Some members of a batch."""
        parts = np.broadcast_arrays(self.location, self.log_scale, self.shape, self.weight)
        return AnnualDistributions(*(part[members] for part in parts))


class Sensitivity(NamedTuple):
    """A quantity for each member of a batch, with its slopes.

    Attributes:
        value: ``(batch,)``.
        by_row: ``(3, batch, years, rows)``, in each row's location, log scale and shape.
        by_log_weight: ``(batch,)``, in the log of a factor on all weights.
    """

    value: np.ndarray
    by_row: np.ndarray
    by_log_weight: np.ndarray

    @property
    def by_shift(self) -> np.ndarray:
        """The slope in a shift of all locations. To a rate, that is the same as lowering the level."""
        return self.by_row[0].sum(axis=(1, 2))


def log_risk(years: AnnualDistributions, level: np.ndarray | float, criterion: Criterion) -> Sensitivity:
    """The log of the criterion at one level, or at one for each member of the batch."""
    parameters = years.location, years.log_scale, years.shape
    by_row = row_derivatives(np.reshape(level, (-1, 1, 1)), parameters, intensity=years.weight, order=1)
    rates = by_row[0].sum(-1)
    risk = criterion(rates)
    # No small change of the parameters moves a risk of 0, as beyond an end point.
    by_rate = np.where(risk.value[:, None] == 0, 0, risk.slopes / risk.value[:, None])
    slopes = by_row[1:]
    slopes *= by_rate[..., None]
    # A year that does not count, as after one that is sure to pass the level, may have an infinite rate.
    slopes[:, by_rate == 0] = 0
    by_log_weight = _sum_over_years(by_rate, rates)
    return Sensitivity(np.log(risk.value), slopes, by_log_weight)


def _sum_over_years(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The weighted sum, in which a weight of 0 cancels even an infinite value."""
    return np.where(weights == 0, 0, weights * values).sum(-1)


def solve_level(years: AnnualDistributions, rate: float, criterion: Criterion = mean_rate) -> Sensitivity:
    """The level at which ``criterion`` has the value that a constant yearly ``rate`` would give it.

    Newton steps on the log of the criterion, kept inside a bracket. The slopes come from the implicit function
    theorem. The answer is NaN if there is none.
    """
    level = _newton_search(years, rate, criterion)
    at_level = log_risk(years, level, criterion)
    miss = at_level.value - log_target(rate, criterion, n_years=years.location.shape[1])
    is_found = np.abs(miss) < _CLOSE
    rise_per_miss = np.where(is_found, 1 / at_level.by_shift, np.nan)
    by_row = at_level.by_row
    by_row *= rise_per_miss[:, None, None]
    return Sensitivity(level + miss * rise_per_miss, by_row, at_level.by_log_weight * rise_per_miss)


def log_target(rate: float, criterion: Criterion, n_years: int) -> np.ndarray:
    """The log of the criterion under a constant rate."""
    return np.log(criterion(np.full(n_years, rate)).value)


def _bracket(years: AnnualDistributions, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest of the rows' own levels, were each to hold all year. The answer lies between."""
    is_counted = years.weight > 0
    season_length = years.weight.sum(-1, keepdims=True)
    h = np.log(season_length / rate)
    own_levels = from_reduced(h, years.location, years.scale, years.shape)
    low = np.where(is_counted, own_levels, np.inf).min(axis=(1, 2))
    high = np.where(is_counted, own_levels, -np.inf).max(axis=(1, 2))
    return low, high


def _newton_search(years: AnnualDistributions, rate: float, criterion: Criterion) -> np.ndarray:
    """Levels at which the log of the criterion is close to the target, by Newton steps that fall back on bisection."""
    target = log_target(rate, criterion, n_years=years.location.shape[1])
    low, high = _bracket(years, rate)
    levels = low + _START_IN_BRACKET * (high - low)
    # Where all rows are alike, their own level is the answer.
    active = np.flatnonzero(low < high)
    low, high = low[active], high[active]
    typical_shape = years.shape.mean(axis=(1, 2))
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        level = levels[active]
        at_work = years if len(active) == len(levels) else years.take(active)
        at_level, fall = _log_risk_and_fall(at_work, level, criterion)
        miss = at_level - target
        is_too_low = miss > 0
        low = np.where(is_too_low, level, low)
        high = np.where(is_too_low, high, level)

        # Newton's step, bent to follow a GEV's tail. It is exact if the rows are alike.
        newton = from_reduced(miss, level, 1 / fall, typical_shape[active])
        # Where the criterion is infinite or flat, the step is useless or NaN, and the bracket is halved.
        is_inside = (newton >= low) & (newton <= high)
        is_trusted = is_inside | (np.abs(miss) < _CLOSE)
        levels[active] = np.where(is_trusted, newton, (low + high) / 2)
        is_unfinished = np.abs(miss) >= _CLOSE
        active, low, high = active[is_unfinished], low[is_unfinished], high[is_unfinished]
    return levels


def _log_risk_and_fall(
    years: AnnualDistributions, level: np.ndarray, criterion: Criterion
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the criterion, and how fast it falls with the level: enough to steer a search."""
    level = level[:, None, None]
    scale = years.scale
    intensities = years.intensities(level, scale)
    risk = criterion(intensities.sum(-1))
    # A row's log intensity falls by 1 for each GPD scale. Beyond the end point that is negative, and there is none.
    gpd_scale = np.maximum(scale + years.shape * (level - years.location), np.finfo(float).tiny)
    fall = _sum_over_years(risk.slopes, (intensities / gpd_scale).sum(-1)) / risk.value
    return np.log(risk.value), fall


def inverse_end_point_distance(years: AnnualDistributions, highest: float) -> Sensitivity:
    """Minus one over the distance from ``highest`` up to the end point. It passes smoothly through 0 with the shape.

    There is one year with one row.
    """
    above_location = highest - years.location
    gpd_scale = years.scale + years.shape * above_location
    inverse_distance = years.shape / gpd_scale
    by_shape = years.scale / gpd_scale**2
    by_row = np.array([inverse_distance**2, -years.shape * by_shape, by_shape])
    return Sensitivity(inverse_distance[:, 0, 0], by_row, by_log_weight=np.zeros(len(inverse_distance)))
