"""Faults of a recording gauge: totals of many steps entered as one, and stretches in which it was stuck."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.data.parsing.steps import MINUTES_A_DAY
from spatialev.data.step_runs import StepRecord
from spatialev.models.durations import duration_name
from spatialev.study.preparation.findings import Finding

_DAYS_A_YEAR = 365
# A value is held against the median of the gauge's yearly largest, which needs this many wet years.
_LEAST_YEARS = 3
# Real storms reach four times that. Rain that fills one step and leaves both its neighbours dry seldom reaches two.
_DOUBTED, _GROSS = 4, 6
_DOUBTED_ALONE, _GROSS_ALONE = 2, 3
# One value is repeated for longer than rain is steady if the run lasts so many steps and hours, at so many mm an hour.
_STUCK = ((6, 6, 7.5), (10, 10, 3.0), (18, 18, 1.0), (48, 48, 0.0))
# Or if so many steps each have this share of the usual yearly largest.
_STUCK_HEAVY = (4, 0.5)
# Where more of the heavy values come in runs, totals were shared out over their steps, and runs mean nothing.
_MOST_IN_RUNS = 0.2
_LEAST_HEAVY_RUNS = 30
# A gauge is stuck at 0 if it is dry for this many times its usual longest dry spell, and for this many days.
_DRY_SPELLS = 4
_LEAST_DRY_DAYS = 120


class _Fault(NamedTuple):
    first: int
    length: int
    is_gross: bool
    reason: str


def world_record(hours: np.ndarray | float) -> np.ndarray:
    """In mm, Jennings's (1950) envelope of the greatest rainfalls, with a third more for those measured since."""
    return 4 / 3 * 422 * np.power(hours, 0.475)


def check_steps(station: str, record: StepRecord) -> tuple[list[Finding], np.ndarray]:
    """What is doubted in a sub-daily record, and its values without the gross errors."""
    values = record.values.copy()
    if record.step >= MINUTES_A_DAY:
        return [], values
    findings = []
    # Each check sees the record without what those before it left out.
    for check in (_after_gaps, _stuck, _spikes, _stuck_at_zero):
        for fault in check(values, record.step):
            last = fault.first + fault.length - 1
            kind = "value" if fault.length == 1 else "steps"
            findings.append(Finding(station, kind, record.time_of(fault.first), record.time_of(last), *fault[2:]))
            if fault.is_gross:
                values[fault.first : last + 1] = np.nan
    return findings, values


def _usual_largest(values: np.ndarray, step: int) -> float:
    """The median of the largest values of each 365 days; infinite if the record is too short to say."""
    largest = np.fmax.reduceat(values, np.arange(0, len(values), _DAYS_A_YEAR * MINUTES_A_DAY // step))
    wet = largest[largest > 0]
    return float(np.median(wet)) if len(wet) >= _LEAST_YEARS else np.inf


def _amount(value: float, step: int) -> str:
    return f"{value:.1f} mm in {duration_name(step / 60)}"


def _after_gaps(values: np.ndarray, step: int) -> list[_Fault]:
    """Archives enter the total of an outage in its last step, and leave the others missing."""
    is_observed = ~np.isnan(values)
    resumes = 1 + np.flatnonzero(~is_observed[:-1] & (values[1:] > 0))
    observed = np.flatnonzero(is_observed)
    n_missing = resumes - observed[np.searchsorted(observed, resumes) - 1] - 1
    faults = []
    for position, count in zip(resumes[n_missing > 0], n_missing[n_missing > 0], strict=True):
        reason = f"{_amount(values[position], step)} follows {count:,} missing steps, and may be their total"
        faults.append(_Fault(position, 1, True, reason))
    return faults


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first position and the length of each run of equal values."""
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return firsts, np.diff(firsts, append=len(values))


def _stuck(values: np.ndarray, step: int) -> list[_Fault]:
    firsts, lengths = _runs(values)
    is_wet = values[firsts] > 0
    firsts, lengths = firsts[is_wet], lengths[is_wet]
    value = values[firsts]
    hours = lengths * step / 60
    usual = _usual_largest(values, step)

    n_heavy_steps, heavy_share = _STUCK_HEAVY
    rules = [(lengths >= n) & (hours >= least) & (value * 60 / step >= rate) for n, least, rate in _STUCK]
    rules.insert(0, (lengths >= n_heavy_steps) & (value >= heavy_share * usual))
    heavy_lengths = lengths[value >= heavy_share * usual / 2]
    if len(heavy_lengths) >= _LEAST_HEAVY_RUNS and (heavy_lengths > 1).mean() > _MOST_IN_RUNS:
        rules = rules[-1:]
    faults = []
    for run in np.flatnonzero(np.any(rules, axis=0)):
        reason = f"{_amount(value[run], step)} comes {lengths[run]:,} times in a row, as from a gauge that is stuck"
        faults.append(_Fault(firsts[run], lengths[run], True, reason))
    return faults


def _spikes(values: np.ndarray, step: int) -> list[_Fault]:
    usual = _usual_largest(values, step)
    most = world_record(step / 60)
    is_wet = np.r_[False, values > 0, False]
    faults = []
    for position in np.flatnonzero(values > min(_DOUBTED_ALONE * usual, most)).tolist():
        value = values[position]
        is_alone = not (is_wet[position] or is_wet[position + 2])
        doubted, gross = (_DOUBTED_ALONE, _GROSS_ALONE) if is_alone else (_DOUBTED, _GROSS)
        if value > most:
            faults.append(_Fault(position, 1, True, f"{_amount(value, step)} is beyond the world record"))
        elif value > doubted * usual:
            reason = f"{_amount(value, step)} is {value / usual:.1f} times the gauge's usual yearly largest"
            reason += ", with no rain before or after, as a total of many steps would be" if is_alone else ""
            faults.append(_Fault(position, 1, bool(value > gross * usual), reason))
    return faults


def _stuck_at_zero(values: np.ndarray, step: int) -> list[_Fault]:
    firsts, lengths = _runs(values)
    is_dry = values[firsts] == 0
    firsts, days = firsts[is_dry], lengths[is_dry] * step / MINUTES_A_DAY
    years, year_of_run = np.unique(firsts * step // (_DAYS_A_YEAR * MINUTES_A_DAY), return_inverse=True)
    if len(years) < _LEAST_YEARS:
        return []
    longest = np.zeros(len(years))
    np.maximum.at(longest, year_of_run, days)
    usual = np.median(longest)
    faults = []
    for run in np.flatnonzero(days > max(_DRY_SPELLS * usual, _LEAST_DRY_DAYS)):
        reason = f"no rain for {days[run]:.0f} days, where a year's longest dry spell is usually {usual:.0f}"
        faults.append(_Fault(firsts[run], lengths[is_dry][run], True, reason))
    return faults
