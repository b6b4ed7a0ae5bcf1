"""The seasonal point-process model at one station."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.errors import FitError, InputError
from spatialev.inference.fit import Fit
from spatialev.inference.optimum import Optimum
from spatialev.inference.quantities import Scenario, seasonal_scenario
from spatialev.inference.records import Procedure, Record, Threshold, Trend, as_dates
from spatialev.inference.station_solver import NOT_CONVERGED, solver_for
from spatialev.models.days import ALL_YEAR, Season, YearRange, season_name
from spatialev.models.seasonal import SeasonalModel


@dataclass(frozen=True, eq=False)
class StationModel:
    """What a station's fit knows of its model and its record."""

    procedure: Procedure
    record: Record
    dates: Any

    @property
    def names(self) -> list[str]:
        return self.procedure.timeline.model.names

    @property
    def threshold(self) -> float | pd.Series:
        if len(self.record.threshold) == 1:
            return self.record.mean_threshold
        inside = self.procedure.positions >= 0
        return pd.Series(self.record.threshold[self.procedure.positions[inside]], self.dates[inside], name="threshold")

    @property
    def n_exceedances(self) -> int:
        return len(self.record.peaks)

    def scenario(self, year: int | None, season: Season) -> Scenario:
        return seasonal_scenario(self.procedure.timeline, year, season)

    def describe(self) -> str:
        timeline, duration = self.procedure.timeline, self.procedure.duration
        season = "" if timeline.months == ALL_YEAR else f"{season_name(timeline.months)} "
        return (
            f"Seasonal point process {timeline.model} for {duration}-day values, "
            f"{season}{timeline.days.first}-{timeline.days.last}\n"
            f"{self.n_exceedances} exceedances of {'a mean ' * (len(self.record.threshold) > 1)}threshold "
            f"{self.record.mean_threshold:.5g} in {self.record.observed.sum()} observed days"
        )


def fit_station(
    series: pd.Series | xr.DataArray,
    model: str | SeasonalModel | None = None,
    threshold: Threshold = "95%",
    decluster: int = 1,
    *,
    years: YearRange = None,
    season: Season = None,
    duration: int = 1,
    trend: Trend = None,
    min_coverage: float = 0.9,
    min_years: float = 5,
) -> Fit:
    """Fit the seasonal point-process model with trends to one daily record.

    Args:
        series: Daily values indexed by date, or one station of :func:`spatialev.read`. NaN and absent days are missing.
        model: The paper's notation or a :class:`SeasonalModel`. The default is ``"(4,2,1)x(1,1,0)x(2,2,0)"``, with
            fewer harmonics for a season of under ten months.
        threshold: A number, a series indexed by date, or a percentile: ``"95%"`` of all observed days,
            ``"95% wet"`` of those above 0, ``"95% seasonal"`` month by month.
        decluster: A cluster ends after this many days without an exceedance; 0 keeps every exceedance.
        years: The period, such as ``(1970, 1999)``. The default is the whole record.
        season: Use only these months, such as ``"Apr-Oct"`` or ``"JJA"``. Levels are then those of the season.
        duration: Analyse totals over this many days.
        trend: A covariate indexed by year, such as global temperature, to take the place of time.
        min_coverage: The fraction of the period's days that must be observed.
        min_years: The least number of years' worth of observed days.

    Raises:
        FitError: If the record cannot be fitted, with the reason and a remedy.
    """
    dates, values = _daily_values(series)
    procedure = Procedure.of(
        dates, model, threshold, decluster,
        years=years, season=season, duration=duration, trend=trend, min_coverage=min_coverage, min_years=min_years,
    )  # fmt: skip
    record = procedure.record(procedure.daily(values))
    fits = solver_for(procedure.timeline, batched=False).fit([record])
    if fits.status[0] == "not_converged":
        raise FitError(NOT_CONVERGED)
    optimum = Optimum(fits.likelihood, fits.solution, fits.shift[0], np.diag(fits.factor[0]), fits.constant[0])
    return Fit(fits.status[0], StationModel(procedure, record, dates), optimum)


def _daily_values(series: pd.Series | xr.DataArray) -> tuple[Any, np.ndarray]:
    if isinstance(series, xr.DataArray):
        series = series.squeeze([dim for dim in series.dims if dim != "time" and series.sizes[dim] == 1])
        if series.dims != ("time",):
            raise InputError(
                f"series has the dimensions {dict(series.sizes)}; "
                "choose one station with .sel(station=...), or use fit_network"
            )
        series = series.to_series()
    if not isinstance(series, pd.Series):
        raise InputError(f"series must be a pandas Series indexed by date, not {type(series).__name__}")
    if series.empty:
        raise FitError("the record is empty: the series has no values", "no_data")
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"series must hold numbers: {error}") from None
    return as_dates(series.index, "series"), values
