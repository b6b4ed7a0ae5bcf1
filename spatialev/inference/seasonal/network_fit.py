"""The fits of a whole network, and their return levels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import is_single
from spatialev.digits import with_error
from spatialev.display import html_lines, html_result, html_table, in_units
from spatialev.errors import some, warn
from spatialev.inference.results.answers import USUAL_PERIOD
from spatialev.inference.results.estimate import annual_rate, check_periods
from spatialev.inference.results.functionals import Level, Scenario, log_of, log_ratio_of, seasonal_scenario
from spatialev.inference.seasonal.fit_table import FITTED, from_saved, to_saved
from spatialev.models.calendars import Season
from spatialev.models.seasonal import Timeline
from spatialev.parallel import in_threads

BELOW_THRESHOLD = (
    "the level lies below the threshold, where the model says nothing; choose a longer period or a lower threshold, "
    "or fit that season by itself"
)
# Stations whose levels one thread finds at a time: several full batches, yet few enough to keep all threads at work.
_STATIONS_PER_TASK = 256
# As many rows as pandas shows of a long table.
_STATIONS_SHOWN = 10


class StationValues(NamedTuple):
    """One quantity at every station, with what the delta method needs.

    Attributes:
        value: ``(stations,)``; NaN where there is no fit.
        gradient: ``(stations, size + 1)``, with respect to the coefficients and, last, to the station's ``adjustment``.
    """

    value: np.ndarray
    gradient: np.ndarray

    def log(self) -> StationValues:
        """The log of the quantity; NaN where it is not positive."""
        return StationValues(*log_of(self))

    def times(self, factor: np.ndarray) -> StationValues:
        """The quantity times a fixed factor for each station."""
        return StationValues(factor * self.value, factor[:, None] * self.gradient)

    def log_over(self, other: StationValues) -> StationValues:
        """The log of the quantity over another."""
        return StationValues(*log_ratio_of(other, self))


@dataclass(frozen=True, eq=False, repr=False)
class NetworkFit:
    """Every station's status, coefficients and covariance. Any return level follows from them without a refit.

    :func:`spatialev.fit_network` makes one, and a study keeps its own as ``fits``.

    Attributes:
        timeline: The model, the period and the season that all stations share.
        table: By station: ``status``, ``reason``, ``threshold``, ``n_exceedances``, ``nllh``, ``params``, ``cov``
            and ``influence``, each year's share of the error in ``params``. Terms that a ``station_model`` lacks
            are 0. ``year_weights`` says how much of each year counts as observed, and ``maxima`` holds the annual
            maxima. ``adjustment`` is the log of the factor that brings a station without a trend of its own to the
            level of the period; a study sets it, with its ``adjustment_variance`` and ``adjustment_influence``.
    """

    timeline: Timeline
    table: xr.Dataset

    @property
    def status(self) -> pd.Series:
        """Each station's status: ``converged``, ``penalized``, or the cause of its having no estimate."""
        return self.table["status"].to_series()

    @property
    def fitted(self) -> np.ndarray:
        """Which stations have an estimate, as booleans ``(stations,)``."""
        return np.isin(self.table["status"].values, FITTED)

    @property
    def in_trend(self) -> np.ndarray:
        """Which stations have a trend of their own, as booleans ``(stations,)``."""
        return self.table["in_trend"].values

    @property
    def period_factor(self) -> np.ndarray:
        """What each station's own levels are multiplied by, to bring them to the period."""
        return np.exp(self.table["adjustment"].values)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each station: NaN without a fit, and 0 for a term that its model lacks."""
        return pd.DataFrame(self.table["params"].values, index=self.status.index, columns=self.timeline.model.names)

    def return_level(
        self, period: float | Iterable[float], year: int | None = None, *, season: Season = None
    ) -> pd.DataFrame:
        """The return level at each station, with its standard error by the delta method.

        It is the level at which the rate of exceedances, averaged over the days of the year or of the whole period,
        is ``-log(1 - 1 / period)`` a year.

        Args:
            period: The return period in years, above 1, or a list of them.
            year: The year whose effective level is wanted. The default is the level of the whole period.
            season: Only these months, such as ``"JJA"``, among those that were fitted.

        Returns:
            The columns ``value`` and ``se`` in the units of the data, indexed by station. They are NaN at a station
            without a fit, where the level lies below the threshold and, for one ``year`` of a model with a trend, at a
            station that is not :attr:`in_trend`. With a list of periods, the index is ``(station, period)``.

        Raises:
            InputError: If the period is not above 1, the year is not whole or has no value of the covariate, or the
                season is not among the fitted months.

        Warns:
            SpatialevWarning: If a level lies below its station's threshold.

        References:
            Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V.

        Example:
            >>> import spatialev as sev
            >>> fits = sev.open_study("study").fits  # a saved study of simulated gauges
            >>> fits.return_level(25).loc["G000"].round().to_dict()
            {'value': 83.0, 'se': 9.0}
            >>> fits.return_level([10, 25, 100])["value"].unstack().shape
            (60, 3)
        """
        periods = [cast(float, period)] if is_single(period) else check_periods(period)
        by_period = [self.levels(each, year, season) for each in periods]
        self._warn_of_low(by_period)
        by_period = [self._above_threshold(levels) for levels in by_period]
        values = np.column_stack([levels.value for levels in by_period])
        errors = np.column_stack([self._se(levels) for levels in by_period])
        index = self.status.index
        if not is_single(period):
            index = pd.MultiIndex.from_product([index, periods], names=[index.name, "period"])
        return pd.DataFrame({"value": values.ravel(), "se": errors.ravel()}, index=index)

    def to_frame(self, period: float = 25, *, season: Season = None) -> pd.DataFrame:
        """The station table of a study: each station's status, its return level and the change in that level.

        Args:
            period: The return period in years, above 1.
            season: Only these months, such as ``"JJA"``, among those that were fitted.

        Returns:
            A table indexed by station, with these columns.

            - ``lon``, ``lat``, ``name`` and ``elevation`` in metres, as they were read.
            - ``status``, the ``reason`` if there is no estimate, and a ``note`` on the record.
            - ``threshold``, ``n_exceedances``, ``years_observed``, ``nllh`` and the station's own ``model``.
            - ``level`` and ``level_se``, of the whole period, and the ``period_factor`` that they include.
            - ``level_start``, ``level_end``, and the ``log_ratio`` of the second to the first with its
              ``log_ratio_se``. If the model has a trend, they are NaN at a station that is not ``in_trend``.
            - With a covariate, ``per_unit`` and ``per_unit_se``: the change in the log level for one unit of it.

        Raises:
            InputError: If the period is not above 1, or the season is not among the fitted months.

        Warns:
            SpatialevWarning: If a level lies below its station's threshold. It is then NaN.

        Example:
            >>> import spatialev as sev
            >>> fits = sev.open_study("study").fits  # a saved study of simulated gauges
            >>> table = fits.to_frame(25).round(2)
            >>> table.loc["G000", ["status", "n_exceedances", "log_ratio"]].to_dict()
            {'status': 'converged', 'n_exceedances': 332, 'log_ratio': 0.06}
        """
        level, start, end, trend = self.level_and_trend(period, season)
        self._warn_of_low([level, start, end])
        return self.frame_of(level, start, end, trend)

    def to_dataset(self) -> xr.Dataset:
        """The fits in a form that NetCDF holds, which is that of a study's ``fits.nc``.

        Returns:
            The table by ``station``, ``year`` and ``parameter``. The model, the calendar and the season are among its
            attributes, and a covariate is the variable ``trend``.

        Example:
            >>> import spatialev as sev
            >>> dataset = sev.open_study("study").fits.to_dataset()  # a saved study of simulated gauges
            >>> dataset.attrs["model"], dataset["params"].shape
            ('(2,1,0)x(1,1,0)x(0,0,0)', (60, 11))
        """
        return to_saved(self.timeline, self.table)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> NetworkFit:
        """The fits that :meth:`to_dataset` saved, in this release or an earlier one.

        Args:
            dataset: What :meth:`to_dataset` gave, or a study's ``fits.nc`` as ``xarray.load_dataset`` reads it.

        Returns:
            The fits, which give any return level without the daily data.

        Raises:
            InputError: If the dataset lacks the variables of saved fits.

        Example:
            >>> import spatialev as sev
            >>> dataset = sev.open_study("study").fits.to_dataset()  # a saved study of simulated gauges
            >>> sev.NetworkFit.from_dataset(dataset.isel(station=[0, 1, 2]))
            NetworkFit of (2,1,0)x(1,1,0)x(0,0,0), 1980-1999: 3 converged
        """
        timeline, table = from_saved(dataset)
        return cls(timeline, table)

    def unadjusted(self) -> NetworkFit:
        """The fits with every station at the level of its own years."""
        names = [name for name in self.table.data_vars if str(name).startswith("adjustment")]
        zeros = {name: xr.zeros_like(self.table[name]) for name in names}
        return NetworkFit(self.timeline, self.table.assign(zeros))

    def only(self, stations: np.ndarray) -> NetworkFit:
        """The fits at some stations, by position or by a mask."""
        return NetworkFit(self.timeline, self.table.isel(station=stations))

    def levels(self, period: float, year: int | None = None, season: Season = None) -> StationValues:
        """Return levels with their gradients, for a year or for the whole period."""
        if year is not None:
            return self._levels_in_year(period, year, season, covariate=None)
        scenario = seasonal_scenario(self.timeline, None, season)
        return self._levels_under(scenario, period, self.fitted)

    def typical_levels(self, period: float) -> StationValues:
        """The levels of the middle year, or of any year at a station without a trend. Quicker than the period's."""
        days = self.timeline.days
        middle_year = (days.first + days.last) // 2
        scenario = seasonal_scenario(self.timeline, middle_year)
        return self._levels_under(scenario, period, self.fitted)

    def ends(self, period: float, season: Season = None) -> list[StationValues]:
        """The levels at the start of the period and at its end."""
        start, end = self.timeline.ends
        # Without a trend, two years differ only by a leap day, which is no change.
        ends = (start, end if self.timeline.model.has_trend else start)
        return [self._levels_in_year(period, int(each["year"]), season, covariate=each.get("trend")) for each in ends]

    def level_and_trend(self, period: float, season: Season = None) -> tuple[StationValues, ...]:
        """The levels of the whole period, its first year and its last, and the log ratio of the last two."""
        start, end = self.ends(period, season)
        level = self.levels(period, season=season)
        return level, start, end, end.log_over(start)

    def curves(self, periods: Sequence[float]) -> np.ndarray:
        """The period's levels and their standard errors, ``(stations, periods, 2)``, as exact as a figure needs."""
        by_period = []
        for levels in self.quick_levels(periods):
            by_period.append(np.column_stack([levels.value, self._se(levels)]))
        return np.stack(by_period, axis=1)

    def quick_levels(self, periods: Sequence[float], *, rough: bool = False) -> list[StationValues]:
        """The levels of the whole period, to about four digits: from the nodes of a quadrature, and not every day.

        If they may be ``rough``, the nodes serve even for a season, whose edges they blur.
        """
        scenario = seasonal_scenario(self.timeline)
        nodes = scenario.rough
        # The nodes stand in for the days unless some of their weights had to be dropped. If none were, the two
        # totals differ only by rounding.
        if nodes is not None and (rough or np.isclose(nodes.weight.sum(), scenario.weight.sum(), rtol=1e-9)):
            scenario = nodes
        return [self._levels_under(scenario, period, self.fitted) for period in periods]

    def variance(self, values: StationValues) -> np.ndarray:
        """The variance of a quantity at each station, by the delta method."""
        by_params = values.gradient[:, :-1]
        by_adjustment = values.gradient[:, -1]
        cov_times_gradient = self.table["cov"].values @ by_params[..., None]
        from_params = np.einsum("sp,sp->s", by_params, cov_times_gradient[..., 0])
        from_adjustment = by_adjustment**2 * self.table["adjustment_variance"].values
        return from_params + from_adjustment

    def covariance_of(self, quantities: Sequence[StationValues]) -> np.ndarray:
        """The covariance ``(stations, quantities, quantities)`` of some quantities at each station, likewise."""
        gradients = np.stack([quantity.gradient for quantity in quantities], axis=1)
        by_params = gradients[:, :, :-1]
        by_adjustment = gradients[:, :, -1:]
        from_params = by_params @ self.table["cov"].values @ by_params.swapaxes(1, 2)
        adjustment_variance = self.table["adjustment_variance"].values[:, None, None]
        return from_params + adjustment_variance * by_adjustment * by_adjustment.swapaxes(1, 2)

    def influence(self, values: StationValues) -> np.ndarray:
        """Each year's share of the error of a quantity, ``(stations, years)``."""
        by_params = values.gradient[:, :-1]
        by_adjustment = values.gradient[:, -1:]
        from_params = np.einsum("syp,sp->sy", self.table["influence"].values, by_params)
        from_adjustment = by_adjustment * self.table["adjustment_influence"].values
        return from_params + from_adjustment

    def doubts(self) -> str:
        """Where the threshold that was asked for may mislead, in words; nothing if nowhere."""
        doubts = self.table["doubt"].to_series()
        doubts = doubts[doubts != ""]
        if doubts.empty:
            return ""
        n_doubtful = len(doubts)
        n_stations = len(self.status)
        first_station, first_doubt = next(iter(doubts.items()))
        return (
            f"the threshold may mislead at {n_doubtful:,} of {n_stations:,} stations ({some(doubts.index)}); "
            f"the threshold 'auto' avoids that. At {first_station}, {first_doubt}"
        )

    def frame_of(
        self, level: StationValues, start: StationValues, end: StationValues, trend: StationValues
    ) -> pd.DataFrame:
        """The station table, from the answer of :meth:`level_and_trend`."""
        table = self.table
        notes = (table["note"] + "; " + table["doubt"]).to_series()
        of_level = level_columns(self, level)
        start, end = self._above_threshold(start), self._above_threshold(end)
        trend = trend.times(np.where(np.isnan(start.value + end.value), np.nan, 1))
        trend_se = self._se(trend)
        copied = ("lon", "lat", "status", "threshold", "n_exceedances", "nllh")
        columns = {name: table[name].values for name in copied}
        columns |= {
            "level": of_level["level"],
            "level_se": of_level["level_se"],
            "level_start": start.value,
            "level_end": end.value,
            "log_ratio": trend.value,
            "log_ratio_se": trend_se,
            "reason": table["reason"].values,
            "name": table["name"].values,
            "years_observed": table["years_observed"].values,
            "in_trend": self.in_trend,
            "period_factor": of_level["period_factor"],
            "model": table["station_model"].values,
            "note": notes.str.strip("; ").to_numpy(object),
            "elevation": table["elevation"].values,
        }
        rise = self.timeline.covariate_rise
        if rise:
            columns["per_unit"] = trend.value / rise
            columns["per_unit_se"] = trend_se / abs(rise)
        frame = pd.DataFrame(columns, index=self.status.index)
        return frame.astype({"n_exceedances": "Int64"})

    def _is_below_threshold(self, levels: StationValues) -> np.ndarray:
        """At which stations a level lies below the threshold, where the model says nothing."""
        return levels.value / self.period_factor < self.table["lowest_threshold"].values

    def _above_threshold(self, levels: StationValues) -> StationValues:
        """The levels, with NaN for those below the threshold."""
        return levels.times(np.where(self._is_below_threshold(levels), np.nan, 1))

    def _warn_of_low(self, levels: Sequence[StationValues]) -> None:
        is_low = np.any([self._is_below_threshold(each) for each in levels], axis=0)
        if is_low.any():
            warn(f"at {is_low.sum():,} stations ({some(self.status.index[is_low])}), {BELOW_THRESHOLD}")

    def _se(self, values: StationValues) -> np.ndarray:
        return np.sqrt(self.variance(values))

    def _levels_in_year(self, period: float, year: int, season: Season, covariate: float | None) -> StationValues:
        """One year's levels; NaN at the stations that lack the model's trend, which know nothing of any one year."""
        scenario = seasonal_scenario(self.timeline, year, season, covariate)
        is_known = self.in_trend if self.timeline.model.has_trend else self.fitted
        return self._levels_under(scenario, period, is_known)

    def _levels_under(self, scenario: Scenario, period: float, is_wanted: np.ndarray) -> StationValues:
        """The levels under a scenario, brought to the period, at the stations that are marked; NaN at the others."""
        level_of = Level(scenario, annual_rate(period))
        params = self.table["params"].values
        rows = np.flatnonzero(is_wanted)
        firsts = range(0, len(rows), _STATIONS_PER_TASK)
        tasks = [rows[first : first + _STATIONS_PER_TASK] for first in firsts]

        value = np.full(len(params), np.nan)
        gradient = np.full(params.shape, np.nan)
        results = in_threads(lambda task: level_of(params[task]), tasks)
        for task, result in zip(tasks, results, strict=True):
            value[task], gradient[task] = result
        # The adjustment is the log of a factor, so the slope with respect to it is the level itself.
        own_levels = StationValues(value, np.column_stack([gradient, value]))
        return own_levels.times(self.period_factor)

    def __repr__(self) -> str:
        by_status = self.status.value_counts()
        counts = ", ".join(f"{count} {status}" for status, count in by_status.items())
        days = self.timeline.days
        return f"NetworkFit of {self.timeline.model}, {days.first}-{days.last}: {counts}"

    def _repr_html_(self) -> str:
        n_stations = len(self.status)
        first = self.only(np.arange(min(n_stations, _STATIONS_SHOWN)))
        found = first.frame_of(*first.level_and_trend(USUAL_PERIOD))
        table = found[["status"]].copy()
        table.insert(0, "level", list(map(_with_its_error, found["level"], found["level_se"])))
        if self.timeline.model.has_trend:
            percent = 100 * np.expm1(found["log_ratio"])
            error = (100 + percent) * found["log_ratio_se"]
            table.insert(1, "change in %", list(map(_with_its_error, percent, error)))
        title = in_units(f"{USUAL_PERIOD}-year levels", self.table.attrs.get("units", ""))
        rest = (
            f"The first {len(table)} of {n_stations:,} stations; to_frame() has all." if n_stations > len(table) else ""
        )
        return html_result(f"{title}, ± one standard error", html_table(table), html_lines(rest, repr(self)))


def _with_its_error(value: float, se: float) -> str:
    return "-" if np.isnan(value) else f"{with_error(value, se)} ± {with_error(se, se)}"


def level_columns(fits: NetworkFit, level: StationValues) -> dict[str, np.ndarray]:
    """The columns of the station table that change when short records are brought to the period."""
    level = fits._above_threshold(level)
    return {
        "level": level.value,
        "level_se": fits._se(level),
        "period_factor": np.where(fits.fitted, fits.period_factor, np.nan),
    }
