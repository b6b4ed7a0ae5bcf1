"""The maximum of one sample's likelihood: the solver's coordinates, its starts, and the penalty of last resort."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialev.errors import FitError
from spatialev.inference.mle.newton import minimize
from spatialev.inference.mle.optimum import Optimum
from spatialev.models.design_matrix import Design
from spatialev.models.formulas import orthonormaliser
from spatialev.models.sample import Sample

# A light, a heavy and a bounded tail, since a small sample's likelihood may have several peaks. The first is the
# origin of the solver's coordinates, and so the centre of the penalty.
_START_SHAPES = (0.0, 0.4, -0.25)
# Standard deviations of the weak penalty: location in units of the scale, log scale, and shape. Only the last is
# firm, for it is the shape that runs away.
_PENALTY = (10.0, 1.0, 0.3)
# Newton's method needs far fewer steps if there is a maximum. This bounds the time lost where there is none.
_MOST_STEPS = 120
# The starts are rough, so the first steps are kept a little shorter than Newton's.
_FIRST_DAMPING = 0.001
# Below this shape the density is infinite at the end point, and the likelihood has no bound.
_LEAST_SHAPE = -1
# With this many times the least possible scale, ``1 + shape z`` starts at 1/3 or more for every value.
_SUPPORT_MARGIN = 1.5
# The standard Gumbel distribution's interquartile range.
_GUMBEL_IQR = 1.57
# A value z scales below the location adds exp(z) to the negative log-likelihood, and must not swamp the others.
_MOST_SCALES_BELOW = 4
# A scale this small beside the values is only the rounding of the least-squares fit.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _SolverCoordinates:
    """Coefficients of orthonormal terms, in units of a rough scale, so that the Hessian is well conditioned.

    Attributes:
        used: The rows of the design that enter the likelihood.
        bases: For location, scale and shape, the matrix ``(terms, terms)`` that makes the terms orthonormal there.
        units: What a coefficient of 1 stands for in each of the three.
    """

    design: Design
    used: np.ndarray | slice
    bases: list[np.ndarray]
    units: tuple[float, float, float]

    @cached_property
    def matrix(self) -> np.ndarray:
        """The map ``(size, size)`` from these coordinates to the coefficients in the units of the data."""
        matrix = np.zeros((self.design.size, self.design.size))
        for block, basis, unit in zip(self.design.blocks, self.bases, self.units, strict=True):
            matrix[block, block] = basis * unit
        return matrix

    def nearest(self, location: np.ndarray, scale: float, shape: float) -> np.ndarray:
        """The point ``(size,)`` whose linear predictors come nearest to these, by least squares."""
        predictors = np.stack(np.broadcast_arrays(location, scale, shape), axis=-1)
        wanted = predictors - self.design.offset
        parts = []
        for terms, basis, target, unit in zip(self.design.matrices, self.bases, wanted.T, self.units, strict=True):
            orthonormal = terms[self.used] @ basis
            projection = orthonormal.T @ target[self.used] / len(orthonormal)
            parts.append(projection / unit)
        return np.concatenate(parts)


def solve(sample: Sample, names: list[str]) -> tuple[str, Optimum]:
    """The status and the best regular maximum from three starts. If there is none, the same with a weak penalty."""
    coordinates, starts = _coordinates_and_starts(sample, names)
    matrix = coordinates.matrix
    shift = matrix @ starts[0]
    starts = starts - starts[0]
    n_starts = len(starts)
    standard = sample.rebased(shift, matrix)
    unpenalised = standard.likelihood().take(np.zeros(n_starts, int))
    n_terms = [len(basis) for basis in coordinates.bases]
    penalty = np.repeat(_PENALTY, n_terms) ** -2.0

    for status, precision in (("converged", 0 * penalty), ("penalized", penalty)):
        likelihood = replace(unpenalised, precision=np.tile(precision, (n_starts, 1)))
        solution = minimize(likelihood, starts, steps=_MOST_STEPS, damping=_FIRST_DAMPING)
        _, _, shapes = standard.design.predictors(solution.theta)
        lowest_shape = shapes[:, coordinates.used].min(axis=1)
        is_regular = solution.converged & (lowest_shape > _LEAST_SHAPE)
        if not is_regular.any():
            continue
        best = int(np.where(is_regular, solution.value, np.inf).argmin())
        nllh = solution.value - likelihood.penalty(solution.theta)
        return status, Optimum(
            theta=solution.theta[best],
            hessian=solution.hessian[best],
            shift=shift,
            matrix=matrix,
            nllh=float(nllh[best]),
            precision=precision,
            centre=0 * precision,
        )
    raise FitError(
        "the likelihood has no regular maximum, even with the weak penalty. The values may be too few, heavily tied "
        "or sharply bounded, or a fixed parameter may rule some out; try fewer terms, fit_gumbel or fit_lmoments"
    )


def _coordinates_and_starts(sample: Sample, names: list[str]) -> tuple[_SolverCoordinates, np.ndarray]:
    """The solver's coordinates, and in them the points ``(starts, size)`` from which it sets out."""
    design = sample.design
    # The GPD's likelihood sees only the rows with an exceedance.
    used = sample.rows if sample.kind == "excesses" else slice(None)
    bases = []
    for terms, block in zip(design.matrices, design.blocks, strict=True):
        bases.append(orthonormaliser(terms[used], names[block]))

    location, scale = _rough_block_fit(sample) if sample.kind == "blocks" else _rough_peak_fit(sample)
    unit_of_scale = 1.0 if design.log_scale else scale
    coordinates = _SolverCoordinates(design, used, bases, units=(scale, unit_of_scale, 1.0))
    starts = [_start(sample, coordinates, location, scale, shape) for shape in _START_SHAPES]
    return coordinates, np.array(starts)


def _start(
    sample: Sample, coordinates: _SolverCoordinates, location: np.ndarray, scale: float, shape: float
) -> np.ndarray:
    """The point nearest to these parameters, with the scale widened until every value lies well inside the support."""
    # Fixed coefficients and missing terms may keep the model from the location and shape that are asked for.
    trial = coordinates.nearest(location, 1.0, shape)
    locations, _, shapes = sample.design.predictors(coordinates.matrix @ trial)
    locations, shapes = locations[sample.rows], shapes[sample.rows]

    # The support is where scale > -shape (x - location). It must hold the thresholds as well as the values.
    lowest = sample.values if sample.threshold is None else sample.threshold[sample.rows]
    needed_by_values = -shapes * (sample.values - locations)
    needed_by_lowest = -shapes * (lowest - locations)
    least_scale = np.max([needed_by_values, needed_by_lowest])
    widened = max(scale, _SUPPORT_MARGIN * least_scale)
    scale_predictor = np.log(widened) if sample.design.log_scale else widened
    return coordinates.nearest(location, scale_predictor, shape)


def _rough_peak_fit(sample: Sample) -> tuple[np.ndarray, float]:
    """A location for each row and one scale, as if the excesses were exponential."""
    excesses = sample.values - sample.threshold[sample.rows]
    scale = float(excesses.mean())
    rate = len(sample.rows) / sample.exposure.sum()
    return sample.threshold + scale * np.log(rate), scale


def _rough_block_fit(sample: Sample) -> tuple[np.ndarray, float]:
    """A location for each row and one scale, as if the maxima were Gumbel around a least-squares trend."""
    maxima = sample.values[sample.rank == 0]
    terms, _, _ = sample.design.matrices
    # Columns of like size, or least squares would take the small ones for rounding.
    scaled_terms = terms / np.abs(terms).max(axis=0)
    columns = np.column_stack([np.ones(len(maxima)), scaled_terms])
    coefficients, *_ = np.linalg.lstsq(columns, maxima)
    trend = columns @ coefficients
    residuals = maxima - trend

    # Quantiles, because one huge value would set the standard deviation. The location is the quantile 1/e.
    lower_quartile, offset, upper_quartile = np.quantile(residuals, [0.25, np.exp(-1), 0.75])
    location = trend + offset
    deepest = (location[sample.rows] - sample.values).max()
    scale = max((upper_quartile - lower_quartile) / _GUMBEL_IQR, deepest / _MOST_SCALES_BELOW)

    negligible = _ROUNDING * np.abs(maxima).max()
    if scale <= negligible:
        # Most of the values are tied, and the quantiles miss the others.
        scale = float(np.std(residuals))
    if scale <= negligible:
        raise FitError("the location's terms reproduce the values exactly, which leaves no scale to fit", "constant")
    return location, float(scale)
