"""The table of a network's fits: blank, as it is saved, and as earlier formats saved it."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import check_kind
from spatialev.errors import InputError
from spatialev.models.calendars import DailyCalendar
from spatialev.models.seasonal import SeasonalModel, Timeline

# The statuses of the stations that have an estimate.
FITTED = ("converged", "penalized")
_NUMBERS = ("lon", "lat", "elevation", "threshold", "lowest_threshold", "n_exceedances", "nllh", "years_observed")
_TEXT = ("name", "status", "reason", "station_model", "note", "remarks", "doubt")
_IN_EVERY_FORMAT = {"params", "cov", "influence", "status"}


def blank_fits(rain: xr.DataArray, timeline: Timeline) -> xr.Dataset:
    """The table of a :class:`NetworkFit` for these stations, with nothing fitted yet."""
    coordinates = {
        "station": rain["station"].values,
        "year": timeline.days.years,
        "parameter": np.array(timeline.model.names),
    }
    sizes = {name: len(values) for name, values in coordinates.items()}
    # The two axes of a covariance need different names.
    sizes["other"] = sizes["parameter"]

    def blank(*further_dims: str, fill: float | str = np.nan) -> tuple[tuple[str, ...], np.ndarray]:
        dims = ("station", *further_dims)
        shape = [sizes[dim] for dim in dims]
        # NumPy's own strings have a fixed length, and would cut off what is filled in later.
        dtype = object if isinstance(fill, str) else type(fill)
        return dims, np.full(shape, fill, dtype=dtype)

    variables = {name: blank() for name in _NUMBERS}
    variables |= {name: blank(fill="") for name in _TEXT}
    variables |= {
        "params": blank("parameter"),
        "cov": blank("parameter", "other"),
        "influence": blank("year", "parameter"),
        "in_trend": blank(fill=False),
        "year_weights": blank("year", fill=1.0),
        "maxima": blank("year"),
        "adjustment": blank(fill=0.0),
        "adjustment_variance": blank(fill=0.0),
        "adjustment_influence": blank("year", fill=0.0),
    }
    for name in ("lon", "lat", "elevation", "name"):
        if name in rain.coords:
            _, column = variables[name]
            column[:] = rain[name].values
    attributes = {"units": rain.attrs.get("units", ""), "gridded": rain.attrs.get("gridded", 0)}
    return xr.Dataset(variables, coordinates, attributes)


def to_saved(timeline: Timeline, table: xr.Dataset) -> xr.Dataset:
    """The table with its timeline, in a form that NetCDF holds."""
    dataset = table.assign_attrs(
        model=str(timeline.model),
        calendar_name=timeline.days.calendar,
        months=list(timeline.months),
        first_month=timeline.days.first_month,
        covariate_name=timeline.covariate_name,
        # NetCDF has no boolean attributes.
        raw_ends=int(timeline.raw_ends),
    )
    if timeline.covariate is None:
        return dataset
    covariate = xr.DataArray(pd.Series(timeline.covariate), dims="trend_year")
    return dataset.assign(trend=covariate)


def from_saved(dataset: xr.Dataset) -> tuple[Timeline, xr.Dataset]:
    """The timeline and the table of fits that were saved in any format."""
    present = {str(name) for name in check_kind(dataset, xr.Dataset, "dataset").variables}
    missing = sorted(_IN_EVERY_FORMAT - present)
    if missing:
        raise InputError(f"these are not saved fits: {', '.join(missing)} not found")
    if "in_trend" not in dataset:
        dataset = _from_format_1(dataset)
    if "remarks" not in dataset:
        dataset = dataset.assign(remarks=xr.full_like(dataset["note"], ""))
    if "maxima" not in dataset:
        unknown = xr.full_like(dataset["year_weights"], np.nan)
        dataset = dataset.assign(elevation=xr.full_like(dataset["lon"], np.nan), maxima=unknown)
    # Earlier formats kept only the mean of a threshold.
    lowest = dataset.get("lowest_threshold", dataset["threshold"])
    dataset = dataset.assign(lowest_threshold=lowest.fillna(dataset["threshold"]))
    timeline = _saved_timeline(dataset)
    table = dataset.drop_dims("trend_year", errors="ignore")
    texts = {name: table[name].astype(object) for name in _TEXT}
    return timeline, table.assign(texts)


def _saved_timeline(dataset: xr.Dataset) -> Timeline:
    attributes = dataset.attrs
    model = SeasonalModel.parse(attributes["model"])
    first, last = _first_and_last_year(dataset)
    days = DailyCalendar(first, last, attributes["calendar_name"], first_month=int(attributes["first_month"]))
    # NetCDF gives a list of one month back as a number.
    months = np.atleast_1d(attributes["months"]).tolist()
    covariate = dataset["trend"].to_series().to_dict() if "trend" in dataset else None
    return Timeline(
        model,
        days,
        months=tuple(months),
        covariate=covariate,
        covariate_name=attributes["covariate_name"],
        raw_ends=bool(attributes["raw_ends"]),
    )


def _first_and_last_year(dataset: xr.Dataset) -> tuple[int, int]:
    years = dataset["year"].values
    return int(years[0]), int(years[-1])


def _from_format_1(dataset: xr.Dataset) -> xr.Dataset:
    """Fits of format 1, with what that format left unsaid.

    There every fitted station had the whole model and counted as complete, and years were calendar years.
    """
    model = SeasonalModel.parse(dataset.attrs["model"])
    days = DailyCalendar(*_first_and_last_year(dataset))
    blank = blank_fits(dataset["nllh"], Timeline(model, days))
    is_fitted = dataset["status"].isin(FITTED)
    added = {name: blank[name] for name in blank.data_vars if name not in dataset}
    added["in_trend"] = is_fitted & model.has_trend
    added["station_model"] = xr.where(is_fitted, str(model), "")
    return dataset.assign(added).assign_attrs(first_month=1, covariate_name="the covariate", raw_ends=1)
