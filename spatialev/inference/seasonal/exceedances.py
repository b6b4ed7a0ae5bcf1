"""Peaks over threshold: from daily values to what the seasonal model is fitted to, or to the reason that it is not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from spatialev.errors import FitError, InputError
from spatialev.inference.record_doubts import doubt_of_totals, doubt_of_weekends, doubt_of_zeros
from spatialev.inference.seasonal.coverage import Coverage, wet_only_years, year_ranges
from spatialev.inference.seasonal.option_checks import ThresholdRule, check_options, threshold_rule, timeline_of
from spatialev.inference.seasonal.remarks import Remark
from spatialev.inference.seasonal.threshold_choice import automatic_threshold, threshold_doubts
from spatialev.models.calendars import locate_days
from spatialev.models.declustering import cluster_peaks
from spatialev.models.rounding import recording_steps
from spatialev.models.seasonal import SeasonalModel, Timeline
from spatialev.models.thresholds import Percentile, exceeds
from spatialev.options import FitOptions

if TYPE_CHECKING:
    from spatialev.aliases import Dates

# The least for any fit, in all and for each coefficient. Lower bounds would save a few more records, with
# estimates of the shape that mean little.
_LEAST_EXCEEDANCES = 20
_LEAST_PER_COEFFICIENT = 2
# With fewer exceedances for each coefficient (about 21 years), the default model gives way to the small one.
_ENOUGH_PER_COEFFICIENT = 12
SMALL_MODEL = SeasonalModel(harmonics=(2, 1, 1), trends=(1, 1, 0), interactions=(0, 0, 0))
# A year with less of its season observed has no annual maximum, since its largest day may well be among the missing.
_COMPLETE_YEAR = 0.9


@dataclass(frozen=True, eq=False)
class Exceedances:
    """One station's peaks over its threshold, ready to be fitted.

    Attributes:
        observed: For each day of the timeline, whether it counts toward the exposure.
        threshold: ``(1,)`` if it is constant, else ``(days,)``.
        peaks: The days of the exceedances that declustering kept.
        heights: Their values.
        steps: The recording step of each of them; 0 for values that are not rounded.
        coverage: The observed days, before they are summed over the duration.
        model: The timeline's model, or a part of it.
        is_small: Whether the model was cut down for want of exceedances.
        in_trend: Whether the record spans the period well enough for a trend of its own.
        notes: What was left out or chosen, in words.
        doubts: Why the threshold that was asked for may mislead.
    """

    observed: np.ndarray
    threshold: np.ndarray
    peaks: np.ndarray
    heights: np.ndarray
    steps: np.ndarray
    coverage: Coverage
    model: SeasonalModel
    is_small: bool
    in_trend: bool
    notes: dict[Remark, str]
    doubts: list[str]

    @property
    def has_varying_threshold(self) -> bool:
        """Whether each day has a threshold of its own."""
        return len(self.threshold) > 1

    @property
    def daily_threshold(self) -> np.ndarray:
        """The threshold of each day, as a read-only view."""
        return np.broadcast_to(self.threshold, self.observed.shape)

    @property
    def lowest_threshold(self) -> float:
        """That of any observed day. The model says nothing of lower levels."""
        return float(self.daily_threshold[self.observed].min())

    @property
    def mean_threshold(self) -> float:
        """The mean of the threshold over the observed days."""
        if self.has_varying_threshold:
            return float(self.threshold[self.observed].mean())
        return float(self.threshold[0])

    @property
    def excesses(self) -> np.ndarray:
        """How far each peak lies above the threshold of its day."""
        return self.heights - self.daily_threshold[self.peaks]


@dataclass(frozen=True, eq=False)
class SeasonalFitSpec:
    """The checked options of a fit, laid over the dates of the data.

    Attributes:
        timeline: The model, the period and the season.
        positions: Where each date of the data lies on the timeline; -1 if outside it.
        expected: The number of days that a complete record would have.
        threshold: How each station's threshold is found.
        decluster: The run length of the declustering, in days.
        duration: The number of days that are summed.
        min_coverage: The share of ``expected`` that must be observed; None allows any gaps.
        min_years: The least number of years' worth of observed days.
        min_span: The share of the period that a record must span to be in the trend.
        is_model_named: Whether the user chose the model, which is then never cut down for want of exceedances.
        notes: On what the period leaves out.
        left_out: By station, the positions among the dates of values that count as missing.
    """

    timeline: Timeline
    positions: np.ndarray
    expected: int
    threshold: ThresholdRule
    decluster: int
    duration: int
    min_coverage: float | None
    min_years: float
    min_span: float
    is_model_named: bool
    notes: list[str]
    left_out: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, dates: Dates, options: FitOptions) -> SeasonalFitSpec:
        """Check the options, and place the dates of the data on the period."""
        check_options(options)
        timeline = timeline_of(dates, options)
        days = timeline.days
        positions = locate_days(days, dates, "the data")

        period = slice(None)
        notes = []
        if options.years is None:
            # Without stated years, a record that starts or stops in mid-year is not blamed for the rest of that year.
            inside = positions[positions >= 0]
            period = slice(inside.min(), inside.max() + 1)
            is_cut_off = np.isin(dates.month, timeline.months) & (positions < 0)
            if is_cut_off.any():
                notes = [f"the last days of {days.last} begin a season that the data do not finish, and are left out"]
        return cls(
            timeline,
            positions,
            expected=int(timeline.in_season[period].sum()),
            threshold=threshold_rule(options.threshold, days),
            # Totals that overlap belong to one storm.
            decluster=max(int(options.decluster), int(options.duration) - 1),
            duration=int(options.duration),
            min_coverage=options.min_coverage,
            min_years=options.min_years,
            min_span=options.min_span,
            is_model_named=options.model is not None,
            notes=notes,
        )

    @property
    def _is_threshold_automatic(self) -> bool:
        return isinstance(self.threshold, str)

    def check_trend_applies(self) -> None:
        """Refuse options of the trend that would have no effect. Only a refit without it may leave them idle."""
        model = self.timeline.model
        if self.timeline.covariate is not None and not model.has_trend:
            raise InputError(f"trend has no effect, since the model {model} has no trend; add one, such as x(1,1,0)")
        if self.min_span not in (FitOptions.min_span, 0) and not model.has_trend:
            raise InputError(f"min_span has no effect, since the model {model} has no trend")

    def daily(self, values: np.ndarray) -> np.ndarray:
        """Values ``(..., dates)`` placed on the timeline as ``(..., days)``, with NaN where missing."""
        is_inside = self.positions >= 0
        n_days = len(self.timeline.days)
        if np.array_equal(self.positions, np.arange(n_days)):
            return np.array(values, float)
        placed = np.full((*values.shape[:-1], n_days), np.nan)
        placed[..., self.positions[is_inside]] = values[..., is_inside]
        return placed

    def daily_of(self, rain: xr.DataArray) -> np.ndarray:
        """Some stations of a network as ``(stations, days)``, without the values that are left out."""
        # Only blanking values out needs a copy, to spare the caller's data.
        values = rain.transpose("station", "time").values.astype(float, copy=bool(self.left_out))
        stations = map(str, rain["station"].values)
        for row, station in enumerate(stations):
            if station in self.left_out:
                values[row, self.left_out[station]] = np.nan
        return self.daily(values)

    def totals(self, daily: np.ndarray) -> np.ndarray:
        """What is analysed: the sum over ``duration`` days that ends on each day of the season, ``(..., days)``."""
        if self.duration > 1:
            sums = sliding_window_view(daily, self.duration, axis=-1).sum(axis=-1)
            unfinished = np.full((*daily.shape[:-1], self.duration - 1), np.nan)
            daily = np.concatenate([unfinished, sums], axis=-1)
        in_season = self.timeline.in_season
        return daily if in_season.all() else np.where(in_season, daily, np.nan)

    def annual_maxima(self, daily: np.ndarray) -> np.ndarray:
        """``(stations, years)``, from daily values ``(stations, days)``; NaN where too little of a year is observed."""
        timeline = self.timeline
        firsts = timeline.days.by_year[:, 0]
        n_in_season = np.add.reduceat(timeline.in_season, firsts, dtype=int)
        values = self.totals(daily)
        n_observed = np.add.reduceat(~np.isnan(values), firsts, axis=1, dtype=np.int16)
        is_complete = n_observed >= _COMPLETE_YEAR * n_in_season
        return np.where(is_complete, np.fmax.reduceat(values, firsts, axis=1), np.nan)

    def coverage(self, daily: np.ndarray) -> Coverage:
        """The days of the season on which one station's values ``(days,)`` were observed."""
        observed = ~np.isnan(daily) & self.timeline.in_season
        return Coverage(self.timeline, observed, self.expected)

    def exceedances(self, daily: np.ndarray, *, always_trend: bool = False) -> Exceedances:
        """One station's declustered exceedances, and the model that they can carry.

        Args:
            daily: ``(days,)``, with NaN where missing.
            always_trend: Keep the model's trend even if the record does not span the period.

        Raises:
            FitError: If the station cannot be fitted, with the reason and a status.
        """
        daily, coverage, notes = self._usable(daily)
        values = self.totals(daily)
        observed = ~np.isnan(values)
        self._check_totals(values, observed)

        days = self.timeline.days
        by_year = days.in_years(daily)
        faults = {
            Remark.RUNNING_TOTALS: doubt_of_totals(daily),
            Remark.YEARS_OF_ZEROS: doubt_of_zeros(by_year, days.years),
            Remark.WEEKENDS: doubt_of_weekends(daily),
        }
        notes |= {kind: words for kind, words in faults.items() if words}
        steps_by_year = recording_steps(by_year)
        steps = steps_by_year[days.year - days.first]
        if self._is_threshold_automatic:
            level, values, steps, threshold_notes = automatic_threshold(values, steps, days.year)
            threshold = np.array([level])
            notes |= threshold_notes
        else:
            threshold = self._stated_threshold(values, observed)
        above = np.flatnonzero(exceeds(values, threshold))
        peaks = above[cluster_peaks(values[above], above, self.decluster)]

        in_trend = self.timeline.model.has_trend and coverage.spans(self.min_span)
        full_model = self.timeline.model if in_trend or always_trend else self.timeline.model.without_trend()
        is_small = self._needs_small_model(len(peaks), coverage)
        model = full_model.within(SMALL_MODEL) if is_small else full_model
        if model != full_model:
            notes[Remark.SMALL_MODEL] = f"{len(peaks)} exceedances are too few for the default model, so it has {model}"

        exceedances = Exceedances(
            observed=observed,
            threshold=threshold,
            peaks=peaks,
            heights=values[peaks],
            steps=steps[peaks],
            coverage=coverage,
            model=model,
            is_small=is_small,
            in_trend=in_trend,
            notes=notes,
            doubts=[],
        )
        _check_exceedances(exceedances)
        if self._is_threshold_automatic:
            return exceedances
        return replace(exceedances, doubts=threshold_doubts(values, threshold, peaks, steps))

    def _usable(self, daily: np.ndarray) -> tuple[np.ndarray, Coverage, dict[Remark, str]]:
        """The values that can be used, their coverage, and notes on the rest."""
        days = self.timeline.days
        is_infinite = np.isinf(daily)
        if is_infinite.any():
            first_year = days.year[is_infinite][0]
            raise FitError(f"the record has an infinite value in {first_year}", "invalid_values")

        notes = {}
        coverage = self.coverage(daily)
        if self.min_coverage is None and not coverage.is_complete:
            is_wet_only = wet_only_years(days.in_years(daily))
            wet_only = days.years[is_wet_only]
            if wet_only.size:
                daily = np.where(np.isin(days.year, wet_only), np.nan, daily)
                coverage = self.coverage(daily)
                notes[Remark.WET_DAYS_ONLY] = (
                    f"only wet days seem to be reported in {year_ranges(wet_only)}, so those years are left out "
                    "(fill in the dry days, or keep them as they are with min_coverage 0)"
                )
        try:
            coverage.check(self.min_coverage, self.min_years)
        except FitError as error:
            reasons = [str(error), *notes.values()]
            raise FitError("; ".join(reasons), error.status) from None
        gaps = coverage.gaps()
        if gaps:
            notes = {Remark.GAPS: gaps} | notes
        return daily, coverage, notes

    def _check_totals(self, values: np.ndarray, observed: np.ndarray) -> None:
        """Refuse a record that has no totals, or whose totals never vary."""
        if not observed.any():
            raise FitError(f"the record never has {self.duration} observed days in a row", "no_data")
        largest = np.fmax.reduce(values)
        if largest == np.fmin.reduce(values):
            raise FitError(f"the record is constant: every value is {largest:g}, so it has no extremes", "constant")

    def _needs_small_model(self, n_peaks: int, coverage: Coverage) -> bool:
        # A complete record with a threshold of the user's choice is the paper's case, and gets the paper's model.
        is_papers_case = coverage.is_complete and not self._is_threshold_automatic
        if self.is_model_named or is_papers_case:
            return False
        # Trend terms count even where they are dropped: what a short record lacks is knowledge of the seasons.
        return n_peaks < _ENOUGH_PER_COEFFICIENT * self.timeline.model.size

    def _stated_threshold(self, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The threshold that the user asked for: ``(1,)`` if it is constant, else ``(days,)``."""
        rule = self.threshold
        if isinstance(rule, np.ndarray):
            return self._without_gaps(rule, observed)
        if not isinstance(rule, Percentile):
            return np.array([rule])
        if rule.seasonal:
            phase, _ = self.timeline.coordinates
            return rule.through_year(values, self.timeline.days.month, phase)
        return np.array([rule.of(values)])

    def _without_gaps(self, threshold: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """A series of thresholds, interpolated over the days that were not observed and so need none."""
        is_absent = np.isnan(threshold)
        is_lacking = is_absent & observed
        if is_lacking.any():
            first_year = self.timeline.days.year[is_lacking][0]
            raise FitError(
                f"the threshold series has no value on {is_lacking.sum()} observed days, the first in {first_year}",
                "invalid_values",
            )
        known = np.flatnonzero(~is_absent)
        every_day = np.arange(len(threshold))
        return np.interp(every_day, known, threshold[known])


def _check_exceedances(exceedances: Exceedances) -> None:
    """Refuse exceedances that are too few for their model, or all equal."""
    n_peaks = len(exceedances.peaks)
    n_coefficients = exceedances.model.size
    n_needed = max(_LEAST_EXCEEDANCES, _LEAST_PER_COEFFICIENT * n_coefficients)
    if n_peaks < n_needed:
        raise FitError(
            f"only {n_peaks} exceedances of the threshold {exceedances.mean_threshold:.4g}, and a model with "
            f"{n_coefficients} parameters needs {n_needed}; lower the threshold or choose a smaller model",
            "few_exceedances",
        )
    if np.ptp(exceedances.heights) == 0:
        raise FitError(f"the exceedances are constant: every one is {exceedances.heights[0]:g}", "constant")
