"""The one likelihood: every family, one record or a batch of thousands.

A negative log-likelihood is a weighted sum of two kinds of term, with ``h`` the reduced value of a row:

==================  ==============================  ==========================================
Family              Intensity terms, ``exp(-h)``    Density terms, ``log scale + (1 + shape) h``
==================  ==============================  ==========================================
GEV, Gumbel         each maximum                    each maximum
r largest           the smallest value of a block   each value
Point process       the threshold, on every row     each exceedance
Generalised Pareto  none                            each excess, with location 0
==================  ==============================  ==========================================

Each row is differentiated with respect to its own three predictors only. Matrix products with the design then
give the gradient and Hessian, at a small part of the cost of differentiating the whole sum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spatialev.models.design import Design, Triple, Values
from spatialev.models.gev import reduced_standard

_PAIRS = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Terms:
    """Terms of one kind for a batch of records that share a design.

    An axis between the batch and the rows groups the terms, by year for example.

    Attributes:
        design: The rows that all records share.
        value: ``(batch, ..., rows)``, the threshold or observation. An axis of length 1 is broadcast.
        weight: Likewise; 0 for padding and for days that were not observed.
        rows: ``(batch, ..., rows)``, the design's row for each term; ``None`` if terms and rows go one to one.
        products: From :meth:`with_products`.
    """

    design: Design
    value: Values
    weight: Values
    rows: Values = None
    products: list[Values] | None = None

    def with_products(self) -> Terms:
        """Multiply the design's columns pair by pair, once, so that a batch's Hessians are six matrix products."""
        matrices = self.design.matrices
        products = [matrices[j][..., left] * matrices[k][..., right] for j, k, left, right in _columns(self.design)]
        return replace(self, design=jax.device_put(self.design), products=jax.device_put(products))

    def take(self, members: np.ndarray) -> Terms:
        """The terms of some members of the batch."""
        value, weight, rows = (_take(array, members) for array in (self.value, self.weight, self.rows))
        return replace(self, value=value, weight=weight, rows=rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """A batch of negative log-likelihoods, each with an optional normal penalty on its coefficients.

    Attributes:
        precision: ``(batch, size)``, the inverse variances of the penalty; 0 for none.
        centre: ``(batch, size)``, its means.
    """

    intensity: Terms | None
    density: Terms
    precision: Values
    centre: Values

    @classmethod
    def plain(cls, intensity: Terms | None, density: Terms) -> Likelihood:
        """Without a penalty."""
        none = np.zeros((len(density.value), density.design.size))
        return cls(intensity, density, none, none)

    def take(self, members: np.ndarray) -> Likelihood:
        """The likelihoods of some members of the batch."""
        intensity = self.intensity and self.intensity.take(members)
        return Likelihood(intensity, self.density.take(members), self.precision[members], self.centre[members])

    def penalty(self, theta: Values) -> Values:
        """The penalty's share of :meth:`value`."""
        return (self.precision * (theta - self.centre) ** 2).sum(-1) / 2

    def value(self, theta: Array) -> Array:
        """``(batch,)`` at coefficients ``(batch, size)``; infinite where an observation is impossible."""
        total = self.penalty(theta)
        for term, terms in self._kinds():
            design, predictors = _predict(terms, theta)
            total += _masked(terms, term(terms.value, design.log_scale, *predictors)).reshape(len(theta), -1).sum(-1)
        return total

    def derivatives(self, theta: Array) -> tuple[Array, Array, Array]:
        """The value, gradient ``(batch, size)`` and Hessian ``(batch, size, size)``."""
        parts = [_derivatives(term, terms, theta) for term, terms in self._kinds()]
        value, gradient, hessian = _add([jax.tree.map(_over_groups, p) if p[0].ndim > 1 else p for p in parts])
        return (
            value + self.penalty(theta),
            gradient + self.precision * (theta - self.centre),
            hessian + self.precision[:, :, None] * jnp.eye(theta.shape[-1]),
        )

    def group_derivatives(self, theta: Array) -> Triple:
        """As :meth:`derivatives` for each group, without the penalty. Both kinds of term must be grouped alike."""
        return _add([_derivatives(term, terms, theta) for term, terms in self._kinds()])

    def _kinds(self) -> Iterator[tuple[Callable[..., Array], Terms]]:
        if self.intensity is not None:
            yield _intensity_term, self.intensity
        yield _density_term, self.density


def _over_groups(array: Array) -> Array:
    return array.sum(axis=1)


def _add(parts: list[Triple]) -> Triple:
    value, gradient, hessian = (sum(pieces[1:], pieces[0]) for pieces in zip(*parts, strict=True))
    return value, gradient, hessian


def _take(array: Values | None, members: np.ndarray) -> Values | None:
    return array if array is None or len(array) == 1 else array[members]


def _reduced(value: Array, log_scale: bool, location: Array, scale: Array, shape: Array) -> Array:
    # A product, because every derivative of a quotient would divide again.
    inverse = jnp.exp(-scale) if log_scale else jnp.where(scale > 0, 1 / scale, jnp.nan)
    return reduced_standard((value - location) * inverse, shape)


def _intensity_term(value: Array, log_scale: bool, location: Array, scale: Array, shape: Array) -> Array:
    h = _reduced(value, log_scale, location, scale, shape)
    return jnp.exp(-h) if log_scale else jnp.where(scale > 0, jnp.exp(-h), jnp.inf)


def _density_term(value: Array, log_scale: bool, location: Array, scale: Array, shape: Array) -> Array:
    h = _reduced(value, log_scale, location, scale, shape)
    return jnp.where(jnp.isfinite(h), (scale if log_scale else jnp.log(scale)) + (1 + shape) * h, jnp.inf)


def _masked(terms: Terms, values: Array) -> Array:
    return jnp.where(terms.weight != 0, terms.weight * values, 0.0)


def _predict(terms: Terms, theta: Array) -> tuple[Design, Triple]:
    if terms.rows is None:
        return terms.design, terms.design.predictors(theta)
    rows = jnp.broadcast_to(terms.rows, (len(theta), *terms.rows.shape[1:]))
    design = terms.design.map_rows(lambda matrix: jnp.asarray(matrix)[rows])
    return design, design.predictors(theta, paired=True)


def _partial(function: Callable[..., Array], index: int) -> Callable[..., Array]:
    """The derivative of an elementwise function with respect to one of its arguments."""

    def derivative(*arguments: Array) -> Array:
        def along(x: Array) -> Array:
            return function(*arguments[:index], x, *arguments[index + 1 :])

        return jax.jvp(along, (arguments[index],), (jnp.ones_like(arguments[index]),))[1]

    return derivative


def _columns(design: Design) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """For each pair of matrices, the pairs of columns that lie in the upper triangle of the Hessian."""
    for j, k in _PAIRS:
        left, right = np.indices((design.matrices[j].shape[-1], design.matrices[k].shape[-1])).reshape(2, -1)
        keep = (left <= right) | (j != k)
        yield j, k, left[keep], right[keep]


def _derivatives(term: Callable[..., Array], terms: Terms, theta: Array) -> Triple:
    if terms.rows is not None or terms.weight.ndim == 2:
        return _block_derivatives(term, terms, theta)

    # A year at a time is twice as fast as all days at once: the intermediate arrays stay in the processor's cache.
    def one_group(group: Terms) -> Triple:
        return _block_derivatives(term, group, theta)

    value = jnp.broadcast_to(terms.value, (*terms.weight.shape[:2], terms.value.shape[-1]))
    groups = replace(terms, value=jnp.moveaxis(value, 1, 0), weight=jnp.moveaxis(terms.weight, 1, 0))
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, 1), jax.lax.map(one_group, groups))


def _block_derivatives(term: Callable[..., Array], terms: Terms, theta: Array) -> Triple:
    design, predictors = _predict(terms, theta)
    row = partial(term, terms.value, design.log_scale)
    slopes = [_masked(terms, _partial(row, j)(*predictors)) for j in range(3)]
    curvatures = [_masked(terms, _partial(_partial(row, j), k)(*predictors)) for j, k in _PAIRS]

    x = design.matrices
    contract = partial(jnp.einsum, "...r,...rp->...p")
    gradient = jnp.concatenate([contract(slope, matrix) for slope, matrix in zip(slopes, x, strict=True)], axis=-1)

    entries, count = [], 0
    position = np.zeros((design.size, design.size), dtype=int)
    for pair, (j, k, left, right) in enumerate(_columns(design)):
        if terms.products is None:
            block = jnp.einsum("...rp,...rq->...pq", x[j], curvatures[pair][..., None] * x[k])
            entries.append(block[..., left, right])
        else:
            entries.append(contract(curvatures[pair], terms.products[pair]))
        rows, columns = design.blocks[j].start + left, design.blocks[k].start + right
        position[rows, columns] = position[columns, rows] = count + np.arange(len(left))
        count += len(left)
    return _masked(terms, row(*predictors)).sum(-1), gradient, jnp.concatenate(entries, axis=-1)[..., position]
