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

JAX differentiates each row with respect to its own three parameters only, in a kernel of one fixed shape. Matrix
products with the design then give the gradient and Hessian, so no model or length of record needs code of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from spatialev.models.autodiff.kernel import row_derivatives
from spatialev.models.basis import PAIRS, Basis
from spatialev.models.design_matrix import Design, Values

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

    An axis between the batch and the rows groups the terms, by year for example.

    Attributes:
        design: The rows that all records share.
        value: ``(batch, ..., rows)``, the threshold or observation. An axis of length 1 is broadcast.
        weight: Likewise; 0 for padding and for days that were not observed.
        rows: ``(batch, terms)``, the design's row for each term; ``None`` if terms and rows go one to one.
        basis: That of the design. It speeds up large batches, at a cost that a single record would not repay.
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
                for members in _runs(n_members, n_terms=kind.terms.weight.shape[-1]):
                    of_members = kind._replace(terms=kind.terms.take(members))
                    found = _derivatives(of_members, theta[members], self.groups)
                    for whole, part in zip(total, found, strict=True):
                        whole[members] += part
        return total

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


def _runs(count: int, n_terms: int) -> Iterator[slice]:
    """Runs among ``count`` members or groups that have ``n_terms`` each, short enough to be held at once."""
    length = max(_TERMS_AT_ONCE // max(n_terms, 1), 1)
    for first in range(0, count, length):
        yield slice(first, first + length)


class _Sums(NamedTuple):
    """The terms summed over the rows; and their derivatives, summed against the basis or else against the design.

    Attributes:
        slopes: For location, scale and shape.
        curvatures: For each of :data:`PAIRS`.
    """

    value: np.ndarray
    slopes: list[np.ndarray]
    curvatures: list[np.ndarray]


def _derivatives(kind: Kind, theta: np.ndarray, n_groups: int) -> Derivatives:
    """The derivatives of the sum of one kind of term, by the route that suits its layout."""
    terms = kind.terms
    scores: Values = 0.0
    if terms.rows is not None:
        sums, scores = _sums_on_own_rows(kind, theta, n_groups)
    elif terms.weight.ndim == 2:
        sums = _sums_on_shared_rows(kind, theta)
    else:
        sums, by_group = _sums_by_group(kind, theta)
        scores = by_group[:, :n_groups]
    gradient = _gradient(terms.basis, sums.slopes)
    hessian = _hessian(terms.basis, sums.curvatures)
    return Derivatives(sums.value, gradient, hessian, scores)


def _sums_on_shared_rows(kind: Kind, theta: np.ndarray) -> _Sums:
    """The sums of terms ``(..., batch, rows)`` that go one to one with a design's rows ``(..., rows)``."""
    design, basis = kind.terms.design, kind.terms.basis
    pairs = zip(design.matrices, design.blocks, strict=True)
    predictors = [theta[:, block] @ matrix.mT for matrix, block in pairs]
    offset = None if design.offset is None else design.offset[..., None, :, :]
    by_row = _by_row(kind, predictors, offset)
    if basis is None:
        return _against_design(by_row, [matrix[..., None, :, :] for matrix in design.matrices])
    return _against_basis(by_row[0], by_row[1:] @ basis.columns)


def _sums_by_group(kind: Kind, theta: np.ndarray) -> tuple[_Sums, np.ndarray]:
    """The sums of terms ``(batch, groups, rows)``, and the groups' scores."""
    terms = kind.terms
    _, n_groups, n_rows = terms.weight.shape
    # The groups go first, as in the design.
    weight = terms.weight.swapaxes(0, 1)
    value = np.broadcast_to(terms.value.swapaxes(0, 1), (n_groups, len(terms.value), n_rows))

    def sums_of(groups: slice) -> _Sums:
        design = terms.design.map_rows(lambda array: array[groups])
        basis = None if terms.basis is None else replace(terms.basis, columns=terms.basis.columns[groups])
        of_groups = Terms(design, value[groups], weight[groups], basis=basis)
        return _sums_on_shared_rows(kind._replace(terms=of_groups), theta)

    values, slopes, curvatures = zip(*map(sums_of, _runs(n_groups, len(theta) * n_rows)), strict=True)
    slopes_by_group = [np.concatenate(runs) for runs in zip(*slopes, strict=True)]
    sums = _Sums(
        value=np.concatenate(values).sum(axis=0),
        slopes=[slope.sum(axis=0) for slope in slopes_by_group],
        curvatures=[np.concatenate(runs).sum(axis=0) for runs in zip(*curvatures, strict=True)],
    )
    return sums, _gradient(terms.basis, slopes_by_group).swapaxes(0, 1)


def _sums_on_own_rows(kind: Kind, theta: np.ndarray, n_groups: int) -> tuple[_Sums, Values]:
    """The sums of terms ``(batch, terms)`` whose rows differ from member to member, and the groups' scores."""
    terms = kind.terms
    design, basis = terms.design, terms.basis
    offset = None if design.offset is None else design.offset[terms.rows]
    if basis is None:
        matrices = [matrix.take(terms.rows, axis=0) for matrix in design.matrices]
        pairs = zip(matrices, design.blocks, strict=True)
        by_row = _by_row(kind, [(matrix @ theta[:, block, None])[..., 0] for matrix, block in pairs], offset)
        sums = _against_design(by_row, matrices)
    else:
        # Through the basis, so that the rows of the design need not be looked up as well.
        columns = basis.columns.take(terms.rows, axis=0)
        pairs = zip(basis.to_design, design.blocks, strict=True)
        coordinates = np.stack([theta[:, block] @ to_design.T for to_design, block in pairs], axis=1)
        predictors = coordinates @ columns.mT
        by_row = _by_row(kind, list(predictors.swapaxes(0, 1)), offset)
        products = by_row[1:].swapaxes(0, 1) @ columns
        sums = _against_basis(by_row[0], products.swapaxes(0, 1))
    scores = _scores_of_rows(terms, by_row[1:4], n_groups) if n_groups else 0.0
    return sums, scores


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


def _by_row(kind: Kind, predictors: list[np.ndarray], offset: np.ndarray | None) -> np.ndarray:
    """``(10, *terms)``: each weighted term, and its first and second derivatives in its own linear predictors."""
    terms = kind.terms
    if offset is not None:
        predictors = [predictor + offset[..., j] for j, predictor in enumerate(predictors)]
    location, scale, shape = predictors
    parameters = location, terms.design.log_of_scale(scale), shape
    intensity = terms.weight if kind.is_intensity else 0.0
    density = terms.weight if kind.is_density else 0.0
    by_row = row_derivatives(terms.value, parameters, intensity=intensity, density=density)
    if not terms.design.log_scale:
        _to_linear_scale(by_row, scale)
    return by_row


def _to_linear_scale(by_row: np.ndarray, scale: np.ndarray) -> None:
    """Turn the derivatives in the log of the scale into those in the scale itself, in place."""
    # A row whose scale is not positive has no weight, or else an infinite term.
    inverse = 1 / np.where(scale > 0, scale, 1)
    _, slope, _ = by_row[1:4]
    for curvature, pair in zip(by_row[4:], PAIRS, strict=True):
        if pair == (1, 1):
            curvature -= slope
        curvature *= inverse ** pair.count(1)
    slope *= inverse


def _against_basis(terms: np.ndarray, products: np.ndarray) -> _Sums:
    """The sums, from the terms ``(..., rows)`` and the nine derivatives' products with the basis."""
    return _Sums(terms.sum(-1), slopes=list(products[:3]), curvatures=list(products[3:]))


def _against_design(by_row: np.ndarray, matrices: list[np.ndarray]) -> _Sums:
    """The sums, from the derivatives ``(10, ..., batch, rows)`` and the matrices ``(..., batch or 1, rows, width)``."""
    slopes = []
    for slope, matrix in zip(by_row[1:4], matrices, strict=True):
        slopes.append((slope[..., None, :] @ matrix)[..., 0, :])
    curvatures = []
    for curvature, (j, k) in zip(by_row[4:], PAIRS, strict=True):
        curvatures.append(matrices[j].mT @ (curvature[..., None] * matrices[k]))
    return _Sums(by_row[0].sum(-1), slopes, curvatures)


def _gradient(basis: Basis | None, slopes: list[np.ndarray]) -> np.ndarray:
    """The gradient ``(..., size)`` from the three summed slopes."""
    if basis is not None:
        slopes = list(map(np.matmul, slopes, basis.to_design))
    return np.concatenate(slopes, axis=-1)


def _hessian(basis: Basis | None, curvatures: list[np.ndarray]) -> np.ndarray:
    """The Hessian ``(batch, size, size)`` from the six summed curvatures."""
    if basis is not None:
        pairs = zip(curvatures, basis.to_products, strict=True)
        curvatures = [np.tensordot(sums, to_product, 1) for sums, to_product in pairs]
    upper = dict(zip(PAIRS, curvatures, strict=True))

    def block(j: int, k: int) -> np.ndarray:
        return upper[j, k] if j <= k else upper[k, j].mT

    return np.block([[block(j, k) for k in range(3)] for j in range(3)])
