"""The generalised extreme value (GEV) distribution, through the one transform that every family shares.

With ``z = (value - location) / scale``, the reduced value is ``h = log(1 + shape z) / shape``. A year has
``exp(-h)`` events above ``value`` on average, and its maximum stays below with probability ``exp(-exp(-h))``.
The shape is positive for heavy tails.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialev.checks import as_floats
from spatialev.errors import InputError
from spatialev.models.design_matrix import Triple

# A shape this near to 0 gives the Gumbel distribution to the last digit, and no 0 / 0.
_GUMBEL_SHAPE = 1e-100


def reduced(value: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> np.ndarray:
    """The reduced value ``h``: standard Gumbel if ``value`` is an annual maximum; infinite beyond an end point.

    >>> round(float(reduced(12.0, 10.0, 2.0, 0.0)), 12)
    1.0
    """
    shape = _not_zero(shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.subtract(value, location) / scale
        return np.asarray(np.log1p(np.maximum(shape * z, -1)) / shape)


def from_reduced(h: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> np.ndarray:
    """The inverse of :func:`reduced`: the level that is passed ``exp(-h)`` times a year.

    >>> round(float(from_reduced(reduced(15.0, 10.0, 2.0, 0.2), 10.0, 2.0, 0.2)), 12)
    15.0
    """
    shape = _not_zero(shape)
    with np.errstate(over="ignore", invalid="ignore"):
        z = np.expm1(shape * h) / shape
        return np.asarray(z * scale + location)


def _not_zero(shape: ArrayLike) -> np.ndarray:
    # Any shape that is not 0 absorbs it.
    return np.add(shape, _GUMBEL_SHAPE, dtype=float)


def gpd_to_gev(threshold: ArrayLike, scale: ArrayLike, shape: ArrayLike, rate: ArrayLike) -> Triple:
    """The GEV distribution of the annual maximum that a peaks-over-threshold model implies.

    If exceedances come as a Poisson process and their excesses follow a generalised Pareto distribution (GPD), the
    annual maximum is GEV above the threshold, with the same shape and::

        location = threshold + scale (rate^shape - 1) / shape
        GEV scale = scale rate^shape

    At shape 0 the location is ``threshold + scale log(rate)``. Arrays are broadcast against each other.

    Args:
        threshold: The level above which the excesses are measured, in the units of the data.
        scale: The GPD's scale at that threshold, in the same units.
        shape: The GPD's shape, positive for heavy tails.
        rate: The mean number of exceedances a year.

    Returns:
        The GEV's location, scale and shape, as numbers or arrays. The shape is returned as it was given.

    Raises:
        InputError: If a scale or a rate is 0 or less.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II, "Poisson-GPD model for exceedances".

    Example:
        >>> import spatialev as sev
        >>> location, scale, shape = sev.gpd_to_gev(threshold=30, scale=7.4, shape=0.2, rate=3)
        >>> print(f"{location:.2f} {scale:.2f} {shape}")
        39.09 9.22 0.2
    """
    threshold, scale, shape, rate = _checked(threshold=threshold, scale=scale, shape=shape, rate=rate)
    if _any_not_positive(scale) or _any_not_positive(rate):
        raise InputError("scale and rate must be positive")
    # The location is the level that is passed once a year, so by one exceedance in `rate`.
    once_a_year = from_reduced(np.log(rate), threshold, scale, shape)
    # The empty index turns an array without axes into a number, and leaves any other as it is.
    location = once_a_year[()]
    gev_scale = scale * np.power(np.asarray(rate, float), shape)
    return location, gev_scale, shape


def gev_to_gpd(location: ArrayLike, scale: ArrayLike, shape: ArrayLike, threshold: ArrayLike) -> Triple:
    """The peaks-over-threshold model that a GEV distribution of the annual maximum implies.

    It is the inverse of :func:`gpd_to_gev`. Excesses follow a generalised Pareto distribution (GPD) with the same
    shape, and::

        GPD scale = scale + shape (threshold - location)
        rate = (1 + shape (threshold - location) / scale) ^ (-1 / shape)

    At shape 0 the rate is ``exp(-(threshold - location) / scale)``. Arrays are broadcast against each other.

    Args:
        location: The GEV's location, in the units of the data.
        scale: The GEV's scale, in the same units.
        shape: The GEV's shape, positive for heavy tails.
        threshold: The level above which the excesses are measured, in the same units.

    Returns:
        The GPD's scale and shape, and the mean number of exceedances a year, as numbers or arrays. The shape is
        returned as it was given.

    Raises:
        InputError: If a scale is 0 or less, or a threshold lies at or beyond an end point of the distribution.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II, "Poisson-GPD model for exceedances".

    Example:
        >>> import spatialev as sev
        >>> scale, shape, rate = sev.gev_to_gpd(location=40, scale=10, shape=0.2, threshold=30)
        >>> print(f"scale {scale:.1f}, with {rate:.2f} exceedances a year")
        scale 8.0, with 3.05 exceedances a year
    """
    location, scale, shape, threshold = _checked(location=location, scale=scale, shape=shape, threshold=threshold)
    gpd_scale = np.add(scale, shape * np.subtract(threshold, location))
    if _any_not_positive(scale) or _any_not_positive(gpd_scale):
        raise InputError("scale must be positive, and the threshold must lie between the distribution's end points")
    h = reduced(threshold, location, scale, shape)
    rate = np.exp(-h)
    return gpd_scale, shape, rate


def _checked(**given: Any) -> list[Any]:
    """The parameters as floats that can be paired. Those with labels keep them, and are paired by them."""
    labels = [values.index for values in given.values() if isinstance(values, pd.Series)]
    for name, values in given.items():
        if isinstance(values, pd.Series) and not values.index.equals(labels[0]):
            if values.index.has_duplicates or not values.index.symmetric_difference(labels[0]).empty:
                raise InputError(f"{name} must have the labels of the other parameters, each once")
            given[name] = values.loc[labels[0]]
    arrays = [as_floats(values, name) for name, values in given.items()]
    try:
        np.broadcast_arrays(*arrays)
    except ValueError:
        raise InputError(f"{', '.join(given)} must be single numbers or have one length") from None
    pairs = zip(given.values(), arrays, strict=True)
    return [old.astype(float) if isinstance(old, pd.Series | xr.DataArray) else new[()] for old, new in pairs]


def _any_not_positive(values: ArrayLike) -> bool:
    return bool(np.any(np.asarray(values) <= 0))
