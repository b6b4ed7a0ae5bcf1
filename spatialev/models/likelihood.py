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

JAX differentiates each row with respect to its own three parameters only, in kernels of fixed shapes. Matrix
products with the design then give the gradient and Hessian, so no model or length of record needs code of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from spatialev.models.autodiff.basis_kernels import sums_on_own_rows, sums_on_shared_rows
from spatialev.models.autodiff.kernel import row_derivatives
from spatialev.models.basis import Basis, from_blocks
from spatialev.models.design_matrix import PAIRS, Design, Values

# Terms whose derivatives are held at once. More would spread Python's share better, but leave the processor's cache.
_TERMS_AT_ONCE = 24_576


class Derivatives(NamedTuple):
    """The negative log-likelihood of each member of a batch, with its derivatives in the coefficients.

    Attributes:
        value: ``(batch,)``.
        gradient: ``(batch, size)``.
        hessian: ``(batch, size, size)``.
        scores: ``(batch, groups, size)``, each group's share of the gradient, without the penalty.
    """

    value: Values
    gradient: Values
    hessian: Values
    scores: Values


@dataclass(frozen=True)
class Terms:
    """Terms of one kind for a batch of records that share a design.

    With a basis, an axis between the batch and the rows groups the terms, by year for example.

    Attributes:
        design: The rows that all records share.
        value: ``(batch, ..., rows)``, the threshold or observation. An axis of length 1 is broadcast.
        weight: Likewise; 0 for padding and for days that were not observed.
        rows: ``(batch, terms)``, the design's row for each term; ``None`` if terms and rows go one to one.
        basis: That of the design, which must have a log scale. It speeds up large batches, at a cost that a single
            record would not repay: those of intensity terms on shared rows, and of density terms on ``rows``.
        group: The group of each row of the design, if ``rows`` are given and the other kind of term is grouped.
    """

    design: Design
    value: Values
    weight: Values
    rows: Values = None
    basis: Basis | None = None
    group: Values = None

    def with_basis(self) -> Terms:
        """The same terms with the basis of their design."""
        return replace(self, basis=Basis.of(self.design))

    def take(self, members: np.ndarray | slice) -> Terms:
        """The terms of some members of the batch."""
        value = _take(self.value, members)
        weight = _take(self.weight, members)
        rows = _take(self.rows, members)
        return replace(self, value=value, weight=weight, rows=rows)


class Kind(NamedTuple):
    """Some terms, and whether they are intensity terms, density terms or both."""

    terms: Terms
    is_intensity: bool
    is_density: bool


@dataclass(frozen=True)
class Likelihood:
    """A batch of negative log-likelihoods, each with an optional normal penalty on its coefficients.

    Attributes:
        intensity: The intensity terms; None if there are none apart from the density terms.
        density: The density terms.
        precision: ``(batch, size)``, the inverse variances of the penalty; 0 for none.
        centre: ``(batch, size)``, its means.
        maxima: Whether each density term is an intensity term too, as for the GEV.
    """

    intensity: Terms | None
    density: Terms
    precision: Values
    centre: Values
    maxima: bool = field(default=False, metadata={"static": True})

    @classmethod
    def plain(cls, intensity: Terms | None, density: Terms, *, maxima: bool = False) -> Likelihood:
        """The likelihoods of these terms, without a penalty."""
        n_members = len(density.value)
        zeros = np.zeros((n_members, density.design.size))
        return cls(intensity, density, precision=zeros, centre=zeros, maxima=maxima)

    def take(self, members: np.ndarray | slice) -> Likelihood:
        """The likelihoods of some members of the batch."""
        intensity = None if self.intensity is None else self.intensity.take(members)
        return Likelihood(
            intensity=intensity,
            density=self.density.take(members),
            precision=self.precision[members],
            centre=self.centre[members],
            maxima=self.maxima,
        )

    def penalty(self, theta: Values) -> Values:
        """The penalty's share of the value."""
        squares = self.precision * (theta - self.centre) ** 2
        return squares.sum(-1) / 2

    @property
    def groups(self) -> int:
        """The number of groups that have scores; 0 if the terms are not grouped."""
        if self.density.group is None or self.intensity is None:
            return 0
        return int(self.intensity.weight.shape[1])

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        """The derivatives at coefficients ``(batch, size)``. The value is infinite if an observation is impossible."""
        n_members, size = theta.shape
        total = Derivatives(
            value=self.penalty(theta),
            gradient=self.precision * (theta - self.centre),
            hessian=np.zeros((n_members, size, size)) + self.precision[:, :, None] * np.eye(size),
            scores=np.zeros((n_members, self.groups, size)),
        )
        # At an impossible point the terms are infinite and their sums NaN, which the solver knows to refuse.
        with np.errstate(all="ignore"):
            for kind in self.kinds():
                for members, found in _in_runs(kind, theta, self.groups):
                    for whole, part in zip(total, found, strict=True):
                        whole[members] += part
        return total

    def slopes_of_terms(self, theta: np.ndarray, direction: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
        """For each of the :meth:`kinds` of one record, the slopes ``(steps, terms)`` of its terms along a line.

        The line runs through ``theta`` in a ``direction``, both ``(size,)``. The penalty is left out.
        """
        slopes = []
        for kind in self.kinds():
            design = kind.terms.design
            pairs = list(zip(design.matrices, design.blocks, strict=True))
            at_theta = np.stack([matrix @ theta[block] for matrix, block in pairs])[:, None]
            changes = np.stack([matrix @ direction[block] for matrix, block in pairs])[:, None]
            predictors = list(at_theta + steps[:, None] * changes)
            by_predictor = _by_row(kind, predictors, design.offset, order=1)[1:4]
            slopes.append((by_predictor * changes).sum(axis=0))
        return slopes

    def kinds(self) -> Iterator[Kind]:
        """The intensity terms, if there are any of their own, and then the density terms."""
        if self.intensity is not None:
            yield Kind(self.intensity, is_intensity=True, is_density=False)
        yield Kind(self.density, is_intensity=self.maxima, is_density=True)


def _take(array: Values | None, members: np.ndarray | slice) -> Values | None:
    """Some members' part of an array, unless all members share it."""
    if array is None or len(array) == 1:
        return array
    return array[members]


def _in_runs(kind: Kind, theta: np.ndarray, n_groups: int) -> Iterator[tuple[slice, Derivatives]]:
    """Runs of members, and the derivatives of their sums of one kind of term by the route that suits its layout."""
    terms = kind.terms
    if terms.basis is not None:
        through_basis = _intensity_through_basis if kind.is_intensity else _density_through_basis
        yield slice(None), through_basis(terms, terms.basis, theta, n_groups)
        return
    length = max(_TERMS_AT_ONCE // max(terms.weight.shape[-1], 1), 1)
    for first in range(0, len(theta), length):
        members = slice(first, first + length)
        yield members, _through_design(kind._replace(terms=terms.take(members)), theta[members])


def _intensity_through_basis(terms: Terms, basis: Basis, theta: np.ndarray, n_groups: int) -> Derivatives:
    """The derivatives of intensity terms on rows that all members share."""
    coordinates = basis.coordinates(terms.design, theta)
    offset = terms.design.offset
    if terms.weight.ndim == 2:
        value, products = sums_on_shared_rows(basis.tiles, offset, coordinates, terms.value, terms.weight)
        return Derivatives(value, basis.gradient(products[:3]), basis.hessian(products[3:]), scores=0.0)

    assert offset is None
    values = np.broadcast_to(terms.value, terms.weight.shape)
    total = np.zeros(len(theta))
    curvatures = np.zeros((len(PAIRS), *coordinates[:, 0].shape))
    scores = np.empty((len(theta), len(basis.tiles), theta.shape[1]))
    for group, tiles in enumerate(basis.tiles):
        value, products = sums_on_shared_rows(tiles, None, coordinates, values[:, group], terms.weight[:, group])
        total += value
        scores[:, group] = basis.gradient(products[:3])
        curvatures += products[3:]
    return Derivatives(total, scores.sum(axis=1), basis.hessian(curvatures), scores[:, :n_groups])


def _density_through_basis(terms: Terms, basis: Basis, theta: np.ndarray, n_groups: int) -> Derivatives:
    """The derivatives of density terms whose rows differ from member to member."""
    assert terms.design.offset is None
    coordinates = basis.coordinates(terms.design, theta)
    value, products, slopes = sums_on_own_rows(basis.table, coordinates, terms.rows, terms.value, terms.weight)
    scores = _scores_of_rows(terms, slopes, n_groups) if n_groups else 0.0
    return Derivatives(value, basis.gradient(products[:3]), basis.hessian(products[3:]), scores)


def _scores_of_rows(terms: Terms, slopes: np.ndarray, n_groups: int) -> np.ndarray:
    """The groups' scores ``(batch, groups, size)``, from the slopes ``(3, batch, terms)`` on members' own rows."""
    n_members = slopes.shape[1]
    group_of_term = terms.group[terms.rows] + n_groups * np.arange(n_members)[:, None]
    positions = group_of_term.ravel(), terms.rows.ravel()
    scores = []
    for slope, matrix in zip(slopes, terms.design.matrices, strict=True):
        by_group = scipy.sparse.coo_array((slope.ravel(), positions), shape=(n_members * n_groups, len(matrix)))
        scores.append(by_group @ matrix)
    return np.hstack(scores).reshape(n_members, n_groups, -1)


def _through_design(kind: Kind, theta: np.ndarray) -> Derivatives:
    """The derivatives of any terms ``(batch, terms)``, by products with the design itself."""
    design, rows = kind.terms.design, kind.terms.rows
    if rows is not None:
        design = design.map_rows(lambda array: array.take(rows, axis=0))
    matrices = design.matrices
    pairs = zip(matrices, design.blocks, strict=True)
    predictors = [(matrix @ theta[:, block, None])[..., 0] for matrix, block in pairs]
    by_row = _by_row(kind, predictors, design.offset)

    slopes = [(slope[:, None] @ matrix)[:, 0] for slope, matrix in zip(by_row[1:4], matrices, strict=True)]
    curvatures = []
    for curvature, (j, k) in zip(by_row[4:], PAIRS, strict=True):
        curvatures.append(matrices[j].mT @ (curvature[..., None] * matrices[k]))
    return Derivatives(by_row[0].sum(-1), np.hstack(slopes), from_blocks(curvatures), scores=0.0)


def _by_row(kind: Kind, predictors: list[np.ndarray], offset: np.ndarray | None, order: int = 2) -> np.ndarray:
    """``(10, *terms)``: each weighted term, and its derivatives in its own linear predictors; 4 for ``order`` 1."""
    terms = kind.terms
    if offset is not None:
        predictors = [predictor + offset[..., j] for j, predictor in enumerate(predictors)]
    location, scale, shape = predictors
    parameters = location, terms.design.log_of_scale(scale), shape
    intensity = terms.weight if kind.is_intensity else 0.0
    density = terms.weight if kind.is_density else 0.0
    by_row = row_derivatives(terms.value, parameters, intensity=intensity, density=density, order=order)
    if not terms.design.log_scale:
        _to_linear_scale(by_row, scale)
    return by_row


def _to_linear_scale(by_row: np.ndarray, scale: np.ndarray) -> None:
    """Turn the derivatives in the log of the scale into those in the scale itself, in place."""
    # A row whose scale is not positive has no weight, or else an infinite term.
    inverse = 1 / np.where(scale > 0, scale, 1)
    _, slope, _ = by_row[1:4]
    for curvature, pair in zip(by_row[4:], PAIRS, strict=False):
        if pair == (1, 1):
            curvature -= slope
        curvature *= inverse ** pair.count(1)
    slope *= inverse
