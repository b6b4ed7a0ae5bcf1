"""Levels and their relatives as functions of the coefficients, for one vector or thousands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from spatialev.errors import InputError
from spatialev.models.days import Days, Season, season_months, season_name
from spatialev.models.design import Design, Values, pad, padded_size
from spatialev.models.seasonal import Timeline
from spatialev.risk.levels import Years, solve_level

# Coefficients (batch, size) to values (batch,) and gradients (batch, size).
Quantity = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_BATCH = 32


class Scenario(NamedTuple):
    """A run of years as a design with rows ``(years, rows)``, and the part of a year that each row stands for."""

    design: Design
    weight: Values

    def years(self, theta: Array) -> Years:
        return Years(*self.design.parameters(theta), self.weight)


@partial(jax.jit, static_argnums=0)
def _with_gradient(
    function: Callable[[Years, Array], Array], theta: Array, scenario: Scenario, argument: Array
) -> Values:
    return jax.vmap(jax.value_and_grad(lambda one: function(scenario.years(one), argument)))(theta)


@dataclass(frozen=True)
class Measure:
    """The quantity ``function(years, argument)`` under a scenario."""

    function: Callable[[Years, Array], Array]
    scenario: Scenario
    argument: float

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        batch = 1 if len(theta) == 1 else _BATCH
        scenario = jax.device_put(self.scenario)
        value, gradient = np.empty(len(theta)), np.empty(theta.shape)
        for first in range(0, len(theta), batch):
            part = slice(first, first + batch)
            count = len(value[part])
            found = _with_gradient(self.function, pad(theta[part], batch, repeat=True), scenario, float(self.argument))
            value[part], gradient[part] = (np.asarray(array)[:count] for array in found)
        return value, gradient


def level_at_rate(scenario: Scenario, rate: float) -> Quantity:
    """The level that is passed ``rate`` times a year, on average over the scenario."""
    return Measure(solve_level, scenario, rate)


def logarithm(quantity: Quantity) -> Quantity:
    """NaN where the quantity is not positive."""

    def logged(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = quantity(theta)
        value = np.where(value > 0, value, np.nan)
        return np.log(value), gradient / value[:, None]

    return logged


def difference(later: Quantity, earlier: Quantity) -> Quantity:
    def subtracted(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (a, slope_a), (b, slope_b) = later(theta), earlier(theta)
        return a - b, slope_a - slope_b

    return subtracted


def seasonal_scenario(
    timeline: Timeline, year: int | None = None, season: Season = None, covariate: float | None = None
) -> Scenario:
    """One year of a seasonal model, or the average year of its whole period."""
    months = timeline.months if season is None else season_months(season)
    if not set(months) <= set(timeline.months):
        raise InputError(f"season {season_name(months)} lies outside {season_name(timeline.months)}, which was fitted")
    if year is not None and (not isinstance(year, int | float | np.number) or not float(year).is_integer()):
        raise InputError(f"year must be a whole number, not {year!r}")
    days = timeline.days if year is None else Days(int(year), int(year), timeline.days.calendar)
    size = padded_size(len(days), least=366)
    design = timeline.model.design(*timeline.coordinates_of(days, covariate))
    weight = np.isin(days.month, months) / len(days)
    return Scenario(design.map_rows(lambda matrix: pad(matrix, size, repeat=True)[None]), pad(weight, size)[None])
