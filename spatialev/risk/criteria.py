"""Measures of risk over a run of years, from the yearly rates at which a level is passed.

A return period has two meanings. By **annual exceedance probability** (``"aep"``), the N-year level is passed in
one year out of N. By **average recurrence interval** (``"ari"``), it is passed once in N years, counting a second
event in the same year too. They differ by about half a year.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Leap years make the rates of a seasonal model waver a little, so a fall must show from one leap cycle to the next.
_LEAP_CYCLE = 4
# It must show in each of the last three cycles, so that one dip of a covariate does not pass for a trend.
_N_RECENT_YEARS = 3 * _LEAP_CYCLE + 1
# Rates that differ by a smaller part than this count as steady, so that rounding error is no fall.
_LEAST_FALL = 1e-6
# If the chance of no event in the years given is below this, what follows them is ignored.
_NEGLIGIBLE_CHANCE = 1e-9
# Below this rate, the slope of the part of a year that is waited is that at 0, to more digits than its formula keeps.
_SMALL_RATE = 1e-7


class Risk(NamedTuple):
    """A positive number ``(...)`` that grows with each of the yearly rates ``(..., years)``, and its slopes."""

    value: np.ndarray
    slopes: np.ndarray


Criterion = Callable[[np.ndarray], Risk]


def mean_rate(rates: np.ndarray) -> Risk:
    """The expected number of events a year, averaged over the years."""
    return Risk(rates.mean(-1), slopes=np.full(rates.shape, 1 / rates.shape[-1]))


def equivalent_rate(rates: np.ndarray) -> Risk:
    """The constant rate that gives the same annual exceedance probability, averaged over the years."""
    n_years = rates.shape[-1]
    if n_years == 1:
        # Exact even where the rate is so high that its probability rounds to 1.
        return mean_rate(rates)
    mean_probability = -np.expm1(-rates).mean(-1)
    rate = -np.log1p(-mean_probability)
    return Risk(rate, slopes=np.exp(rate[..., None] - rates) / n_years)


class Wait(NamedTuple):
    """Cooley's bounds on an expected wait.

    Attributes:
        within: The part that falls within the years given: a lower bound.
        held: The whole, if the last year's risk holds ever after: an upper bound when the risk is rising.
        slopes: Of ``held``, in the yearly rates.

    References:
        Cooley (2011), Return Periods and Return Levels Under Climate Change, section 2.2.1, equations 4 and 5.
    """

    within: np.ndarray
    held: np.ndarray
    slopes: np.ndarray


# A year may have no risk at all, or be sure to have an event.
@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def expected_wait(rates: np.ndarray, convention: str) -> Wait:
    """The expected waiting time until the first event, from yearly rates ``(..., years)``.

    It is in whole years, counting the year of the event (``"aep"``), or in continuous time (``"ari"``).
    """
    probability = -np.expm1(-rates)
    survival = np.exp(-rates.cumsum(-1))
    survival_to_year = np.concatenate([np.ones_like(rates[..., :1]), survival[..., :-1]], axis=-1)
    survival_to_end = survival[..., -1]
    last_rate = rates[..., -1]

    if convention == "aep":
        waited = survival_to_year
        within = waited.sum(-1) + survival_to_end
        after_end = survival_to_end / probability[..., -1]
        in_own_year = np.zeros(rates.shape)
        in_own_year[..., -1] = -after_end / np.expm1(last_rate)
    else:
        # The part of a year that passes before its first event is all of it at rate 0, where the quotient is 0 / 0.
        part_waited = np.where(rates > 0, probability / rates, 1.0)
        slope_of_part = np.where(rates > _SMALL_RATE, (np.exp(-rates) - part_waited) / rates, -0.5)
        waited = survival_to_year * part_waited
        within = waited.sum(-1)
        after_end = survival_to_end / last_rate
        in_own_year = survival_to_year * slope_of_part
        in_own_year[..., -1] -= after_end / last_rate

    held = waited.sum(-1) + after_end
    # Beside what it does to its own year, a rate shortens all the waiting that would come later, in proportion.
    # That is summed from the end: a difference would leave rounding errors, which a late year's huge rate magnifies.
    in_next_year = np.concatenate([waited[..., 1:], after_end[..., None]], axis=-1)
    later = np.flip(np.flip(in_next_year, -1).cumsum(-1), -1)
    return Wait(within, held, slopes=in_own_year - later)


def may_never_come(rates: np.ndarray) -> np.ndarray:
    """Whether the risk is still falling when the years end, with a chance that no event has come by then."""
    stride = _LEAP_CYCLE if rates.shape[-1] > _LEAP_CYCLE else 1
    latest_first = rates[..., ::-1][..., :_N_RECENT_YEARS:stride]
    later, earlier = latest_first[..., :-1], latest_first[..., 1:]
    has_fallen = later < earlier * (1 - _LEAST_FALL)
    is_falling = (latest_first.shape[-1] > 1) & has_fallen.all(-1)
    survival_to_end = np.exp(-rates.sum(-1))
    return is_falling & (survival_to_end > _NEGLIGIBLE_CHANCE)


@dataclass(frozen=True)
class InverseWaitingTime:
    """One over the expected wait, so that it grows with the rates as a criterion must.

    Attributes:
        convention: ``"aep"`` for a wait in whole years, or ``"ari"`` for one in continuous time.
        endless: Take a falling risk to go on falling, which makes the wait infinite.
    """

    convention: str
    endless: bool = False

    def __call__(self, rates: np.ndarray) -> Risk:
        wait = expected_wait(rates, self.convention)
        inverse_wait = 1 / wait.held
        if self.endless:
            inverse_wait = np.where(may_never_come(rates), 0.0, inverse_wait)
        return Risk(inverse_wait, slopes=-wait.slopes * inverse_wait[..., None] ** 2)
