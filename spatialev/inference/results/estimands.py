"""What is estimated: levels and risks as functions of a model's coefficients, with the checks of their input."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from spatialev.aliases import Covariates, Future
from spatialev.checks import check_choice, check_number, number_or_nan
from spatialev.errors import InputError, SpatialevWarning, some, warn
from spatialev.inference.results.estimate import BackTransform, Estimate, annual_rate, check_period, normal_quantile
from spatialev.inference.results.functionals import (
    Combination,
    Found,
    Level,
    Measure,
    Quantity,
    Scenario,
    log_ratio_of,
    log_risk_at,
    scaled,
)
from spatialev.models.calendars import Season
from spatialev.models.design_matrix import Values
from spatialev.risk.criteria import (
    Criterion,
    InverseWaitingTime,
    equivalent_rate,
    expected_wait,
    may_never_come,
    mean_rate,
)
from spatialev.risk.dry_blocks import DryBlocks
from spatialev.risk.levels import inverse_end_point_distance

# Cooley's bounds on a wait may differ by this factor without a warning. Within it, what is assumed of the years after
# the given ones hardly matters.
_SETTLED_WAIT = 1.05


class Model(Protocol):
    """What turns coefficients into distributions."""

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""

    @property
    def sign(self) -> int:
        """-1 for minima, which are analysed negated, and otherwise 1."""

    @property
    def family(self) -> str:
        """The family's short name, such as ``"gev"``, ``"gpd"`` or ``"station"``."""

    @property
    def dry(self) -> DryBlocks | None:
        """The blocks whose extreme is 0, if there are any."""

    @property
    def rate_error(self) -> float:
        """The relative standard error of a rate of exceedances that was estimated apart; otherwise 0."""

    @property
    def is_nonnegative(self) -> bool:
        """Whether the model is of values that were never below 0, and may give levels that are."""

    def scenario(self, year: int | None, at: Covariates, season: Season) -> Scenario:
        """One year, or the years to average over."""

    def future(self, future: Future) -> tuple[Scenario, pd.Index]:
        """The coming years in order, and a label for each."""

    def past(self) -> pd.DataFrame | np.ndarray:
        """What was fitted, in the form of a ``future``."""

    def distribution(self, params: np.ndarray, future: Future) -> pd.DataFrame:
        """The location, scale and shape of each row."""


class Estimand(NamedTuple):
    """A quantity on a scale on which its error is nearly normal, and the monotone way back from that scale.

    Attributes:
        is_level: Whether it is a level, whose default interval is the calibrated one.
        by_frequency: Its value were the GPD's rate, or the share of dry blocks, out by so many standard errors. Those
            are estimated apart from the coefficients.
    """

    quantity: Quantity
    back: BackTransform | None = None
    is_level: bool = False
    by_frequency: Callable[[float], float] | None = None

    def with_frequency_error(self, estimate: Estimate) -> Estimate:
        """An estimate whose limits take in that independent error too: each side's distances add in quadrature."""
        if self.by_frequency is None:
            return estimate
        z = normal_quantile(estimate.confidence)
        value = estimate.value
        if not np.isfinite(value):
            return estimate
        # A posterior's median is not the value at its point estimates, so the shifts are measured from that.
        low, centre, high = np.sort([self.by_frequency(each) for each in (-z, 0, z)])
        lower = value - np.hypot(value - estimate.lower, centre - low)
        upper = value + np.hypot(estimate.upper - value, high - centre)
        return replace(estimate, lower=float(lower), upper=float(upper))

    def finished(self, estimate: Estimate, *, is_widened: bool) -> Estimate:
        """An estimate of the quantity, on its natural scale, and if it ``is_widened`` with the frequency's error."""
        return (self.with_frequency_error(estimate) if is_widened else estimate).through(self.back)

    def from_samples(self, summary: Callable[[BackTransform | None], Estimate], dry: DryBlocks | None) -> Estimate:
        """The ``summary`` of samples on their natural scale. The error of a share of dry blocks is added."""
        natural = summary(self.back)
        if dry is None or self.by_frequency is None:
            return natural
        with warnings.catch_warnings(action="ignore", category=SpatialevWarning):
            widened = self.finished(summary(None), is_widened=True)
        return replace(natural, lower=widened.lower, upper=widened.upper)


class IntervalOptions(NamedTuple):
    """How the interval of an estimate is found. Without ``interval``, each kind of result uses its own method."""

    interval: str | None = None
    confidence: float = 0.95
    size: int = 1000
    seed: int = 0

    def check_only(self, method: str, owner: str) -> None:
        """For a result that has one method: refuse the options that it would otherwise ignore."""
        if self.interval is not None and str(self.interval) != method:
            raise InputError(f"{owner} gives {method} intervals only, not {self.interval!r}")
        defaults = IntervalOptions()
        if (number_or_nan(self.size), number_or_nan(self.seed)) != (defaults.size, defaults.seed):
            raise InputError(f"size and seed belong to a fit's interval='bootstrap', and {owner} draws nothing anew")


def convention_of(model: Model, convention: str | None = None) -> str:
    """The meaning of a return period that was asked for, or else the family's customary one."""
    if convention is not None:
        return check_choice(convention, ("aep", "ari"), "convention")
    return "ari" if model.family == "gpd" else "aep"


def annual_probability(log_rate: Values) -> Values:
    """The probability of at least one event in a year, from the log of their Poisson rate."""
    return -np.expm1(-np.exp(log_rate))


def _level_among(dry: DryBlocks | None, scenario: Scenario, rate: float, criterion: Criterion) -> Quantity:
    """A level, negated for minima, over the blocks that were fitted and any dry ones."""
    if dry is None:
        return Level(scenario, rate, criterion)
    fitted_rate = dry.unmixed(rate)
    if np.isnan(fitted_rate):
        return _zero
    return Level(scenario, fitted_rate, dry.criterion(criterion))


def _zero(theta: np.ndarray) -> Found:
    return np.zeros(len(theta)), np.zeros(theta.shape)


def _not_below_zero(level: Values) -> Values:
    return np.maximum(level, 0)


class EstimandBuilder(ABC):
    """States each measure of risk as an :class:`Estimand`, and checks at :attr:`params` that the model can give it."""

    model: Model

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The point estimates of the coefficients, by name."""

    def parameter_estimand(self, name: str) -> Estimand:
        """One coefficient."""
        if name not in self.model.names:
            raise InputError(f"there is no parameter {name!r}; there are {some(self.model.names, 30)}")
        index = self.model.names.index(name)

        def coefficient(theta: np.ndarray) -> Found:
            gradient = np.zeros(theta.shape)
            gradient[:, index] = 1
            return theta[:, index], gradient

        return Estimand(coefficient)

    def level_estimand(
        self, period: float, scenario: Scenario, convention: str | None = None, criterion: Criterion | None = None
    ) -> Estimand:
        """A return level. Without a ``criterion``, the risk is averaged over the scenario's years."""
        is_annual = self._convention(convention) == "aep"
        rate = annual_rate(period) if is_annual else 1 / check_period(period, least=0)
        if criterion is None:
            criterion = self._average(convention)
        return self._level(scenario, rate, criterion)

    def wait_estimand(
        self, level: float, future: Future, convention: str | None = None, endless: bool = True
    ) -> Estimand:
        """The expected wait for a level. With ``endless``, a risk that is still falling makes it infinite."""
        scenario, _ = self.model.future(future)
        may_be_endless = endless and not scenario.steady
        inverse_wait = InverseWaitingTime(self._convention(convention), may_be_endless)
        return self._risk_estimand(scenario, level, inverse_wait, back=lambda log_inverse: np.exp(-log_inverse))

    def end_point_estimand(self, at: Covariates) -> Estimand:
        """The end point, through minus one over its distance from a level, which stays finite at a shape of 0."""
        scenario = self.model.scenario(None, at, None)
        if scenario.weight.size > 1:
            raise InputError("the end point depends on the covariates; give one value of each with at=")
        # Any level below the end point will do to measure from, and the median of a year always is. Its rate is
        # log 2, or less where a threshold is passed so seldom that the level would otherwise fall below it.
        median_rate = np.log(2) * min(scenario.weight.sum(), 1)
        median = self._value(Level(scenario, median_rate))

        def back(inverse_distance: Values) -> Values:
            # Both branches are computed, so the one that is not used must not divide by 0 either.
            negative = np.minimum(inverse_distance, -1e-300)
            end_point = np.where(inverse_distance < 0, median - 1 / negative, np.inf)
            return self.model.sign * end_point

        return Estimand(Measure(partial(inverse_end_point_distance, highest=median), scenario), back)

    def _log_ratio_estimand(
        self, period: float, start: int | Covariates, end: int | Covariates, season: Season
    ) -> Estimand:
        early = self._level_when(period, start, season)
        late = self._level_when(period, end, season)
        if self.model.family == "station" and self.model.scenario(None, None, season).steady:
            # Without a trend, two years differ only by a leap day, which is no change.
            late = early
        if min(self._value(early), self._value(late)) <= 0:
            raise InputError("a log ratio needs positive return levels; compare the levels themselves instead")
        return Estimand(Combination((early, late), log_ratio_of))

    def _level_when(self, period: float, when: Any, season: Season) -> Quantity:
        """The return level in a year, if ``when`` is a single number, and otherwise at those covariates."""
        is_year = np.isscalar(when)
        year = when if is_year else None
        at = None if is_year else when
        scenario = self.model.scenario(year, at, season)
        return self.level_estimand(period, scenario).quantity

    def _probability_estimand(self, scenario: Scenario, level: float) -> Estimand:
        """The annual exceedance probability of a level, averaged over the scenario's years."""
        return self._risk_estimand(scenario, level, equivalent_rate, back=annual_probability)

    def _period_estimand(self, scenario: Scenario, level: float, convention: str | None) -> Estimand:
        """The return period of a level."""
        is_annual = self._convention(convention) == "aep"
        average = self._average(convention)
        to_frequency = annual_probability if is_annual else np.exp
        return self._risk_estimand(scenario, level, average, back=lambda logged: 1 / to_frequency(logged))

    def _one_event_estimand(self, period: float, scenario: Scenario, n_years: int, convention: str | None) -> Estimand:
        """The level with one expected event in the first ``period`` of the scenario's ``n_years`` years."""
        is_whole = check_period(period) % 1 == 0
        is_covered = n_years >= period or scenario.steady
        if not (is_whole and is_covered):
            raise InputError(f"events need a whole period and that many years of future, not {period} and {n_years}")
        lifetime = scenario.take(slice(int(period)))
        return self.level_estimand(period, lifetime, convention)

    def _convention(self, convention: str | None) -> str:
        return convention_of(self.model, convention)

    def _average(self, convention: str | None) -> Criterion:
        """How the years are averaged: by their probabilities for ``"aep"``, and by their rates for ``"ari"``."""
        if self._convention(convention) == "aep":
            return equivalent_rate
        return mean_rate

    def _value(self, quantity: Quantity) -> float:
        """The quantity at the point estimates."""
        (value,), _ = quantity(self.params.to_numpy()[None])
        return float(value)

    def _level(self, scenario: Scenario, rate: float, criterion: Criterion) -> Estimand:
        """The level, with the data's own sign, at which the criterion is as under a constant yearly rate."""
        sign, dry = self.model.sign, self.model.dry
        level = _level_among(dry, scenario, rate, criterion)
        value = self._value(level)
        self._check_scenario(scenario, value)
        if sign * value < 0 and self.model.is_nonnegative and dry is None:
            warn("the level is below 0, and no value of the record is; if none can be, fit their logarithms")

        def by_frequency(z: float) -> float:
            moved_rate = rate * np.exp(z * self.model.rate_error)
            moved_dry = dry and dry.moved(z)
            return sign * self._value(_level_among(moved_dry, scenario, moved_rate, criterion))

        has_frequency = self.model.rate_error or (dry and dry.share)
        return Estimand(
            scaled(level, sign),
            back=None if dry is None else _not_below_zero,
            is_level=True,
            by_frequency=by_frequency if has_frequency else None,
        )

    def _log_risk(self, scenario: Scenario, level: float, criterion: Criterion) -> Quantity:
        """The log of the criterion at a level that has the data's own sign."""
        as_maximum = self._checked_level(scenario, level)
        dry = self.model.dry
        return log_risk_at(scenario, as_maximum, dry.criterion(criterion) if dry else criterion)

    def _risk_estimand(self, scenario: Scenario, level: float, criterion: Criterion, back: BackTransform) -> Estimand:
        """A function of the criterion at a level, through its log."""
        log_risk = self._log_risk(scenario, level, criterion)
        dry = self.model.dry
        if dry is None or not dry.share:
            return Estimand(log_risk, back)
        as_maximum = self._checked_level(scenario, level)

        def by_frequency(z: float) -> float:
            return self._value(log_risk_at(scenario, as_maximum, dry.moved(z).criterion(criterion)))

        return Estimand(log_risk, back, by_frequency=by_frequency)

    def _checked_level(self, scenario: Scenario, level: float | Estimate) -> float:
        """The level, negated for minima, if the model can speak of it."""
        given = check_number(level.value if isinstance(level, Estimate) else level, "level")
        if self.model.dry and given < 0:
            raise InputError(f"the level {given:g} is below 0, which is the value of a dry block")
        as_maximum = self.model.sign * given
        self._check_scenario(scenario, as_maximum)
        return as_maximum

    def _check_scenario(self, scenario: Scenario, level: float) -> None:
        """Refuse covariates, or a level (negated for minima), of which the model says nothing."""
        years = scenario.years(self.params.to_numpy())
        if np.isnan(years.log_scale).any():
            raise InputError("the scale is not positive at these covariates; fit it with scale_link='log'")
        if level < scenario.floor:
            sign = self.model.sign
            raise InputError(
                f"the level {sign * level:.5g} does not pass the threshold "
                f"{sign * scenario.floor:.5g}, and the model says nothing about it"
            )

    def _wait_bounds(
        self, scenario: Scenario, level: float, convention: str | None, beyond: str
    ) -> tuple[float, float]:
        """Cooley's bounds on the expected wait, at the point estimates. The upper is infinite if it may never end."""
        check_choice(beyond, ("trend", "hold"), "beyond")
        years = scenario.years(self.params.to_numpy())
        rates = years.rates(self._checked_level(scenario, level))
        if self.model.dry:
            rates = self.model.dry.mixed(rates).value
        wait = expected_wait(rates, self._convention(convention))
        within, held = float(wait.within), float(wait.held)
        if beyond == "hold" or scenario.steady:
            return within, held
        if may_never_come(rates):
            return within, np.inf
        if np.isfinite(held) and held > _SETTLED_WAIT * within:
            warn(
                f"future ends too soon to settle the wait: it lies between {within:.4g} and {held:.4g} years, and the "
                "last year's risk is held from then on. Give more years"
            )
        return within, held
