"""The two quotients through which the GEV passes smoothly into the Gumbel distribution, for JAX to differentiate."""

from functools import partial
from math import factorial, perm

import jax
import jax.numpy as jnp
from jax import Array

# Below this the series are exact to rounding; above it the closed forms keep 9 digits in their second derivative.
_SERIES_LIMIT = 0.01
# At that limit each term is about a hundredth of the one before, so eight of them exhaust a 64-bit float.
_N_LOG1P_TERMS = 8
# The factorials make this series fall faster, and seven terms are enough.
_EXPM1_SERIES = [1 / factorial(k + 1) for k in range(7)]


def _horner(coefficients: list[float], x: Array) -> Array:
    """A polynomial by Horner's rule, with the constant coefficient first."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log1p_ratio(order: int, x: Array) -> Array:
    """A derivative of ``log(1 + x) / x``. Each follows from the one before, with no further logarithm."""
    is_small = jnp.abs(x) < _SERIES_LIMIT
    # 1 where the series is used: that keeps the closed form from 0 / 0, and the division from changing the series.
    safe_x = jnp.where(is_small, 1.0, x)

    # From x f = log(1 + x), by Leibniz's rule: x f^(n) + n f^(n-1) = (n - 1)! (-1)^(n-1) / (1 + x)^n.
    if order == 0:
        numerator = jnp.log(1 + safe_x)
    else:
        log_derivative = -factorial(order - 1) * (-1 / (1 + safe_x)) ** order
        numerator = log_derivative - order * log1p_ratio(order - 1, x)

    series = _horner(_log1p_series(order), x)
    # The division comes last because XLA stores its result, where it would repeat cheaper steps for every use.
    return jnp.where(is_small, series, numerator) / safe_x


def _log1p_series(order: int) -> list[float]:
    """The Taylor coefficients of a derivative of ``log(1 + x) / x``, which is the sum of ``(-x)^k / (k + 1)``."""
    powers = range(order, order + _N_LOG1P_TERMS)
    return [(-1) ** k / (k + 1) * perm(k, order) for k in powers]


@log1p_ratio.defjvp
def _log1p_ratio_tangent(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    (x_tangent,) = tangents
    value = log1p_ratio(order, x)
    slope = log1p_ratio(order + 1, x)
    return value, slope * x_tangent


def expm1_ratio(x: Array) -> Array:
    """``(exp(x) - 1) / x``, smooth through 0."""
    is_small = jnp.abs(x) < _SERIES_LIMIT
    # A 0 / 0 would make the gradient NaN even in the branch that is not taken.
    safe_x = jnp.where(is_small, 1.0, x)
    series = _horner(_EXPM1_SERIES, x)
    closed_form = jnp.expm1(safe_x) / safe_x
    return jnp.where(is_small, series, closed_form)
