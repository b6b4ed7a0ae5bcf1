"""What a result says first, in a terminal or a notebook: its return levels, and their change."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialev.digits import with_error
from spatialev.display import by_period, error_of, html_lines, html_result, html_table, in_units, rounded
from spatialev.errors import InputError, SpatialevWarning
from spatialev.inference.results.estimands import Estimand, IntervalOptions, convention_of
from spatialev.inference.results.estimate import PERIODS, Estimate
from spatialev.inference.results.functionals import Combination, Found
from spatialev.inference.results.risk_measures import RiskMeasures

# In years. It is the return period of a study's maps.
USUAL_PERIOD = 25


@dataclass(frozen=True)
class Change:
    """The change of a return level from the first year of a record to its last.

    Attributes:
        estimate: The log of the ratio of the two levels if ``is_relative``, and otherwise their difference.
        cause: Words on the covariate that the level follows, if it is not time.
    """

    period: float
    start: int
    end: int
    estimate: Estimate
    is_relative: bool
    units: str = ""
    cause: str = ""

    @classmethod
    def of_season(cls, fit: Any, period: float, **how: Any) -> Change:
        """The relative change in a seasonal station model. ``how`` has the options of the interval."""
        timeline = fit.model.timeline
        estimate = fit.log_ratio(period, *timeline.ends, **how)
        rise = timeline.covariate_rise
        cause = f", as {timeline.covariate_name} changes by {rise:+.3g}" if rise else ""
        return cls(period, timeline.days.first, timeline.days.last, estimate, is_relative=True, cause=cause)

    @classmethod
    def of_blocks(cls, fit: Any, period: float, years: pd.Index, **how: Any) -> Change:
        """The change between the first and the last of the fitted rows, which are those of these ``years``.

        It is a difference, since a percentage means nothing for temperatures or sea levels.
        """
        rows = fit.model.data
        scenarios = [fit.model.scenario(None, rows.iloc[[row]], None) for row in (0, -1)]
        early, late = (fit.level_estimand(period, scenario).quantity for scenario in scenarios)
        estimate = fit.answer(Estimand(Combination((early, late), _difference)), IntervalOptions(**how))
        return cls(period, int(years[0]), int(years[-1]), estimate, is_relative=False, units=fit.units)

    def __str__(self) -> str:
        amount = percent_change(self.estimate) if self.is_relative else _amount(self.estimate, self.units)
        is_clear = self.estimate.lower > 0 or self.estimate.upper < 0
        verdict = "excludes 0, so the change is" if is_clear else "includes 0, so the change is not"
        subject = f"Change in the {self.period:g}-year level from {self.start} to {self.end}{self.cause}"
        return f"{subject}: {amount}\nThe interval {verdict} significant."


def _difference(early: Found, late: Found) -> Found:
    early_value, early_gradient = early
    late_value, late_gradient = late
    return late_value - early_value, late_gradient - early_gradient


def percent_change(log_ratio: Estimate) -> str:
    """A log ratio and its interval, as changes in percent.

    >>> percent_change(Estimate.normal(0.0686, 0.0951))
    '+7% (95% delta interval -11% to +29%)'
    """
    return _amount(log_ratio.through(lambda logged: 100 * np.expm1(logged)), "", symbol="%")


def _amount(change: Estimate, units: str, symbol: str = "") -> str:
    """A change with its units and its interval. The ``symbol`` follows each of the three numbers."""
    numbers = change.value, change.lower, change.upper
    error = error_of(change.value, change.se, change.lower, change.upper)
    # A limit keeps its sign even if it rounds to 0, since that decides whether the change is significant.
    value, lower, upper = (("-" if each < 0 else "+") + with_error(abs(each), error) + symbol for each in numbers)
    amount = f"{value} {units}".strip()
    return f"{amount} ({100 * change.confidence:g}% {change.method} interval {lower} to {upper})"


def has_seasonal_trend(fit: Any) -> bool:
    """Whether this is a seasonal station model with a trend."""
    return bool(fit.model.family == "station" and fit.model.timeline.model.has_trend)


def levels_html(fit: RiskMeasures, units: str, *details: str) -> str:
    """A display that opens with the usual return levels. The ``details`` are HTML.

    A display must not fail or warn, so it says in words what a direct question would have raised.
    """
    levels = {}
    refusals = []
    change = ""
    with warnings.catch_warnings(record=True, action="always", category=SpatialevWarning) as caught:
        for period in PERIODS:
            try:
                levels[period] = fit.return_level(period)
            except InputError as error:
                refusals.append(f"no {period}-year level: {error}")
        if has_seasonal_trend(fit) and USUAL_PERIOD in levels:
            try:
                change = str(Change.of_season(fit, USUAL_PERIOD))
            except InputError as error:
                refusals.append(f"no change is given: {error}")
    remarks = dict.fromkeys([*refusals[-1:], *(str(each.message) for each in caught)])
    notes = html_lines(*(f"note: {remark}" for remark in remarks))
    if not levels:
        return html_result("No return levels", notes, *details)

    estimates = list(levels.values())
    table = rounded(Estimate.table(estimates, pd.Index(levels)), "level")
    is_averaged = has_seasonal_trend(fit) or bool(getattr(fit.model, "variables", None))
    title = in_units("Return levels", units)
    if is_averaged:
        title += ", over the whole record"
    if convention_of(fit.model) == "ari":
        title += ", by average recurrence interval"
    if np.isnan(estimates[0].lower):
        table = table[["level"]]
    else:
        title += f", with {estimates[0].method} intervals"
    return html_result(title, html_table(by_period(table)), html_lines(change), notes, *details)
