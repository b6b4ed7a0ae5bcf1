"""Levels and their relatives as functions of the coefficients, for one vector or thousands."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spatialev.checks import check_number, check_whole
from spatialev.errors import InputError
from spatialev.models.calendars import Season, season_months, season_name
from spatialev.models.design_matrix import Design, Values, pad
from spatialev.models.quadrature import Quadrature
from spatialev.models.seasonal import Timeline
from spatialev.risk.criteria import Criterion, mean_rate
from spatialev.risk.levels import AnnualDistributions, Sensitivity, log_risk, log_target, solve_level

# Values (batch,) and their gradients (batch, size).
Found = tuple[np.ndarray, np.ndarray]
# A function of coefficients (batch, size).
Quantity = Callable[[np.ndarray], Found]

# Vectors of coefficients times rows that are held at once. More would leave the processor's cache.
_ROWS_AT_ONCE = 65_536
# Rough rows are trusted if the exact ones miss by less than this at their level. One step then makes the level exact,
# and its gradient, which is that of the rough rows, is right to about five digits.
_ROUGH = 3e-6
# Every single year is padded to a leap year's days, so that years can be joined.
_LEAP_YEAR_DAYS = 366
# Far beyond any design life. A larger number is a mistake, such as a date written as 19991231.
_FURTHEST_YEAR = 100_000


class Scenario(NamedTuple):
    """A run of years as a design with rows ``(years, rows)``.

    Attributes:
        weight: The part of a year that each row stands for; times the rate, for generalised Pareto excesses.
        floor: The model says nothing of levels below this.
        steady: Whether all years are alike.
        rough: Far fewer rows that give nearly the same rates, from which the search for a level can start.
    """

    design: Design
    weight: Values
    floor: float = -np.inf
    steady: bool = False
    rough: Scenario | None = None

    def rate_factor(self, theta: Values) -> Values:
        """The factor on every rate, for coefficients ``(*batch, size)``: ``(*batch,)``, or simply 1.

        One more coefficient than the design has is the log of that factor.
        """
        if theta.shape[-1] == self.design.size:
            return 1
        return np.exp(theta[..., -1])

    def years(self, theta: np.ndarray) -> AnnualDistributions:
        """The distributions ``(*batch, years, rows)`` under coefficients ``(*batch, size)``."""
        location, scale, shape = self.design.predictors(theta)
        weight = np.multiply.outer(self.rate_factor(theta), self.weight)
        return AnnualDistributions(location, self.design.log_of_scale(scale), shape, weight)

    def in_batches(self, theta: np.ndarray) -> Iterator[tuple[slice, AnnualDistributions]]:
        """Runs of the vectors ``(vectors, size)`` that are short enough to hold at once, and their distributions."""
        length = max(_ROWS_AT_ONCE // self.weight.size, 1)
        for first in range(0, len(theta), length):
            part = slice(first, first + length)
            yield part, self.years(theta[part])

    def gradient(self, found: Sensitivity, years: AnnualDistributions) -> np.ndarray:
        """The gradient ``(batch, size + 1)`` of a quantity of the ``years``; last, in the log of the rates' factor."""
        by_location, by_scale, by_shape = found.by_row
        if not self.design.log_scale:
            # Where the scale is negative, the row has no weight or the quantity no value.
            by_scale = by_scale / np.nan_to_num(years.scale, nan=1.0)
        pairs = zip((by_location, by_scale, by_shape), self.design.matrices, strict=True)
        parts = [np.tensordot(slopes, matrix, 2) for slopes, matrix in pairs]
        return np.column_stack([*parts, found.by_log_weight])

    def take(self, years: slice) -> Scenario:
        """The scenario of some of the years."""
        design = self.design.map_rows(lambda array: array[years])
        return self._replace(design=design, weight=self.weight[years])

    def single_years(self) -> Iterator[Scenario]:
        """The scenario of each year in turn."""
        for year in range(len(self.weight)):
            yield self.take(slice(year, year + 1))

    @classmethod
    def joined(cls, parts: Sequence[Scenario]) -> Scenario:
        """One scenario with the years of the parts, one after another."""
        designs = [part.design for part in parts]
        by_parameter = zip(*(design.matrices for design in designs), strict=True)
        location, scale, shape = map(np.concatenate, by_parameter)
        offset = None if designs[0].offset is None else np.concatenate([design.offset for design in designs])
        design = replace(designs[0], matrices=(location, scale, shape), offset=offset)
        return parts[0]._replace(design=design, weight=np.concatenate([part.weight for part in parts]))


@dataclass(frozen=True)
class Measure:
    """The quantity ``function(years)`` under a scenario."""

    function: Callable[[AnnualDistributions], Sensitivity]
    scenario: Scenario

    def __call__(self, theta: np.ndarray) -> Found:
        value = np.empty(len(theta))
        gradient = np.empty(theta.shape)
        for part, years in self.scenario.in_batches(theta):
            # A rate may be 0 or infinite, and a quantity then is infinite or has no value.
            with np.errstate(all="ignore"):
                found = self.function(years)
                value[part] = found.value
                gradient[part] = self.scenario.gradient(found, years)[:, : theta.shape[1]]
        return value, gradient


@dataclass(frozen=True)
class Level:
    """The level at which a criterion, over the scenario's years, is as under a constant yearly ``rate``."""

    scenario: Scenario
    rate: float
    criterion: Criterion = mean_rate

    def __call__(self, theta: np.ndarray) -> Found:
        solve = partial(solve_level, rate=self.rate, criterion=self.criterion)
        if self.scenario.rough is None:
            return Measure(solve, self.scenario)(theta)

        # One more coefficient is the log of a factor on the rates, and the rough rows err by just such a factor.
        size = self.scenario.design.size
        extended = theta if theta.shape[1] > size else pad(theta, size + 1, axis=1)
        value, gradient = Measure(solve, self.scenario.rough)(extended)
        miss = self._miss(theta, value)
        value += miss * gradient[:, -1]
        gradient = gradient[:, : theta.shape[1]]
        is_misled = ~(np.abs(miss) < _ROUGH)
        value[is_misled], gradient[is_misled] = Measure(solve, self.scenario)(theta[is_misled])
        return value, gradient

    def _miss(self, theta: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The log of the criterion over its target at these levels, on the exact rows."""
        risk = np.empty(len(theta))
        with np.errstate(all="ignore"):
            for part, years in self.scenario.in_batches(theta):
                risk[part] = self.criterion(years.rates(level[part, None, None])).value
            return np.log(risk) - log_target(self.rate, self.criterion, n_years=len(self.scenario.weight))


def log_risk_at(scenario: Scenario, level: float, criterion: Criterion) -> Quantity:
    """The log of a criterion at a level."""
    return Measure(partial(log_risk, level=level, criterion=criterion), scenario)


def scaled(quantity: Quantity, factor: float) -> Quantity:
    """The quantity times a constant."""
    return Combination((quantity,), partial(_scale, factor))


def _scale(factor: float, found: Found) -> Found:
    value, gradient = found
    return factor * value, factor * gradient


@dataclass(frozen=True)
class Combination:
    """A function of the values and gradients of other quantities."""

    parts: tuple[Quantity, ...]
    combine: Callable[..., Found]

    def __call__(self, theta: np.ndarray) -> Found:
        evaluated = [part(theta) for part in self.parts]
        return self.combine(*evaluated)


def log_of(found: Found) -> Found:
    """The log of a value, and its gradient; NaN where the value is not positive."""
    value, gradient = found
    positive = np.where(value > 0, value, np.nan)
    return np.log(positive), gradient / positive[:, None]


def log_ratio_of(early: Found, late: Found) -> Found:
    """The log of the late value over the early one, and its gradient."""
    log_early, early_gradient = log_of(early)
    log_late, late_gradient = log_of(late)
    return log_late - log_early, late_gradient - early_gradient


def seasonal_scenario(
    timeline: Timeline, year: int | None = None, season: Season = None, covariate: float | None = None
) -> Scenario:
    """One year of a seasonal model, or the average year of its whole period."""
    months = timeline.months if season is None else season_months(season)
    if not set(months) <= set(timeline.months):
        raise InputError(f"season {season_name(months)} lies outside {season_name(timeline.months)}, which was fitted")
    if year is not None:
        year = check_whole(year, "year", -_FURTHEST_YEAR, _FURTHEST_YEAR)
    if covariate is not None:
        covariate = check_number(covariate, "trend")

    days = timeline.days if year is None else timeline.days.only(year)
    n_rows = max(len(days), _LEAP_YEAR_DAYS)
    design = timeline.model.design(*timeline.coordinates_of(days, covariate))
    weight = np.isin(days.month, months) / len(days)
    scenario = Scenario(
        design=design.map_rows(lambda matrix: pad(matrix, n_rows, repeat=True)[None]),
        weight=pad(weight, n_rows)[None],
    )
    if year is not None or covariate is not None:
        return scenario

    # The whole period has thousands of days, so the search for a level runs on the nodes of a quadrature.
    nodes = Quadrature.of(timeline)
    rough_design = nodes.design.map_rows(lambda matrix: matrix[None])
    rough_weight = nodes.weights(weight[None] > 0) / len(days)
    return scenario._replace(rough=Scenario(rough_design, rough_weight))
