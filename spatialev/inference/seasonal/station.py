"""The seasonal point-process model at one station."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import as_list, check_mapping, is_single
from spatialev.errors import FitError, InputError, some, warn
from spatialev.inference.mle.optimum import Optimum
from spatialev.inference.pairing import covariate_table, in_order_of_years, number_of_years
from spatialev.inference.record_doubts import doubt_of_units
from spatialev.inference.records import as_series, units_of
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.functionals import Scenario, seasonal_scenario
from spatialev.inference.results.plausibility import checked
from spatialev.inference.seasonal.coverage import COMPLETE, period_name
from spatialev.inference.seasonal.exceedances import Exceedances, SeasonalFitSpec
from spatialev.inference.seasonal.option_checks import Threshold, Trend
from spatialev.inference.seasonal.remarks import GRAVE
from spatialev.inference.seasonal.solver import NOT_CONVERGED, solver_for
from spatialev.models.calendars import Season, YearRange, as_dates
from spatialev.models.sample import Sample
from spatialev.models.seasonal import SeasonalModel, Timeline
from spatialev.options import FitOptions, options_among

if TYPE_CHECKING:
    from spatialev.aliases import Covariates, Dates, Future

# Without a trend, years differ only by the leap day, and this many stand for all.
_LEAP_CYCLE = 4
# No trend is meant to be followed for this many times the length of its record.
_FURTHEST_RECORDS = 10
# Each coming year has a row for each day, and this many take a gigabyte.
_MOST_FUTURE_YEARS = 10_000


@dataclass(frozen=True, eq=False)
class StationModel:
    """The seasonal model as the risk measures see it: what turns its coefficients into distributions.

    Attributes:
        timeline: The model, the period and the season that were fitted.
        floor: The lowest threshold of any observed day. The model says nothing of lower levels.
    """

    timeline: Timeline
    floor: float
    family = "station"
    sign = 1
    # The rate of exceedances follows from the coefficients, and has no error of its own.
    log_rate_se = rate_error = 0.0
    dry = None
    doubt_of_time = ""
    # Its levels lie above the threshold.
    is_nonnegative = False

    @property
    def beyond_params(self) -> dict[str, Any]:
        """Nothing, since no coefficient can be fixed."""
        return {}

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return self.timeline.model.names

    def scenario(self, year: int | None, at: Covariates, season: Season) -> Scenario:
        """One year, or the whole period. ``at`` may hold ``year``, and ``trend`` for a value of the covariate."""
        given = check_mapping(at, "at")
        scenario = self._scenario_of(year, given, season)
        self._warn_if_far(given.get("year", year), given.get("trend"))
        return scenario

    def _scenario_of(self, year: int | None, given: dict[Any, Any], season: Season) -> Scenario:
        allowed = ["year"] if self.timeline.covariate is None else ["year", "trend"]
        has_unknown_names = any(name not in allowed for name in given)
        if has_unknown_names or not all(map(is_single, given.values())):
            raise InputError(f"at takes one value of {' or '.join(allowed)} for this model, not [{some(given)}]")
        if year is not None and "year" in given:
            raise InputError("the year is given twice; leave it out of at")
        scenario = seasonal_scenario(self.timeline, given.get("year", year), season, given.get("trend"))
        return scenario._replace(floor=self.floor, steady=not self.timeline.model.has_trend)

    def _warn_if_far(self, year: int | None, trend: float | None) -> None:
        """Warn of a year or a value of the covariate that is so far from the fitted ones that it is a slip."""
        days, covariate = self.timeline.days, self.timeline.covariate
        name, value, fitted = "year", year if trend is None else trend, list(days.years)
        if trend is not None and covariate is not None:
            name, fitted = "value of the covariate", [covariate[each] for each in days.years]
        low, high = min(fitted), max(fitted)
        reach = _FURTHEST_RECORDS * (high - low)
        if self.timeline.model.has_trend and value is not None and not low - reach <= value <= high + reach:
            warn(f"the {name} {value:g} lies far outside the {low:g}-{high:g} of the fit")

    def future(self, future: Future) -> tuple[Scenario, pd.Index]:
        """The coming years one after another, and their labels."""
        table = self._future_table(future)
        rows = table.to_dict("records")
        years = [self._scenario_of(None, row, None) for row in rows]
        self._warn_if_far(rows[0]["year"], rows[0].get("trend"))
        return Scenario.joined(years), pd.Index(table["year"])

    def past(self) -> np.ndarray:
        """The fitted years, as a ``future``."""
        return self.timeline.days.years

    def distribution(self, params: np.ndarray, future: Future) -> pd.DataFrame:
        """The location, scale and shape of each day of the season, indexed by year and day of the year."""
        scenario, years = self.future(self.past() if future is None else future)
        daily = scenario.years(params)
        year_position, day_position = np.nonzero(daily.weight)

        # Days count from 1 January, also in a season that begins before it.
        calendar = self.timeline.days
        day = day_position + 1 - calendar.lead
        day = np.where(day > 0, day, day + int(calendar.year_length))
        index = pd.MultiIndex.from_arrays([years[year_position], day], names=["year", "day"])
        parameters = np.stack([daily.location, daily.scale, daily.shape])
        in_season = parameters[:, year_position, day_position]
        return pd.DataFrame(in_season.T, index=index, columns=["location", "scale", "shape"])

    def _future_table(self, future: Future) -> pd.DataFrame:
        """The coming years as a column ``year``, and perhaps ``trend``. A number counts on from the record's end."""
        if future is None:
            if self.timeline.model.has_trend:
                raise InputError("future is needed: the coming years, such as range(2000, 2200)")
            future = _LEAP_CYCLE
        if isinstance(future, int | np.integer):
            future = self.timeline.days.last + 1 + np.arange(number_of_years(future, "future", _MOST_FUTURE_YEARS))
        is_table = isinstance(future, pd.DataFrame | Mapping)
        table = covariate_table(future if is_table else {"year": as_list(future, "future")}, "future")
        if "year" not in table or len(table) > _MOST_FUTURE_YEARS:
            raise InputError(f"future must be up to {_MOST_FUTURE_YEARS:,} years, or a table with a column named year")
        columns = ["year", "trend"] if "trend" in table else ["year"]
        return in_order_of_years(table[columns])


def fit_station(
    series: pd.Series | xr.DataArray,
    model: str | SeasonalModel | None = None,
    threshold: Threshold = "auto",
    decluster: int = 1,
    *,
    years: YearRange = None,
    season: Season = None,
    duration: int = 1,
    trend: Trend = None,
    min_coverage: float | None = None,
    min_years: float = 5,
    calendar_years: bool = False,
) -> Fit:
    """Fit Smith's seasonal point-process model with trends to one daily record.

    The peaks over the threshold form a nonstationary Poisson process, in which values above ``z`` come at the yearly
    rate ``(1 + shape * (z - location) / scale) ** (-1 / shape)``. Location, log scale and shape are each a sum of
    yearly harmonics, a linear trend, and harmonics times that trend. They are estimated by maximum likelihood, with
    a weak penalty if the likelihood has no regular maximum. The smaller model that few exceedances get always has a
    normal prior, of standard deviation 0.3, on the shape's harmonics, even when its status is ``converged``.

    Args:
        series: Daily values indexed by date, or one station of :func:`spatialev.read`. NaN and absent days are missing.
        model: The paper's notation or a :class:`SeasonalModel`. The default is ``"(4,2,1)x(1,1,0)x(2,2,0)"``, with
            fewer harmonics for a season of under ten months, and a smaller model where exceedances are few.
        threshold: ``"auto"`` is the 95th percentile of all observed days, raised where it seldom rains, and put
            halfway between two recorded values. Or a number, a series indexed by date, or a percentile: ``"95%"`` of
            all observed days, ``"95% wet"`` of those above 0, ``"95% seasonal"`` month by month. These are taken as
            they are, with a warning where they would mislead.
        decluster: A cluster ends after this many days without an exceedance; 0 keeps every exceedance.
        years: The period, such as ``(1970, 1999)``. The default is the whole record.
        season: Use only these months, such as ``"Apr-Oct"`` or ``"JJA"``. Levels are then those of the season.
            One that crosses New Year belongs to the year in which it ends.
        duration: Analyse totals over this many days, from 1 to 90. ``decluster`` is then raised to at least
            one day less, and 0 is refused.
        trend: A covariate indexed by year, such as global temperature, to take the place of time. One that is
            indexed by date is averaged over each year.
        min_coverage: The fraction of the period's days that must be observed. By default any gaps are allowed,
            with a note and a warning, so long as no month of the season is nearly always missing.
        min_years: The least number of years' worth of observed days.
        calendar_years: Cut a season at New Year, and take a covariate's change between its own first and last value.

    Returns:
        The fit, with the status ``converged`` or ``penalized``. Its ``notes`` say what was left out or chosen.

    Raises:
        FitError: If the record cannot be fitted, with the reason and a remedy: it is too short, lacks too many days,
            is constant, has too few exceedances, or has no regular maximum even with the penalty.
        InputError: If ``series`` is not finite numbers with one date each, or an option is invalid.

    Warns:
        SpatialevWarning: If under 90% of the days were observed and ``min_coverage`` is not given; if the record
            covers too little of the period for its trend; if a threshold other than ``"auto"`` may mislead; if the
            shape lies beyond -1/2 or 1/2; or if the record's own annual maxima contradict the fit.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> fit = sev.fit_station(rain, "(2,1,0)x(1,1,0)")
        >>> fit.status, fit.n_exceedances, round(fit.return_level(25).value)
        ('converged', 338, 166)
    """
    options = options_among(FitOptions, locals())
    values = _dated_values(series, options)
    spec = SeasonalFitSpec.of(values.index, options)
    spec.check_trend_applies()
    daily = spec.daily(values.to_numpy())
    exceedances = spec.exceedances(daily, always_trend=True)
    timeline = spec.timeline
    if exceedances.model != timeline.model:
        timeline = replace(timeline, model=exceedances.model)
    status, optimum = _maximise(timeline, exceedances)

    of_units = doubt_of_units(pd.Series(spec.annual_maxima(daily[None])[0], timeline.days.years))
    doubts = [*filter(None, [of_units]), *_doubts(spec, exceedances)]
    notes = (*spec.notes, *exceedances.notes.values(), *doubts)
    doubts += [exceedances.notes[kind] for kind in GRAVE if kind in exceedances.notes]
    if min_coverage is None and not exceedances.coverage.is_complete:
        doubts.insert(0, exceedances.coverage.gaps())
    if doubts:
        warn("; ".join(doubts))

    fit = Fit(
        status=status,
        model=StationModel(timeline, floor=exceedances.lowest_threshold),
        sample=_sample(timeline, exceedances, spec.decluster),
        optimum=optimum,
        description=_describe(spec, exceedances),
        threshold=_threshold_by_date(spec, exceedances, values.index),
        notes=notes,
        units=units_of(series),
    )
    return checked(fit, year_length=timeline.in_season.mean())


def _dated_values(series: pd.Series | xr.DataArray, options: FitOptions) -> pd.Series:
    """The record as floats indexed by date, without empty ends that are no part of it."""
    values = as_series(series, "series")
    if values.empty:
        raise FitError("the record is empty: the series has no values", "no_data")
    values = values.set_axis(as_dates(values.index, "series"))
    if options.years is not None or options.min_coverage is not None:
        return values
    is_observed = values.notna()
    if not 0 < is_observed.mean() < COMPLETE:
        return values
    # One station of a network comes padded to the dates of all, and those years are no gaps of its own.
    observed_dates = values.index[is_observed]
    is_within = (values.index >= observed_dates.min()) & (values.index <= observed_dates.max())
    return values[is_within]


def _maximise(timeline: Timeline, exceedances: Exceedances) -> tuple[str, Optimum]:
    """The status and the maximum of one station's likelihood, found as a batch of one."""
    fits = solver_for(timeline, batched=False).fit([exceedances])
    if not fits.is_fitted[0]:
        raise FitError(NOT_CONVERGED)
    optimum = Optimum(
        theta=fits.solution.theta[0],
        hessian=fits.solution.hessian[0],
        shift=fits.shift[0],
        matrix=np.diag(fits.factor[0]),
        nllh=float(fits.nllh[0]),
        precision=fits.likelihood.precision[0],
        centre=fits.likelihood.centre[0],
    )
    return fits.status[0], optimum


def _sample(timeline: Timeline, exceedances: Exceedances, run_length: int) -> Sample:
    """The exceedances as a point process with a row for each day, for diagnostics, profiles and the bootstrap."""
    days = timeline.days
    since_new_year = np.arange(len(days)) - days.lead
    time = pd.Index(days.first + since_new_year / days.year_length, name="year")
    return Sample(
        kind="process",
        design=timeline.design,
        rows=exceedances.peaks,
        values=exceedances.heights,
        time=time,
        threshold=exceedances.daily_threshold,
        exposure=exceedances.observed / days.year_length,
        timed=True,
        run_length=run_length,
        steps=exceedances.steps,
    )


def _threshold_by_date(spec: SeasonalFitSpec, exceedances: Exceedances, dates: Dates) -> float | pd.Series:
    """The threshold as users see it: a number, or a series on the record's dates within the period."""
    if not exceedances.has_varying_threshold:
        return exceedances.mean_threshold
    is_inside = spec.positions >= 0
    thresholds = exceedances.daily_threshold[spec.positions[is_inside]]
    return pd.Series(thresholds, index=dates[is_inside])


def _describe(spec: SeasonalFitSpec, exceedances: Exceedances) -> str:
    """The two lines that head the summary of the fit."""
    timeline = spec.timeline
    against = "" if timeline.covariate_rise is None else f", against {timeline.covariate_name}"
    threshold = "a mean threshold" if exceedances.has_varying_threshold else "threshold"
    return (
        f"Seasonal point process {exceedances.model} for {spec.duration}-day values, "
        f"{period_name(timeline)}{against}\n"
        f"{len(exceedances.peaks)} exceedances of {threshold} "
        f"{exceedances.mean_threshold:.5g} in {exceedances.observed.sum()} observed days"
    )


def _doubts(spec: SeasonalFitSpec, exceedances: Exceedances) -> list[str]:
    """What limits how far the fit can be trusted."""
    doubts = [f"{doubt}; the threshold 'auto' avoids that" for doubt in exceedances.doubts]
    if exceedances.model.has_trend and not exceedances.in_trend:
        days = spec.timeline.days
        doubts.append(
            f"the record covers too little of {days.first}-{days.last} to say much of it, so the period's level and "
            "change rest on an extrapolated trend; choose the years of the record, or a model without a trend"
        )
    return doubts
