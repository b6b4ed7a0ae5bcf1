"""From the numbers that a NetCDF variable stores to those that it means: packing, fill values and valid ranges."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import netCDF4
import numpy as np
import xarray as xr

from spatialev.errors import InputError
from spatialev.missing_codes import DOUBTFUL_CODES, NEGATIVE_CODES

# Larger values are fill values that the file does not declare, such as CMIP's 1e20.
_FILL_ABOVE = 1e19


def unpacked(variable: xr.DataArray) -> np.ndarray:
    """A variable as a new array of floats, scaled, and with NaN for its fill values."""
    stored = _stored(variable, variable.values)
    values = stored.astype(float)
    for fill in _fill_values(variable):
        values[stored == fill] = np.nan
    values[(values > _FILL_ABOVE) | (values < -_FILL_ABOVE)] = np.nan
    return _scaled(variable, values)


def valid_values(variable: xr.DataArray) -> np.ndarray:
    """As :func:`unpacked`, and with NaN outside ``valid_range``, ``valid_min`` and ``valid_max``."""
    values = unpacked(variable)
    ends = _numbers(variable, "valid_range")
    if ends.size not in (0, 2):
        raise InputError(f"the valid_range of {variable.name} must be two numbers, not {ends.tolist()}")
    lows = ends[:1] if ends.size else _numbers(variable, "valid_min")
    highs = ends[1:] if ends.size else _numbers(variable, "valid_max")
    for limits, is_beyond in ((lows, np.less), (highs, np.greater)):
        if not limits.size:
            continue
        # CF wants the limits packed as the data are. Some archives give them unpacked, which shows in their type.
        is_unpacked = limits.dtype.kind == "f" and variable.dtype.kind != "f"
        if is_unpacked:
            values[is_beyond(values.astype(limits.dtype), limits[0])] = np.nan
        else:
            stored = _stored(variable, variable.values)
            values[is_beyond(stored, _stored(variable, limits)[0])] = np.nan
    return values


def missing_codes(given: Sequence[str | float], *, is_rain: bool) -> tuple[float, ...]:
    """The customary codes for a missing value, and those of the user's that are numbers."""
    codes: list[float] = list(NEGATIVE_CODES)
    if is_rain:
        codes += DOUBTFUL_CODES
    for code in given:
        # A word may be meant for a station table, and no grid can hold it.
        with suppress(ValueError):
            codes.append(float(code))
    return tuple(code for code in codes if abs(code) <= _FILL_ABOVE)


def blank_codes(values: np.ndarray, codes: Sequence[float]) -> None:
    """Put NaN in place of the codes. They are compared in 32 bits, in which most files store them."""
    rounded = values.astype(np.float32)
    low = np.fmin.reduce(rounded, axis=None, initial=np.inf)
    high = np.fmax.reduce(rounded, axis=None, initial=-np.inf)
    for code in np.array(codes, np.float32):
        if low <= code <= high:
            values[rounded == code] = np.nan


def _numbers(variable: xr.DataArray, attribute: str) -> np.ndarray:
    """The numbers in an attribute, which may be written as text; none if it is absent or a word."""
    numbers = np.atleast_1d(variable.attrs.get(attribute, []))
    if numbers.dtype.kind in "iuf":
        return numbers
    try:
        return numbers.astype(float)
    except ValueError:
        return np.array([])


def _stored(variable: xr.DataArray, numbers: np.ndarray) -> np.ndarray:
    """Numbers in the type of a variable's own. Classic files have no unsigned types, and mark them by an attribute."""
    if variable.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return numbers.astype(variable.dtype, copy=False)
    is_unsigned = str(variable.attrs.get("_Unsigned")).lower() == "true"
    if is_unsigned and numbers.dtype.kind == "i":
        return numbers.astype(f"u{variable.dtype.itemsize}")
    return numbers


def _fill_values(variable: xr.DataArray) -> list[np.generic]:
    """The stored numbers that mean no value."""
    fill = _numbers(variable, "_FillValue")
    # What was never written holds the library's default. Bytes have too few values to spare one.
    if not fill.size and variable.dtype.itemsize > 1:
        type_code = f"{variable.dtype.kind}{variable.dtype.itemsize}"
        fill = np.array([netCDF4.default_fillvals[type_code]], variable.dtype)
    missing = _numbers(variable, "missing_value")
    return [*_stored(variable, fill), *_stored(variable, missing)]


def _scaled(variable: xr.DataArray, values: np.ndarray) -> np.ndarray:
    # By way of text, a 32-bit 0.01 becomes the 0.01 that was meant, and not 0.0099999998.
    for scale in _numbers(variable, "scale_factor")[:1]:
        values *= float(str(scale))
    for offset in _numbers(variable, "add_offset")[:1]:
        values += float(str(offset))
    return values
