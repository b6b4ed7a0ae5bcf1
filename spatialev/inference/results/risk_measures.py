"""The measures of risk. A fit, a posterior and given parameters offer them alike, each with its own intervals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import cast, overload

import numpy as np
import pandas as pd

from spatialev.aliases import Covariates, Future
from spatialev.checks import check_choice, is_single
from spatialev.errors import InputError, warn
from spatialev.inference.pairing import check_unbroken, whole_life
from spatialev.inference.results.estimands import Estimand, EstimandBuilder, IntervalOptions
from spatialev.inference.results.estimate import Estimate, check_periods, check_probability
from spatialev.models.calendars import Season
from spatialev.risk.criteria import InverseWaitingTime, mean_rate
from spatialev.signatures import typed

_ENDLESS = (
    "the risk falls or reaches 0, so the level may never be passed. "
    "Use design_life_level or definition='events', or hold the last year's risk with beyond='hold'"
)


class RiskMeasures(EstimandBuilder):
    """Return levels, exceedance probabilities and waiting times, each with an interval.

    ``interval`` chooses its method. A :class:`Fit` offers ``"calibrated"``, the default for a level, ``"delta"``, the
    default for all else, ``"profile"`` and ``"bootstrap"``. A :class:`Posterior` has only ``"credible"``, given
    parameters only ``"delta"``, and a fit by L-moments ``"calibrated"`` and its own ``"bootstrap"``. ``size`` and
    ``seed`` are for the bootstrap of a :class:`Fit`; the others refuse them.

    ``at`` gives covariates: one value for each, or many to average over. Without it the average runs over the rows
    that were fitted. ``future`` has one row of covariates for each coming year, or for a threshold model several rows
    with the same value in a column ``year``. For a seasonal station model it is a list of years; without covariates,
    their number. For a design life or a wait, a tuple of two years is the first and the last.

    ``convention`` is ``"aep"`` (annual exceedance probability) or ``"ari"`` (average recurrence interval). The
    default is ``"ari"`` for the generalised Pareto family, as is customary, and ``"aep"`` for all others.

    For minima, a level is passed from above.
    """

    @abstractmethod
    def answer(self, estimand: Estimand, options: IntervalOptions) -> Estimate:
        """The estimate of an estimand, with the kind of interval that the options ask for."""

    @typed
    def parameter(
        self, name: str, *, interval: str | None = None, confidence: float = 0.95, size: int = 1000, seed: int = 0
    ) -> Estimate:
        """One coefficient of the model, with an interval.

        Args:
            name: One of the names of :attr:`params`, such as ``"shape"`` or ``"location_t"``.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the coefficient.

        Raises:
            InputError: If there is no such coefficient, or an option of the interval is not allowed.

        Warns:
            SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> shape = fit.parameter("shape", confidence=0.9)
            >>> print(f"{shape.value:.2f}, from {shape.lower:.2f} to {shape.upper:.2f}")
            0.31, from -0.29 to 0.90
        """
        options = IntervalOptions(interval, confidence, size, seed)
        return self.answer(self.parameter_estimand(name), options)

    def distribution(self, future: Future = None) -> pd.DataFrame:
        """The location, scale and shape that :attr:`params` give for each row of covariates.

        Args:
            future: Rows of covariates, or for a seasonal station model a list of years. By default, those that were
                fitted.

        Returns:
            The columns ``location``, ``scale`` and ``shape``. For the generalised Pareto family the location is the
            threshold, and ``rate`` gives its exceedances in a year. A seasonal station model has a row for each
            ``year`` and ``day``.

        Raises:
            InputError: If ``future`` is empty, or lacks a covariate.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
            >>> model.distribution({"t": [0, 50]})
               location  scale  shape
            0      50.0   10.0    0.1
            1      60.0   10.0    0.1
        """
        return self.model.distribution(self.params.to_numpy(), future)

    @overload
    def return_level(
        self,
        period: float,
        year: int | None = None,
        *,
        at: Covariates = None,
        season: Season = None,
        convention: str | None = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate: ...

    @overload
    def return_level(
        self,
        period: Iterable[float],
        year: int | None = None,
        *,
        at: Covariates = None,
        season: Season = None,
        convention: str | None = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame: ...

    def return_level(
        self,
        period: float | Iterable[float],
        year: int | None = None,
        *,
        at: Covariates = None,
        season: Season = None,
        convention: str | None = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate | pd.DataFrame:
        """The return level: the value that a year passes with probability ``1 / period``.

        For one ``year``, or ``at`` one value of each covariate, it is the effective return level of a nonstationary
        model. Otherwise it is the level whose risk, averaged over the years or rows, is that of the period.

        Args:
            period: The return period in years: above 1, or above 0 by average recurrence. Or a list of them.
            year: One year of a seasonal station model, or of a model whose only covariate is ``year``.
            at: One value of each covariate, or many to average over. By default, all that was fitted.
            season: For a seasonal station model, count only these months, such as ``"JJA"``.
            convention: ``"aep"`` (annual exceedance probability) counts years with an event, and ``"ari"`` (average
                recurrence interval) every event. The default is ``"ari"`` for the GPD, and otherwise ``"aep"``.
            interval: For a Fit ``"calibrated"`` (the default), ``"delta"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the level, in the units of the data. A list of periods gives a table indexed by ``period``,
            with the level's ``value``, ``se``, ``lower`` and ``upper``.

        Raises:
            InputError: If the period is not above 1, the level does not pass the threshold, the scale is not positive
                at these covariates, or an argument does not suit the model.

        Warns:
            SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

        References:
            Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.
            Cooley (2011), Return periods and return levels under climate change, section 2.1.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> level = fit.return_level(10)
            >>> print(f"{level.value:.1f} (se {level.se:.1f})")
            5.3 (se 1.0)
            >>> fit.return_level([2, 10], interval="delta").round(1)  # doctest: +NORMALIZE_WHITESPACE
                    value   se  lower  upper
            period
            2         3.7  0.3    3.2    4.2
            10        5.3  1.0    3.4    7.2
        """
        options = IntervalOptions(interval, confidence, size, seed)
        scenario = self.model.scenario(year, at, season)
        if is_single(period):
            return self.answer(self.level_estimand(cast(float, period), scenario, convention), options)
        periods = check_periods(period)
        estimands = [self.level_estimand(each, scenario, convention) for each in periods]
        levels = [self.answer(estimand, options) for estimand in estimands]
        return Estimate.table(levels, pd.Index(periods, name="period"))

    def log_ratio(
        self,
        period: float,
        start: int | Covariates,
        end: int | Covariates,
        *,
        season: Season = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The change of a return level, as the log of its value at ``end`` over that at ``start``.

        Args:
            period: The return period in years, above 1, by the family's default convention.
            start: The year, or the values of the covariates, from which the change is counted.
            end: The year, or the values of the covariates, up to which it is counted.
            season: For a seasonal station model, count only these months, such as ``"JJA"``.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the natural log of the ratio. A value of 0.1 is a rise of about 10%.

        Raises:
            InputError: If either level is not positive or does not pass the threshold, the period is not above 1, or
                an argument does not suit the model.

        Warns:
            SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

        References:
            Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part V.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
            >>> round(model.log_ratio(25, {"t": 0}, {"t": 50}).value, 3)
            0.108
        """
        options = IntervalOptions(interval, confidence, size, seed)
        estimand = self._log_ratio_estimand(period, start, end, season)
        return self.answer(estimand, options)

    def exceedance_probability(
        self,
        level: float,
        year: int | None = None,
        *,
        at: Covariates = None,
        season: Season = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The annual exceedance probability: the chance that a year's extreme passes a level.

        A delta interval is found for the log of the yearly rate, so that it stays between 0 and 1.

        Args:
            level: The level, in the units of the data.
            year: One year of a seasonal station model, or of a model whose only covariate is ``year``.
            at: One value of each covariate, or many to average over. By default, all that was fitted.
            season: For a seasonal station model, count only these months, such as ``"JJA"``.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the probability.

        Raises:
            InputError: If the level is not finite or does not pass the threshold, the scale is not positive at these
                covariates, or an argument does not suit the model.

        Warns:
            SpatialevWarning: If the level lies beyond the fitted end point (for a delta or profile interval), a profile
                limit is not reached, or over 5% of the samples give no value.

        References:
            Cooley (2011), Return periods and return levels under climate change, section 2.1.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> round(fit.exceedance_probability(5.0).value, 2)
            0.13
        """
        options = IntervalOptions(interval, confidence, size, seed)
        scenario = self.model.scenario(year, at, season)
        estimand = self._probability_estimand(scenario, level)
        return self.answer(estimand, options)

    def yearly_risk(
        self,
        level: float,
        future: Future,
        *,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The annual exceedance probability of a level in each coming year.

        Args:
            level: The level, in the units of the data.
            future: The coming years: a row of covariates for each, a list of years for a seasonal station model, or
                their number if there are no covariates.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            A row for each year of ``future``, with the probability's ``value``, ``se``, ``lower`` and ``upper``.

        Raises:
            InputError: If the level is not finite or does not pass the threshold, the scale is not positive at these
                covariates, or an argument does not suit the model.

        Warns:
            SpatialevWarning: If the level lies beyond the fitted end point (for a delta or profile interval), a profile
                limit is not reached, or over 5% of the samples give no value.

        References:
            Cooley (2011), Return periods and return levels under climate change, section 2.1.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
            >>> model.yearly_risk(100, {"t": [0, 25, 50]})["value"].round(3).tolist()
            [0.017, 0.024, 0.034]
        """
        options = IntervalOptions(interval, confidence, size, seed)
        scenario, years = self.model.future(future)
        estimands = (self._probability_estimand(year, level) for year in scenario.single_years())
        risks = [self.answer(estimand, options) for estimand in estimands]
        return Estimate.table(risks, years)

    def return_period(
        self,
        level: float,
        year: int | None = None,
        *,
        at: Covariates = None,
        season: Season = None,
        convention: str | None = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The return period of a level: how rare an event is. It is the inverse of :meth:`return_level`.

        A delta interval is found for the log of the yearly rate, so that it stays positive.

        Args:
            level: The level, in the units of the data.
            year: One year of a seasonal station model, or of a model whose only covariate is ``year``.
            at: One value of each covariate, or many to average over. By default, all that was fitted.
            season: For a seasonal station model, count only these months, such as ``"JJA"``.
            convention: ``"aep"`` (annual exceedance probability) counts years with an event, and ``"ari"`` (average
                recurrence interval) every event. The default is ``"ari"`` for the GPD, and otherwise ``"aep"``.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the period, in years. It is infinite beyond the end point.

        Raises:
            InputError: If the level is not finite or does not pass the threshold, the scale is not positive at these
                covariates, or an argument does not suit the model.

        Warns:
            SpatialevWarning: If the level lies beyond the fitted end point (for a delta or profile interval), a profile
                limit is not reached, or over 5% of the samples give no value.

        References:
            Cooley (2011), Return periods and return levels under climate change, section 1.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> round(fit.return_period(6.1).value)
            19
        """
        options = IntervalOptions(interval, confidence, size, seed)
        scenario = self.model.scenario(year, at, season)
        estimand = self._period_estimand(scenario, level, convention)
        return self.answer(estimand, options)

    def design_life_level(
        self,
        risk: float,
        future: Future,
        *,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The design life level: the one that is passed at all in the coming years with a given probability.

        With ``F_y`` the distribution of the maximum of year ``y``, it solves ``1 - prod(F_y(level)) = risk``.

        Args:
            risk: The probability of at least one exceedance in all those years, strictly between 0 and 1.
            future: The coming years: a row of covariates for each, a list of years for a seasonal station model, or
                their number if there are no covariates.
            interval: For a Fit ``"calibrated"`` (the default), ``"delta"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the level, in the units of the data.

        Raises:
            InputError: If the risk is out of range, the level does not pass the threshold, the scale is not positive
                in some year, or an argument does not suit the model.

        Warns:
            SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

        References:
            Rootzén and Katz (2013), Design life level: quantifying risk in a changing climate, Water Resources
            Research.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
            >>> round(model.design_life_level(0.05, {"t": range(50)}).value, 1)
            154.1
        """
        options = IntervalOptions(interval, confidence, size, seed)
        future = whole_life(future)
        scenario, years = self.model.future(future)
        check_unbroken(future, len(years))
        # Events are Poisson, so the risk depends only on how many are expected over the whole life.
        expected_events = -np.log1p(-check_probability(risk, "risk"))
        estimand = self._level(scenario, expected_events / len(years), mean_rate)
        return self.answer(estimand, options)

    def lifetime_level(
        self,
        period: float,
        future: Future = None,
        definition: str = "waiting_time",
        *,
        convention: str | None = None,
        beyond: str = "trend",
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The nonstationary return level, by the expected waiting time or by the expected number of events.

        For a stationary model both definitions give the usual :meth:`return_level`.

        Args:
            period: The return period in years, above 1. For ``"events"``, a whole number that ``future`` covers.
            future: The coming years: a row of covariates for each, a list of years for a seasonal station model, or
                their number if there are no covariates. A stationary model needs none.
            definition: ``"waiting_time"`` for the level whose expected wait is ``period`` years, or ``"events"`` for
                the level with one expected event in the first ``period`` years.
            convention: ``"aep"`` (annual exceedance probability) counts years with an event, and ``"ari"`` (average
                recurrence interval) every event. The default is ``"ari"`` for the GPD, and otherwise ``"aep"``.
            beyond: For ``"waiting_time"``, what follows ``future``. The last year's risk is held; but with ``"trend"``
                a risk that is still falling is taken to go on falling, and is refused. ``"hold"`` holds it even then.
            interval: For a Fit ``"calibrated"`` (the default), ``"delta"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the level, in the units of the data. For ``"waiting_time"``, its ``bounds`` are Cooley's
            bounds on the expected wait for it.

        Raises:
            InputError: If no level has such a wait because the risk falls or reaches 0, the period or ``future`` does
                not suit the definition, the level does not pass the threshold, or an argument does not suit the model.

        Warns:
            SpatialevWarning: If ``future`` ends too soon to settle the wait within 5%, a profile limit is not reached,
                or over 5% of the samples give no value.

        References:
            Cooley (2011), Return periods and return levels under climate change, section 2.2, equations 3 and 7.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
            >>> round(model.lifetime_level(50, {"t": range(50)}, "events").value, 1)
            102.9
            >>> round(model.lifetime_level(50, {"t": range(300)}, "waiting_time").value, 1)
            106.3
        """
        options = IntervalOptions(interval, confidence, size, seed)
        future = whole_life(future)
        scenario, years = self.model.future(future)
        check_unbroken(future, len(years))
        if check_choice(definition, ("waiting_time", "events"), "definition") == "events":
            if beyond != "trend":
                raise InputError("beyond belongs to the waiting time, and has no effect on the number of events")
            estimand = self._one_event_estimand(period, scenario, len(years), convention)
            return self.answer(estimand, options)

        inverse_wait = InverseWaitingTime(self._convention(convention))
        estimand = self.level_estimand(period, scenario, convention, inverse_wait)
        level = self._value(estimand.quantity)
        if not np.isfinite(level):
            raise InputError(f"no level has an expected wait of {period:g} years: {_ENDLESS}")
        shortest, longest = self._wait_bounds(scenario, level, convention, beyond)
        if longest == np.inf:
            raise InputError(f"the expected wait is infinite for every level near {level:.5g}: {_ENDLESS}")
        estimate = self.answer(estimand, options)
        return replace(estimate, bounds=(shortest, longest))

    def waiting_time(
        self,
        level: float,
        future: Future = None,
        *,
        convention: str | None = None,
        beyond: str = "trend",
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The expected waiting time until a level is first passed.

        With ``F_y`` the distribution of the maximum of year ``y``, the wait in whole years is
        ``1 + F_1 + F_1 F_2 + ...`` at the level. A delta interval is found for its log.

        Args:
            level: The level, in the units of the data.
            future: The coming years: a row of covariates for each, a list of years for a seasonal station model, or
                their number if there are no covariates. A stationary model needs none.
            convention: ``"aep"`` counts whole years, with that of the event, and ``"ari"`` continuous time. The
                default is ``"ari"`` for the generalised Pareto family, and otherwise ``"aep"``.
            beyond: What follows ``future``. The last year's risk is held; but with ``"trend"`` a risk that is still
                falling is taken to go on falling, which makes the wait infinite unless an event is all but certain
                within ``future``. ``"hold"`` holds it even then.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the wait, in years. Its ``bounds`` are Cooley's: the part of the wait that falls within
            ``future``, and the whole of it. An infinite wait has no interval, and ``lower`` is then the first bound.

        Raises:
            InputError: If the level does not pass the threshold, the scale is not positive at these covariates, or an
                argument does not suit the model.

        Warns:
            SpatialevWarning: If the wait is infinite, ``future`` ends too soon to settle it within 5%, a profile limit
                is not reached, or over 5% of the samples give no value.

        References:
            Cooley (2011), Return periods and return levels under climate change, section 2.2.1, equations 2, 4 and 5.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
            >>> round(model.waiting_time(100, {"t": range(300)}).value, 1)
            37.6
        """
        options = IntervalOptions(interval, confidence, size, seed)
        future = whole_life(future)
        scenario, years = self.model.future(future)
        check_unbroken(future, len(years))
        bounds = self._wait_bounds(scenario, level, convention, beyond)
        shortest, longest = bounds
        if longest == np.inf:
            warn(f"the expected wait is infinite: {_ENDLESS}")
            return Estimate(value=np.inf, se=np.inf, lower=shortest, upper=np.inf, method="Cooley's", bounds=bounds)
        # A resample or a draw may have a falling risk though the estimate has none. A profile cannot pass through that.
        may_be_endless = beyond == "trend" and str(interval) not in ("profile", "calibrated")
        estimand = self.wait_estimand(level, future, convention, may_be_endless)
        estimate = self.answer(estimand, options)
        return replace(estimate, bounds=bounds)

    def end_point(
        self,
        *,
        at: Covariates = None,
        interval: str | None = None,
        confidence: float = 0.95,
        size: int = 1000,
        seed: int = 0,
    ) -> Estimate:
        """The end point of the distribution: the highest possible value, or for minima the lowest.

        For maxima it is ``location - scale / shape`` if the shape is negative, and otherwise infinite. The interval is
        found for the inverse of its distance from a typical level, so one of the limits may be infinite too.

        Args:
            at: One value of each covariate, if the model has any.
            interval: For a Fit ``"delta"`` (the default), ``"calibrated"``, ``"profile"`` or ``"bootstrap"``; for a
                Posterior ``"credible"``.
            confidence: The coverage of the interval, strictly between 0 and 1.
            size: The number of resamples of a Fit's bootstrap, at least 20.
            seed: The seed of a Fit's bootstrap.

        Returns:
            The estimate of the end point, in the units of the data.

        Raises:
            InputError: If the end point varies and ``at`` does not fix it, as over the days of a seasonal station
                model, or an option of the interval is not allowed.

        Warns:
            SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

        References:
            Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

        Example:
            >>> import spatialev as sev
            >>> model = sev.from_parameters({"location": 30, "scale": 2, "shape": -0.25})
            >>> round(model.end_point().value, 1)
            38.0
        """
        options = IntervalOptions(interval, confidence, size, seed)
        return self.answer(self.end_point_estimand(at), options)
