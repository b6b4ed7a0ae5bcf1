"""Samples of peaks over a threshold, for the GPD and point-process fits."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from spatialev.aliases import SeriesLike, TableLike
from spatialev.checks import check_flag, check_number, number_or_nan
from spatialev.errors import InputError, some, warn
from spatialev.inference.extraction import peaks_of, threshold_of
from spatialev.inference.families.formula_fit import FormulaSpec, fit_sample, observed_rows
from spatialev.inference.families.formula_model import Regression
from spatialev.inference.families.record_length import DAYS_A_YEAR, doubt_of_undated, given_per_year, rows_per_year
from spatialev.inference.pairing import aligned_covariates, covariate_table
from spatialev.inference.record_doubts import doubt_of_floor, doubt_of_repeats, doubt_of_wet_rows, doubts_of_series
from spatialev.inference.records import as_series, units_of
from spatialev.inference.results.fit import Fit
from spatialev.models.calendars import days_of, time_order
from spatialev.models.rounding import recording_steps, rounding_doubt
from spatialev.models.sample import Sample
from spatialev.models.thresholds import Percentile

PeakThreshold: TypeAlias = "float | str | Percentile | SeriesLike"

# Bounds on the share of a year that ``per_year`` rows span at their usual spacing. It is 1 for a whole year, with
# some room for months of unequal length. A record of one season has less, down to 0.08 for a single month.
_LEAST_YEAR_SHARE = 0.06
_MOST_YEAR_SHARE = 1.2
# Events may span this many years more than ``years``, which is a rounded number and may not count leap days.
_SPAN_SLACK = 0.01
# A percentile with more than this share of the values below it was meant for maxima.
_MOST_BELOW = 0.6
# The share of zeros from which values are taken for rain.
_LEAST_DRY = 0.1
_STRETCH = 365


class _ObservedTimes(NamedTuple):
    """The rows over which the likelihood sums, with or without an exceedance.

    Attributes:
        threshold: ``(rows,)``, negated for minima.
        exposure: ``(rows,)``, the years that each stands for.
        is_timed: Whether the rows are in the order of time, with the right exposure between them.
    """

    covariates: pd.DataFrame
    threshold: np.ndarray
    exposure: np.ndarray
    is_timed: bool

    @property
    def has_varying_threshold(self) -> bool:
        return bool(np.ptp(self.threshold) > 0)

    def with_grid(self, grid: TableLike, years: float | None) -> _ObservedTimes:
        """The events followed by the grid's rows, which share all the exposure between them."""
        if years is None or self.has_varying_threshold:
            raise InputError("grid belongs to a list of events, with years and one threshold")
        table = covariate_table(grid, "grid")
        covariates = pd.concat([self.covariates, table], ignore_index=True)
        grid_exposure = np.full(len(table), check_number(years, "years") / len(table))
        return _ObservedTimes(
            covariates,
            threshold=np.resize(self.threshold, len(covariates)),
            exposure=np.r_[0 * self.exposure, grid_exposure],
            is_timed=False,
        )


def fit_peaks(
    spec: FormulaSpec,
    y: SeriesLike,
    threshold: PeakThreshold,
    data: TableLike | None,
    *,
    per_year: float | None,
    decluster: int | str,
    years: float | None,
    grid: TableLike | None = None,
    rate_uncertainty: bool = False,
) -> Fit:
    """Fit a model to the declustered exceedances of a regular series, or with ``years`` of a list of events."""
    series = as_series(y)
    is_observed = observed_rows(series)
    is_event_list = years is not None
    level = threshold_of(series, threshold)
    is_percentile = isinstance(threshold, str) and "%" in threshold
    if spec.sign < 0 and is_percentile and (series < level).sum() > _MOST_BELOW * is_observed.sum():
        warn(f"most values lie below the threshold {threshold}; for minima take a low one, such as '5%'")
    covariates = aligned_covariates(data, series.index, is_observed)

    # Only now, since arrays go with the rows in the order in which they were given.
    order = time_order(series.index)
    covariates = covariates.iloc[time_order(covariates.index)]
    series, level, is_observed = series.iloc[order], level[order], is_observed[order]
    peaks = peaks_of(spec.sign * series, spec.sign * level, decluster, events=is_event_list)

    doubts = [doubt_of_repeats(series)] if is_event_list else _doubts(series, level, peaks, spec.sign)
    doubts.append(doubt_of_floor(spec.sign * (series.to_numpy() - level)[is_observed]))
    doubt = ""
    if per_year is None and years is None:
        per_year = rows_per_year(series)
        if per_year is None:
            doubt = doubt_of_undated(is_observed.sum(), len(peaks))
            per_year = DAYS_A_YEAR
        _check_repeats(series.dropna().index)
    elif per_year is not None and years is None:
        _check_spacing(series, check_number(per_year, "per_year", above=0))
        given_per_year(per_year, series)
    exposure, is_timed = _exposure(series, per_year, years)
    times = _ObservedTimes(covariates, spec.sign * level[is_observed], exposure, is_timed)
    if grid is not None:
        times = times.with_grid(grid, years)
    model, matrices = spec.build(times.covariates)
    lacks_quiet_times = spec.family == "pp" and is_event_list and grid is None
    if lacks_quiet_times and (model.variables or times.has_varying_threshold):
        raise InputError("a list of events with covariates needs grid: their values at times without an event too")

    # The peaks' rows once the missing values are left out.
    peak_rows = (is_observed.cumsum() - 1)[peaks]
    sample = Sample(
        kind="excesses" if spec.family == "gpd" else "process",
        design=model.design(matrices, times.threshold),
        rows=peak_rows,
        values=spec.sign * series.to_numpy()[peaks],
        time=times.covariates.index,
        threshold=times.threshold,
        exposure=times.exposure,
        timed=times.is_timed,
        run_length=None if is_event_list else _run_length(decluster, peak_rows, len(times.threshold)),
    )
    # Risks are averaged over the model's rows, so these must stand for time: the grid's do, and the events' do not.
    averaged = slice(None) if grid is None else times.exposure > 0
    model = replace(model, threshold=times.threshold[averaged], data=model.data[averaged], doubt_of_time=doubt)
    if spec.family == "gpd":
        is_uncertain = check_flag(rate_uncertainty, "rate_uncertainty")
        model = _with_rate(model, sample, is_event_list=is_event_list, is_uncertain=is_uncertain)

    reported = _reported_threshold(level, series.index, is_observed)
    fit = fit_sample(model, sample, _counted(sample, reported), reported, tuple(filter(None, doubts)))
    return replace(fit, units=units_of(y))


def _doubts(series: pd.Series, level: np.ndarray, peaks: np.ndarray, sign: int) -> list[str]:
    """What speaks against a regular series, or against a threshold on the scale of a rain gauge."""
    values = series.to_numpy()
    doubts = [*doubts_of_series(series), doubt_of_wet_rows(values)]
    is_like_rain = series.min() == 0 and (values == 0).mean() > _LEAST_DRY
    if sign > 0 and is_like_rain and peaks.size:
        # Stretches of a year of days, in each of which the gauge has one step.
        stretches = np.pad(values, (0, -len(values) % _STRETCH), constant_values=np.nan).reshape(-1, _STRETCH)
        steps = recording_steps(stretches)[peaks // _STRETCH]
        doubts.append(rounding_doubt(level[peaks], values[peaks], steps))
    return doubts


def _with_rate(model: Regression, sample: Sample, *, is_event_list: bool, is_uncertain: bool) -> Regression:
    """A GPD model that knows the rate of the exceedances and its error, for delta intervals if ``is_uncertain``."""
    # A record without exceedances must not divide by 0 before it is refused.
    n_peaks = max(len(sample.rows), 1)
    # Among regular rows the count is binomial, and in a list of events it is Poisson.
    share_exceeding = 0 if is_event_list else n_peaks / len(sample.time)
    rate_error = ((1 - share_exceeding) / n_peaks) ** 0.5
    return replace(
        model,
        rate=n_peaks / float(sample.exposure.sum()),
        rate_error=rate_error,
        log_rate_se=rate_error if is_uncertain else 0.0,
        peak_rows=sample.rows,
    )


def _run_length(decluster: int | str, peak_rows: np.ndarray, n_rows: int) -> int:
    """The run length that was given; for ``"intervals"``, the fewest rows that lie between two peaks."""
    if decluster != "intervals":
        return int(decluster)
    closest = np.diff(peak_rows).min(initial=n_rows)
    return int(closest - 1)


def _reported_threshold(level: np.ndarray, index: pd.Index, is_observed: np.ndarray) -> float | pd.Series:
    """One number if all observed rows have the same threshold, and otherwise a series."""
    observed = level[is_observed]
    if np.ptp(observed) == 0:
        return float(observed[0])
    return pd.Series(level, index, name="threshold")


def _counted(sample: Sample, threshold: float | pd.Series) -> str:
    passed = f"{threshold:.5g}" if isinstance(threshold, float) else "a varying threshold"
    years = sample.exposure.sum()
    return f"{len(sample.rows)} exceedances of {passed} in {years:.4g} years"


def _exposure(series: pd.Series, per_year: float | None, years: float | None) -> tuple[np.ndarray, bool]:
    """The years that each observed row stands for, and whether they follow the true times."""
    index = series.dropna().index
    n_rows = len(index)
    gaps = _gaps_in_years(index)
    if years is None:
        per_year = check_number(per_year, "per_year", above=0)
        return np.full(n_rows, 1 / per_year), True

    years = check_number(years, "years", above=0)
    if per_year is not None and number_or_nan(per_year) != DAYS_A_YEAR:
        raise InputError("per_year has no effect on a list of events; give it or years, and not both")
    if not gaps.size:
        return np.full(n_rows, years / n_rows), False
    span = gaps.sum()
    if span > years + _SPAN_SLACK:
        raise InputError(f"the events span {span:.2f} years, which is more than years={years:g}")
    # Each event stands for the wait since the one before, and the first for the rest of the period.
    rest = max(years - span, 0)
    return np.r_[rest, gaps], True


def _gaps_in_years(index: pd.Index) -> np.ndarray:
    """The time from each row to the next; empty if the rows have no dates."""
    days = days_of(index)
    return np.empty(0) if days is None else np.diff(days) / DAYS_A_YEAR


def _check_repeats(index: pd.Index) -> None:
    if days_of(index) is not None and index.has_duplicates:
        repeated = some(index[index.duplicated()].unique(), 2)
        raise InputError(f"some dates of y repeat, such as {repeated}; give each once, or years for a list of events")


def _check_spacing(series: pd.Series, per_year: float) -> None:
    """Refuse dates that contradict ``per_year``, which would put every return period out by the same factor."""
    observed = series.dropna().index
    _check_repeats(observed)
    if not _gaps_in_years(observed).size:
        return
    # The median passes over missing stretches, and over the long gaps of a record of one season. Rows without a value
    # may count as steps, or not.
    spacings = np.array([np.median(_gaps_in_years(index)) for index in (observed, series.index)])
    year_shares = spacings * per_year
    if not ((year_shares >= _LEAST_YEAR_SHARE) & (year_shares <= _MOST_YEAR_SHARE)).any():
        raise InputError(
            f"the dates of y do not fit per_year={per_year:g}: they are {DAYS_A_YEAR * spacings[0]:.3g} days apart. "
            "Set per_year, or years for a list of events"
        )
