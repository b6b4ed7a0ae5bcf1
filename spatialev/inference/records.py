"""One record from any container: floats with NaN where missing, under its own labels."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.aliases import SeriesLike
from spatialev.checks import as_floats
from spatialev.errors import InputError, some, warn
from spatialev.missing_codes import without_codes

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d|$)")
_WITH_OFFSET = re.compile(r"\d\d:\d\d(:\d\d)?[+-]\d\d:?\d\d$")
_OTHER_DATE = re.compile(r"\d{1,4}[/.-]\w{1,3}[/.-]\d{1,4}")
# The key in ``attrs`` under which extremes keep the units of their record, with the values that those hold for.
_INHERITED = "units_of_values"


def units_of(y: object) -> str:
    """The units that a record states in ``attrs["units"]``, or that extremes have inherited; else nothing."""
    attributes = getattr(y, "attrs", {})
    if attributes.get("units"):
        return str(attributes["units"])
    if isinstance(y, pd.Series) and _INHERITED in attributes:
        units, values = attributes[_INHERITED]
        # pandas keeps attributes through arithmetic, so that maxima / 25.4 would still claim to be in mm.
        if y.dropna().isin(values).all():
            return str(units)
    return ""


def with_units_of(record: object, extremes: pd.Series) -> pd.Series:
    """Extremes that keep the units of their record for as long as their values are not converted."""
    units = units_of(record)
    if not units:
        return extremes
    marked = extremes.copy()
    marked.attrs[_INHERITED] = units, extremes.dropna().tolist()
    return marked


def as_series(y: SeriesLike, name: str = "y") -> pd.Series:
    """One record as floats, with NaN where missing. Errors call it ``name``."""
    if isinstance(y, xr.DataArray):
        y = _only_station(y, name)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if isinstance(y, Mapping):
        y = pd.Series(y)
    values = as_floats(y, name)
    if values.ndim != 1:
        raise InputError(f"{name} must be one series of numbers, not of shape {values.shape}")
    values, repair = without_codes(values)
    if repair:
        warn(f"in {name}, {repair}")
    series = (
        pd.Series(values, _with_dates(y.index, name), name=y.name) if isinstance(y, pd.Series) else pd.Series(values)
    )
    is_infinite = np.isinf(series.to_numpy())
    if is_infinite.any():
        raise InputError(f"{name} is infinite at {some(series.index[is_infinite])}")
    return series


def _with_dates(index: pd.Index, name: str) -> pd.Index:
    """The labels as dates, if they are Python's dates or ISO 8601 text, as a table read without parsing has them."""
    if index.dtype.kind == "M":
        # Arrow's timestamps come in a plain index.
        return pd.DatetimeIndex(index)
    if index.empty or index.dtype.kind != "O" or isinstance(index, pd.MultiIndex | pd.PeriodIndex | xr.CFTimeIndex):
        return index
    first = str(index[0])
    if isinstance(index[0], datetime.date) or _ISO_DATE.match(first):
        with suppress(TypeError, ValueError):
            return pd.to_datetime(index, format="ISO8601")
        # Summer time gives one record two offsets.
        with suppress(TypeError, ValueError):
            return pd.to_datetime(index, format="ISO8601", utc=bool(_WITH_OFFSET.search(first)))
    if _OTHER_DATE.match(first):
        warn(f"the labels of {name}, such as {first!r}, are not read as dates; convert them with pandas.to_datetime")
    return index


def _only_station(array: xr.DataArray, name: str) -> pd.Series:
    """The series of an array that holds just one."""
    single_dims = [dim for dim in array.dims if dim != "time" and array.sizes[dim] == 1]
    array = array.squeeze(single_dims)
    if array.ndim != 1:
        raise InputError(f"{name} has the dimensions {dict(array.sizes)}; choose one station with .sel(station=...)")
    return array.to_series()
