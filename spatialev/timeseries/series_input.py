"""The input check that the methods for time series share."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import as_floats
from spatialev.errors import InputError, warn
from spatialev.missing_codes import without_codes
from spatialev.models.calendars import YEAR_LABELS, time_order


def checked_series(y: object, least: int, *, gaps: bool = False, name: str = "y") -> np.ndarray:
    """One series of floats with at least ``least`` values. With ``gaps``, NaN may stand among them."""
    values = as_floats(y, name)
    if isinstance(y, xr.DataArray) and y.ndim == 1:
        y = y.to_series()
    if isinstance(y, pd.Series):
        values = values[_chronological(y.index)]
    if values.ndim == 1:
        values, repair = without_codes(values)
        if repair:
            warn(f"in {name}, {repair}")
    is_missing = np.isnan(values)
    if values.ndim != 1 or (~is_missing).sum() < least:
        raise InputError(f"{name} must be one series with at least {least} values")

    if gaps:
        is_wrong = np.isinf(values)
        fault = "infinite"
        remedy = ""
    else:
        is_wrong = np.isinf(values) | is_missing
        fault = "missing or infinite"
        remedy = "; prepare_daily closes the gaps of a daily record"
    if is_wrong.any():
        n_wrong = is_wrong.sum()
        first = is_wrong.argmax()
        raise InputError(f"{name} has {n_wrong} values that are {fault}, the first at position {first}{remedy}")
    return values


def _chronological(index: pd.Index) -> np.ndarray:
    """The rows in the order of their dates or years; as they come if their labels are neither."""
    if index.nlevels == 1 and not hasattr(index, "month") and index.dtype.kind in "iufO":
        numbers = pd.to_numeric(index, errors="coerce").to_numpy(float)
        if np.isin(numbers // 1, YEAR_LABELS).all():
            return np.argsort(numbers, kind="stable")
        if pd.api.types.is_string_dtype(index) and index.str.match(r"\d{4}-\d\d").all():
            # Dates in ISO 8601 sort as their text does.
            return np.argsort(index, kind="stable")
    return time_order(index)


def varying(values: np.ndarray, name: str = "y") -> np.ndarray:
    """The same values, or an error if they are all equal."""
    highest = np.nanmax(values)
    if highest == np.nanmin(values):
        raise InputError(f"{name} is constant: every value is {highest:g}")
    return values
