"""What one row adds to a negative log-likelihood, and its derivatives by JAX autodiff.

Every likelihood, rate and return level comes from these two terms. ``likelihood.py`` says which family has which.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from spatialev.models.autodiff.series import log1p_ratio
from spatialev.models.design_matrix import PAIRS


def reduced(value: Array, location: Array, log_scale: Array, shape: Array) -> Array:
    """The reduced value ``h`` of ``gev.py``, in a form whose derivatives are exact at a shape of 0 too."""
    # A product, because every derivative of a quotient would divide again.
    z = (value - location) * jnp.exp(-log_scale)
    x = shape * z
    is_outside = x <= -1
    beyond_end_point = jnp.where(z > 0, jnp.inf, -jnp.inf)
    # The log of a negative number would make the gradient NaN even in the branch that is not taken.
    safe_x = jnp.where(is_outside, 0.0, x)
    h = z * log1p_ratio(0, safe_x)
    return jnp.where(is_outside, beyond_end_point, h)


def row_term(
    value: Array, intensity: Array | None, density: Array | None, location: Array, log_scale: Array, shape: Array
) -> Array:
    """The intensity term and the density term, each times its weight, which is None if there is no such term.

    The sum is infinite where the value is impossible, or where the log scale is NaN because a scale is negative.
    """
    h = reduced(value, location, log_scale, shape)
    total = jnp.zeros_like(h)
    if intensity is not None:
        rate = jnp.where(jnp.isnan(h), jnp.inf, jnp.exp(-h))
        total += _weighted(intensity, rate)
    if density is not None:
        negative_log_density = jnp.where(jnp.isfinite(h), log_scale + (1 + shape) * h, jnp.inf)
        total += _weighted(density, negative_log_density)
    return total


def _weighted(weight: Array, term: Array) -> Array:
    # A row of weight 0 may hold an infinite term, and 0 times that would be NaN.
    return jnp.where(weight != 0, weight * term, 0.0)


def with_derivatives(
    order: int, value: Array, intensity: Array | None, density: Array | None, *parameters: Array
) -> Array:
    """:func:`row_term`, then its slopes in the three parameters, and for order 2 its curvatures for ``PAIRS``."""
    # Compiled by itself only so that it is traced once, and not for each of the ten results.
    term = jax.jit(lambda *parameters: row_term(value, intensity, density, *parameters))
    slopes = [_partial_derivative(term, j) for j in range(3)]
    curvatures = [_partial_derivative(slopes[j], k) for j, k in PAIRS] if order == 2 else []
    functions: list[Callable[..., Array]] = [term, *slopes, *curvatures]
    return jnp.stack([function(*parameters) for function in functions])


def _partial_derivative(function: Callable[..., Array], index: int) -> Callable[..., Array]:
    """The derivative of an elementwise function with respect to one of its arguments."""

    def derivative(*arguments: Array) -> Array:
        def along(x: Array) -> Array:
            return function(*arguments[:index], x, *arguments[index + 1 :])

        point = arguments[index]
        _, slope = jax.jvp(along, (point,), (jnp.ones_like(point),))
        return slope

    return derivative


def intensity_sums(
    count: Array, columns: Array, offset: Array, coordinates: Array, value: Array, weight: Array
) -> tuple[Array, ...]:
    """The intensity terms of members that share some rows: their sums, and their derivatives' products with a basis.

    Args:
        count: How many of the teams are to be worked. The others' results are 0.
        columns: ``(rows, rank)``, of the basis.
        offset: ``(3, 1, rows)``, added to the three parameters.
        coordinates: ``(teams, 3, members, rank)``, of the parameters in the basis.
        value: ``(teams, members, rows)``, as is ``weight``.

    Returns:
        ``(teams, members)`` and ``(teams, 9, members, rank)``.
    """

    def of_team(team: Array) -> tuple[Array, ...]:
        parameters = coordinates[team] @ columns.T + offset
        by_row = with_derivatives(2, value[team], weight[team], None, *parameters)
        return by_row[0].sum(-1), by_row[1:] @ columns

    n_teams, _, n_members, rank = coordinates.shape
    return _for_first(count, of_team, shapes=[(n_teams, n_members), (n_teams, 9, n_members, rank)])


def density_sums(
    count: Array, columns: Array, coordinates: Array, rows: Array, value: Array, weight: Array
) -> tuple[Array, ...]:
    """As :func:`intensity_sums`, for the density terms of members that each have ``rows`` of their own.

    Args:
        coordinates: ``(members, 3, rank)``.
        rows: ``(members, terms)``, as are ``value`` and ``weight``.

    Returns:
        ``(members,)`` and ``(members, 9, rank)``; then each term's slopes, ``(members, 3, terms)``.
    """

    def of_member(member: Array) -> tuple[Array, ...]:
        own_columns = columns[rows[member]]
        parameters = coordinates[member] @ own_columns.T
        by_row = with_derivatives(2, value[member], None, weight[member], *parameters)
        return by_row[0].sum(), by_row[1:] @ own_columns, by_row[1:4]

    n_members, _, rank = coordinates.shape
    return _for_first(count, of_member, shapes=[(n_members,), (n_members, 9, rank), (n_members, 3, rows.shape[1])])


def _for_first(
    count: Array, function: Callable[[Array], tuple[Array, ...]], shapes: list[tuple[int, ...]]
) -> tuple[Array, ...]:
    """The function's results for the first indices, in arrays of fixed shapes. One at a time, each stays in cache."""

    def enter(index: Array, results: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(whole.at[index].set(part) for whole, part in zip(results, function(index), strict=True))

    return jax.lax.fori_loop(0, count, enter, tuple(map(jnp.zeros, shapes)))
