"""The generalised extreme value law, through the one transform that every family shares.

With ``z = (value - location) / scale``, the reduced value is ``h = log(1 + shape z) / shape``. A year has
``exp(-h)`` events above ``value`` on average, and its maximum stays below with probability ``exp(-exp(-h))``.
The shape is positive for heavy tails.
"""

from functools import partial
from math import factorial, perm
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from spatialev.errors import InputError

# Below this the series are exact to rounding; above it the closed forms keep 12 digits in their second derivative.
_SERIES_LIMIT = 0.01
_EXPM1_SERIES = [1 / factorial(k + 1) for k in range(7)]


def _horner(coefficients: list[float], x: Array) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log1p_ratio(order: int, x: Array) -> Array:
    """A derivative of ``log(1 + x) / x``. Each follows from the one before, with no further logarithm."""
    near = jnp.abs(x) < _SERIES_LIMIT
    far = jnp.where(near, 1.0, x)
    # From x f = log(1 + x), by Leibniz's rule: x f^(n) + n f^(n-1) = (n - 1)! (-1)^(n-1) / (1 + x)^n.
    if order == 0:
        above = jnp.log(1 + far)
    else:
        above = -factorial(order - 1) * (-1 / (1 + far)) ** order - order * _log1p_ratio(order - 1, x)
    series = [(-1) ** k / (k + 1) * perm(k, order) for k in range(order, order + 8)]
    # The division comes last because XLA stores its result, where it would repeat cheaper steps for every use.
    return jnp.where(near, _horner(series, x), above) / far


@_log1p_ratio.defjvp
def _log1p_ratio_tangent(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _log1p_ratio(order, *primals), _log1p_ratio(order + 1, *primals) * tangents[0]


def _expm1_ratio(x: Array) -> Array:
    near = jnp.abs(x) < _SERIES_LIMIT
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, _horner(_EXPM1_SERIES, x), jnp.expm1(far) / far)


def reduced(value: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """``h``: standard Gumbel if ``value`` is an annual maximum; infinite beyond an end point.

    >>> float(reduced(12.0, 10.0, 2.0, 0.0))
    1.0
    """
    return reduced_standard((jnp.asarray(value) - location) / scale, shape)


def reduced_standard(z: Array, shape: ArrayLike) -> Array:
    """:func:`reduced` for location 0 and scale 1."""
    x = shape * z
    outside = x <= -1
    return jnp.where(outside, jnp.where(z > 0, jnp.inf, -jnp.inf), z * _log1p_ratio(0, jnp.where(outside, 0.0, x)))


def from_reduced(h: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """The inverse of :func:`reduced`: the level that is passed ``exp(-h)`` times a year.

    >>> round(float(from_reduced(reduced(15.0, 10.0, 2.0, 0.2), 10.0, 2.0, 0.2)), 12)
    15.0
    """
    return jnp.asarray(h) * _expm1_ratio(jnp.asarray(shape) * h) * scale + location


# For large arrays outside compiled code, where each operation would otherwise be compiled and run by itself.
compiled_reduced, compiled_from_reduced = jax.jit(reduced), jax.jit(from_reduced)


def gpd_to_gev(threshold: ArrayLike, scale: ArrayLike, shape: ArrayLike, rate: ArrayLike) -> tuple[Any, Any, Any]:
    """The annual maximum's location, scale and shape, from excesses that come ``rate`` times a year.

    >>> [round(float(each), 6) for each in gev_to_gpd(*gpd_to_gev(30, 7.4, 0.2, 3.0), threshold=30)]
    [7.4, 0.2, 3.0]
    """
    if np.any(np.asarray(scale) <= 0) or np.any(np.asarray(rate) <= 0):
        raise InputError("scale and rate must be positive")
    location = np.asarray(from_reduced(np.log(rate), threshold, scale, shape))[()]
    return location, scale * np.power(np.asarray(rate, float), shape), shape


def gev_to_gpd(location: ArrayLike, scale: ArrayLike, shape: ArrayLike, threshold: ArrayLike) -> tuple[Any, Any, Any]:
    """The scale, shape and yearly rate of the excesses over a threshold."""
    excess_scale = scale + shape * np.subtract(threshold, location)
    if np.any(np.asarray(scale) <= 0) or np.any(excess_scale <= 0):
        raise InputError("scale must be positive, and the threshold must lie between the distribution's end points")
    return excess_scale, shape, np.exp(-np.asarray(reduced(threshold, location, scale, shape)))
