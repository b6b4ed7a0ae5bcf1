"""The fits of a whole network, and their return levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.errors import InputError
from spatialev.inference.estimate import annual_rate
from spatialev.inference.quantities import Quantity, level_at_rate, log_of, log_ratio_of, seasonal_scenario
from spatialev.models.days import Days, Season
from spatialev.models.seasonal import SeasonalModel, Timeline
from spatialev.parallel import in_threads

FITTED = ("converged", "penalized")


class StationValues(NamedTuple):
    """One quantity at every station; NaN where there is no fit.

    Attributes:
        gradient: ``(stations, size)``, with respect to the coefficients.
    """

    value: np.ndarray
    gradient: np.ndarray

    def log(self) -> StationValues:
        return StationValues(*log_of(self))

    def log_over(self, other: StationValues) -> StationValues:
        return StationValues(*log_ratio_of(other, self))


@dataclass(frozen=True, eq=False, repr=False)
class NetworkFit:
    """Every station's status, coefficients and covariance. Any return level follows from them without a refit.

    Attributes:
        table: By station: ``status``, ``reason``, ``threshold``, ``n_exceedances``, ``nllh``, ``params``, ``cov``
            and ``influence``, each year's share of the error in ``params``.
    """

    timeline: Timeline
    table: xr.Dataset

    @property
    def status(self) -> pd.Series:
        return self.table["status"].to_series()

    @property
    def fitted(self) -> np.ndarray:
        """Which stations have an estimate."""
        return np.isin(self.table["status"].values, FITTED)

    @property
    def params(self) -> pd.DataFrame:
        return pd.DataFrame(self.table["params"].values, self.status.index, self.timeline.model.names)

    def levels(self, period: float, year: int | None = None, season: Season = None) -> StationValues:
        """Return levels with their gradients, for a year or for the whole period."""
        return self._evaluate(level_at_rate(seasonal_scenario(self.timeline, year, season), annual_rate(period)))

    def curves(self, periods: Sequence[float]) -> np.ndarray:
        """``(stations, periods, 2)``: levels of the whole period and their errors, as exact as a figure needs them."""
        scenario = seasonal_scenario(self.timeline)
        # The nodes stand in for the days unless some of their weights had to be dropped.
        if scenario.rough and np.isclose(scenario.rough.weight.sum(), scenario.weight.sum(), 1e-9):
            scenario = scenario.rough
        found = (self._evaluate(level_at_rate(scenario, annual_rate(period))) for period in periods)
        return np.stack([np.column_stack([each.value, np.sqrt(self.variance(each))]) for each in found], axis=1)

    def only(self, stations: np.ndarray) -> NetworkFit:
        """The fits at some stations, by position or by a mask."""
        return NetworkFit(self.timeline, self.table.isel(station=stations))

    def variance(self, values: StationValues) -> np.ndarray:
        """By the delta method."""
        return np.einsum("sp,sp->s", values.gradient, (self.table["cov"].values @ values.gradient[..., None])[..., 0])

    def influence(self, values: StationValues) -> np.ndarray:
        """``(stations, years)``: each year's share of the error."""
        return np.einsum("syp,sp->sy", self.table["influence"].values, values.gradient)

    def return_level(self, period: float, year: int | None = None, *, season: Season = None) -> pd.DataFrame:
        """``value`` and ``se`` at each station, as :meth:`Fit.return_level` gives them."""
        levels = self.levels(period, year, season)
        return pd.DataFrame({"value": levels.value, "se": np.sqrt(self.variance(levels))}, self.status.index)

    def level_and_trend(self, period: float, season: Season = None) -> tuple[StationValues, ...]:
        """The levels of the whole period, its first year and its last, and the log ratio of the last two."""
        days = self.timeline.days
        level, start, end = (self.levels(period, year, season) for year in (None, days.first, days.last))
        return level, start, end, end.log_over(start)

    def to_frame(self, period: float = 25, *, season: Season = None) -> pd.DataFrame:
        """The station table of a study, indexed by station."""
        return self.frame_of(*self.level_and_trend(period, season))

    def frame_of(
        self, level: StationValues, start: StationValues, end: StationValues, trend: StationValues
    ) -> pd.DataFrame:
        """The station table, from the answer of :meth:`level_and_trend`."""
        columns = {
            name: self.table[name].values for name in ("lon", "lat", "status", "threshold", "n_exceedances", "nllh")
        }
        columns |= {
            "level": level.value,
            "level_se": np.sqrt(self.variance(level)),
            "level_start": start.value,
            "level_end": end.value,
            "log_ratio": trend.value,
            "log_ratio_se": np.sqrt(self.variance(trend)),
            "reason": self.table["reason"].values,
            "name": self.table["name"].values,
        }
        return pd.DataFrame(columns, self.status.index).astype({"n_exceedances": "Int64"})

    def _evaluate(self, quantity: Quantity) -> StationValues:
        params, rows = self.table["params"].values, np.flatnonzero(self.fitted)
        values = StationValues(np.full(len(params), np.nan), np.full(params.shape, np.nan))
        parts = [rows[first : first + 256] for first in range(0, len(rows), 256)]
        for part, found in zip(parts, in_threads(lambda part: quantity(params[part]), parts), strict=True):
            values.value[part], values.gradient[part] = found
        return values

    def to_dataset(self) -> xr.Dataset:
        """Everything, in a form that NetCDF holds."""
        timeline = self.timeline
        dataset = self.table.assign_attrs(
            model=str(timeline.model), calendar_name=timeline.days.calendar, months=list(timeline.months)
        )
        if timeline.covariate is None:
            return dataset
        return dataset.assign(trend=xr.DataArray(pd.Series(timeline.covariate), dims="trend_year"))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> NetworkFit:
        """The inverse of :meth:`to_dataset`."""
        if missing := {"params", "cov", "influence", "status"} - set(map(str, dataset.variables)):
            raise InputError(f"these are not saved fits: {', '.join(sorted(missing))} not found")
        years = dataset["year"].values
        timeline = Timeline(
            SeasonalModel.parse(dataset.attrs["model"]),
            Days(int(years[0]), int(years[-1]), dataset.attrs["calendar_name"]),
            tuple(np.atleast_1d(dataset.attrs["months"]).tolist()),
            dataset["trend"].to_series().to_dict() if "trend" in dataset else None,
        )
        table = dataset.drop_dims("trend_year", errors="ignore")
        return cls(timeline, table.assign({name: table[name].astype(object) for name in ("status", "reason", "name")}))

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.status.value_counts().items())
        days = self.timeline.days
        return f"NetworkFit of {self.timeline.model}, {days.first}-{days.last}: {counts}"


def blank_fits(rain: xr.DataArray, timeline: Timeline) -> xr.Dataset:
    """The table of a :class:`NetworkFit` for these stations, with nothing fitted yet."""
    coordinates = {"station": rain["station"].values, "year": timeline.days.years}
    coordinates["parameter"] = np.array(timeline.model.names)
    sizes = {name: len(values) for name, values in coordinates.items()} | {"other": len(timeline.model.names)}

    def blank(*dims: str, fill: object = np.nan) -> tuple[tuple[str, ...], np.ndarray]:
        shape = [sizes[dim] for dim in ("station", *dims)]
        return ("station", *dims), np.full(shape, fill, dtype=object if isinstance(fill, str) else float)

    variables = {name: blank() for name in ("lon", "lat", "threshold", "n_exceedances", "nllh")}
    variables |= {name: blank(fill="") for name in ("name", "status", "reason")}
    variables |= {
        "params": blank("parameter"),
        "cov": blank("parameter", "other"),
        "influence": blank("year", "parameter"),
    }
    for name in {"lon", "lat", "name"} & set(rain.coords):
        variables[name][1][:] = rain[name].values
    return xr.Dataset(
        variables, coordinates, {"units": rain.attrs.get("units", ""), "gridded": rain.attrs.get("gridded", 0)}
    )
